"""The density of a mixture of Student-t laws with four degrees of freedom.

With a = 4 scale^2, d = price - centre and S = sqrt(d^2 + a), the density is 3 a^2 / (4 S^5) and
the upper tail is e^2 (3 - e) / 4, with e = 1 - d / S. The square roots take most of the time, so
one sweep gives value and gradient, tied prices count once, and neighbouring bins share an edge.
"""

from typing import Any

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, inlined, kernel
from bayessearch.numerics.lanes import (
    LANES,
    Lanes,
    choose,
    load,
    magnitude,
    repeat,
    sqrt,
    store,
    sum_lanes,
)

# Rows of the work array, each with an entry a component. `_TERMS` and `_SUMS` have three rows, for
# one price and for a law's prices: the slopes in the weight, the centre and the variance, less
# factors that depend on the component alone. From `_EDGES` on, each grid has three for its last
# edge.
_CENTRE, _SPREAD, _WEIGHT, _SUMS, _TERMS, _EDGES = 0, 1, 2, 3, 6, 9
_VALUE_ONLY, _OF_DENSITY, _OF_LOG = 0, 1, 2


def upper_tail(distance: Any, spread: Any) -> Any:
    """P(noise > distance), where `spread` is four times the squared scale."""
    e = 1 - distance / (distance * distance + spread) ** 0.5
    return e * e * (3 - e) / 4


