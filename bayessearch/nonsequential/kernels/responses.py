"""Consumers' and firms' best responses in four markets at once, one in each lane.

`live[k]` is one where a market has a cutoff k, and zero beyond its number of firms.
"""

from bayessearch.numerics.jit import Array, inlined
from bayessearch.numerics.lanes import (
    Lanes,
    choose,
    gather,
    larger,
    load,
    repeat,
    store,
    truncate,
)
from bayessearch.numerics.lanes_algebra import multiply
from bayessearch.numerics.search import SHARE_FLOOR


@inlined
def read_table(table: Array, first: Lanes, position: Lanes) -> tuple[Lanes, Lanes]:
    """`table.interpolate` in the rows that start at the flat positions `first`.

    It finds the two slopes that it needs, since a panel's tables are mostly never read.
    """
    top = table.shape[1] - 1.0
    position = choose(repeat(0.0) < position, choose(position < top, position, top), 0.0)
    cell = truncate(choose(position < top - 1, position, top - 1))
    t, at = position - cell, first + cell
    start, end = gather(table, at), gather(table, at + 1)
    before = larger(start - gather(table, larger(at - 1, first)), 0.0)
    after = larger(gather(table, choose(cell < top - 1, at + 2, at + 1)) - end, 0.0)
    rise = end - start
    middle = larger(rise, 0.0)
    left = 2 * before * middle / (before + middle + 1e-150)
    right = 2 * after * middle / (after + middle + 1e-150)
    square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
    return start + t * (left + t * (square + t * cube)), left + t * (2 * square + 3 * t * cube)


@inlined
def search_shares(
    table: Array, span: Array, first: Lanes, point: Array, live: Array, size: int, shares: Array
) -> None:
    """`search.best_response` to the log cutoffs `point`."""
    above, was_live, per_step = repeat(1.0), repeat(1.0), 1 / span[1]
    for k in range(size):
        cdf = read_table(table, first, (load(point, k) - span[0]) * per_step)[0] * load(live, k)
        below = choose(above < cdf, above, cdf)
        store(shares, k, above - below + SHARE_FLOOR * (was_live - load(live, k)))
        above, was_live = below, load(live, k)
    store(shares, size, above + SHARE_FLOOR * was_live)
    store(shares, 0, load(shares, 0) + SHARE_FLOOR)


@inlined
def unit_cutoffs(
    shares: Array, size: int, demand: Array, gains: Array, sold: Array, x: Array, cutoffs: Array
) -> Lanes:
    """Cutoffs at a width of one. Leaves V at the nodes in `sold`, and x; returns V(1)."""
    nodes, total, first = gains.shape[1], repeat(0.0), load(shares, 0)
    for k in range(1, size + 1):
        total += (k + 1.0) * load(shares, k)
    multiply(demand, nodes, size + 1, shares, sold)
    scale = first / total
    for n in range(nodes):
        store(x, n, (first - scale * load(sold, n)) / (first + load(sold, n)))
    multiply(gains, size, nodes, x, cutoffs)
    return total


@inlined
def unit_cutoffs_pullback(
    first: Lanes,
    total: Lanes,
    size: int,
    demand_t: Array,
    gains_t: Array,
    sold: Array,
    x: Array,
    cutoffs_bar: Array,
    work: Array,
    shares_bar: Array,
) -> None:
    nodes, scale = demand_t.shape[1], first / total
    multiply(gains_t, nodes, size, cutoffs_bar, work)
    first_bar = total_bar = repeat(0.0)
    for n in range(nodes):
        scaled = load(work, n) / (first + load(sold, n))
        first_bar += scaled * load(x, n) * load(sold, n)
        total_bar += scaled * load(sold, n)
        store(work, n, 0 - scaled * (scale + load(x, n)))
    multiply(demand_t, size + 1, nodes, work, shares_bar)
    store(shares_bar, 0, first_bar / first)
    total_bar *= scale / total
    for k in range(1, size + 1):
        store(shares_bar, k, load(shares_bar, k) + (k + 1.0) * total_bar)
