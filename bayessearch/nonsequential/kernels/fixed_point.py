"""Search shares and cutoffs, given the search-cost CDF and the width of the price support.

The unknowns are the log cutoffs. Consumers' best response turns them into shares, and firms'
equal-profit condition turns shares back into cutoffs. Arrays are padded with zeros beyond a
market's number of firms; a market that does not solve gets NaN.
"""

from functools import cache

import numpy as np

from bayessearch.numerics import search
from bayessearch.numerics.anderson import accelerate, new_history
from bayessearch.numerics.jit import Array, check_rows, kernel
from bayessearch.numerics.quadrature import gauss_nodes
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


@cache
def cutoff_basis(firms: int, precise: bool = False) -> Array:
    """At quadrature nodes s: s^k, and the weights that turn scaled prices into cutoff k + 1."""
    if precise:
        nodes, weights = gauss_nodes(400, 1e-6, 1 / firms)
    else:
        nodes, weights = gauss_nodes(48 if firms <= 40 else 64, 0.01, 2 / firms)
    k = np.arange(1, firms + 1)[:, None]
    powers = nodes ** (k - 1)
    return np.stack([powers, weights * (k - (k + 1) * nodes) * powers])


@kernel
def unit_cutoffs(shares: Array, firms: int, basis: Array, work: Array, cutoffs: Array) -> float:
    """Cutoffs of a market of width one. Leaves V and x at the nodes in `work`; returns V(1)."""
    nodes = basis.shape[2]
    total = 0.0
    for n in range(nodes):
        work[0, n] = 0.0
    for k in range(1, firms):
        weight = (k + 1) * shares[k]
        total += weight
        for n in range(nodes):
            work[0, n] += weight * basis[0, k, n]
    for n in range(nodes):
        work[1, n] = shares[0] * (1 - work[0, n] / total) / (shares[0] + work[0, n])
    for k in range(firms - 1):
        gain = 0.0
        for n in range(nodes):
            gain += basis[1, k, n] * work[1, n]
        cutoffs[k] = max(gain, 1e-100)
    return total


@kernel
def _unit_cutoffs_pullback(
    shares: Array, firms: int, basis: Array, work: Array, total: float, bar: Array, out: Array
) -> None:
    nodes = basis.shape[2]
    for n in range(nodes):
        work[2, n] = 0.0
    for k in range(firms - 1):
        weight = bar[k]
        for n in range(nodes):
            work[2, n] += weight * basis[1, k, n]
    first = shares[0]
    first_bar = total_bar = 0.0
    for n in range(nodes):
        scaled = work[2, n] / (first + work[0, n])
        first_bar += scaled * work[1, n] * work[0, n]
        total_bar += scaled * work[0, n]
        work[2, n] = -scaled * (first / total + work[1, n])
    out[0] = first_bar / first
    total_bar *= first / total**2
    for k in range(1, firms):
        weight_bar = total_bar
        for n in range(nodes):
            weight_bar += basis[0, k, n] * work[2, n]
        out[k] = (k + 1) * weight_bar


@kernel
def solve_markets(
    table: Array, span: Array, row: Array, width: Array, firms: Array, basis: Array
) -> tuple[Array, Array]:
    """Shares and cutoffs of each market, whose G is `table[row[m]]`."""
    row, firms = per_market(row, width.size), per_market(firms, width.size)
    check_rows(row, table.shape[0])
    most = basis.shape[1]
    shares, cutoffs = np.zeros((width.size, most)), np.zeros((width.size, most))
    slopes = table_slopes(table)
    history = new_history(most)
    work = np.empty((3, basis.shape[2]))
    point, image, anchor, cdf = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
    for m in range(width.size):
        size = firms[m] - 1
        values, slope, share, cutoff = table[row[m]], slopes[row[m]], shares[m], cutoffs[m]
        status, progress = search.RUNNING, begin(width[m], size, point, anchor)
        while status == search.RUNNING:
            for k in range(size):
                cdf[k] = interpolate(values, slope, (point[k] - span[0]) / span[1])[0]
            best_response(cdf, size + 1, share)
            unit_cutoffs(share, size + 1, basis, work, cutoff)
            for k in range(size):
                cutoff[k] *= width[m]
            status, progress = advance(cutoff, size, point, image, anchor, history, progress)
        if status == search.FAILED:
            for k in range(most):
                share[k] = cutoff[k] = np.nan
    return shares, cutoffs


@kernel
def solve_markets_pullback(
    table: Array,
    span: Array,
    row: Array,
    width: Array,
    firms: Array,
    basis: Array,
    shares: Array,
    cutoffs: Array,
    shares_bar: Array,
    cutoffs_bar: Array,
) -> tuple[Array, Array]:
    """Gradients for `table` and `width` by the implicit function theorem: one adjoint solve a
    market.
    """
    row, firms = per_market(row, width.size), per_market(firms, width.size)
    most = basis.shape[1]
    table_bar, slopes_bar = np.zeros(table.shape), np.zeros(table.shape)
    width_bar = np.zeros(width.size)
    slopes = table_slopes(table)
    history = new_history(most)
    work = np.empty((3, basis.shape[2]))
    unit, position, density = np.empty(most), np.empty(most), np.empty(most)
    adjoint, image, bar, through = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
    for m in range(width.size):
        size = firms[m] - 1
        share, values, slope = shares[m], table[row[m]], slopes[row[m]]
        total = unit_cutoffs(share, size + 1, basis, work, unit)
        cutoff, share_bar, cutoff_bar = cutoffs[m], shares_bar[m], cutoffs_bar[m]
        begin_adjoint(values, slope, span, cutoff, size, position, density, adjoint)
        used = -1
        for _ in range(200):
            for k in range(size):
                bar[k] = adjoint[k] / unit[k]
            _unit_cutoffs_pullback(share, size + 1, basis, work, total, bar, through)
            if adjoint_image(
                through, share_bar, cutoff, cutoff_bar, density, size, adjoint, bar, image
            ):
                break
            used = accelerate(adjoint, image, size, history, used)
        values_bar, slope_bar = table_bar[row[m]], slopes_bar[row[m]]
        for k in range(size):
            add_interpolate_pullback(position[k], bar[k], values_bar, slope_bar)
            width_bar[m] += image[k] / width[m]
    add_slopes_pullback(table, slopes_bar, table_bar)
    return table_bar, width_bar
