"""The equilibria for given primitives, in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from warnings import warn

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.optimize import root

from bayessearch import limits
from bayessearch._checks import whole_number
from bayessearch.errors import InputError, NoEquilibriumError
from bayessearch.numerics.distributions import as_cdf
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.law import PriceLaw
from bayessearch.numerics.quadrature import cell_edges
from bayessearch.numerics.table import CostGrid
from bayessearch.private_cost.kernels.fixed_point import solve_types
from bayessearch.private_cost.kernels.pricing import COST_GRID, gains, pricing
from bayessearch.search.fixed_point import shares_from
from bayessearch.search.selection import NOT_SELECTED, first_cutoffs, same_cutoffs

_COARSE, _FINE = cell_edges(200, 0.05, 0.05), cell_edges(40_000, 0.02, 0.02)


def demand(shares: Array) -> Polynomial:
    """W(s): K times a firm's expected share when a rival is dearer with probability s."""
    return Polynomial(shares * np.arange(1, shares.size + 1))


@dataclass(frozen=True, eq=False)
class TypeLaws:
    """Pricing functions, one a row, from H at `COST_GRID`."""

    shares: Array
    cost_cdf: Array
    lowest_price: Array
    valuation: Array

    @cached_property
    def discount(self) -> Array:
        return pricing(floats(self.shares), floats(self.cost_cdf), COST_GRID)[0]

    @property
    def cost_range(self) -> Array:
        return (self.valuation - self.lowest_price) / self.discount[:, 0]

    @property
    def costs(self) -> Array:
        return self.valuation[:, None] - self.cost_range[:, None] * (1 - COST_GRID)

    @property
    def prices(self) -> Array:
        """The price at each of `costs`."""
        return self.valuation[:, None] - self.cost_range[:, None] * self.discount


@dataclass(frozen=True, eq=False)
class Equilibrium(PriceLaw):
    """One market's equilibrium. `solve` makes it; do not call the class.

    Attributes
    ----------
    search_shares, cutoffs : array
        As in `nonsequential.Equilibrium`.
    lowest_cost, valuation : float
    others : tuple of Equilibrium
        The other equilibria with price dispersion that `solve` found.

    Examples
    --------
    >>> market = bs.private_cost.solve(stats.beta(1, 20), firm_cost=stats.uniform(), firms=3)
    >>> markup = market.price(0.5) - 0.5
    """

    search_shares: Array
    cutoffs: Array
    lowest_cost: float
    valuation: float
    _cost_cdf: Array = field(repr=False)
    _discount: Array = field(repr=False)
    others: tuple["Equilibrium", ...] = ()

    @property
    def equilibria(self) -> list["Equilibrium"]:
        """This one, and then the others from the lowest prices to the highest."""
        return [self, *self.others]

    @property
    def firms(self) -> int:
        return self.search_shares.size

    @property
    def lowest_price(self) -> float:
        return float(self.price(self.lowest_cost))

    @property
    def _range(self) -> float:
        return self.valuation - self.lowest_cost

    def price(self, cost: ArrayLike) -> Any:
        """The pricing function; NaN outside the support of costs."""
        scaled = (floats(cost) - self.lowest_cost) / self._range
        return (
            self.valuation
            - self._range * np.interp(scaled, _FINE, np.sqrt(self._discount), np.nan, np.nan) ** 2
        )

    def cost(self, price: ArrayLike) -> Any:
        """The inverse of the pricing function, held at the ends of the support beyond them."""
        depth = np.sqrt(np.maximum(self.valuation - floats(price), 0) / self._range)
        return self.lowest_cost + self._range * np.interp(-depth, -np.sqrt(self._discount), _FINE)

    def _cdf_and_log_pdf(self, prices: Array) -> tuple[Array, Array]:
        costs = self.cost(prices)
        cdf = np.interp((costs - self.lowest_cost) / self._range, _FINE, self._cost_cdf)
        sales = demand(self.search_shares)
        inside = (prices >= self.lowest_price) & (prices < self.valuation)
        with np.errstate(divide="ignore", invalid="ignore"):
            return cdf, np.where(
                inside,
                np.log(sales(1 - cdf) / (sales.deriv()(1 - cdf) * (prices - costs))),
                -np.inf,
            )

    def _quantile(self, levels: Array) -> Array:
        return (
            self.valuation
            - self._range * np.interp(levels, self._cost_cdf, np.sqrt(self._discount)) ** 2
        )

    def cost_quantile(self, level: ArrayLike) -> Any:
        return self.lowest_cost + self._range * np.interp(floats(level), self._cost_cdf, _FINE)


