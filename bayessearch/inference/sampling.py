"""Running NUTS on a PyMC model."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayessearch._checks import fraction, one_of, whole_number
from bayessearch._compat import group, low_rank_adaptation, own_nuts_options
from bayessearch.inference.compiled import CompiledModel
from bayessearch.inference.pilot import PILOT_DEPTH, Starts, learn_whitening, pilot_rounds
from bayessearch.numerics.jit import Array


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

    @property
    def sizes(self) -> dict[str, Any]:
        """The arguments that both samplers name alike."""
        return {"draws": self.draws, "tune": self.tune, "chains": self.chains, "cores": self.cores}


def _finished(trace: Any, run: Run) -> tuple[xr.Dataset, xr.Dataset]:
    draws = group(trace, "posterior")
    # Both samplers answer an interrupt by returning what they have so far.
    complete = (draws.sizes["chain"], draws.sizes["draw"]) == (run.chains, run.draws)
    if not complete or draws[next(iter(draws))].isnull().any():
        raise KeyboardInterrupt
    return draws, group(trace, "sample_stats")


def _nutpie_chains(
    target: Any, run: Run, progress: bool, **adaptation: Any
) -> tuple[Array, xr.Dataset]:
    import nutpie

    # Threaded BLAS can crash when called from one of nutpie's threads.
    with threadpool_limits(1):
        trace = nutpie.sample(
            target,
            **run.sizes,
            seed=run.seed,
            save_warmup=False,
            progress_bar=progress,
            target_accept=run.target_accept,
            maxdepth=run.max_depth,
            **adaptation,
        )
    draws, stats = _finished(trace, run)
    return draws["point"].to_numpy(), stats


def sample_points(
    compiled: CompiledModel, modes: list[Array], run: Run, progress: bool
) -> tuple[Array, xr.Dataset]:
    """Draws over (chain, draw, coordinate). A large model spends part of `tune` on a pilot."""
    whitening = compiled.whitening(modes)
    rounds = pilot_rounds(compiled.local, run.tune)
    if not rounds:
        target = compiled.for_nutpie(whitening)
        return _nutpie_chains(target, run, progress, **low_rank_adaptation())
    starts = Starts(whitening.start, set())
    for tune, draws in rounds:
        pilot = replace(run, tune=tune, draws=draws, max_depth=min(run.max_depth, PILOT_DEPTH))
        points = _nutpie_chains(compiled.for_nutpie(whitening, starts), pilot, progress)[0]
        whitening = learn_whitening(compiled.logp_and_gradient, whitening, points, compiled.local)
        starts = starts.continued([whitening.white(end) for end in points[:, -1]])
    rest = replace(run, tune=run.tune - sum(map(sum, rounds)))
    return _nutpie_chains(compiled.for_nutpie(whitening, starts), rest, progress)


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
    started = compiled_at = time.perf_counter()
    if run.sampler == "nutpie":
        compiled = CompiledModel(model)
        compiled_at = time.perf_counter()
        with threadpool_limits(1):
            modes = compiled.modes(run.seed, starts)
            if rescale(model, compiled.variables(modes[0][None, None], keep)):
                compiled = CompiledModel(model)
                modes = compiled.modes(run.seed, starts)
            points, stats = sample_points(compiled, modes, run, progress)
        draws = compiled.variables(points, keep)
    else:
        trace = pm.sample(
            **run.sizes,
            model=model,
            var_names=keep,
            random_seed=run.seed,
            progressbar=progress,
            compute_convergence_checks=False,
            **own_nuts_options(run.target_accept),
        )
        draws, stats = _finished(trace, run)
        draws = draws[list(keep)]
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
