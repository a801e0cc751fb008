"""Which equilibrium counts where there are several, and how often there are.

Given the range of prices, consumers move their cutoffs gradually towards the gains that these
imply, from `first_cutoffs`. Only a stable resting point of that adjustment counts: the likelihood,
`solve` and counterfactuals all take it from one solver. Given firms' costs, several ranges can be
in equilibrium. A range is stable if, when it is nudged, consumers' and firms' responses restore it.
"""

from collections.abc import Callable

import numpy as np

from bayessearch.numerics.jit import Array

NOT_SELECTED = (
    "No equilibrium was found that consumers' gradual adjustment reaches. This is another one, "
    "which a fit's likelihood would not select."
)
# In logs, for cutoffs near the highest possible, and for low and very low ones.
_OTHER_STARTS = (1.5, -2.0, -5.0)
# The log odds of a range to the widest possible one.
_RANGES, _NUDGE = np.linspace(-7, 9, 25), 1e-4


def first_cutoffs(firms: int) -> Array:
    """The logs of typical cutoffs on a range of one. The start depends on nothing else."""
    return np.log(0.3) - 1.3 * np.log(np.arange(firms) + 2.0)


def same_cutoffs(coarse: Array, fine: Array) -> bool:
    """Whether the solver's equilibrium on its tables is one that was found more precisely."""
    return bool(np.abs(coarse - fine).max() < 0.05 * fine[0])


def multiplicity(
    shares_at: Callable[[Array, Array, float], Array],
    pull: Callable[[Array, Array], Array],
    odds: Array,
) -> dict[str, Array]:
    """For markets in equilibrium at `odds`, whether they have others, and whether it is stable.

    `shares_at(odds, which, shift)` solves markets `which` from a start that is shifted in logs.
    `pull` is as in `continuation`.
    """
    every = np.arange(odds.size)
    fitted, *others = (shares_at(odds, every, shift) for shift in (0.0, *_OTHER_STARTS))
    same_range = (np.abs(np.array(others) - fitted) > 1e-4).any(axis=(0, 2))
    unstable = pull(odds + _NUDGE, every) > pull(odds - _NUDGE, every)
    pulls = np.array([pull(np.full(odds.size, each), every) for each in _RANGES])
    crossings = (pulls[1:] * pulls[:-1] < 0).sum(axis=0)
    return {
        "several": same_range | unstable | (crossings > 1),
        "several_with_this_range": same_range,
        "unstable_range": unstable,
    }