def _support(firm_cost: Any) -> tuple[float, float]:
    if not (hasattr(firm_cost, "support") and hasattr(firm_cost, "cdf")):
        raise InputError(
            "firm_cost must be a frozen SciPy distribution, such as scipy.stats.uniform(0, 1)."
        )
    low, high = map(float, firm_cost.support())
    if not np.isfinite(high - low):
        raise InputError("firm_cost needs a bounded support: its upper end is the valuation.")
    return low, high


def _is_selected(found: Equilibrium, search_cdf: Callable[[Array], Array]) -> bool:
    """Whether the likelihood's solver finds it at its range of prices, and that range is stable."""
    span = found.valuation - found.lowest_cost
    grid, costs = CostGrid(span * 1e-12, span, 2048), found.lowest_cost + span * COST_GRID
    cdf = np.tile(found.cdf(found.price(costs.clip(max=found.valuation))), (2, 1))
    widths = (found.valuation - found.lowest_price) * np.array([1, 0.999])
    shares, cutoffs = solve_types(
        floats(search_cdf(grid.costs)[None]),
        grid.span,
        integers([0]),
        widths,
        integers([found.firms]),
        cdf,
        COST_GRID,
        first_cutoffs(found.firms),
    )
    wanted, if_narrower = span * pricing(shares, cdf, COST_GRID)[0][:, 0] / widths
    return same_cutoffs(cutoffs[0, :-1], found.cutoffs) and if_narrower > wanted


def solve(search_cost_cdf: Any, *, firm_cost: Any, firms: int, starts: int = 40) -> Equilibrium:
    """The stable equilibrium with the lowest prices among those found from many starts.

    Parameters
    ----------
    search_cost_cdf : callable or frozen SciPy distribution
    firm_cost : frozen SciPy distribution
        H. Its support ends at the valuation.
    firms : int
    starts : int, default 40

    Returns
    -------
    Equilibrium
        If there are several it warns, and `equilibria` lists them all.

    Raises
    ------
    NoEquilibriumError
        If the only equilibrium is Diamond's, where nobody searches.

    Examples
    --------
    >>> market = bs.private_cost.solve(stats.beta(1, 20), firm_cost=stats.uniform(), firms=3)
    >>> market.search_shares.size
    3
    """
    search_cdf = as_cdf("search_cost_cdf", search_cost_cdf)
    firms = whole_number("firms", firms, 2, limits.FIRMS)
    low, high = _support(firm_cost)

    def response(grid: Array) -> Callable[[Array], Equilibrium]:
        cdf = floats(firm_cost.cdf(low + (high - low) * grid))
        cdf[0], cdf[-1] = 0, 1

        def respond(log_cutoffs: Array) -> Equilibrium:
            shares = shares_from(search_cdf(np.exp(np.clip(log_cutoffs, -300, 300))))
            discount, cutoffs = pricing(shares[None], cdf[None], grid)[0][0], np.empty(firms - 1)
            gains(firms, cdf, discount, np.empty(grid.size), cutoffs)
            return Equilibrium(shares, (high - low) * cutoffs, low, high, cdf, discount)

        return respond

    def roots(respond: Callable[[Array], Equilibrium], guesses: list[Array]) -> list[Equilibrium]:
        found: list[Equilibrium] = []
        for guess in guesses:
            point = root(lambda z: np.log(respond(z).cutoffs) - z, guess, tol=1e-12).x
            each = respond(point)
            solved = (
                np.abs(np.log(each.cutoffs) - point).max() < 1e-8
                and each.search_shares[0] < 1 - 1e-9
            )
            if solved and all(
                np.abs(np.log(each.cutoffs / other.cutoffs)).max() > 1e-4 for other in found
            ):
                found.append(each)
        return found

    rng, steps = np.random.default_rng(0), np.log(np.arange(1, firms))
    levels = np.log((high - low) * np.geomspace(0.2, 1e-5, whole_number("starts", starts, 1)))
    rough = roots(response(_COARSE), [level - rng.uniform(0.3, 2) * steps for level in levels])
    found = sorted(
        roots(response(_FINE), [np.log(each.cutoffs) for each in rough]),
        key=lambda each: each.lowest_price,
    )
    if not found:
        raise NoEquilibriumError(
            f"No equilibrium with price dispersion was found from {starts} starts. Search costs "
            "are probably too high relative to the range of firms' costs."
        )
    if len(found) > 1:
        warn(
            f"There are at least {len(found)} equilibria with price dispersion; see .equilibria.",
            stacklevel=2,
        )
    selected = [each for each in found if _is_selected(each, search_cdf)]
    if not selected:
        warn(NOT_SELECTED, stacklevel=2)
    first = (selected or found)[0]
    return replace(first, others=tuple(each for each in found if each is not first))
