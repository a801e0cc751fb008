"""The equilibrium of markets whose ratio m is given, and whose G shifts its logit to suit it.

With T_k the share who see more than k prices and U_k the rest, m = U_1 / (T_1 + the sum of T_k).
Multiplying the odds of G by f turns T_k into f T_k / (U_k + f T_k). So each of consumers' responses
is followed by a search for f, and the rest is as in `fixed_point`.
"""

import numpy as np

from bayessearch.nonsequential.kernels.fixed_point import scaled_prices, unit_cutoffs_pullback
from bayessearch.numerics.jit import Array, check_rows, inlined, kernel
from bayessearch.numerics.lanes import (
    Lanes,
    choose,
    in_lane,
    larger,
    load,
    magnitude,
    repeat,
    store,
    sum_lanes,
)
from bayessearch.numerics.lanes_algebra import multiply, new_vector
from bayessearch.search.fixed_point import (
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
    pick,
    respond,
)

_STEPS, _TOLERANCE = 120, 1e-8


@inlined
def _split(shares: Array, size: int, more: Array, fewer: Array) -> None:
    """T and U. Each is summed from its own end, since either can be tiny."""
    store(fewer, 0, repeat(0.0))
    store(more, size + 1, repeat(0.0))
    for k in range(size + 1):
        store(fewer, k + 1, load(fewer, k) + load(shares, k))
        store(more, size - k, load(more, size - k + 1) + load(shares, size - k))


@inlined
def _lift(
    shares: Array, size: int, ratio: Lanes, factor: Lanes, more: Array, fewer: Array
) -> Lanes:
    """Change `shares` to have this `ratio`, and return f. The equation for f is convex."""
    _split(shares, size, more, fewer)
    for _ in range(_STEPS):
        excess = slope = repeat(0.0)
        for k in range(1, size + 1):
            inverse = 1 / (load(fewer, k) + factor * load(more, k))
            weight = (2 * ratio + 1 if k == 1 else ratio) * load(more, k) * inverse
            excess += factor * weight
            slope += weight * load(fewer, k) * inverse
        step = (1 - excess) / slope
        factor = larger(factor + step, factor / 10)
        if not sum_lanes(choose(magnitude(step) > _TOLERANCE * factor, 1.0, 0.0)):
            break
    for k in range(size + 1):
        before = load(fewer, k) + factor * load(more, k)
        after = load(fewer, k + 1) + factor * load(more, k + 1)
        store(shares, k, factor * load(shares, k) / (before * after))
    return factor


@inlined
def _lift_pullback(
    bar: Array, size: int, factor: Lanes, lift_bar: Lanes, more: Array, fewer: Array
) -> Lanes:
    """Turn `bar` of the lifted shares into that of the plain ones, and return that of log m."""
    compared, total, moves = load(more, 1), lift_bar, load(more, 1) * load(fewer, 1)
    for k in range(1, size + 1):
        compared += load(more, k)
        moves += load(more, k) * load(fewer, k)
        total += (load(bar, k) - load(bar, k - 1)) * load(more, k) * load(fewer, k)
    pull, lifted = total / (moves / compared + load(more, 1)), load(bar, 0)
    for k in range(1, size + 1):
        weight = 2 / compared + 1 / load(fewer, 1) if k == 1 else 1 / compared
        root, rise = load(more, k) + factor * load(fewer, k), load(bar, k) - lifted
        lifted = load(bar, k)
        store(bar, k, load(bar, k - 1) + root * root / factor * (rise - weight * pull))
    return 0 - pull


@kernel
def solve_at_ratio(
    table: Array,
    span: Array,
    row: Array,
    width: Array,
    ratio: Array,
    firms: Array,
    basis: Array,
    start: Array,
    tolerances: Array,
) -> tuple[Array, Array, Array]:
    """Each market's shares and cutoffs, and the factor on the odds of its G."""
    row, firms = per_market(row, width.size), per_market(firms, width.size)
    check_rows(row, table.shape[0])
    (most, nodes), demand, gains = basis.shape[1:], basis[0], basis[1]
    shares, cutoffs = np.zeros((width.size, most)), np.zeros((width.size, most))
    at, sold, x = new_iterate(most), new_vector(nodes), new_vector(nodes)
    more, fewer, factors = new_vector(most), new_vector(most), np.empty(width.size)
    for members in in_fours(firms, most):
        group = group_of(members, table, row, width, firms)
        progress, factor = begin(group, start, at), repeat(1.0)
        while progress.running:
            respond(table, span, group, at)
            factor = _lift(at.shares, group.size, pick(ratio, members), factor, more, fewer)
            scaled_prices(at.shares, group.size, demand, sold, x)
            multiply(gains, group.size, nodes, x, at.unit)
            progress = advance(group, at, progress, tolerances[0])
        finish(members, group, at, progress, shares, cutoffs)
        for lane in range(group.distinct):
            factors[members[lane]] = in_lane(factor, lane)
    return shares, cutoffs, factors


@kernel
def solve_at_ratio_pullback(
    table: Array,
    span: Array,
    row: Array,
    width: Array,
    ratio: Array,
    firms: Array,
    basis: Array,
    start: Array,
    tolerances: Array,
    shares: Array,
    cutoffs: Array,
    factors: Array,
    shares_bar: Array,
    cutoffs_bar: Array,
    factors_bar: Array,
) -> tuple[Array, Array, Array]:
    row, firms = per_market(row, width.size), per_market(firms, width.size)
    (most, nodes), demand, gains = basis.shape[1:], basis[0], basis[1]
    bars, ratio_bar = (np.zeros(table.shape), np.zeros(width.size)), np.zeros(width.size)
    if np.isinf(tolerances[1]):  # no gradient is wanted
        return bars[0], bars[1], ratio_bar
    at, unit_bar = new_adjoint(most), new_vector(most)
    sold, x, work = new_vector(nodes), new_vector(nodes), new_vector(nodes)
    more, fewer = new_vector(most), new_vector(most)
    for members in in_fours(firms, most):
        group = group_of(members, table, row, width, firms)
        solution = shares, cutoffs, shares_bar, cutoffs_bar
        begin_adjoint(table, span, members, group, solution, at)
        size, factor, first = group.size, pick(factors, members), load(at.shares, 0)
        total = scaled_prices(at.shares, size, demand, sold, x)
        _split(at.shares, size, more, fewer)
        lift_bar = factor * pick(factors_bar, members)
        direct = _lift_pullback(at.shares_bar, size, factor, lift_bar, more, fewer)
        step, indirect = 0, repeat(0.0)
        while advance_adjoint(group, at, step, tolerances[1]):
            for k in range(size):
                store(unit_bar, k, load(at.point, k) / load(at.unit, k))
            unit_cutoffs_pullback(
                first, total, size, demand, gains, sold, x, unit_bar, work, at.through
            )
            indirect = _lift_pullback(at.through, size, factor, repeat(0.0), more, fewer)
            step += 1
        finish_adjoint(table, row, members, group, at, bars)
        for lane in range(group.distinct):
            ratio_bar[members[lane]] = in_lane(direct + indirect, lane) / ratio[members[lane]]
    return bars[0], bars[1], ratio_bar