@inlined
def _edge(d: Lanes, spread: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Whether an edge is above each centre, the CDF less that, and 1 / S^5."""
    root = 1 / sqrt(d * d + spread)
    e, above, inverse = 1 - magnitude(d) * root, choose(d > 0, 1.0, 0.0), root * root
    return above, (0.25 - 0.5 * above) * e * e * (3 - e), inverse * inverse * root


@inlined
def _add(work: Array, at: int, value: Lanes) -> None:
    store(work, at, load(work, at) + value)


@inlined
def _add_bin(
    work: Array, groups: int, start: float, end: float, factor: float, edge: int, known: bool
) -> float:
    """`factor` times a bin's probability. If `known`, the rows from `edge` hold its lower edge."""
    total = repeat(0.0)
    for g in range(groups):
        centre, a = load(work, _CENTRE * groups + g), load(work, _SPREAD * groups + g)
        at = edge * groups + g
        if known:
            below = load(work, at)
            rest = load(work, at + groups)
            lower = load(work, at + 2 * groups)
        else:
            below, rest, lower = _edge(start - centre, a)
        above, tail, upper = _edge(end - centre, a)
        store(work, at, above)
        store(work, at + groups, tail)
        store(work, at + 2 * groups, upper)
        part = factor * ((above - below) + (tail - rest))
        tilt = (start - centre) * lower - (end - centre) * upper
        _add(work, _TERMS * groups + g, part)
        _add(work, (_TERMS + 1) * groups + g, 0.75 * factor * (lower - upper))
        _add(work, (_TERMS + 2) * groups + g, 1.5 * factor * tilt)
        total += load(work, _WEIGHT * groups + g) * part
    return sum_lanes(total)


@inlined
def _add_point(work: Array, groups: int, price: float, factor: float) -> float:
    """`factor` times the density at a price."""
    total = repeat(0.0)
    for g in range(groups):
        d, a = price - load(work, _CENTRE * groups + g), load(work, _SPREAD * groups + g)
        inverse = 1 / (d * d + a)
        fifth = factor * inverse * inverse * sqrt(inverse)
        part = 0.75 * a * a * fifth
        _add(work, _TERMS * groups + g, part)
        _add(work, (_TERMS + 1) * groups + g, 3.75 * d * inverse * fifth)
        _add(work, (_TERMS + 2) * groups + g, (6 - 7.5 * a * inverse) * fifth)
        total += load(work, _WEIGHT * groups + g) * part
    return sum_lanes(total)


@inlined
def _collect(work: Array, groups: int, bar: float) -> float:
    """Moves `bar` times one price's terms to the sums, and returns its density's slope in price."""
    slope = repeat(0.0)
    for g in range(groups):
        a, weight = load(work, _SPREAD * groups + g), load(work, _WEIGHT * groups + g)
        slope -= weight * a * a * load(work, (_TERMS + 1) * groups + g)
        for row in range(3):
            _add(work, (_SUMS + row) * groups + g, bar * load(work, (_TERMS + row) * groups + g))
            store(work, (_TERMS + row) * groups + g, repeat(0.0))
    return sum_lanes(slope)


@inlined
def _same_bins(widths: Array, shares: Array, i: int, j: int) -> bool:
    for b in range(widths.shape[1]):
        if widths[i, b] != widths[j, b] or shares[i, b] != shares[j, b]:
            return False
    return True


@kernel
def _sweep(
    prices: Array,
    widths: Array,
    shares: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
    cotangent: Array,
    mode: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """The densities, in logs if `mode` says so, and by `mode` their pullback."""
    check_rows(law, centres.shape[0])
    parts, bins = weights.shape[1], widths.shape[1]
    groups = -(-parts // LANES)
    density, prices_bar = np.empty(prices.size), np.zeros(prices.size)
    centres_bar, variances_bar = np.zeros(centres.shape), np.zeros(centres.shape)
    weights_bar, last_edge = np.zeros(weights.shape), np.empty(bins)
    work = np.ones((_EDGES + 3 * bins, groups * LANES))
    i = 0
    while i < prices.size:
        m = law[i]
        row = min(m, weights.shape[0] - 1)
        for b in range(bins):
            last_edge[b] = np.nan
        for j in range(_WEIGHT * groups, _EDGES * groups):
            store(work, j, repeat(0.0))
        for j in range(parts):
            work[_CENTRE, j], work[_SPREAD, j] = centres[m, j], 4 * variances[m, j]
            work[_WEIGHT, j] = weights[row, j]
        while i < prices.size and law[i] == m:
            first, price, bar, value = i, prices[i], cotangent[i], 0.0
            i += 1
            while (
                i < prices.size
                and prices[i] == price
                and law[i] == m
                and _same_bins(widths, shares, first, i)
            ):
                bar += cotangent[i]
                i += 1
            for b in range(bins):
                width, share = widths[first, b], shares[first, b]
                if share == 0:
                    continue
                # Far from the centre a difference of tails cancels, and the density is as accurate.
                if width > 1e-4 * abs(price - centres[m, -1]):
                    start, end = price - width / 2, price + width / 2
                    known = abs(start - last_edge[b]) < 1e-11 * width
                    value += _add_bin(
                        work, groups, start, end, share / width, _EDGES + 3 * b, known
                    )
                    last_edge[b] = end
                else:
                    value += _add_point(work, groups, price, share)
            scale, slope = 1 / value if mode == _OF_LOG else 1.0, 0.0
            if mode != _VALUE_ONLY:
                slope = _collect(work, groups, bar * scale)
            value = np.log(value) if mode == _OF_LOG else value
            for tied in range(first, i):
                density[tied], prices_bar[tied] = value, cotangent[tied] * scale * slope
        for j in range(parts):
            a, w = work[_SPREAD, j], work[_WEIGHT, j]
            weights_bar[row, j] += work[_SUMS, j]
            centres_bar[m, j] += w * a * a * work[_SUMS + 1, j]
            variances_bar[m, j] += w * a * work[_SUMS + 2, j]
    return density, prices_bar, centres_bar, variances_bar, weights_bar


@kernel
def mixture_density(
    prices: Array,
    widths: Array,
    shares: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
) -> tuple[Array]:
    """At each price, the sum of `shares` times its `law`'s mean density in bins of `widths`.

    `weights` has a row for each law, or one row for all. It is fastest on prices sorted by law
    and then by price.
    """
    mode = np.int64(_VALUE_ONLY)  # not a literal, for which Numba would compile `_sweep` anew
    return _sweep(prices, widths, shares, law, centres, variances, weights, prices, mode)[:1]


@kernel
def mixture_density_pullback(
    prices: Array,
    widths: Array,
    shares: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
    density: Array,
    density_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    mode = np.int64(_OF_DENSITY)
    return _sweep(prices, widths, shares, law, centres, variances, weights, density_bar, mode)[1:]


@kernel
def mixture_with_score(
    prices: Array,
    widths: Array,
    shares: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """The log `mixture_density`, and for the pullback the gradient of its sum."""
    mode, ones = np.int64(_OF_LOG), np.ones(prices.size)
    return _sweep(prices, widths, shares, law, centres, variances, weights, ones, mode)


@kernel
def mixture_with_score_pullback(
    prices: Array,
    widths: Array,
    shares: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
    log_density: Array,
    by_price: Array,
    by_centre: Array,
    by_variance: Array,
    by_weight: Array,
    log_density_bar: Array,
    by_price_bar: Array,
    by_centre_bar: Array,
    by_variance_bar: Array,
    by_weight_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    for bar in log_density_bar:
        if bar != 1:
            mode, bars = np.int64(_OF_LOG), log_density_bar
            return _sweep(prices, widths, shares, law, centres, variances, weights, bars, mode)[1:]
    return by_price.copy(), by_centre.copy(), by_variance.copy(), by_weight.copy()
