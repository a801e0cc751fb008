"""The density of a mixture of Student-t laws with four degrees of freedom.

With a = 4 scale^2, d = price - centre and S = sqrt(d^2 + a), the density is 3 a^2 / (4 S^5) and
the upper tail is e^2 (3 - e) / 4, with e = 1 - d / S. Neither needs more than a square root, so
the loops over components vectorise.
"""

from typing import Any

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, kernel


def upper_tail(distance: Any, spread: Any) -> Any:
    """P(noise > distance), where `spread` is four times the squared scale."""
    e = 1 - distance / (distance * distance + spread) ** 0.5
    return e * e * (3 - e) / 4


_upper_tail = kernel(upper_tail)


@kernel
def _binned(price: float, width: float, centre: float) -> bool:
    """Far from the centre a difference of tails cancels, and the density is as accurate."""
    return width > 1e-4 * abs(price - centre)


@kernel
def _repeats(prices: Array, widths: Array, law: Array, i: int) -> bool:
    return (
        i > 0 and prices[i] == prices[i - 1] and law[i] == law[i - 1] and widths[i] == widths[i - 1]
    )


@kernel
def mixture_density(
    prices: Array, widths: Array, law: Array, centres: Array, variances: Array, weights: Array
) -> tuple[Array]:
    """The density at each price under its `law`, averaged over a bin of the given width.

    `weights` has a row for each law, or one row for all.
    """
    check_rows(law, centres.shape[0])
    density = np.empty(prices.size)
    for i in range(prices.size):
        if _repeats(prices, widths, law, i):
            density[i] = density[i - 1]
            continue
        m, price, half = law[i], prices[i], widths[i] / 2
        row = min(m, weights.shape[0] - 1)
        total = 0.0
        if _binned(price, widths[i], centres[m, -1]):
            for j in range(weights.shape[1]):
                d, a = abs(price - centres[m, j]), 4 * variances[m, j]
                total += weights[row, j] * (_upper_tail(d - half, a) - _upper_tail(d + half, a))
            density[i] = total / widths[i]
        else:
            for j in range(weights.shape[1]):
                d, a = price - centres[m, j], 4 * variances[m, j]
                square = d * d + a
                total += weights[row, j] * a * a / (square * square * np.sqrt(square))
            density[i] = 0.75 * total
    return (density,)


@kernel
def mixture_density_pullback(
    prices: Array,
    widths: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
    density: Array,
    density_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    prices_bar, weights_bar = np.empty(prices.size), np.zeros(weights.shape)
    centres_bar, variances_bar = np.zeros(centres.shape), np.zeros(centres.shape)
    first, bar = 0, 0.0
    for i in range(prices.size):
        # Tied prices share one pass over the components.
        bar += density_bar[i]
        if i + 1 < prices.size and _repeats(prices, widths, law, i + 1):
            continue
        m, price, half = law[i], prices[i], widths[i] / 2
        row = min(m, weights.shape[0] - 1)
        slope = 0.0
        if _binned(price, widths[i], centres[m, -1]):
            per_width = 1 / widths[i]
            for j in range(weights.shape[1]):
                d, a = price - centres[m, j], 4 * variances[m, j]
                low, high = abs(d) - half, abs(d) + half
                near, far = 1 / np.sqrt(low * low + a), 1 / np.sqrt(high * high + a)
                e, f = 1 - low * near, 1 - high * far
                weights_bar[row, j] += bar * (e * e * (3 - e) - f * f * (3 - f)) * 0.25 * per_width
                scale = weights[row, j] * a * per_width
                near, far = scale * near**5, scale * far**5
                by_price = (0.75 if d > 0 else -0.75) * a * (far - near)
                slope += by_price
                centres_bar[m, j] -= bar * by_price
                variances_bar[m, j] += bar * 1.5 * (low * near - high * far)
        else:
            for j in range(weights.shape[1]):
                d, a = price - centres[m, j], 4 * variances[m, j]
                inverse = 1 / (d * d + a)
                part = 0.75 * a * inverse * inverse * np.sqrt(inverse)
                weights_bar[row, j] += bar * a * part
                by_price = -5 * d * inverse * a * part * weights[row, j]
                slope += by_price
                centres_bar[m, j] -= bar * by_price
                variances_bar[m, j] += bar * (8 - 10 * a * inverse) * part * weights[row, j]
        for tied in range(first, i + 1):
            prices_bar[tied] = density_bar[tied] * slope
        first, bar = i + 1, 0.0
    return prices_bar, centres_bar, variances_bar, weights_bar
