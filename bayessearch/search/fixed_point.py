"""Consumers' side of every search equilibrium, and the iteration that finds it.

The unknowns are the log cutoffs. Consumers' best response turns them into search shares. A model's
own kernel supplies the firms' side, which turns shares into the cutoffs of a price support of width
one. Four markets are solved at once, one in each lane. Results are padded with zeros beyond a
market's number of firms, and are NaN for a market that does not solve. `selection` says which of
several equilibria this finds.
"""

from typing import NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array, inlined, kernel
from bayessearch.numerics.lanes import (
    LANES,
    Lanes,
    choose,
    in_lane,
    larger,
    load,
    log,
    pack,
    repeat,
    sqrt,
    store,
    sum_lanes,
)
from bayessearch.numerics.lanes_algebra import accelerate, new_history, new_vector
from bayessearch.numerics.table import PIECE, add_read_pullback, read_table, table_slope

# The error that may remain in the log cutoffs, and the relative one in their cotangent.
TOLERANCES = (1e-11, 3e-9)
SHARE_FLOOR, _LEAST_CUTOFF = 1e-14, 1e-100
_ACCELERATED_STEPS, _ADJOINT_STEPS = 40, 200
# Acceleration can wander far from the solution, so a retry first takes this many plain steps of
# this length. Short steps tame an oscillation; long ones pass where two equilibria nearly exist.
_WALKS = (0, 20, 40, 200, 80, 160, 320, 2000)
_DAMPING = (0.5, 0.5, 0.25, 0.8, 0.125, 0.06, 0.03, 0.8)


class Group(NamedTuple):
    """Four markets: where each one's G starts in the table, its width and its number of cutoffs.

    `size` is the largest of those numbers. Lanes from `distinct` on repeat a market.
    """

    first: Lanes
    width: Lanes
    count: Lanes
    size: int
    distinct: int


class Iterate(NamedTuple):
    """The log cutoffs `point`, the `shares` they lead to, and the `unit` cutoffs these lead to."""

    point: Array
    shares: Array
    unit: Array
    image: Array
    live: Array
    restart: Array
    before: Array
    pieces: Array
    history: Array


class Progress(NamedTuple):
    running: bool
    attempt: int
    step: int
    unsolved: Lanes
    was_near: Lanes


class Adjoint(NamedTuple):
    """The log cutoffs' cotangent `point`, and the shares' cotangent `through` the firms' side."""

    point: Array
    through: Array
    shares: Array
    unit: Array
    shares_bar: Array
    log_cutoffs_bar: Array
    cdf_bar: Array
    position: Array
    density: Array
    image: Array
    history: Array


def shares_from(cdf: Array) -> Array:
    """`respond` for G at one market's cutoffs, where G is a function and not a table."""
    return -np.diff(np.minimum.accumulate(cdf), prepend=1, append=0)


@kernel
def per_market(values: Array, markets: int) -> Array:
    if values.size != 1 and values.size != markets:
        raise ValueError("firms and row need one value, or one a market")
    each = np.empty(markets, dtype=np.int64)
    for m in range(markets):
        each[m] = values[min(m, values.size - 1)]
    return each


@kernel
def in_fours(firms: Array, most: int) -> Array:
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


@inlined
def pick(values: Array, members: Array) -> Lanes:
    return pack(values[members[0]], values[members[1]], values[members[2]], values[members[3]])


@inlined
def group_of(members: Array, table: Array, row: Array, width: Array, firms: Array) -> Group:
    distinct = 1
    for lane in range(1, LANES):
        distinct += members[lane] != members[lane - 1]
    first, count = pick(row, members) * table.shape[1], pick(firms, members) - 1
    return Group(first, pick(width, members), count, firms[members[-1]] - 1, distinct)


@inlined
def _live(group: Group, k: int) -> Lanes:
    """One where a market has a cutoff k, and zero beyond its number of firms."""
    return choose(k < group.count, 1.0, 0.0)


@kernel
def new_iterate(most: int) -> Iterate:
    v, n = new_vector, most
    return Iterate(v(n), v(n), v(n), v(n), v(n), v(n), v(n), v(PIECE * n), new_history(n))


@inlined
def begin(group: Group, start: Array, at: Iterate) -> Progress:
    """`start` has the log cutoffs for a width of one."""
    level = log(group.width)
    for k in range(group.size):
        store(at.point, k, level + start[k])
        store(at.restart, k, load(at.point, k))
        store(at.live, k, _live(group, k))
    return Progress(True, 0, 0, repeat(1.0), repeat(0.0))


@inlined
def respond(table: Array, span: Array, group: Group, at: Iterate) -> None:
    """Consumers' best response, q_k = G(c_(k-1)) - G(c_k). An iterate may be out of order."""
    above, was_live, origin, per_step = repeat(1.0), repeat(1.0), span[0], 1 / span[1]
    for k in range(group.size):
        position, live = (load(at.point, k) - origin) * per_step, load(at.live, k)
        cdf = read_table(table, group.first, position, at.pieces, k) * live
        below = choose(above < cdf, above, cdf)
        store(at.shares, k, above - below + SHARE_FLOOR * (was_live - live))
        above, was_live = below, live
    store(at.shares, group.size, above + SHARE_FLOOR * was_live)
    store(at.shares, 0, load(at.shares, 0) + SHARE_FLOOR)


