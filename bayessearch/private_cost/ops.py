"""The private-cost equilibrium, pricing function and price law, for use in any PyMC model.

H enters as its values at `COST_GRID`, costs scaled to [0, 1]: one row a market type.
"""

from typing import Any

import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayessearch._checks import whole_numbers
from bayessearch.errors import InputError
from bayessearch.graphs.kernel_op import fixed, kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.table import CostGrid
from bayessearch.observation.base import Distribution, PriceLaws
from bayessearch.observation.distributions import PriceDistribution, over_prices
from bayessearch.private_cost.kernels import fixed_point, price_law
from bayessearch.private_cost.kernels.pricing import COST_GRID, pricing
from bayessearch.search.selection import first_cutoffs

_BY_QUOTES, _BY_COST = varying("types", "quotes"), varying("types", "firm_costs")
# q_k = G(c_(k-1)) - G(c_k), and c_k = the integral of F (1 - F)^k over prices, with F(p(y)) = H(y).
solve_types = kernel_op(
    fixed_point.solve_types,
    table=varying("rows", "costs"),
    span=fixed("two"),
    row=whole("one_or_each_row"),
    width=varying("types"),
    firms=whole("one_or_each"),
    cdf=_BY_COST,
    grid=fixed("firm_costs"),
    start=fixed("quotes"),
    returns={"shares": _BY_QUOTES, "cutoffs": _BY_QUOTES},
)
# p(y) = y + the integral above y of W(1 - H), divided by W(1 - H(y)). The discount is 1 - p(y).
_pricing = kernel_op(
    pricing,
    shares=_BY_QUOTES,
    cdf=_BY_COST,
    grid=fixed("firm_costs"),
    returns={"discount": _BY_COST},
)
# F is a monotone cubic in the square root of x = (v - p) / width.
pole_law = kernel_op(
    price_law.pole_law,
    x=varying("prices"),
    law=whole("prices"),
    knots=_BY_COST,
    values=_BY_COST,
    slopes=_BY_COST,
    returns={"cdf": varying("prices"), "log_pdf": varying("prices")},
)


def search_equilibrium(
    search_cost_cdf: Any, grid: CostGrid, firm_cost_cdf: Any, width: Any, firms: ArrayLike
) -> tuple[Any, Any]:
    """Each type's search shares and cutoffs, given the width of its prices.

    Parameters
    ----------
    search_cost_cdf : tensor
        G at `grid.costs`.
    grid : CostGrid
    firm_cost_cdf : tensor
        H at `COST_GRID`, a row a type.
    width : tensor
        The valuation less the lowest price, one value a type.
    firms : int, or one a type

    Returns
    -------
    search_share, cutoff : tensor
        Over (type, K) and (type, K - 1).

    Examples
    --------
    >>> grid, uniform = bs.CostGrid(0.001, 1), bs.private_cost.COST_GRID[None]
    >>> cdf = stats.beta(1, 20).cdf(grid.costs)
    >>> shares, cutoffs = bs.private_cost.search_equilibrium(cdf, grid, uniform, np.ones(1), 3)
    """
    numbers = whole_numbers("firms", firms, 2)
    shares, cutoffs = solve_types(
        table=pt.specify_shape(search_cost_cdf, (grid.size,))[None, :],
        span=held(grid.span),
        row=[0],
        width=pt.atleast_1d(width),
        firms=held(numbers),
        cdf=pt.atleast_2d(firm_cost_cdf),
        grid=COST_GRID,
        start=held(first_cutoffs(int(numbers.max()))),
    )
    return shares, cutoffs[:, :-1]


def discount_table(search_share: Any, firm_cost_cdf: Any) -> Any:
    """The valuation less the price at each cost of `COST_GRID`, in ranges of costs."""
    return _pricing(pt.atleast_2d(search_share), pt.atleast_2d(firm_cost_cdf), COST_GRID)


