"""Search shares and cutoffs, given G, H on the scaled support and the width of the price support.

`quotes` only gives the outputs their length. A type that does not solve gets NaN.
"""

import numpy as np

from bayessearch.numerics import search
from bayessearch.numerics.anderson import accelerate, new_history
from bayessearch.numerics.jit import Array, check_rows, kernel
from bayessearch.numerics.search import (
    adjoint_image,
    advance,
    begin,
    begin_adjoint,
    best_response,
    per_market,
)
from bayessearch.numerics.table import (
    add_interpolate_pullback,
    add_slopes_pullback,
    interpolate,
    table_slopes,
)
from bayessearch.private_cost.kernels.pricing import (
    add_demand_pullback,
    discounts,
    discounts_pullback,
    gains,
)


@kernel
def solve_types(
    table: Array,
    span: Array,
    row: Array,
    width: Array,
    firms: Array,
    cdf: Array,
    grid: Array,
    quotes: Array,
) -> tuple[Array, Array]:
    row, firms, most = per_market(row, width.size), per_market(firms, width.size), quotes.size
    check_rows(row, table.shape[0])
    shares, cutoffs = np.zeros((width.size, most)), np.zeros((width.size, most))
    slopes, history = table_slopes(table), new_history(most)
    demand, discount, term = np.empty(grid.size), np.empty(grid.size), np.empty(grid.size)
    point, image, anchor, below = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
    for m in range(width.size):
        size, values, slope = firms[m] - 1, table[row[m]], slopes[row[m]]
        share, cutoff, costs = shares[m], cutoffs[m], cdf[m]
        status, progress = search.RUNNING, begin(width[m], size, point, anchor)
        while status == search.RUNNING:
            for k in range(size):
                below[k] = interpolate(values, slope, (point[k] - span[0]) / span[1])[0]
            best_response(below, size + 1, share)
            discounts(share, size + 1, costs, grid, demand, discount)
            gains(size + 1, costs, discount, term, cutoff)
            for k in range(size):
                cutoff[k] *= width[m] / discount[0]
            status, progress = advance(cutoff, size, point, image, anchor, history, progress)
        if status == search.FAILED:
            for k in range(most):
                share[k] = cutoff[k] = np.nan
    return shares, cutoffs


@kernel
def _log_gains_pullback(
    adjoint: Array, gain: Array, size: int, cdf: Array, discount: Array, series: Array, bar: Array
) -> None:
    """From the log cutoffs' cotangent to the discounts'. Leaves in `series` the sum over k of
    (1 - H)^k times the kth gain's cotangent."""
    total = 0.0
    for j in range(cdf.size):
        series[j] = bar[j] = 0.0
    for k in range(size - 1, -1, -1):
        weight = adjoint[k] / gain[k]
        total += adjoint[k]
        for j in range(cdf.size):
            series[j] = (series[j] + weight) * (1 - cdf[j])
    for j in range(1, cdf.size - 1):
        bar[j - 1] += series[j] * cdf[j] / 2
        bar[j + 1] -= series[j] * cdf[j] / 2
    bar[0] -= total / discount[0]


@kernel
def solve_types_pullback(
    table: Array,
    span: Array,
    row: Array,
    width: Array,
    firms: Array,
    cdf: Array,
    grid: Array,
    quotes: Array,
    shares: Array,
    cutoffs: Array,
    shares_bar: Array,
    cutoffs_bar: Array,
) -> tuple[Array, Array, Array]:
    """Gradients for `table`, `width` and `cdf`, by one adjoint solve a type."""
    row, firms, most = per_market(row, width.size), per_market(firms, width.size), quotes.size
    table_bar, slopes_bar = np.zeros(table.shape), np.zeros(table.shape)
    width_bar, cdf_bar = np.zeros(width.size), np.zeros(cdf.shape)
    slopes, history = table_slopes(table), new_history(most)
    demand, discount, series = np.empty(grid.size), np.empty(grid.size), np.empty(grid.size)
    bar = np.empty((3, grid.size))
    gain, position, density = np.empty(most), np.empty(most), np.empty(most)
    adjoint, image, below_bar, through = (
        np.empty(most),
        np.empty(most),
        np.empty(most),
        np.empty(most),
    )
    for m in range(width.size):
        size, share, costs = firms[m] - 1, shares[m], cdf[m]
        discounts(share, size + 1, costs, grid, demand, discount)
        gains(size + 1, costs, discount, series, gain)
        begin_adjoint(
            table[row[m]], slopes[row[m]], span, cutoffs[m], size, position, density, adjoint
        )
        used = -1
        for _ in range(200):
            _log_gains_pullback(adjoint, gain, size, costs, discount, series, bar[0])
            discounts_pullback(share, size + 1, costs, grid, demand, discount, bar, through)
            if adjoint_image(
                through,
                shares_bar[m],
                cutoffs[m],
                cutoffs_bar[m],
                density,
                size,
                adjoint,
                below_bar,
                image,
            ):
                break
            used = accelerate(adjoint, image, size, history, used)
        add_demand_pullback(share, size + 1, costs, bar[1], cdf_bar[m])
        for j in range(1, grid.size - 1):
            slope = 0.0
            for k in range(size - 1, -1, -1):
                slope = slope * (1 - costs[j]) + (k + 1) * adjoint[k] / gain[k]
            cdf_bar[m, j] += (
                (discount[j - 1] - discount[j + 1]) / 2 * (series[j] - costs[j] * slope)
            )
        for k in range(size):
            add_interpolate_pullback(
                position[k], below_bar[k], table_bar[row[m]], slopes_bar[row[m]]
            )
            width_bar[m] += image[k] / width[m]
    add_slopes_pullback(table, slopes_bar, table_bar)
    return table_bar, width_bar, cdf_bar
