"""Running NUTS on a PyMC model."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayessearch._checks import fraction, one_of, whole_number
from bayessearch._compat import group, low_rank_adaptation, own_nuts_options
from bayessearch.inference.compiled import CompiledModel


@dataclass(frozen=True)
class Run:
    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    max_depth: int
    sampler: str
    cores: int | None

    def __post_init__(self) -> None:
        for name, least in (
            ("draws", 1),
            ("tune", 1),
            ("chains", 1),
            ("seed", 0),
            ("max_depth", 1),
        ):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.cores is not None:
            object.__setattr__(self, "cores", whole_number("cores", self.cores, 1))
        object.__setattr__(self, "target_accept", fraction("target_accept", self.target_accept))
        one_of("sampler", self.sampler, ("nutpie", "pymc"))


def run_nuts(
    model: pm.Model,
    keep: Sequence[str],
    run: Run,
    progress: bool,
    starts: int,
    rescale: Callable[[pm.Model, xr.Dataset], bool],
) -> tuple[xr.Dataset, xr.Dataset, dict[str, Any]]:
    """The draws of the variables in `keep`, the sampler's statistics, and a record of the run.

    `rescale` may change the model's coordinates to suit a mode, and says whether it did.
    """
    common = {"draws": run.draws, "tune": run.tune, "chains": run.chains, "cores": run.cores}
    started = compiled_at = time.perf_counter()
    if run.sampler == "nutpie":
        import nutpie

        compiled = CompiledModel(model)
        compiled_at = time.perf_counter()
        with threadpool_limits(1):
            modes = compiled.modes(run.seed, starts)
            if rescale(model, compiled.variables(modes[0][None, None], keep)):
                compiled = CompiledModel(model)
                modes = compiled.modes(run.seed, starts)
            trace = nutpie.sample(
                compiled.for_nutpie(modes),
                seed=run.seed,
                save_warmup=False,
                progress_bar=progress,
                target_accept=run.target_accept,
                maxdepth=run.max_depth,
                **low_rank_adaptation(),
                **common,
            )
    else:
        trace = pm.sample(
            model=model,
            var_names=keep,
            random_seed=run.seed,
            progressbar=progress,
            compute_convergence_checks=False,
            **own_nuts_options(run.target_accept),
            **common,
        )
    draws, stats = group(trace, "posterior"), group(trace, "sample_stats")
    # Both samplers answer an interrupt by returning what they have so far.
    if (draws.sizes["chain"], draws.sizes["draw"]) != (run.chains, run.draws) or draws[
        next(iter(draws))
    ].isnull().any():
        raise KeyboardInterrupt
    draws = (
        compiled.variables(draws["point"].to_numpy(), keep)
        if run.sampler == "nutpie"
        else draws[list(keep)]
    )
    stats = stats[
        [name for name, values in stats.items() if values.dtype.kind in "biuf" and values.ndim == 2]
    ]
    seconds = {
        "compile_seconds": compiled_at - started,
        "sampling_seconds": time.perf_counter() - compiled_at,
    }
    return draws.drop_attrs(), stats.drop_attrs(), {"kind": "posterior", **asdict(run), **seconds}


def draw_prior(model: pm.Model, keep: Sequence[str], draws: int, seed: int) -> xr.Dataset:
    with model, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")  # see `sample_prior`
        prior = pm.sample_prior_predictive(draws, var_names=keep, random_seed=seed)
    return group(prior, "prior")[list(keep)].drop_attrs()
