"""Epanechnikov kernel densities, with the boundary correction of Karunamuni and Zhang (2008)."""

from math import factorial

import numpy as np
from numpy.polynomial import Polynomial

from bayessearch.numerics.jit import Array

_U = Polynomial([0, 1])
_EPANECHNIKOV = 0.75 * (1 - _U**2)
# By order: the kernel, and the constant of Silverman's rule (Hansen 2005).
_KERNELS = {
    2: (_EPANECHNIKOV, 2.345),
    4: (_EPANECHNIKOV * 15 / 8 * (1 - 7 / 3 * _U**2), 3.03),
    6: (_EPANECHNIKOV * 175 / 64 * (1 - 6 * _U**2 + 33 / 5 * _U**4), 3.53),
}


def _kernel_sum(points: Array, sample: Array, bandwidth: float, order: int = 2) -> Array:
    """The kernel is a polynomial, so running sums of the sorted sample give it exactly.

    Powers are taken from the nearest whole bandwidth, which keeps them small.
    """
    x, at, total = np.sort(sample) / bandwidth, points / bandwidth, np.zeros(points.shape)
    nearest = np.round(at)
    terms = [(_KERNELS[order][0].deriv(k) / factorial(k))(nearest - at) for k in range(order + 1)]
    for centre in np.unique(nearest[np.isfinite(at)]):
        near, own = (
            x[slice(*np.searchsorted(x, centre + np.array([-2, 2])))] - centre,
            nearest == centre,
        )
        first, last = (np.searchsorted(near, at[own] - centre + side) for side in (-1, 1))
        for power, term in enumerate(terms):
            sums = np.concatenate([[0], np.cumsum(near**power)])
            total[own] += term[own] * (sums[last] - sums[first])
    return total / bandwidth


def rule_of_thumb(sample: Array, order: int = 2) -> float:
    """Silverman's bandwidth for the kernel of this order."""
    quartiles = np.ptp(np.quantile(sample, [0.25, 0.75])) / 1.349
    spread = min(sample.std(), quartiles or np.inf)
    return float(_KERNELS[order][1] * spread * sample.size ** (-1 / (2 * order + 1)))


def _reflection(distance: Array, sample: Array, bandwidth: float, order: int) -> Array:
    """The correction at `distance` inside an end from which `sample` is measured."""
    n = sample.size
    pilot = bandwidth * n ** (-1 / 20)
    near = _kernel_sum(np.array([pilot]), sample, pilot)[0] / n + 1 / n**2
    t = -sample[sample <= 2 * pilot] / (2 * pilot)
    at_end = max(np.sum(6 + 18 * t + 12 * t**2) / (n * 2 * pilot), 1 / n**2)
    slope = np.log(near / at_end) / pilot
    mirrored = sample + slope * sample**2 + 0.55 * slope**2 * sample**3
    return _kernel_sum(-distance, mirrored[mirrored <= bandwidth], bandwidth, order)


def kernel_density(
    points: Array,
    sample: Array,
    *,
    lower: bool = False,
    upper: bool = False,
    scale: float = 1.0,
    order: int = 2,
) -> Array:
    """The density at `points`, corrected at the chosen ends of the sample and zero beyond them."""
    # In units of the bandwidth, the floors of 1 / n^2 do not depend on the unit of prices.
    unit = scale * rule_of_thumb(sample, order)
    at, x = points / unit, sample / unit
    total = _kernel_sum(at, x, 1.0, order)
    if lower:
        total = np.where(
            at >= x.min(), total + _reflection(at - x.min(), x - x.min(), 1.0, order), 0
        )
    if upper:
        total = np.where(
            at <= x.max(), total + _reflection(x.max() - at, x.max() - x, 1.0, order), 0
        )
    # Kernels of higher order are negative in places.
    return np.maximum(total, 0) / (sample.size * unit)


def price_density(
    points: Array, prices: Array, estimator: int, scale: float = 1.0, order: int = 2
) -> Array:
    """The paper's estimators: 1 plain, 2 corrected at both ends, 3 in -log(v - p) for the pole."""
    if estimator < 3:
        return kernel_density(
            points, prices, lower=estimator == 2, upper=estimator == 2, scale=scale, order=order
        )
    top = prices.max()
    gap, below = np.where(points < top, top - points, 1.0), prices[prices < top]
    density = (
        kernel_density(-np.log(gap), -np.log(top - below), lower=True, scale=scale, order=order)
        / gap
        * below.size
        / prices.size
    )
    return np.where(points < top, density, np.where(points == top, np.inf, 0))
