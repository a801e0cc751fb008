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
    choose,
    load,
    magnitude,
    repeat,
    sqrt,
    store,
    sum_lanes,
)

# Rows of the work array. Each of a bin's two edges has three: see `_read_edge`.
_CENTRE, _SPREAD, _WEIGHT, _SUMS, _EDGES, _ROWS = 0, 1, 2, 3, 9, 15
_VALUE_ONLY, _OF_DENSITY, _OF_LOG = 0, 1, 2


def upper_tail(distance: Any, spread: Any) -> Any:
    """P(noise > distance), where `spread` is four times the squared scale."""
    e = 1 - distance / (distance * distance + spread) ** 0.5
    return e * e * (3 - e) / 4


@inlined
def _read_edge(work: Array, groups: int, price: float, edge: int) -> None:
    """Store whether the price is above each centre, the CDF less that, and 1 / S^5."""
    for g in range(groups):
        d = price - load(work, _CENTRE * groups + g)
        root = 1 / sqrt(d * d + load(work, _SPREAD * groups + g))
        e, above, inverse = 1 - magnitude(d) * root, choose(d > 0, 1.0, 0.0), root * root
        store(work, edge * groups + g, above)
        store(work, (edge + 1) * groups + g, (0.25 - 0.5 * above) * e * e * (3 - e))
        store(work, (edge + 2) * groups + g, inverse * inverse * root)


@inlined
def _bin_probability(work: Array, groups: int, low: int, high: int) -> float:
    """Leaves each component's probability in place of the lower edge's CDF."""
    total = repeat(0.0)
    for g in range(groups):
        crossed = load(work, high * groups + g) - load(work, low * groups + g)
        part = crossed + (load(work, (high + 1) * groups + g) - load(work, (low + 1) * groups + g))
        store(work, low * groups + g, part)
        total += load(work, _WEIGHT * groups + g) * part
    return sum_lanes(total)


@inlined
def _add(work: Array, at: int, value: Any) -> None:
    store(work, at, load(work, at) + value)


@inlined
def _add_bin_gradient(
    work: Array, groups: int, start: float, end: float, low: int, high: int, bar: float
) -> float:
    """Returns the slope of the bin's probability in the price."""
    slope = repeat(0.0)
    for g in range(groups):
        centre, a = load(work, _CENTRE * groups + g), load(work, _SPREAD * groups + g)
        lower, upper = load(work, (low + 2) * groups + g), load(work, (high + 2) * groups + g)
        _add(work, _SUMS * groups + g, bar * load(work, low * groups + g))
        _add(work, (_SUMS + 1) * groups + g, bar * (lower - upper))
        tilt = (start - centre) * lower - (end - centre) * upper
        _add(work, (_SUMS + 2) * groups + g, bar * tilt)
        slope += load(work, _WEIGHT * groups + g) * a * a * (upper - lower)
    return 0.75 * sum_lanes(slope)


@inlined
def _point_density(work: Array, groups: int, price: float) -> float:
    """Leaves 1 / S^2 and a^2 / S^5 in the rows of the edges."""
    total = repeat(0.0)
    for g in range(groups):
        d, a = price - load(work, _CENTRE * groups + g), load(work, _SPREAD * groups + g)
        root = 1 / sqrt(d * d + a)
        share = a * (root * root)
        store(work, _EDGES * groups + g, root * root)
        store(work, (_EDGES + 1) * groups + g, share * share * root)
        total += load(work, _WEIGHT * groups + g) * (share * share * root)
    return 0.75 * sum_lanes(total)


@inlined
def _add_point_gradient(work: Array, groups: int, price: float, bar: float) -> float:
    """Returns the slope of the density in the price."""
    slope = repeat(0.0)
    for g in range(groups):
        part = load(work, (_EDGES + 1) * groups + g)
        steeper = part * load(work, _EDGES * groups + g)
        tilt = steeper * (price - load(work, _CENTRE * groups + g))
        _add(work, (_SUMS + 3) * groups + g, bar * part)
        _add(work, (_SUMS + 4) * groups + g, bar * tilt)
        _add(work, (_SUMS + 5) * groups + g, bar * steeper)
        slope += load(work, _WEIGHT * groups + g) * tilt
    return -3.75 * sum_lanes(slope)


