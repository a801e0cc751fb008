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
    magnitude,
    repeat,
    store,
    sum_lanes,
    truncate,
)
from bayessearch.numerics.lanes_algebra import multiply
from bayessearch.numerics.search import SHARE_FLOOR

# What is remembered of each cutoff: one more than its cell, and four coefficients.
PIECE = 5


@inlined
def _locate(table: Array, position: Lanes) -> tuple[Lanes, Lanes]:
    top = table.shape[1] - 1.0
    position = choose(repeat(0.0) < position, choose(position < top, position, top), 0.0)
    cell = truncate(choose(position < top - 1, position, top - 1))
    return cell, position - cell


@inlined
def _cubic(table: Array, first: Lanes, cell: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The curve of `table.interpolate` in one cell of the rows that start at `first`.

    It finds the two slopes that it needs, since a panel's tables are mostly never read.
    """
    at = first + cell
    start, end = gather(table, at), gather(table, at + 1)
    before = larger(start - gather(table, larger(at - 1, first)), 0.0)
    after = larger(gather(table, choose(cell < table.shape[1] - 2.0, at + 2, at + 1)) - end, 0.0)
    rise = end - start
    middle = larger(rise, 0.0)
    left = 2 * before * middle / (before + middle + 1e-150)
    right = 2 * after * middle / (after + middle + 1e-150)
    return start, left, 3 * rise - 2 * left - right, left + right - 2 * rise


@inlined
def table_slope(table: Array, first: Lanes, position: Lanes) -> Lanes:
    cell, t = _locate(table, position)
    _, left, square, cube = _cubic(table, first, cell)
    return left + t * (2 * square + 3 * t * cube)


@inlined
def _read_table(table: Array, first: Lanes, position: Lanes, pieces: Array, k: int) -> Lanes:
    """Cutoff k soon stays in one cell, so `pieces` remembers that cell and its cubic."""
    (cell, t), at = _locate(table, position), PIECE * k
    if sum_lanes(magnitude(first + cell + 1 - load(pieces, at))):
        store(pieces, at, first + cell + 1)
        start, left, square, cube = _cubic(table, first, cell)
        store(pieces, at + 1, start)
        store(pieces, at + 2, left)
        store(pieces, at + 3, square)
        store(pieces, at + 4, cube)
    rest = load(pieces, at + 2) + t * (load(pieces, at + 3) + t * load(pieces, at + 4))
    return load(pieces, at + 1) + t * rest


@inlined
def search_shares(
    table: Array,
    span: Array,
    first: Lanes,
    point: Array,
    live: Array,
    size: int,
    pieces: Array,
    shares: Array,
) -> None:
    """`search.best_response` to the log cutoffs `point`. `pieces` starts as zeros."""
    above, was_live, per_step = repeat(1.0), repeat(1.0), 1 / span[1]
    for k in range(size):
        position = (load(point, k) - span[0]) * per_step
        cdf = _read_table(table, first, position, pieces, k) * load(live, k)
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
    multiply(demand.T, nodes, size + 1, shares, sold)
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
