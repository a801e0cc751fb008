"""The equilibrium price law on a support scaled to [0, 1].

With s = 1 - F, V(s) the sum over k >= 2 of k q_k s^(k-1) and rho = q_1 / V(1), equal profit
says that V(s) = q_1 (1 - x) / (x + rho), and the density is (q_1 + V) / ((x + rho) V').
"""

from typing import Any

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, inlined, kernel
from bayessearch.numerics.lanes import (
    LANES,
    Lanes,
    choose,
    larger,
    load,
    log,
    repeat,
    store,
    sum_lanes,
)

# The most prices that are solved side by side.
_RUN = 8 * LANES
# Keeps V above zero at the highest price, where its logarithm is needed.
_LEAST = 1e-100


def demand_basis(firms: int, levels: Array) -> Array:
    """The matrix that turns shares into V(1 - level). Its first column is for level zero."""
    k = np.arange(1, firms + 1)[:, None]
    return np.where(k > 1, k * (1 - np.concatenate([[0.0], levels])) ** (k - 1), 0.0)


def cost_ratio(shares: Any, xp: Any = np) -> Any:
    """rho: the lowest price's margin over marginal cost, in widths of the support."""
    return shares[..., 0] / (shares[..., 1:] * xp.arange(2, shares.shape[-1] + 1)).sum(axis=-1)


def unit_quantiles(shares: Any, basis: Any) -> Any:
    """Scaled prices at the levels of `demand_basis`. For NumPy and PyTensor alike."""
    demand = shares @ basis
    first, total, rest = shares[..., 0, None], demand[..., 0, None], demand[..., 1:]
    return first * (1 - rest / total) / (first + rest)


