"""The Student-t components that stand for the cells of a price law, and for stray prices."""

import numpy as np

from bayessearch.numerics.jit import Array, kernel

# In cell widths: the least that keeps the ripple between components near 0.2%.
SMOOTHING = 0.8


@kernel
def components(
    quantiles: Array, noise: Array, stray_centre: Array, stray_scale: Array
) -> tuple[Array, Array]:
    """The centres and squared scales of `NoisyLaw.of`."""
    centres, variances = np.empty(quantiles.shape), np.empty(quantiles.shape)
    for m in range(noise.size):
        for j in range(quantiles.shape[1] - 1):
            below, above = quantiles[m, j], quantiles[m, j + 1]
            centres[m, j] = (above + below) / 2
            variances[m, j] = (SMOOTHING * (above - below)) ** 2 + noise[m] ** 2
        centres[m, -1], variances[m, -1] = stray_centre[m], stray_scale[m] ** 2
    return centres, variances


@kernel
def components_pullback(
    quantiles: Array,
    noise: Array,
    stray_centre: Array,
    stray_scale: Array,
    centres: Array,
    variances: Array,
    centres_bar: Array,
    variances_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    quantiles_bar, noise_bar = np.empty(quantiles.shape), np.empty(noise.size)
    centre_bar, scale_bar = np.empty(noise.size), np.empty(noise.size)
    for m in range(noise.size):
        from_below = total = 0.0
        for j in range(quantiles.shape[1] - 1):
            widening = 2 * SMOOTHING**2 * (quantiles[m, j + 1] - quantiles[m, j])
            quantiles_bar[m, j] = (
                from_below + centres_bar[m, j] / 2 - widening * variances_bar[m, j]
            )
            from_below = centres_bar[m, j] / 2 + widening * variances_bar[m, j]
            total += variances_bar[m, j]
        quantiles_bar[m, -1], noise_bar[m] = from_below, 2 * noise[m] * total
        centre_bar[m], scale_bar[m] = centres_bar[m, -1], 2 * stray_scale[m] * variances_bar[m, -1]
    return quantiles_bar, noise_bar, centre_bar, scale_bar
