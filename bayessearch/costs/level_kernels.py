"""The shift of a CDF's logit that gives a market with fixed cutoffs a stated ratio m."""

import numpy as np

from bayessearch.numerics.jit import Array, kernel

_STEPS, _TOLERANCE = 50, 1e-13


@kernel
def _weights(cdf: Array, cutoffs: Array) -> tuple[Array, float, float]:
    """Minus the gradient of log m in the CDF, minus its slope in the shift, and log m."""
    weights, first = np.zeros(cdf.size), cutoffs[0]
    compared = cdf[first]
    for place in cutoffs:
        compared += cdf[place]
    weights[first] = 1 / compared + 1 / (1 - cdf[first])
    for place in cutoffs:
        weights[place] += 1 / compared
    slope = 0.0
    for j in range(cdf.size):
        slope += weights[j] * cdf[j] * (1 - cdf[j])
    return weights, slope, np.log((1 - cdf[first]) / compared)


@kernel
def lift_to_ratio(cdf: Array, cutoffs: Array, log_ratio: Array) -> tuple[Array, Array]:
    """The shifted CDF and the shift, by Newton's method. `cutoffs` are places in the table."""
    lifted, lift = np.empty(cdf.size), np.zeros(1)
    for _ in range(_STEPS):
        factor = np.exp(lift[0])
        for j in range(cdf.size):
            lifted[j] = factor * cdf[j] / (1 - cdf[j] + factor * cdf[j])
        _, slope, found = _weights(lifted, cutoffs)
        step = (found - log_ratio[0]) / slope
        if not abs(step) > _TOLERANCE:
            break
        lift[0] += step
    return lifted, lift


@kernel
def lift_to_ratio_pullback(
    cdf: Array,
    cutoffs: Array,
    log_ratio: Array,
    lifted: Array,
    lift: Array,
    lifted_bar: Array,
    lift_bar: Array,
) -> tuple[Array, Array]:
    weights, slope, _ = _weights(lifted, cutoffs)
    factor, total, cdf_bar = np.exp(lift[0]), lift_bar[0], np.empty(cdf.size)
    for j in range(cdf.size):
        total += lifted_bar[j] * lifted[j] * (1 - lifted[j])
    for j in range(cdf.size):
        stretch = factor / (1 - cdf[j] + factor * cdf[j]) ** 2
        cdf_bar[j] = stretch * (lifted_bar[j] - weights[j] * total / slope)
    return cdf_bar, np.full(1, -total / slope)