@inlined
def _demand(terms: Array, s: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """V and its first two derivatives, by Horner's rule."""
    value = slope = curve = repeat(0.0)
    for k in range(terms.size - 1, -1, -1):
        curve = curve * s + slope
        slope = slope * s + value
        value = value * s + terms[k]
    return value, slope, 2 * curve


@inlined
def _next_run(law: Array, first: int, shares: Array, terms: Array) -> tuple[int, float]:
    """Where the prices that share the law of `first` end, and V(1). Fills V's `terms`."""
    end, total = first + 1, 0.0
    while end < law.size and end < first + _RUN and law[end] == law[first]:
        end += 1
    for k in range(1, terms.size):
        terms[k] = (k + 1) * shares[law[first], k]
        total += terms[k]
    return end, total


@inlined
def _fill(lanes: Array, values: Array, first: int, end: int, x: Array, outside: float) -> None:
    """`values` from `first` to `end`, with `outside` beyond that and beyond the support."""
    for i in range(first, end):
        lanes[i - first] = outside if x[i] < 0 or x[i] > 1 else values[i]
    for i in range(end - first, min(end - first + LANES, _RUN)):
        lanes[i] = outside


@kernel
def unit_law(x: Array, law: Array, shares: Array) -> tuple[Array, Array]:
    """The CDF and the log density at each `x[i]`, for the shares in row `law[i]`."""
    check_rows(law, shares.shape[0])
    cdf, log_pdf, terms = np.empty(x.size), np.empty(x.size), np.zeros(shares.shape[1])
    place, target, root, steps = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    first = 0
    while first < x.size:
        end, total = _next_run(law, first, shares, terms)
        one, groups = shares[law[first], 0], -((first - end) // LANES)
        _fill(place, x, first, end, x, 0.0)
        for g in range(groups):
            wanted = larger(one * (1 - load(place, g)) / (load(place, g) + one / total), _LEAST)
            store(target, g, wanted)
            # Newton's method on log V against log s converges from the right, as from here.
            store(root, g, choose(wanted < terms[1], wanted / terms[1], 1.0))
            steps[g] = 1.0
        for _ in range(100):
            unsolved = 0.0
            for g in range(groups):
                if steps[g]:
                    s = load(root, g)
                    value, slope, _ = _demand(terms, s)
                    step = log(value / load(target, g)) * value / (s * slope)
                    # This is exp(step / 4) for small steps, and errs on the safe side for long
                    # ones.
                    rise = 1 + step * (1 / 4 + step * (1 / 32 + step * (1 / 384)))
                    store(root, g, s / ((rise * rise) * (rise * rise)))
                    steps[g] = sum_lanes(choose(step > 1e-8, 1.0, 0.0))
                    unsolved += steps[g]
            if not unsolved:
                break
        for g in range(groups):
            value, slope, _ = _demand(terms, load(root, g))
            store(target, g, log((one + value) / ((load(place, g) + one / total) * slope)))
        for i in range(first, end):
            cdf[i], log_pdf[i] = max(1 - root[i - first], 0.0), target[i - first]
            if x[i] < 0 or x[i] > 1:
                cdf[i], log_pdf[i] = (0.0 if x[i] < 0 else 1.0), -np.inf
            elif np.isnan(root[i - first]):
                cdf[i] = np.nan
        first = end
    return cdf, log_pdf


@kernel
def unit_law_pullback(
    x: Array,
    law: Array,
    shares: Array,
    cdf: Array,
    log_pdf: Array,
    cdf_bar: Array,
    log_pdf_bar: Array,
) -> tuple[Array, Array]:
    x_bar, shares_bar, terms = np.empty(x.size), np.zeros(shares.shape), np.zeros(shares.shape[1])
    place, level, level_bar, bars = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    sums, first = np.empty((terms.size, LANES)), 0
    while first < x.size:
        end, total = _next_run(law, first, shares, terms)
        m, one = law[first], shares[law[first], 0]
        for lanes, values in ((place, x), (level, cdf), (level_bar, cdf_bar), (bars, log_pdf_bar)):
            _fill(lanes, values, first, end, x, 0.0)
        for k in range(terms.size):
            store(sums, k, repeat(0.0))
        ratio_bar = repeat(0.0)
        for g in range(-((first - end) // LANES)):
            s, bar = 1 - load(level, g), load(bars, g)
            value, slope, curve = _demand(terms, s)
            margin, sold = load(place, g) + one / total, one + value
            multiplier = (load(level_bar, g) - bar * (slope / sold - curve / slope)) / slope
            ratio_bar += (multiplier * value - bar) / margin
            store(place, g, (multiplier * sold - bar) / margin)
            store(sums, 0, load(sums, 0) + bar / sold - multiplier * value / one)
            height, tilt, power = (bar / sold + multiplier) * s, bar / slope, repeat(1.0)
            for k in range(1, terms.size):
                height -= tilt
                store(sums, k, load(sums, k) + power * height)
                power *= s
        for i in range(first, end):
            x_bar[i] = place[i - first]
        through = sum_lanes(ratio_bar) / total
        shares_bar[m, 0] += sum_lanes(load(sums, 0)) + through
        for k in range(1, terms.size):
            shares_bar[m, k] += (k + 1) * (sum_lanes(load(sums, k)) - through * one / total)
        first = end
    return x_bar, shares_bar


@kernel
def _demand_at_levels(shares: Array, basis: Array, sold: Array) -> float:
    """Fills `sold` with V at the levels, and returns V(1)."""
    total = 0.0
    for j in range(sold.size):
        sold[j] = 0.0
    for k in range(1, shares.size):
        total += (k + 1) * shares[k]
        for j in range(sold.size):
            sold[j] += shares[k] * basis[k, j]
    return total


@kernel
def quantile_table(shares: Array, low: Array, high: Array, basis: Array) -> tuple[Array]:
    """Each market's prices at the levels of `demand_basis`, given without its first column."""
    prices, sold = np.empty((low.size, basis.shape[1])), np.empty(basis.shape[1])
    for m in range(low.size):
        first, width = shares[m, 0], high[m] - low[m]
        ratio = first / _demand_at_levels(shares[m], basis, sold)
        for j in range(sold.size):
            prices[m, j] = low[m] + width * (first - ratio * sold[j]) / (first + sold[j])
    return (prices,)


@kernel
def quantile_table_pullback(
    shares: Array, low: Array, high: Array, basis: Array, prices: Array, prices_bar: Array
) -> tuple[Array, Array, Array]:
    shares_bar, low_bar, high_bar = np.empty(shares.shape), np.empty(low.size), np.empty(low.size)
    sold = np.empty(basis.shape[1])
    for m in range(low.size):
        first, width = shares[m, 0], high[m] - low[m]
        total = _demand_at_levels(shares[m], basis, sold)
        ratio, level_bar, width_bar, first_bar, total_bar = first / total, 0.0, 0.0, 0.0, 0.0
        for j in range(sold.size):
            inverse = 1 / (first + sold[j])
            x, scaled = (first - ratio * sold[j]) * inverse, prices_bar[m, j] * width * inverse
            level_bar += prices_bar[m, j]
            width_bar += prices_bar[m, j] * x
            first_bar += scaled * x * sold[j]
            total_bar += scaled * sold[j]
            sold[j] = -scaled * (ratio + x)
        low_bar[m], high_bar[m] = level_bar - width_bar, width_bar
        shares_bar[m, 0] = first_bar / first
        for k in range(1, shares.shape[1]):
            bar = (k + 1) * total_bar * ratio / total
            for j in range(sold.size):
                bar += basis[k, j] * sold[j]
            shares_bar[m, k] = bar
    return shares_bar, low_bar, high_bar