def pricing_function(
    search_share: Any, firm_cost_cdf: Any, lowest_cost: Any, valuation: Any
) -> Any:
    """The price of a firm at each cost of `COST_GRID`, which spans the support of costs.

    Parameters
    ----------
    search_share : tensor
        Over (type, quotes).
    firm_cost_cdf : tensor
        H at `COST_GRID`, a row a type.
    lowest_cost, valuation : tensor
        One value a type.

    Returns
    -------
    tensor
        Over (type, cost).

    Examples
    --------
    >>> shares, uniform = np.array([[0.3, 0.7]]), bs.private_cost.COST_GRID[None]
    >>> prices = bs.private_cost.pricing_function(shares, uniform, np.zeros(1), np.ones(1))
    """
    low, high = pt.as_tensor(lowest_cost)[..., None], pt.as_tensor(valuation)[..., None]
    return high - (high - low) * discount_table(search_share, firm_cost_cdf)


def price_laws(search_share: Tensor, firm_cost_cdf: Tensor, low: Tensor, high: Tensor) -> PriceLaws:
    """Each type's price law. Its cells are always those of `COST_GRID`."""
    discount = discount_table(search_share, firm_cost_cdf)
    prices = high[:, None] - ((high - low) / discount[:, 0])[:, None] * discount
    given = {"search_share": search_share, "firm_cost_cdf": firm_cost_cdf, "lowest_price": low}
    return PriceLaws(
        lambda _: (prices, firm_cost_cdf),
        lambda law: Distribution(PrivateCostPrice, given | {"valuation": high, "market": law}),
    )


class PrivateCostPrice(PriceDistribution):
    """The equilibrium price law when firms draw private costs.

    Parameters
    ----------
    name : str
    search_share : tensor_like
        The shares who see 1 to K prices. With several types it has a row each.
    firm_cost_cdf : tensor_like
        H at `private_cost.COST_GRID`, likewise.
    valuation : tensor_like
        A number, or one value a type.
    lowest_price, lowest_cost : tensor_like
        One of the two, likewise.
    market : array_like, default 0
        Each price's type.
    tick : float, default 0
        The step to which prices are rounded.
    observed : array_like, optional

    Examples
    --------
    >>> uniform = bs.private_cost.COST_GRID
    >>> with pm.Model():
    ...     price = bs.PrivateCostPrice("price", [0.3, 0.7], uniform, valuation=1, lowest_cost=0)
    """

    signature = "(),(),(),(m,j),(m,j),(m,j)"

    @staticmethod
    def _parameters(  # type: ignore[override]
        search_share: Any,
        firm_cost_cdf: Any,
        *,
        valuation: Any,
        lowest_price: Any = None,
        lowest_cost: Any = None,
        market: Any = 0,
    ) -> list[Any]:
        if (lowest_price is None) == (lowest_cost is None):
            raise InputError("Give either lowest_price or lowest_cost.")
        cdf = pt.atleast_2d(firm_cost_cdf)
        high = pt.as_tensor(valuation).astype("float64")
        rows = pt.as_tensor(market)
        discount = discount_table(search_share, cdf)
        width = (
            high - lowest_price if lowest_cost is None else (high - lowest_cost) * discount[:, 0]
        )
        return [
            rows,
            *(part[rows] if part.ndim else part for part in (high, width)),
            *price_law.spline(discount, cdf, pt),
        ]

    @staticmethod
    def _conditions(*parameters: Any) -> list[Any]:
        return [parameters[2] > 0]

    @staticmethod
    def _quantile(u: Any, *parameters: Any) -> Any:
        market, high, width, knots, values, _ = parameters
        passed = pt.clip(
            (u[..., None] - values[market, :-1]) / (pt.diff(values, axis=1)[market] + 1e-30), 0, 1
        )
        return high - width * (1 + (passed * pt.diff(knots, axis=1)[market]).sum(axis=-1)) ** 2

    @staticmethod
    def _cdf_and_log_pdf(price: Any, *parameters: Any) -> tuple[Any, Any]:
        market, high, width, *curve = parameters
        cdf, log_pdf = over_prices(
            lambda x, law: pole_law(x, law, *curve), (high - price) / width, market
        )
        return cdf, log_pdf - pt.log(width)
