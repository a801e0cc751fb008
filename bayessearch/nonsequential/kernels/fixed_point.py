"""Search shares and cutoffs, given the search-cost CDF and the width of the price support.

The unknowns are the log cutoffs. Consumers' best response turns them into shares, and firms'
equal-profit condition turns shares back into cutoffs. The iteration is that of `numerics.search`,
on four markets at a time. Arrays are padded with zeros beyond a market's number of firms; a
market that does not solve gets NaN.
"""

from functools import cache

import numpy as np

from bayessearch.nonsequential.kernels.responses import (
    PIECE,
    search_shares,
    table_slope,
    unit_cutoffs,
    unit_cutoffs_pullback,
)
from bayessearch.numerics.jit import Array, check_rows, kernel
from bayessearch.numerics.lanes import (
    LANES,
    choose,
    larger,
    load,
    log,
    repeat,
    sqrt,
    store,
    sum_lanes,
)
from bayessearch.numerics.lanes_algebra import accelerate, new_history, new_vector
from bayessearch.numerics.quadrature import gauss_nodes
from bayessearch.numerics.search import (
    ACCELERATED_STEPS,
    ADJOINT_TOLERANCE,
    ATTEMPTS,
    DAMPING,
    TOLERANCE,
    WALKS,
    per_market,
)
from bayessearch.numerics.table import add_curve_pullback

_LEAST_CUTOFF = 1e-100


@cache
def cutoff_basis(firms: int, precise: bool = False) -> Array:
    """At quadrature nodes s: the terms of V(s) for a share of one, and the weights that turn
    scaled prices into each cutoff.
    """
    if precise:
        nodes, weights = gauss_nodes(400, 1e-6, 1 / firms)
    else:
        nodes, weights = gauss_nodes(48 if firms <= 40 else 64, 0.01, 2 / firms)
    k = np.arange(1, firms + 1)[:, None]
    powers = nodes ** (k - 1)
    return np.stack([(k > 1) * k * powers, weights * (k - (k + 1) * nodes) * powers])


