"""The height of a bump in a mixture's log weights that gives its blocks a stated contrast."""

import numpy as np

from bayessearch.numerics.jit import Array, kernel

# Of the logs of the three blocks' masses and of their sum, in the contrast.
SIGNS = np.array([-1.0, 1.0, -1.0, 1.0])
_STEPS, _LONGEST, _TOLERANCE = 100, 3.0, 1e-12


@kernel
def _contrast(
    log_weights: Array, bump: Array, blocks: Array, height: float
) -> tuple[float, float, Array]:
    """The contrast, and its slopes in the height and in the log weights."""
    weights, slopes = np.empty(bump.size), np.zeros(bump.size)
    for j in range(bump.size):
        weights[j] = np.exp(log_weights[j] + height * bump[j])
    value = rise = 0.0
    for b in range(SIGNS.size):
        mass = 0.0
        for j in range(bump.size):
            mass += blocks[b, j] * weights[j]
        value += SIGNS[b] * np.log(mass)
        for j in range(bump.size):
            slope = SIGNS[b] * blocks[b, j] * weights[j] / mass
            slopes[j] += slope
            rise += slope * bump[j]
    return value, rise, slopes


@kernel
def bump_height(log_weights: Array, bump: Array, blocks: Array, wanted: Array) -> tuple[Array]:
    """By Newton's method, or by bisection where that would leave the known bounds."""
    height, low, high = 0.0, -np.inf, np.inf
    for _ in range(_STEPS):
        value, rise, _ = _contrast(log_weights, bump, blocks, height)
        step = (wanted[0] - value) / rise
        if not abs(step) > _TOLERANCE:
            return (np.full(1, height + step),)
        low, high = (height, high) if step > 0 else (low, height)
        height += min(max(step, -_LONGEST), _LONGEST)
        if not low < height < high:
            height = (low + high) / 2
    return (np.full(1, np.nan),)


@kernel
def bump_height_pullback(
    log_weights: Array, bump: Array, blocks: Array, wanted: Array, height: Array, height_bar: Array
) -> tuple[Array, Array]:
    _, rise, slopes = _contrast(log_weights, bump, blocks, height[0])
    for j in range(slopes.size):
        slopes[j] *= -height_bar[0] / rise
    return slopes, np.full(1, height_bar[0] / rise)
