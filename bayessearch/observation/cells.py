"""The Student-t components that stand for the cells of a price law, and for stray prices.

Each cell becomes a component whose scale combines the noise with the cell's own width. That keeps
the likelihood smooth on prices without noise, and blurs least where prices are densest.
"""

import numpy as np

from bayessearch.numerics.jit import Array, kernel

# In cell widths: the least that keeps the ripple between components near 0.2%.
SMOOTHING = 0.8


@kernel
def components(
    quantiles: Array, noise: Array, stray_centre: Array, stray_scales: Array, weights: Array
) -> tuple[Array, Array]:
    """The centres and squared scales of the cells, and then of each kind of stray price.

    Of `weights` only the shape is used: it has a column for each component.
    """
    cells, shape = quantiles.shape[1] - 1, (noise.size, weights.shape[1])
    if cells + stray_scales.shape[1] != shape[1]:
        raise ValueError("quantiles and levels differ in length")
    centres, variances = np.empty(shape), np.empty(shape)
    for m in range(noise.size):
        for j in range(cells):
            below, above = quantiles[m, j], quantiles[m, j + 1]
            centres[m, j] = (above + below) / 2
            variances[m, j] = (SMOOTHING * (above - below)) ** 2 + noise[m] ** 2
        for j in range(cells, shape[1]):
            centres[m, j], variances[m, j] = stray_centre[m], stray_scales[m, j - cells] ** 2
    return centres, variances


@kernel
def components_pullback(
    quantiles: Array,
    noise: Array,
    stray_centre: Array,
    stray_scales: Array,
    weights: Array,
    centres: Array,
    variances: Array,
    centres_bar: Array,
    variances_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    quantiles_bar, noise_bar = np.empty(quantiles.shape), np.empty(noise.size)
    centre_bar, scales_bar = np.zeros(noise.size), np.empty(stray_scales.shape)
    cells = quantiles.shape[1] - 1
    for m in range(noise.size):
        from_below = total = 0.0
        for j in range(cells):
            widening = 2 * SMOOTHING**2 * (quantiles[m, j + 1] - quantiles[m, j])
            quantiles_bar[m, j] = (
                from_below + centres_bar[m, j] / 2 - widening * variances_bar[m, j]
            )
            from_below = centres_bar[m, j] / 2 + widening * variances_bar[m, j]
            total += variances_bar[m, j]
        quantiles_bar[m, -1], noise_bar[m] = from_below, 2 * noise[m] * total
        for kind in range(stray_scales.shape[1]):
            centre_bar[m] += centres_bar[m, cells + kind]
            scales_bar[m, kind] = 2 * stray_scales[m, kind] * variances_bar[m, cells + kind]
    return quantiles_bar, noise_bar, centre_bar, scales_bar