@kernel
def _groups(firms: Array, most: int) -> Array:
    """Markets in rows of four, by their number of firms. The last market fills up the last row."""
    places = np.zeros(most + 2, dtype=np.int64)
    for count in firms:
        if not 2 <= count <= most:
            raise ValueError("A number of firms is out of range")
        places[count + 1] += 1
    for count in range(most):
        places[count + 1] += places[count]
    order = np.empty(-(-firms.size // LANES) * LANES, dtype=np.int64)
    for m in range(firms.size):
        order[places[firms[m]]] = m
        places[firms[m]] += 1
    for spare in range(firms.size, order.size):
        order[spare] = order[firms.size - 1]
    return order.reshape((-1, LANES))


@kernel
def _describe(
    group: Array, row: Array, columns: int, width: Array, firms: Array, facts: Array, live: Array
) -> int:
    """Fill `live`, and `facts` with each lane's start in the table, width and count of cutoffs."""
    size = firms[group[-1]] - 1
    for lane in range(LANES):
        m = group[lane]
        facts[0, lane], facts[1, lane], facts[2, lane] = row[m] * columns, width[m], firms[m] - 1
    for k in range(size):
        store(live, k, choose(k < load(facts, 2), 1.0, 0.0))
    return size


@kernel
def solve_markets(
    table: Array, span: Array, row: Array, width: Array, firms: Array, basis: Array
) -> tuple[Array, Array]:
    """Shares and cutoffs of each market, whose G is `table[row[m]]`."""
    row, firms = per_market(row, width.size), per_market(firms, width.size)
    check_rows(row, table.shape[0])
    most, nodes = basis.shape[1:]
    shares, cutoffs = np.zeros((width.size, most)), np.zeros((width.size, most))
    demand, gains = basis[0], basis[1]
    history, facts, sold, x = new_history(most), new_vector(4), new_vector(nodes), new_vector(nodes)
    point, image, anchor = new_vector(most), new_vector(most), new_vector(most)
    live, share, unit = new_vector(most), new_vector(most), new_vector(most)
    pieces = new_vector(PIECE * most)
    for group in _groups(firms, most):
        size = _describe(group, row, table.shape[1], width, firms, facts, live)
        first, wide, count = load(facts, 0), load(facts, 1), load(facts, 2)
        for k in range(size):
            store(anchor, k, log(0.3 * wide) - 1.3 * log(repeat(k + 2.0)))
        unsolved = repeat(1.0)
        for attempt in range(ATTEMPTS):
            for k in range(size):
                store(point, k, choose(unsolved > 0, load(anchor, k), load(point, k)))
            walk, was_near = WALKS[attempt], repeat(0.0)
            for step in range(walk + ACCELERATED_STEPS):
                search_shares(table, span, first, point, live, size, pieces, share)
                unit_cutoffs(share, size, demand, gains, sold, x, unit)
                error = repeat(0.0)
                for k in range(size):
                    move = log(wide * larger(load(unit, k), _LEAST_CUTOFF)) - load(point, k)
                    move *= load(live, k)
                    store(image, k, load(point, k) + move)
                    error += move * move
                error = sqrt(error / count)
                unsolved = choose(error < TOLERANCE, 0.0, 1.0)
                if sum_lanes(unsolved) == 0:
                    break
                near = choose(error < 1, unsolved if step >= walk else repeat(0.0), 0.0)
                damping = unsolved * DAMPING[attempt] / larger(error, 1.0)
                gain = choose(near > 0, 1.0, damping)
                accelerate(point, image, size, history, max(step - walk, 0), near * was_near, gain)
                was_near = near
                if step < walk:
                    for k in range(size):
                        store(anchor, k, load(point, k))
            if sum_lanes(unsolved) == 0:
                break
        store(facts, 3, choose(unsolved > 0, np.nan, 0.0))
        for lane in range(LANES):
            m, failure = group[lane], facts[3, lane]
            for k in range(most):
                shares[m, k] = failure + (share[k, lane] if k < firms[m] else 0.0)
                gained = width[m] * max(unit[k, lane], _LEAST_CUTOFF)
                cutoffs[m, k] = failure + (gained if k < firms[m] - 1 else 0.0)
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
    most, nodes = basis.shape[1:]
    table_bar, width_bar = np.zeros(table.shape), np.zeros(width.size)
    demand, gains = basis[0], basis[1]
    history, facts, live = new_history(most), new_vector(4), new_vector(most)
    sold, x, work = new_vector(nodes), new_vector(nodes), new_vector(nodes)
    share, share_bar, cutoff_bar = new_vector(most), new_vector(most), new_vector(most)
    per_unit, position, density = new_vector(most), new_vector(most), new_vector(most)
    adjoint, image, bar = new_vector(most), new_vector(most), new_vector(most)
    through, done = new_vector(most), 0
    for group in _groups(firms, most):
        size = _describe(group, row, table.shape[1], width, firms, facts, live)
        for lane in range(LANES):
            m = group[lane]
            for k in range(size + 1):
                share[k, lane], share_bar[k, lane] = shares[m, k], shares_bar[m, k]
                cutoff_bar[k, lane] = cutoffs_bar[m, k] * cutoffs[m, k]
        total = unit_cutoffs(share, size, demand, gains, sold, x, per_unit)
        for k in range(size):
            unit = larger(load(per_unit, k), _LEAST_CUTOFF)
            store(per_unit, k, load(live, k) / unit)
            store(position, k, (log(load(facts, 1) * unit) - span[0]) / span[1])
            store(density, k, table_slope(table, load(facts, 0), load(position, k)) / span[1])
            store(adjoint, k, repeat(0.0))
            store(through, k, repeat(0.0))
        store(through, size, repeat(0.0))
        for step in range(200):
            error = norm = repeat(0.0)
            for k in range(size):
                above = load(through, k + 1) + load(share_bar, k + 1)
                store(bar, k, (above - load(through, k) - load(share_bar, k)) * load(live, k))
                value = load(cutoff_bar, k) + load(density, k) * load(bar, k)
                store(image, k, value)
                error += (value - load(adjoint, k)) * (value - load(adjoint, k))
                norm += value * value
            unsolved = choose(ADJOINT_TOLERANCE**2 * norm < error, 1.0, 0.0)
            if sum_lanes(unsolved) == 0 or step == 199:
                break
            accelerate(adjoint, image, size, history, step, unsolved, unsolved)
            for k in range(size):
                store(bar, k, load(adjoint, k) * load(per_unit, k))
            unit_cutoffs_pullback(
                load(share, 0), total, size, demand, gains, sold, x, bar, work, through
            )
        for lane in range(min(LANES, width.size - done)):
            m = group[lane]
            for k in range(firms[m] - 1):
                add_curve_pullback(table, row[m], position[k, lane], bar[k, lane], table_bar)
                width_bar[m] += image[k, lane] / width[m]
        done += LANES
    return table_bar, width_bar
