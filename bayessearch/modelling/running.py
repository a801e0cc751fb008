"""Sampling until the diagnostics pass, or until there is a reason to stop."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from bayessearch.errors import ConvergenceWarning
from bayessearch.modelling.draws import Draws
from bayessearch.results.diagnostics import DIVERGENT_SHARE, ESS, SPLIT_R_HAT, unconverged
from bayessearch.results.summary import SAMPLE_DIMS
from bayessearch.sampling.chains import Chains, start_chains
from bayessearch.sampling.target import Run, Target

FitType = TypeVar("FitType", bound=Draws)

MOST_DRAWS = 16_000
# A fit whose draws would take more memory than this keeps evenly spaced ones.
_MOST_BYTES, _FEWEST_KEPT = 1.25e9, 250
_HIGHEST_ACCEPTANCE = 0.98


def _is_interrupt(error: BaseException | None) -> bool:
    """numba turns an interrupt that arrives as a kernel returns into the cause of another error."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__cause__ or error.__context__)
    )


def _doubts(fit: Draws) -> list[str]:
    """The predictive checks take a while, and nothing in them may lose the draws."""
    try:
        return [each for each in fit.warnings() if each != fit.diagnostics().headline]
    except (KeyboardInterrupt, Exception) as error:
        if _is_interrupt(error):
            fit.run["stopped"] = "interrupt"
        return [f"The predictive checks did not finish. {type(error).__name__}: {error}"]


def _joined(earlier: xr.Dataset | None, new: xr.Dataset) -> xr.Dataset:
    parts = [x.drop_vars(SAMPLE_DIMS, errors="ignore") for x in (earlier, new) if x is not None]
    both = xr.concat(parts, "draw", join="exact")
    return both.assign_coords({dim: np.arange(both.sizes[dim]) for dim in SAMPLE_DIMS})


@dataclass(eq=False)
class Sampling(Generic[FitType]):
    """One call of `sample` or `extend`. `fit` is the result so far.

    `complete` adds the variables that follow from the free ones. Only a run that `may_thin` keeps
    fewer draws than it makes.
    """

    target: Target
    run: Run
    complete: Callable[[xr.Dataset, int], xr.Dataset]
    make_fit: Callable[[xr.Dataset, xr.Dataset, dict[str, Any]], FitType]
    progress: bool
    may_thin: bool
    fit: FitType | None = None

    def __post_init__(self) -> None:
        earlier = self.fit.run if self.fit else {"sampling_seconds": 0.0, "draws": 0, "thin": 1}
        self._record = earlier | asdict(self.run) | {"kind": "posterior", "progress": self.progress}
        self._record["draws"], self._restart = earlier["draws"], False

    def until_converged(self) -> FitType:
        """The fit, with a warning for each doubt about it."""
        with start_chains(self.target, self.run, self.progress) as chains:
            self._record["compile_seconds"] = chains.compile_seconds
            started = time.perf_counter()
            try:
                stopped = self._lengthen(chains)
            except (KeyboardInterrupt, Exception) as error:
                self._add_draws(chains)
                if self.fit is None:
                    raise
                stopped = "interrupt" if _is_interrupt(error) else "error"
                self._record["error"] = f"{type(error).__name__}: {error}"
        assert self.fit and self.fit.stats is not None
        self._record["sampling_seconds"] += time.perf_counter() - started
        fit = self.make_fit(self.fit.draws, self.fit.stats, self._record | {"stopped": stopped})
        fit.convergence = self.fit.convergence
        if not fit.converged or fit.interrupted:
            warnings.warn(str(fit.diagnostics()), ConvergenceWarning, stacklevel=3)
        for warning in [] if fit.interrupted else _doubts(fit):
            warnings.warn(warning, UserWarning, stacklevel=3)
        return fit

    def _lengthen(self, chains: Chains) -> str:
        """Continue the chains for as long as they fail the diagnostics, and say why they ended."""
        run, record, stage = self.run, self._record, "Sampling"
        so_far = self._located(chains) if self.fit else chains.warm_up()
        wanted = run.draws
        while True:
            made, accept = record["draws"] * (not self._restart), record["target_accept"]
            seed = [run.seed, made, round(1e4 * accept)]
            chains.draw(so_far, wanted - made, accept, seed, stage)
            self._add_draws(chains)
            assert self.fit and self.fit.stats is not None
            found, mixed = self.fit.diagnostics(), not unconverged(self.fit.convergence).any()
            if found.ok:
                return "converged"
            if wanted >= run.max_draws or run.chains == 1:
                return "limit" if wanted > run.draws else "length"
            # Chains in different modes are to be reported, not sampled until they happen to agree.
            if wanted >= 4 * run.draws and found.max_rhat > SPLIT_R_HAT:
                return "split"
            record.setdefault("first_attempt", found.headline)
            # More draws would only dilute divergences, so draws with too many count as warm-up.
            diverged = self.fit.stats["diverging"].mean().item() >= DIVERGENT_SHARE
            self._restart = diverged and accept < _HIGHEST_ACCEPTANCE
            if self._restart:
                record["target_accept"] = 1 - (1 - accept) / 3
            elif mixed:
                return "divergent"
            growth = 2 if not found.min_ess > ESS / 2 else 1 if self._restart else 1.5
            wanted = min(math.ceil(growth * wanted), run.max_draws)
            so_far = self._located(chains)
            least = min(found.min_ess, found.min_tail_ess)
            stage = f"Extending (R-hat {found.max_rhat:.3f}, ESS {least:,.0f})"

    def _located(self, chains: Chains) -> xr.Dataset:
        """The fit's draws as chains take them. It gets their labels of modes, as new draws will."""
        assert self.fit and self.fit.stats is not None
        so_far = chains.located(self.fit.draws, self.fit.stats)
        self.fit = self.make_fit(self.fit.draws, so_far.drop_dims("x"), self.fit.run)
        return so_far

    def _add_draws(self, chains: Chains) -> None:
        """Add what the chains have made to `fit`, or put it in the place of its draws."""
        earlier, record = None if self._restart else self.fit, self._record
        if (new := chains.made(every_chain=self.fit is not None)) is None:
            return
        made, thin = (record["draws"], record["thin"]) if earlier else (0, 1)
        old = [earlier.draws, earlier.stats] if earlier else [None, None]
        total, kept = made + new.sizes["draw"], thin
        if self.may_thin:
            one = self.complete(chains.model.draws_at(new["point"].data[:, :1]), 0)
            most = max(_MOST_BYTES / sum(each.nbytes for each in one.values()), _FEWEST_KEPT)
            while total / kept > most:
                kept *= 2
        old = [x and x.isel(draw=slice(kept // thin - 1, None, kept // thin)) for x in old]
        new = new.isel(draw=slice(kept - 1 - made % kept, None, kept))
        if not new.sizes["draw"]:
            return
        draws = self.complete(chains.model.draws_at(new["point"].data), self.run.seed + made)
        facts = record | {"draws": total, "thin": kept, "chains": new.sizes["chain"]}
        draws = self.make_fit(draws, new, facts).draws
        self.fit = self.make_fit(_joined(old[0], draws), _joined(old[1], new.drop_dims("x")), facts)
        record.update(facts)
        chains.forget()
