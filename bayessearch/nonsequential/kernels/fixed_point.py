"""Search shares and cutoffs, given G and the width of the price support or the first cutoff.

This is the firms' side of `search.fixed_point`. Equal profit gives the scaled price x at each value
s of 1 - F, and cutoff k is the integral of x against the weights of `cutoff_basis`.
"""

from functools import cache
from typing import Literal

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, inlined, kernel
from bayessearch.numerics.lanes import Lanes, load, repeat, store
from bayessearch.numerics.lanes_algebra import multiply, new_vector
from bayessearch.numerics.quadrature import gauss_nodes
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
from bayessearch.search.selection import first_cutoffs

Rule = Literal["rough", "usual", "precise"]


def nodes_of(firms: int, rule: Rule = "usual") -> tuple[Array, Array]:
    """The values of s, and their weights, at which a law is integrated."""
    if rule == "precise":
        return gauss_nodes(400, 1e-6, 1 / firms)
    if rule == "rough":
        return gauss_nodes(32 if firms <= 64 else 48, 0.01, 3 / firms)
    return gauss_nodes(48 if firms <= 40 else 64, 0.01, 2 / firms)


@cache
def cutoff_basis(firms: int, rule: Rule = "usual") -> Array:
    """At quadrature nodes s: the terms of V(s), and the weights that give each cutoff."""
    nodes, weights = nodes_of(firms, rule)
    k = np.arange(1, firms + 1)[:, None]
    powers = nodes ** (k - 1)
    return np.stack([(k > 1) * k * powers, weights * (k - (k + 1) * nodes) * powers])


def solver_settings(firms: int) -> tuple[Array, Array, Array]:
    """The last three arguments of `solve_markets`, for at most that many firms."""
    return cutoff_basis(firms), first_cutoffs(firms), np.array(TOLERANCES)


@inlined
def _is_by_cutoff(start: Array) -> bool:
    """No cutoff is as large as the width. So if the first starts at one, it is the unit instead."""
    return start[0] == 0


@inlined
def scaled_prices(shares: Array, size: int, demand: Array, sold: Array, x: Array) -> Lanes:
    """Fill `sold` with V and `x` with the scaled price, at the nodes. Returns V(1)."""
    nodes, total, first = demand.shape[1], repeat(0.0), load(shares, 0)
    for k in range(1, size + 1):
        total += (k + 1.0) * load(shares, k)
    multiply(demand.T, nodes, size + 1, shares, sold)
    scale = first / total
    for n in range(nodes):
        store(x, n, (first - scale * load(sold, n)) / (first + load(sold, n)))
    return total


@inlined
def unit_cutoffs_pullback(
    first: Lanes,
    total: Lanes,
    size: int,
    demand: Array,
    gains: Array,
    sold: Array,
    x: Array,
    cutoffs_bar: Array,
    work: Array,
    shares_bar: Array,
) -> None:
    nodes, scale = demand.shape[1], first / total
    multiply(gains.T, nodes, size, cutoffs_bar, work)
    first_bar = total_bar = repeat(0.0)
    for n in range(nodes):
        scaled = load(work, n) / (first + load(sold, n))
        first_bar += scaled * load(x, n) * load(sold, n)
        total_bar += scaled * load(sold, n)
        store(work, n, 0 - scaled * (scale + load(x, n)))
    multiply(demand, size + 1, nodes, work, shares_bar)
    store(shares_bar, 0, first_bar / first)
    total_bar *= scale / total
    for k in range(1, size + 1):
        store(shares_bar, k, load(shares_bar, k) + (k + 1.0) * total_bar)


@kernel
def solve_markets(
    table: Array,
    span: Array,
    row: Array,
    width: Array,
    firms: Array,
    basis: Array,
    start: Array,
    tolerances: Array,
) -> tuple[Array, Array]:
    """Shares and cutoffs of each market, whose G is `table[row[m]]`.

    `start` has typical log cutoffs in units of `width`, which may be the first cutoff itself.
    """
    row, firms = per_market(row, width.size), per_market(firms, width.size)
    check_rows(row, table.shape[0])
    (most, nodes), demand, gains = basis.shape[1:], basis[0], basis[1]
    shares, cutoffs = np.zeros((width.size, most)), np.zeros((width.size, most))
    at, sold, x = new_iterate(most), new_vector(nodes), new_vector(nodes)
    for members in in_fours(firms, most):
        group = group_of(members, table, row, width, firms)
        progress = begin(group, start, at)
        while progress.running:
            respond(table, span, group, at)
            scaled_prices(at.shares, group.size, demand, sold, x)
            multiply(gains, group.size, nodes, x, at.unit)
            if _is_by_cutoff(start):
                for k in range(group.size - 1, -1, -1):
                    store(at.unit, k, load(at.unit, k) / load(at.unit, 0))
            progress = advance(group, at, progress, tolerances[0])
        finish(members, group, at, progress, shares, cutoffs)
    return shares, cutoffs


@kernel
def solve_markets_pullback(
    table: Array,
    span: Array,
    row: Array,
    width: Array,
    firms: Array,
    basis: Array,
    start: Array,
    tolerances: Array,
    shares: Array,
    cutoffs: Array,
    shares_bar: Array,
    cutoffs_bar: Array,
) -> tuple[Array, Array]:
    row, firms = per_market(row, width.size), per_market(firms, width.size)
    (most, nodes), demand, gains = basis.shape[1:], basis[0], basis[1]
    bars = np.zeros(table.shape), np.zeros(width.size)
    at, unit_bar = new_adjoint(most), new_vector(most)
    sold, x, work = new_vector(nodes), new_vector(nodes), new_vector(nodes)
    for members in in_fours(firms, most):
        group = group_of(members, table, row, width, firms)
        begin_adjoint(table, span, members, group, (shares, cutoffs, shares_bar, cutoffs_bar), at)
        total = scaled_prices(at.shares, group.size, demand, sold, x)
        step, first, unit = 0, load(at.shares, 0), repeat(1.0)
        if _is_by_cutoff(start):
            multiply(gains, 1, nodes, x, unit_bar)
            unit = load(unit_bar, 0)
        while advance_adjoint(group, at, step, tolerances[1]):
            total_bar = repeat(0.0)
            for k in range(group.size):
                store(unit_bar, k, load(at.point, k) / (load(at.unit, k) * unit))
                total_bar += load(at.point, k)
            if _is_by_cutoff(start):
                store(unit_bar, 0, load(unit_bar, 0) - total_bar / unit)
            unit_cutoffs_pullback(
                first, total, group.size, demand, gains, sold, x, unit_bar, work, at.through
            )
            step += 1
        finish_adjoint(table, row, members, group, at, bars)
    return bars
