"""The sum over each market's lattice, its gradient, and a draw from its weights.

`lattice.Lattice` explains the arrays. A price's densities at a node's locations are neighbours in
one table, so the likelihood at 16 locations is a running product of four vectors.
"""

import numpy as np

from bayessearch.numerics.jit import Array, inlined, kernel
from bayessearch.numerics.lanes import (
    LANES,
    Lanes,
    load_from,
    pack,
    repeat,
    store_from,
    sum_lanes,
)

BLOCK = 4 * LANES
# So many densities can be multiplied without underflow.
CHUNK = 16
# The degrees of freedom of a recorded cost's Student-t error.
COST_DEGREES = 15
# A block with less probability than this after some chunks is left out of the rest.
_HOPELESS = 1e-12
# A price can be moved by up to so many of a table's steps.
REACH = 40


@inlined
def _add(values: Array, at: int, amounts: Lanes) -> None:
    store_from(values, at, load_from(values, at) + amounts)


@kernel
def bin_densities(cdf: Array, terms: Array, factors: Array, entries: Array) -> tuple[Array]:
    """Each term adds its factor times a run of the flattened `cdf` to a run of the table."""
    source, table = cdf.reshape(-1), np.zeros(entries.size)
    for term in range(factors.size):
        target, first, factor = terms[term, 0], terms[term, 1], factors[term]
        for j in range(0, terms[term, 2], LANES):
            _add(table, target + j, factor * load_from(source, first + j))
    return (table,)


@kernel
def bin_densities_pullback(
    cdf: Array, terms: Array, factors: Array, entries: Array, table: Array, table_bar: Array
) -> tuple[Array]:
    cdf_bar = np.zeros(cdf.shape)
    for term in range(factors.size):
        target, first, factor = terms[term, 0], terms[term, 1], factors[term]
        for j in range(0, terms[term, 2], LANES):
            _add(cdf_bar, first + j, factor * load_from(table_bar, target + j))
    return (cdf_bar,)


@inlined
def _cost_errors(gap: float, step: float, j: int) -> Lanes:
    return gap + step * (j + pack(0, 1, 2, 3))


@inlined
def _cost_factor(error: Lanes) -> Lanes:
    root = COST_DEGREES / (COST_DEGREES + error * error)
    root *= root
    root *= root
    return root * root


@inlined
def _place(steps: float) -> tuple[int, float, bool]:
    """The nearest point to a move of so many steps, what is left of it, and if it is in reach."""
    inside = abs(steps) < REACH - 1
    steps = steps if inside else (REACH - 1.0 if steps > 0 else 1.0 - REACH)
    nearest = int(steps + REACH + 0.5) - REACH
    return nearest, steps - nearest, inside


@inlined
def _parts(table: Array, at: int, t: float) -> tuple[Lanes, Lanes, Lanes]:
    """A quadratic B-spline's terms. They blur alike at every t, so that no move is favoured."""
    low, high = (0.5 - t) * (0.5 - t) / 2, (0.5 + t) * (0.5 + t) / 2
    middle = (1 - low - high) * load_from(table, at)
    return low * load_from(table, at - 1), middle, high * load_from(table, at + 1)


@inlined
def _between(table: Array, at: int, t: float) -> Lanes:
    low, middle, high = _parts(table, at, t)
    return low + middle + high


@inlined
def _multiply(
    weights: Array,
    at: int,
    factor: float,
    least: float,
    table: Array,
    index: Array,
    j: int,
    ties: Array,
    copied: float,
    moves: Array,
    scale: float,
) -> Lanes:
    """Multiply a block of `weights` by `factor` and by the chances of some prices."""
    a, b = load_from(weights, at), load_from(weights, at + 4)
    c, d = load_from(weights, at + 8), load_from(weights, at + 12)
    is_live = not sum_lanes((a + b) + (c + d)) < least
    factor *= is_live
    a, b, c, d = factor * a, factor * b, factor * c, factor * d
    for i in range(index.size * is_live):
        own, drawn, copy = index[i] + j, ties[i, 0], ties[i, 1] * copied
        if moves.size:
            nearest, t, _ = _place(moves[i] / scale)
            a *= drawn * _between(table, own + nearest, t) + copy
            b *= drawn * _between(table, own + nearest + 4, t) + copy
            c *= drawn * _between(table, own + nearest + 8, t) + copy
            d *= drawn * _between(table, own + nearest + 12, t) + copy
            continue
        a *= drawn * load_from(table, own) + copy
        b *= drawn * load_from(table, own + 4) + copy
        c *= drawn * load_from(table, own + 8) + copy
        d *= drawn * load_from(table, own + 12) + copy
    store_from(weights, at, a)
    store_from(weights, at + 4, b)
    store_from(weights, at + 8, c)
    store_from(weights, at + 12, d)
    return (a + b) + (c + d)


