"""What two adjacent periods' search costs say about the population's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayessearch._checks import one_of
from bayessearch.numerics.jit import Array, floats


def monotone_option(monotone: Any) -> str | None:
    if monotone is None or isinstance(monotone, bool):
        return "sharp" if monotone else None
    return one_of("monotone, unless True or False,", monotone, ("sharp", "published"))


def adjacent_bounds(
    earlier: ArrayLike, later: ArrayLike, *, monotone: bool | str | None = False
) -> tuple[Array, Array]:
    r"""The bounds on H(c) from two adjacent periods.

    Parameters
    ----------
    earlier, later : array_like
        G_t(c) and G_(t+1)(c). Where either is NaN, the bounds are zero and one.
    monotone : bool, "sharp" or "published", default False
        Assume that the chance of buying falls with the search cost. A rise of G then shows that H
        is at least the later value. "published" gives the paper's weaker bound, the earlier value.

    Returns
    -------
    lower, upper : array

    Notes
    -----
    .. math:: \frac{G_{t+1} - G_t}{1 - G_t} \le H \le \frac{G_{t+1}}{G_t}

    Examples
    --------
    >>> bs.dynamic.adjacent_bounds([0.5], [0.75])
    (array([0.5]), array([1.]))
    """
    before, after, option = floats(earlier), floats(later), monotone_option(monotone)
    rising, falling = after > before + 1e-12, after < before - 1e-12
    with np.errstate(divide="ignore", invalid="ignore"):
        if_rising = {None: (after - before) / (1 - before), "sharp": after, "published": before}[
            option
        ]
        return np.where(rising, if_rising, 0.0), np.where(falling, after / before, 1.0)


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
