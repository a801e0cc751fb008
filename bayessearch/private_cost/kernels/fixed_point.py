"""Search shares and cutoffs, given G, H on the scaled support and the width of the price support.

This is the firms' side of `search.fixed_point`.
"""

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, kernel
from bayessearch.numerics.lanes import LANES
from bayessearch.private_cost.kernels.pricing import (
    add_demand_pullback,
    discounts,
    discounts_pullback,
    gains,
)
from bayessearch.search.fixed_point import (
    TOLERANCES,
    advance,
    advance_adjoint,
    begin,
    begin_adjoint,
    finish,
    finish_adjoint,
    group_of,
    in_fours,
    new_adjoint,
    new_iterate,
    per_market,
    respond,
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
    start: Array,
) -> tuple[Array, Array]:
    row, firms, most = per_market(row, width.size), per_market(firms, width.size), start.size
    check_rows(row, table.shape[0])
    shares, cutoffs = np.zeros((width.size, most)), np.zeros((width.size, most))
    demand, discount, term = np.empty(grid.size), np.empty(grid.size), np.empty(grid.size)
    at, share, gain = new_iterate(most), np.empty(most), np.empty(most)
    for members in in_fours(firms, most):
        group = group_of(members, table, row, width, firms)
        progress = begin(group, start, at)
        while progress.running:
            respond(table, span, group, at)
            for lane in range(LANES):
                m = members[lane]
                if lane < group.distinct:
                    for k in range(firms[m]):
                        share[k] = at.shares[k, lane]
                    discounts(share, firms[m], cdf[m], grid, demand, discount)
                    gains(firms[m], cdf[m], discount, term, gain)
                for k in range(group.size):
                    at.unit[k, lane] = gain[k] / discount[0] if k < firms[m] - 1 else 1.0
            progress = advance(group, at, progress, TOLERANCES[0])
        finish(members, group, at, progress, shares, cutoffs)
    return shares, cutoffs


@kernel
def _log_gains_pullback(
    adjoint: Array, gain: Array, size: int, cdf: Array, discount: Array, series: Array, bar: Array
) -> None:
    """Turn the log cutoffs' cotangent into `bar`, that of the discounts.

    It leaves in `series` the sum over k of (1 - H)^k times the cotangent of gain k.
    """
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
    start: Array,
    shares: Array,
    cutoffs: Array,
    shares_bar: Array,
    cutoffs_bar: Array,
) -> tuple[Array, Array, Array]:
    row, firms, most = per_market(row, width.size), per_market(firms, width.size), start.size
    table_bar, width_bar, cdf_bar = np.zeros(table.shape), np.zeros(width.size), np.zeros(cdf.shape)
    at, adjoint, through = new_adjoint(most), np.empty(most), np.empty(most)
    # A row for each lane.
    demand, discount = np.empty((LANES, grid.size)), np.empty((LANES, grid.size))
    series, bar = np.empty((LANES, grid.size)), np.empty((LANES, 3, grid.size))
    gain = np.empty((LANES, most))
    for members in in_fours(firms, most):
        group = group_of(members, table, row, width, firms)
        begin_adjoint(table, span, members, group, (shares, cutoffs, shares_bar, cutoffs_bar), at)
        for i in range(group.distinct):
            m = members[i]
            discounts(shares[m], firms[m], cdf[m], grid, demand[i], discount[i])
            gains(firms[m], cdf[m], discount[i], series[i], gain[i])
        step = 0
        while step == 0 or advance_adjoint(group, at, step - 1, TOLERANCES[1]):
            for i in range(group.distinct):
                m = members[i]
                for k in range(firms[m] - 1):
                    adjoint[k] = at.point[k, i]
                _log_gains_pullback(
                    adjoint, gain[i], firms[m] - 1, cdf[m], discount[i], series[i], bar[i, 0]
                )
                discounts_pullback(
                    shares[m], firms[m], cdf[m], grid, demand[i], discount[i], bar[i], through
                )
                for k in range(firms[m]):
                    at.through[k, i] = through[k]
            step += 1
        finish_adjoint(table, row, members, group, at, (table_bar, width_bar))
        for i in range(group.distinct):
            m = members[i]
            add_demand_pullback(shares[m], firms[m], cdf[m], bar[i, 1], cdf_bar[m])
            for j in range(1, grid.size - 1):
                slope = 0.0
                for k in range(firms[m] - 2, -1, -1):
                    slope = slope * (1 - cdf[m, j]) + (k + 1) * at.point[k, i] / gain[i, k]
                fall = (discount[i, j - 1] - discount[i, j + 1]) / 2
                cdf_bar[m, j] += fall * (series[i, j] - cdf[m, j] * slope)
    return table_bar, width_bar, cdf_bar
