"""What two adjacent periods' search costs say about the population's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayessearch._checks import one_of, positive
from bayessearch.numerics.jit import Array, floats


def monotone_option(monotone: Any) -> str | None:
    if monotone is None or isinstance(monotone, bool):
        return "sharp" if monotone else None
    return one_of("monotone, unless True or False,", monotone, ("sharp", "published"))


def adjacent_bounds(
    earlier: ArrayLike,
    later: ArrayLike,
    *,
    monotone: bool | str | None = False,
    growth: float = 1.0,
) -> tuple[Array, Array]:
    r"""The bounds on H(c) from two adjacent periods.

    Parameters
    ----------
    earlier, later : array_like
        G_t(c) and G_(t+1)(c). Where either is NaN, the bounds are zero and one.
    monotone : bool, "sharp" or "published", default False
        Assume that the chance of buying falls with the search cost. A rise of G then shows that H
        is at least the later value. "published" gives the paper's weaker bound, the earlier value.
    growth : float, default 1
        The later period's number of active consumers over the earlier one's.

    Returns
    -------
    lower, upper : array

    Notes
    -----
    In a market of constant size:

    .. math:: \frac{G_{t+1} - G_t}{1 - G_t} \le H \le \frac{G_{t+1}}{G_t}

    Examples
    --------
    >>> bs.dynamic.adjacent_bounds([0.5], [0.75])
    (array([0.5]), array([1.]))
    """
    before, after, option = floats(earlier), floats(later), monotone_option(monotone)
    # The most of the later consumers who can have stayed, with costs below c and above it.
    stayed = 1 / positive("growth", growth)
    below, above = stayed * before, stayed * (1 - before)
    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.where(after > below + 1e-12, (after - below) / (1 - below), 0.0)
        upper = np.where(after < 1 - above - 1e-12, after / (1 - above), 1.0)
    if option:
        rising = after > before + 1e-12
        if option == "sharp" and stayed < 1:
            lower = np.fmax(lower, (after - below) / (1 - stayed))
        lower = np.where(rising, after if option == "sharp" else before, lower)
    return lower, upper


def envelope(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The tightest of bounds (pairs, rising costs).

    H cannot fall, so each carries along the costs.
    """
    return np.maximum.accumulate(lower.max(axis=0)), np.minimum.accumulate(upper.min(axis=0)[::-1])[
        ::-1
    ]


def quantiles_of(costs: Array, cdf: Array, levels: Array) -> Array:
    """Where a rising curve first reaches each level; NaN if that is not within the costs."""
    rising = np.maximum.accumulate(cdf) + 1e-12 * np.arange(cdf.size)
    return np.exp(np.interp(levels, rising, np.log(costs), np.nan, np.nan))