@inlined
def _sum_market(
    table: Array,
    prior: Array,
    cost_gap: Array,
    copying: float,
    moves: Array,
    index: Array,
    ties: Array,
    nodes: Array,
    totals: Array,
    weights: Array,
) -> float:
    """One market's log likelihood. `totals` and `weights` end in proportion to the posterior."""
    count, size = ties.shape[0], weights.size // prior.size
    for k in range(prior.size):
        for j in range(0, size, LANES):
            start = repeat(prior[k])
            if nodes[k, 2]:
                start *= _cost_factor(_cost_errors(cost_gap[k], nodes[k, 2], j))
            store_from(weights, k * size + j, start)
    chunks, log_likelihood, total = -(-count // CHUNK), 0.0, 1.0
    for chunk in range(chunks):
        first, end = chunk * count // chunks, (chunk + 1) * count // chunks
        scale, least, total, some = 1 / total, _HOPELESS * total * (chunk > 0), 0.0, ties[first:end]
        for k in range(prior.size):
            if chunk and totals[k] == 0:
                continue
            sums, own = repeat(0.0), index[k * count + first : k * count + end]
            factor, copied, moved = scale * nodes[k, 0], copying * nodes[k, 1], moves[first:end]
            for j in range(0, size, BLOCK):
                at, unit = k * size + j, nodes[k, 1]
                sums += _multiply(
                    weights, at, factor, least, table, own, j, some, copied, moved, unit
                )
            totals[k] = sum_lanes(sums)
            total += totals[k]
        log_likelihood += np.log(total)
    return log_likelihood


@kernel
def sum_markets(
    table: Array,
    prior: Array,
    cost_gap: Array,
    copying: Array,
    moves: Array,
    index: Array,
    ties: Array,
    nodes: Array,
    bounds: Array,
    points: Array,
    negligible: Array,
) -> tuple[Array, Array, Array]:
    """Each market's log likelihood, each node's posterior, and its locations' relative weights.

    `moves` is empty, or has for each price a number of steps by which it moves at a scale of one.
    The gradient leaves out runs of locations whose posterior probability is `negligible`.
    """
    markets = bounds.shape[0]
    log_likelihood, posterior = np.empty(markets), np.empty(prior.size)
    weights = np.empty(points.size)
    for m in range(markets):
        (k, k_end), (i, i_end), (at, at_end), (own, own_end) = _runs(bounds, m)
        log_likelihood[m] = _sum_market(
            table,
            prior[k:k_end],
            cost_gap[k:k_end],
            copying[0],
            moves[i:i_end],
            index[own:own_end],
            ties[i:i_end],
            nodes[k:k_end],
            posterior[k:k_end],
            weights[at:at_end],
        )
        _normalise(posterior[k:k_end])
    return log_likelihood, posterior, weights


@inlined
def _runs(bounds: Array, m: int) -> tuple[tuple[int, int], ...]:
    """Where a market's nodes, prices, points and entries of the index start and end."""
    return (
        (bounds[m, 0], bounds[m, 1]),
        (bounds[m, 2], bounds[m, 3]),
        (bounds[m, 4], bounds[m, 5]),
        (bounds[m, 6], bounds[m, 7]),
    )


@inlined
def _total(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@inlined
def _normalise(values: Array) -> None:
    scale = 1 / _total(values)
    for i in range(values.size):
        values[i] *= scale


@inlined
def _spread_node(
    weights: Array,
    bar: float,
    least: float,
    table: Array,
    index: Array,
    ties: Array,
    copied: float,
    log_table_bar: Array,
    moves: Array,
    scale: float,
    moves_bar: Array,
) -> float:
    """Add a node's weights to the table entries that it read. Returns the cotangent of `copied`."""
    first, end = 0, weights.size
    while first < end and not sum_lanes(load_from(weights, first)) > least:
        first += LANES
    while first < end and not sum_lanes(load_from(weights, end - LANES)) > least:
        end -= LANES
    copied_bar = repeat(0.0)
    for i in range(index.size):
        drawn, copy = ties[i, 0], ties[i, 1]
        own = index[i]
        if moves.size:
            (nearest, t, inside), slope = _place(moves[i] / scale), repeat(0.0)
            for at in range(own + nearest + first, own + nearest + end, LANES):
                low, middle, high = _parts(table, at, t)
                share = bar * load_from(weights, at - own - nearest)
                share /= drawn * (low + middle + high) + copy * copied
                copied_bar += share * copy
                share *= drawn
                _add(log_table_bar, at - 1, share * low)
                _add(log_table_bar, at, share * middle)
                _add(log_table_bar, at + 1, share * high)
                below = load_from(table, at) - load_from(table, at - 1)
                above = load_from(table, at + 1) - load_from(table, at)
                slope += share * ((0.5 - t) * below + (0.5 + t) * above)
            moves_bar[i] += inside * sum_lanes(slope) / scale
            continue
        for j in range(first, end, LANES):
            share = bar * load_from(weights, j)
            if copy:
                fresh = drawn * load_from(table, own + j)
                share /= fresh + copy * copied
                copied_bar += share * copy
                share *= fresh
            _add(log_table_bar, own + j, share)
    return sum_lanes(copied_bar)


@kernel
def sum_markets_pullback(
    table: Array,
    prior: Array,
    cost_gap: Array,
    copying: Array,
    moves: Array,
    index: Array,
    ties: Array,
    nodes: Array,
    bounds: Array,
    points: Array,
    negligible: Array,
    log_likelihood: Array,
    posterior: Array,
    weights: Array,
    log_likelihood_bar: Array,
    posterior_bar: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    table_bar, prior_bar = np.zeros(table.size), np.empty(prior.size)
    gap_bar, copying_bar, moves_bar = np.zeros(prior.size), 0.0, np.zeros(moves.size)
    for m in range(bounds.shape[0]):
        (first, end), (i, i_end), (at, at_end), (own, _) = _runs(bounds, m)
        size, total = (at_end - at) // (end - first), _total(weights[at:at_end])
        shared = log_likelihood_bar[m]
        for k in range(first, end):
            shared -= posterior[k] * posterior_bar[k]
        for k in range(first, end):
            bar = shared + posterior_bar[k]
            prior_bar[k] = bar * posterior[k] / prior[k]
            if posterior[k] > negligible[0]:
                copying_bar += nodes[k, 1] * _spread_node(
                    weights[at : at + size],
                    bar / total,
                    negligible[0] * total,
                    table,
                    index[own : own + i_end - i],
                    ties[i:i_end],
                    copying[0] * nodes[k, 1],
                    table_bar,
                    moves[i:i_end],
                    nodes[k, 1],
                    moves_bar[i:i_end],
                )
                if nodes[k, 2]:
                    pull = repeat(0.0)
                    for j in range(0, size, LANES):
                        error = _cost_errors(cost_gap[k], nodes[k, 2], j)
                        pull += load_from(weights, at + j) * error / (COST_DEGREES + error * error)
                    gap_bar[k] = -(COST_DEGREES + 1) * sum_lanes(pull) * bar / total
            at, own = at + size, own + i_end - i
    for j in range(table.size):
        table_bar[j] /= table[j]
    return table_bar, prior_bar, gap_bar, np.full(1, copying_bar), moves_bar


@inlined
def _mixed(state: np.uint64) -> np.uint64:
    """The next state of SplitMix64 (Steele, Lea and Flood 2014), which is also its output."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def _pick(weights: Array, uniform: float) -> int:
    left, i = uniform * _total(weights) - weights[0], 0
    while left > 0 and i + 1 < weights.size:
        i += 1
        left -= weights[i]
    return i


@kernel
def draw_points(weights: Array, posterior: Array, bounds: Array, seed: Array) -> tuple[Array]:
    """A row for each market: the node and location of a point, and then uniform numbers.

    `posterior` gives the node, and its `weights` the location. The bits of `seed` decide them all,
    so a draw of the shared parameters has its markets with it.
    """
    state, drawn = np.uint64(0), np.empty(bounds.shape)
    for bits in seed.view(np.uint64):
        state = _mixed(state ^ bits)
    for m in range(bounds.shape[0]):
        for column in range(drawn.shape[1]):
            state = _mixed(state)
            drawn[m, column] = (state >> np.uint64(11)) / 2.0**53
        (first, end), _, (at, at_end), _ = _runs(bounds, m)
        node = _pick(posterior[first:end], drawn[m, 0])
        size = (at_end - at) // (end - first)
        drawn[m, 1] = _pick(weights[at + node * size : at + (node + 1) * size], drawn[m, 1])
        drawn[m, 0] = first + node
    return (drawn,)
