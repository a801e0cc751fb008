"""Epanechnikov kernel densities, with the boundary correction of Karunamuni and Zhang (2008)."""

import numpy as np

from bayessearch.numerics.jit import Array


def _kernel_sum(points: Array, sample: Array, bandwidth: float) -> Array:
    """The kernel is quadratic, so running sums of the sorted sample give it exactly."""
    centre = np.median(sample)
    x, at = np.sort(sample - centre) / bandwidth, (points - centre) / bandwidth
    first, last = np.searchsorted(x, at - 1), np.searchsorted(x, at + 1)
    count, total, squares = (np.concatenate([[0], np.cumsum(x**power)]) for power in range(3))
    inside = (
        (1 - at**2) * (count[last] - count[first])
        + 2 * at * (total[last] - total[first])
        - (squares[last] - squares[first])
    )
    return 0.75 * np.maximum(inside, 0) / bandwidth


def rule_of_thumb(sample: Array) -> float:
    """Silverman's bandwidth for this kernel."""
    quartiles = np.ptp(np.quantile(sample, [0.25, 0.75])) / 1.349
    return float(2.345 * min(sample.std(), quartiles or np.inf) * sample.size**-0.2)


def _reflection(distance: Array, sample: Array, bandwidth: float) -> Array:
    """The correction at `distance` inside an end from which `sample` is measured."""
    n = sample.size
    pilot = bandwidth * n ** (-1 / 20)
    near = _kernel_sum(np.array([pilot]), sample, pilot)[0] / n + 1 / n**2
    t = -sample[sample <= 2 * pilot] / (2 * pilot)
    at_end = max(np.sum(6 + 18 * t + 12 * t**2) / (n * 2 * pilot), 1 / n**2)
    slope = np.log(near / at_end) / pilot
    mirrored = sample + slope * sample**2 + 0.55 * slope**2 * sample**3
    return _kernel_sum(-distance, mirrored[mirrored <= bandwidth], bandwidth)


def kernel_density(
    points: Array, sample: Array, *, lower: bool = False, upper: bool = False, scale: float = 1.0
) -> Array:
    """The density at `points`, corrected at the chosen ends of the sample and zero beyond them."""
    # In units of the bandwidth, the floors of 1 / n^2 do not depend on the unit of prices.
    unit = scale * rule_of_thumb(sample)
    at, x = points / unit, sample / unit
    total = _kernel_sum(at, x, 1.0)
    if lower:
        total = np.where(at >= x.min(), total + _reflection(at - x.min(), x - x.min(), 1.0), 0)
    if upper:
        total = np.where(at <= x.max(), total + _reflection(x.max() - at, x.max() - x, 1.0), 0)
    return total / (sample.size * unit)


def price_density(points: Array, prices: Array, estimator: int, scale: float = 1.0) -> Array:
    """The paper's estimators: 1 plain, 2 corrected at both ends, 3 in -log(v - p) for the pole."""
    if estimator < 3:
        return kernel_density(
            points, prices, lower=estimator == 2, upper=estimator == 2, scale=scale
        )
    top = prices.max()
    gap, below = np.where(points < top, top - points, 1.0), prices[prices < top]
    density = (
        kernel_density(-np.log(gap), -np.log(top - below), lower=True, scale=scale)
        / gap
        * below.size
        / prices.size
    )
    return np.where(points < top, density, np.where(points == top, np.inf, 0))
