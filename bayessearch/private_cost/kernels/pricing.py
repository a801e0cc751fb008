"""The pricing function, and the cutoffs that it implies.

Costs y are scaled to [0, 1] and H is given on a grid of them. The discount d(y) = 1 - price
is the integral of (1 - t) against -dW(1 - H(t)) above y, divided by W(1 - H(y)). Summing it
from the top keeps every term positive, and the discount exactly monotone.
"""

import numpy as np

from bayessearch.numerics.jit import Array, kernel
from bayessearch.numerics.quadrature import cell_edges

COST_GRID = cell_edges(79, 0.3, 0.1)
_TINY = 1e-300


@kernel
def discounts(
    shares: Array, firms: int, cdf: Array, grid: Array, demand: Array, discount: Array
) -> None:
    """Fill `demand` with V = W - q_1 and `discount` with d."""
    for j in range(grid.size):
        demand[j] = 0.0
    for k in range(firms - 1, 0, -1):
        weight = (k + 1) * shares[k]
        for j in range(grid.size):
            demand[j] = (demand[j] + weight) * (1 - cdf[j])
    total = discount[-1] = 0.0
    for j in range(grid.size - 2, -1, -1):
        total += (demand[j] - demand[j + 1]) * (1 - (grid[j] + grid[j + 1]) / 2)
        discount[j] = total
    for j in range(grid.size):
        discount[j] /= shares[0] + demand[j] + _TINY


@kernel
def discounts_pullback(
    shares: Array,
    firms: int,
    cdf: Array,
    grid: Array,
    demand: Array,
    discount: Array,
    bar: Array,
    shares_bar: Array,
) -> None:
    """Turn `bar[0]`, the discounts' cotangent, into `shares_bar`.

    Leaves V's cotangent in `bar[1]`.
    """
    total = first_bar = 0.0
    for j in range(grid.size):
        bar[2, j] = bar[0, j] / (shares[0] + demand[j] + _TINY)
        bar[1, j] = -bar[2, j] * discount[j]
        first_bar += bar[1, j]
    for j in range(grid.size - 1):
        total += bar[2, j]
        step = total * (1 - (grid[j] + grid[j + 1]) / 2)
        bar[1, j] += step
        bar[1, j + 1] -= step
    shares_bar[0] = first_bar
    for j in range(grid.size):
        bar[2, j] = bar[1, j]
    for k in range(1, firms):
        total = 0.0
        for j in range(grid.size):
            bar[2, j] *= 1 - cdf[j]
            total += bar[2, j]
        shares_bar[k] = (k + 1) * total


@kernel
def add_demand_pullback(
    shares: Array, firms: int, cdf: Array, demand_bar: Array, cdf_bar: Array
) -> None:
    for j in range(cdf.size):
        slope = 0.0
        for k in range(firms - 1, 0, -1):
            slope = slope * (1 - cdf[j]) + (k + 1) * k * shares[k]
        cdf_bar[j] -= demand_bar[j] * slope


@kernel
def gains(firms: int, cdf: Array, discount: Array, term: Array, cutoffs: Array) -> None:
    """The integrals of F (1 - F)^k over scaled prices, by the trapezoid rule. `term` is scratch."""
    for j in range(1, cdf.size - 1):
        term[j] = (discount[j - 1] - discount[j + 1]) / 2 * cdf[j]
    for k in range(firms - 1):
        total = 0.0
        for j in range(1, cdf.size - 1):
            term[j] *= 1 - cdf[j]
            total += term[j]
        cutoffs[k] = max(total, 1e-100)


@kernel
def pricing(shares: Array, cdf: Array, grid: Array) -> tuple[Array]:
    discount, demand = np.empty(cdf.shape), np.empty(grid.size)
    for m in range(cdf.shape[0]):
        discounts(shares[m], shares.shape[1], cdf[m], grid, demand, discount[m])
    return (discount,)


@kernel
def pricing_pullback(
    shares: Array, cdf: Array, grid: Array, discount: Array, discount_bar: Array
) -> tuple[Array, Array]:
    firms = shares.shape[1]
    shares_bar, cdf_bar = np.zeros(shares.shape), np.zeros(cdf.shape)
    demand, again, bar = np.empty(grid.size), np.empty(grid.size), np.empty((3, grid.size))
    for m in range(cdf.shape[0]):
        discounts(shares[m], firms, cdf[m], grid, demand, again)
        for j in range(grid.size):
            bar[0, j] = discount_bar[m, j]
        discounts_pullback(shares[m], firms, cdf[m], grid, demand, again, bar, shares_bar[m])
        add_demand_pullback(shares[m], firms, cdf[m], bar[1], cdf_bar[m])
    return shares_bar, cdf_bar
