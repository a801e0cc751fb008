"""Sampling until the diagnostics pass, or until there is a reason to stop."""

from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from bayessearch.modelling.fit import Fit
from bayessearch.results.diagnostics import DIVERGENT_SHARE, SPLIT_R_HAT, Diagnostics
from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.target import Run, Target

FitType = TypeVar("FitType", bound=Fit)

MOST_DRAWS = 16_000
# A fit whose draws would take more memory than this keeps evenly spaced ones.
_MOST_BYTES, _FEWEST_KEPT = 1.25e9, 250


def _reason_to_stop(found: Diagnostics, draws: int, run: Run) -> str | None:
    if found.ok:
        return "converged"
    if draws >= run.max_draws or run.chains == 1:
        return "limit" if draws > run.draws else "length"
    # Chains in different modes are to be reported, not sampled until they happen to agree.
    return "split" if draws >= 4 * run.draws and found.max_rhat > SPLIT_R_HAT else None


def _is_interrupt(error: BaseException | None) -> bool:
    """numba turns an interrupt that arrives as a kernel returns into the cause of another error."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__cause__ or error.__context__)
    )


def sample_until_converged(
    target: Target,
    run: Run,
    complete: Callable[[xr.Dataset], xr.Dataset],
    make_fit: Callable[[xr.Dataset, xr.Dataset, dict[str, Any]], FitType],
    progress: bool,
    may_thin: bool,
) -> FitType:
    """Double the chains' length for as long as they fail, and judge them again half way there.

    `complete` adds the derived variables.
    """
    with start_chains(target, run, progress) as chains:

        def fit_so_far(**facts: Any) -> FitType:
            sampled, stats, record = chains.results()
            return make_fit(complete(sampled), stats, record | facts)

        if may_thin:
            one = complete(chains.model.free_variables(chains.model.start[None, None]))
            size = run.chains * sum(values.nbytes for values in one.values())
            chains.keep_at_most(max(int(_MOST_BYTES / size), _FEWEST_KEPT))
        draws, doubled, stage = run.draws, run.draws, "Sampling"
        facts: dict[str, Any] = {"progress": progress}
        try:
            while True:
                chains.draw_until(draws, stage)
                fit = fit_so_far(**facts)
                found = fit.diagnostics()
                if reason := _reason_to_stop(found, draws, run):
                    fit.run["stopped"] = reason
                    return fit
                diverged = (
                    found.divergences >= DIVERGENT_SHARE / 2 * run.chains * draws / fit.run["thin"]
                )
                del fit  # a large one should not stay in memory beside the next
                facts.setdefault("first_attempt", found.headline)
                if draws < doubled:
                    draws = doubled
                else:
                    chains.retune(shorten_steps=diverged)
                    doubled = min(2 * draws, run.max_draws)
                    draws = (draws + doubled + 1) // 2
                stage = f"Extending (R-hat {found.max_rhat:.3f}, ESS {found.min_ess:,.0f})"
        except (KeyboardInterrupt, SystemError) as error:
            if not (_is_interrupt(error) and chains.has_draws):
                raise
            return fit_so_far(**facts, stopped="interrupt")