@kernel
def _sweep(
    prices: Array,
    widths: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
    cotangent: Array,
    mode: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """The densities, and by `mode` the pullback of them or of their logarithms."""
    check_rows(law, centres.shape[0])
    parts = weights.shape[1]
    groups = -(-parts // LANES)
    density, prices_bar = np.empty(prices.size), np.zeros(prices.size)
    centres_bar, variances_bar = np.zeros(centres.shape), np.zeros(centres.shape)
    weights_bar, work = np.zeros(weights.shape), np.ones((_ROWS, groups * LANES))
    i = 0
    while i < prices.size:
        m, low, high, last_edge = law[i], _EDGES, _EDGES + 3, np.nan
        row = min(m, weights.shape[0] - 1)
        for j in range(_WEIGHT * groups, _EDGES * groups):
            store(work, j, repeat(0.0))
        for j in range(parts):
            work[_CENTRE, j], work[_SPREAD, j] = centres[m, j], 4 * variances[m, j]
            work[_WEIGHT, j] = weights[row, j]
        while i < prices.size and law[i] == m:
            first, price, width, bar = i, prices[i], widths[i], cotangent[i]
            i += 1
            while i < prices.size and prices[i] == price and law[i] == m and widths[i] == width:
                bar += cotangent[i]
                i += 1
            start, end = price - width / 2, price + width / 2
            # Far from the centre a difference of tails cancels, and the density is as accurate.
            binned = width > 1e-4 * abs(price - centres[m, -1])
            if binned:
                if abs(start - last_edge) < 1e-11 * width:
                    low, high = high, low
                else:
                    _read_edge(work, groups, start, low)
                _read_edge(work, groups, end, high)
                value, last_edge = _bin_probability(work, groups, low, high) / width, end
            else:
                value, last_edge = _point_density(work, groups, price), np.nan
            scale, slope = 1 / value if mode == _OF_LOG else 1.0, 0.0
            if mode != _VALUE_ONLY and binned:
                scale /= width
                slope = _add_bin_gradient(work, groups, start, end, low, high, bar * scale)
            elif mode != _VALUE_ONLY:
                slope = _add_point_gradient(work, groups, price, bar * scale)
            for tied in range(first, i):
                density[tied], prices_bar[tied] = value, cotangent[tied] * scale * slope
        for j in range(parts):
            a, w, at = work[_SPREAD, j], work[_WEIGHT, j], _SUMS
            weights_bar[row, j] += work[at, j] + 0.75 * work[at + 3, j]
            centres_bar[m, j] += w * (0.75 * a * a * work[at + 1, j] + 3.75 * work[at + 4, j])
            variances_bar[m, j] += w * (
                1.5 * a * work[at + 2, j] + 6 * work[at + 3, j] / a - 7.5 * work[at + 5, j]
            )
    return density, prices_bar, centres_bar, variances_bar, weights_bar


@kernel
def mixture_density(
    prices: Array, widths: Array, law: Array, centres: Array, variances: Array, weights: Array
) -> tuple[Array]:
    """The density at each price under its `law`, averaged over a bin of the given width.

    `weights` has a row for each law, or one row for all. It is fastest on prices sorted by law
    and then by price.
    """
    mode = np.int64(_VALUE_ONLY)  # not a literal, for which Numba would compile `_sweep` anew
    return _sweep(prices, widths, law, centres, variances, weights, prices, mode)[:1]


@kernel
def mixture_density_pullback(
    prices: Array,
    widths: Array,
    law: Array,
    centres: Array,
    variances: Array,
    weights: Array,
    density: Array,
    density_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    mode = np.int64(_OF_DENSITY)
    return _sweep(prices, widths, law, centres, variances, weights, density_bar, mode)[1:]


@kernel
def mixture_with_score(
    prices: Array, widths: Array, law: Array, centres: Array, variances: Array, weights: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """`mixture_density` in logs, and for the pullback alone the gradient of their sum."""
    ones, mode = np.ones(prices.size), np.int64(_OF_LOG)
    found = _sweep(prices, widths, law, centres, variances, weights, ones, mode)
    density = found[0]
    for i in range(prices.size):
        density[i] = np.log(density[i])
    return found


@kernel
def mixture_with_score_pullback(
    prices: Array,
    widths: Array,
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
    *unused: Array,
) -> tuple[Array, Array, Array, Array]:
    for bar in log_density_bar:
        if bar != 1:
            mode = np.int64(_OF_LOG)
            found = _sweep(prices, widths, law, centres, variances, weights, log_density_bar, mode)
            return found[1:]
    return by_price, by_centre, by_variance, by_weight
