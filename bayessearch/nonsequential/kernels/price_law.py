"""The equilibrium price law on a support scaled to [0, 1].

With s = 1 - F, V(s) the sum over k >= 2 of k q_k s^(k-1) and rho = q_1 / V(1), equal profit
says that V(s) = q_1 (1 - x) / (x + rho), and the density is (q_1 + V) / ((x + rho) V').
"""

from typing import Any

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, kernel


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


@kernel
def _demand(shares: Array, s: float) -> tuple[float, float, float]:
    """V and its first two derivatives, by Horner's rule."""
    value = slope = curve = 0.0
    for k in range(shares.size - 1, -1, -1):
        curve = curve * s + slope
        slope = slope * s + value
        value = value * s + ((k + 1) * shares[k] if k > 0 else 0.0)
    return value, slope, 2 * curve


@kernel
def unit_law(x: Array, law: Array, shares: Array) -> tuple[Array, Array]:
    """The CDF and the log density at each `x[i]`, for the shares in row `law[i]`."""
    check_rows(law, shares.shape[0])
    cdf, log_pdf = np.empty(x.size), np.empty(x.size)
    s = 1.0
    value = slope = total = 0.0
    for i in range(x.size):
        share = shares[law[i]]
        # Newton's method on log V against log s converges from the right, so in sorted prices
        # each root starts the next.
        if i == 0 or law[i] != law[i - 1] or not (0 <= x[i - 1] <= x[i] and s > 0):
            s = 1.0
            value, slope, _ = _demand(share, s)
            total = value
        if x[i] < 0 or x[i] > 1:
            cdf[i], log_pdf[i] = (0.0 if x[i] < 0 else 1.0), -np.inf
            continue
        margin = x[i] + share[0] / total
        target = share[0] * (1 - x[i]) / margin
        for _ in range(100):
            step = np.log(value / target) * value / (s * slope)
            if not step > 1e-15:
                break
            s *= np.exp(-step)
            value, slope, _ = _demand(share, s)
            if step < 1e-9 or s == 0:
                break
        cdf[i] = 1 - s + 0 * target  # the last term passes on a NaN
        log_pdf[i] = np.log((share[0] + value) / (margin * slope))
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
    x_bar, shares_bar = np.zeros(x.size), np.zeros(shares.shape)
    total = 0.0
    for i in range(x.size):
        share, share_bar = shares[law[i]], shares_bar[law[i]]
        if i == 0 or law[i] != law[i - 1]:
            total = _demand(share, 1.0)[0]
        if x[i] < 0 or x[i] > 1:
            continue
        s, bar, first = 1 - cdf[i], log_pdf_bar[i], share[0]
        value, slope, curve = _demand(share, s)
        margin, sold = x[i] + first / total, first + value
        multiplier = (cdf_bar[i] - bar * (slope / sold - curve / slope)) / slope
        rho_bar = (multiplier * value - bar) / margin
        x_bar[i] = (multiplier * sold - bar) / margin
        share_bar[0] += bar / sold - multiplier * value / first + rho_bar / total
        total_bar, level, tilt = -rho_bar * first / total**2, bar / sold + multiplier, bar / slope
        power = 1.0
        for k in range(1, share.size):
            share_bar[k] += (k + 1) * (total_bar + power * (level * s - tilt * k))
            power *= s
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