@inlined
def _keep_direction(group: Group, at: Iterate, gain: float) -> None:
    """A step against consumers' own adjustment heads for an unstable equilibrium. Replace it."""
    along = repeat(0.0)
    for k in range(group.size):
        before = load(at.before, k)
        along += (load(at.point, k) - before) * (load(at.image, k) - before)
    against = choose(along < 0, 1.0, 0.0)
    if sum_lanes(against):
        for k in range(group.size):
            plain = load(at.before, k) + gain * (load(at.image, k) - load(at.before, k))
            store(at.point, k, choose(against > 0, plain, load(at.point, k)))


@inlined
def advance(group: Group, at: Iterate, progress: Progress, tolerance: float) -> Progress:
    """Move the log cutoffs, now that the firms' side has filled `at.unit`."""
    _, attempt, step, _, was_near = progress
    error = repeat(0.0)
    for k in range(group.size):
        image = log(group.width * larger(load(at.unit, k), _LEAST_CUTOFF))
        move = (image - load(at.point, k)) * load(at.live, k)
        store(at.before, k, load(at.point, k))
        store(at.image, k, load(at.point, k) + move)
        error += move * move
    error = sqrt(error / group.count)
    unsolved = choose(error < tolerance, 0.0, 1.0)
    if sum_lanes(unsolved) == 0:
        return Progress(False, attempt, step, unsolved, was_near)
    walk = _WALKS[attempt]
    near = choose(error < 1, unsolved if step >= walk else repeat(0.0), 0.0)
    gain = choose(near > 0, 1.0, unsolved * _DAMPING[attempt] / larger(error, 1.0))
    accelerate(
        at.point, at.image, group.size, at.history, max(step - walk, 0), near * was_near, gain
    )
    _keep_direction(group, at, _DAMPING[attempt])
    if step < walk:
        for k in range(group.size):
            store(at.restart, k, load(at.point, k))
    if step + 1 < walk + _ACCELERATED_STEPS:
        return Progress(True, attempt, step + 1, unsolved, near)
    for k in range(group.size):
        store(at.point, k, choose(unsolved > 0, load(at.restart, k), load(at.point, k)))
    return Progress(attempt + 1 < len(_WALKS), attempt + 1, 0, unsolved, repeat(0.0))


@inlined
def finish(
    members: Array, group: Group, at: Iterate, progress: Progress, shares: Array, cutoffs: Array
) -> None:
    for lane in range(group.distinct):
        m, count, width = members[lane], in_lane(group.count, lane), in_lane(group.width, lane)
        failure = np.nan if in_lane(progress.unsolved, lane) else 0.0
        for k in range(shares.shape[1]):
            shares[m, k] = failure + (at.shares[k, lane] if k <= count else 0.0)
            gained = width * max(at.unit[k, lane], _LEAST_CUTOFF)
            cutoffs[m, k] = failure + (gained if k < count else 0.0)


@kernel
def new_adjoint(most: int) -> Adjoint:
    v, n = new_vector, most
    return Adjoint(v(n), v(n), v(n), v(n), v(n), v(n), v(n), v(n), v(n), v(n), new_history(n))


@inlined
def begin_adjoint(
    table: Array,
    span: Array,
    members: Array,
    group: Group,
    solution: tuple[Array, Array, Array, Array],
    at: Adjoint,
) -> None:
    """By the implicit function theorem, a gradient takes one linear fixed point a market.

    `solution` is the shares, the cutoffs and the cotangents of both.
    """
    shares, cutoffs, shares_bar, cutoffs_bar = solution
    for lane in range(LANES):
        m = members[lane]
        for k in range(group.size + 1):
            at.shares[k, lane], at.shares_bar[k, lane] = shares[m, k], shares_bar[m, k]
            at.unit[k, lane] = cutoffs[m, k]
            at.log_cutoffs_bar[k, lane] = cutoffs_bar[m, k] * cutoffs[m, k]
            at.point[k, lane] = at.through[k, lane] = 0.0
    for k in range(group.size):
        cutoff = choose(k < group.count, load(at.unit, k), group.width)
        position = (log(cutoff) - span[0]) / span[1]
        store(at.unit, k, cutoff / group.width)
        store(at.position, k, position)
        store(at.density, k, table_slope(table, group.first, position) / span[1])


@inlined
def advance_adjoint(group: Group, at: Adjoint, step: int, tolerance: float) -> bool:
    """One pass of the adjoint equation. Says whether it needs another."""
    error = norm = repeat(0.0)
    for k in range(group.size):
        above = load(at.through, k + 1) + load(at.shares_bar, k + 1)
        cdf_bar = (above - load(at.through, k) - load(at.shares_bar, k)) * _live(group, k)
        image = load(at.log_cutoffs_bar, k) + load(at.density, k) * cdf_bar
        store(at.cdf_bar, k, cdf_bar)
        store(at.image, k, image)
        error += (image - load(at.point, k)) * (image - load(at.point, k))
        norm += image * image
    unsolved = choose(tolerance * tolerance * norm < error, 1.0, 0.0)
    if sum_lanes(unsolved) == 0 or step + 1 == _ADJOINT_STEPS:
        return False
    accelerate(at.point, at.image, group.size, at.history, step, unsolved, unsolved)
    return True


@inlined
def finish_adjoint(
    table: Array, row: Array, members: Array, group: Group, at: Adjoint, bars: tuple[Array, Array]
) -> None:
    """Add to `bars`, the cotangents of the table and of the widths."""
    table_bar, width_bar = bars
    for lane in range(group.distinct):
        m = members[lane]
        for k in range(int(in_lane(group.count, lane))):
            position = load(at.position, k)
            add_read_pullback(table, row[m], position, lane, at.cdf_bar[k, lane], table_bar)
            width_bar[m] += at.image[k, lane] / in_lane(group.width, lane)
