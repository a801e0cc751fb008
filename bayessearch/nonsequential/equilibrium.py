"""The equilibrium for given primitives, in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np
from scipy.optimize import root
from scipy.special import expit

from bayessearch import limits
from bayessearch._checks import positive, whole_number
from bayessearch.errors import InputError, NoEquilibriumError
from bayessearch.nonsequential.kernels.fixed_point import (
    cutoff_basis,
    solve_markets,
    solver_settings,
)
from bayessearch.nonsequential.kernels.price_law import (
    cost_ratio,
    demand_basis,
    unit_law,
    unit_quantiles,
)
from bayessearch.numerics.distributions import as_cdf
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.law import PriceLaw
from bayessearch.numerics.table import CostGrid
from bayessearch.search.fixed_point import SHARE_FLOOR, shares_from
from bayessearch.search.selection import NOT_SELECTED, same_cutoffs


@dataclass(frozen=True, eq=False)
class MarketLaws:
    """The price laws of several markets, one a row."""

    shares: Array
    lowest_price: Array
    valuation: Array

    def quantiles(self, levels: Array) -> Array:
        unit = unit_quantiles(self.shares, demand_basis(self.shares.shape[-1], levels))
        return self.lowest_price[..., None] + (self.valuation - self.lowest_price)[..., None] * unit

    def cdf_and_log_pdf(self, prices: Array, market: Array) -> tuple[Array, Array]:
        width = (self.valuation - self.lowest_price)[market]
        cdf, log_pdf = unit_law(
            (prices - self.lowest_price[market]) / width, integers(market), floats(self.shares)
        )
        return cdf, log_pdf - np.log(width)


@dataclass(frozen=True, eq=False)
class Equilibrium(PriceLaw):
    """One market's equilibrium, as `solve` returns it, with its `cdf`, `pdf` and `quantile`.

    Parameters
    ----------
    search_shares : array
        `search_shares[k - 1]` see k prices.
    cutoffs : array
        `cutoffs[k - 1]` is the gain from a (k + 1)th price.
    valuation, marginal_cost : float

    Examples
    --------
    >>> costs = stats.expon(scale=5)
    >>> market = bs.nonsequential.solve(costs, valuation=100, marginal_cost=50, firms=4)
    >>> float(market.cdf(100))
    1.0
    """

    search_shares: Array
    cutoffs: Array
    valuation: float
    marginal_cost: float

    @property
    def firms(self) -> int:
        return self.search_shares.size

    @property
    def lowest_price(self) -> float:
        ratio = cost_ratio(self.search_shares)
        return float((self.marginal_cost + ratio * self.valuation) / (1 + ratio))

    @property
    def profit(self) -> float:
        """A firm's expected profit for each consumer in the market."""
        return float(self.search_shares[0] * (self.valuation - self.marginal_cost) / self.firms)

    @property
    def _laws(self) -> MarketLaws:
        return MarketLaws(
            self.search_shares[None], floats([self.lowest_price]), floats([self.valuation])
        )

    def _cdf_and_log_pdf(self, prices: Array) -> tuple[Array, Array]:
        return self._laws.cdf_and_log_pdf(prices, np.zeros(prices.size, dtype=int))

    def _quantile(self, levels: Array) -> Array:
        return np.clip(self._laws.quantiles(levels)[0], self.lowest_price, self.valuation)


def cutoffs_per_width(shares: Array) -> Array:
    """The cutoffs that given shares imply on a support of width one."""
    demand, gains = cutoff_basis(shares.size, "precise")
    sold = shares @ demand
    x = (shares[0] - cost_ratio(shares) * sold) / (shares[0] + sold)
    return np.maximum(gains[:-1] @ x, 1e-100)


def solve(
    search_cost_cdf: Any, *, valuation: float, marginal_cost: float, firms: int
) -> Equilibrium:
    """The equilibrium with price dispersion; of several, the stable one with the lowest prices.

    Parameters
    ----------
    search_cost_cdf : callable or frozen SciPy distribution
    valuation, marginal_cost : float
    firms : int

    Returns
    -------
    Equilibrium

    Raises
    ------
    NoEquilibriumError
        If the only equilibrium is Diamond's, where nobody searches.

    Examples
    --------
    >>> costs = stats.expon(scale=5)
    >>> market = bs.nonsequential.solve(costs, valuation=100, marginal_cost=50, firms=4)
    >>> 50 < market.lowest_price < 100
    True
    """
    cdf = as_cdf("search_cost_cdf", search_cost_cdf)
    firms = whole_number("firms", firms, 2, limits.FIRMS)
    margin = positive("valuation", valuation) - positive(
        "marginal_cost", marginal_cost, or_zero=True
    )
    if margin <= 0:
        raise InputError(f"valuation ({valuation}) must exceed marginal_cost ({marginal_cost}).")

    def shares_at(log_cutoffs: Array) -> Array:
        shares = shares_from(cdf(np.exp(np.clip(log_cutoffs, -700, 700))))
        shares[[0, -1]] += SHARE_FLOOR
        return shares

    def residual(log_cutoffs: Array) -> Array:
        shares = shares_at(log_cutoffs)
        return np.log(margin / (1 + cost_ratio(shares)) * cutoffs_per_width(shares)) - log_cutoffs

    grid = CostGrid(margin * 1e-12, margin, 2048)
    table = floats(cdf(grid.costs)[None])

    def selected(widths: Array) -> tuple[Array, Array]:
        given = integers([0]), widths, integers([firms]), *solver_settings(firms)
        return solve_markets(table, grid.span, *given)

    unstable = []
    for start, widens_below in _starting_cutoffs(selected, margin):
        found = root(residual, np.log(start), tol=1e-13).x
        shares = shares_at(found)
        if np.abs(residual(found)).max() < 1e-8 and 1e-12 < shares[0] < 1 - 1e-9:
            each = Equilibrium(
                shares / shares.sum(), np.exp(found), float(valuation), float(marginal_cost)
            )
            theirs = selected(floats([valuation - each.lowest_price]))[1]
            if widens_below and same_cutoffs(theirs[0, :-1], each.cutoffs):
                return each
            unstable.append(each)
    if unstable:
        warn(NOT_SELECTED, stacklevel=2)
        return unstable[0]
    raise NoEquilibriumError(
        f"No equilibrium with price dispersion was found for a margin of {margin:g} and {firms} "
        "firms. It needs some consumers who compare prices and some who do not: search costs "
        "are probably too high, or too low, relative to that margin."
    )


def _starting_cutoffs(
    selected: Callable[[Array], tuple[Array, Array]], margin: float
) -> list[tuple[Array, bool]]:
    """Near each width that fits the margin, widest first: cutoffs, and whether it is stable."""
    widths = margin * expit(np.linspace(16, -12, 225))
    shares, cutoffs = selected(widths)
    solved = np.isfinite(shares[:, 0])
    excess = (widths * (1 + cost_ratio(shares)) - margin)[solved]
    crossings = np.flatnonzero(np.diff(np.sign(excess), prepend=1)).tolist()
    return [
        (cutoffs[solved][i, :-1], excess[crossing] <= 0)
        for crossing in crossings
        for i in (crossing, max(crossing - 1, 0))
    ]
