"""The nonsequential equilibrium and its price law, for use in any PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayessearch._checks import whole_numbers
from bayessearch.errors import InputError
from bayessearch.graphs.kernel_op import fixed, kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, held, precision
from bayessearch.nonsequential.kernels import fixed_point, price_law
from bayessearch.numerics.table import CostGrid
from bayessearch.observation.base import Distribution, PriceLaws
from bayessearch.observation.distributions import PriceDistribution, over_prices

# They move a market's log density by far less than any number of draws could show.
_SAMPLING_TOLERANCES = (1e-5, 1e-3)
_BY_QUOTES = varying("markets", "quotes")
# q_k = G(c_(k-1)) - G(c_k), and c_k = the integral of F (1 - F)^k over prices.
solve_markets = kernel_op(
    fixed_point.solve_markets,
    table=varying("rows", "costs"),
    span=fixed("two"),
    row=whole("one_or_each_row"),
    width=varying("markets"),
    firms=whole("one_or_each"),
    basis=fixed("two", "quotes", "nodes"),
    start=fixed("quotes"),
    tolerances=fixed("two"),
    returns={"shares": _BY_QUOTES, "cutoffs": _BY_QUOTES},
)
# Equal profit: (p - r) (q_1 + V(1 - F(p))) = (v - r) q_1, solved for p.
quantile_table = kernel_op(
    price_law.quantile_table,
    shares=_BY_QUOTES,
    low=varying("markets"),
    high=varying("markets"),
    basis=fixed("quotes", "levels"),
    returns={"prices": varying("markets", "levels")},
)
# The same equation solved for F, at prices x scaled to [0, 1].
unit_law = kernel_op(
    price_law.unit_law,
    x=varying("prices"),
    law=whole("prices"),
    shares=_BY_QUOTES,
    returns={"cdf": varying("prices"), "log_pdf": varying("prices")},
)


def search_equilibrium(
    search_cost_cdf: Any, grid: CostGrid, width: Any, firms: ArrayLike, row: ArrayLike | None = None
) -> tuple[Any, Any]:
    """Each market's search shares and cutoffs, given the width of its prices.

    Parameters
    ----------
    search_cost_cdf : tensor
        G at `grid.costs`: a vector for all markets, or a matrix.
    grid : CostGrid
    width : tensor
        The valuation less the lowest price, one value a market.
    firms : int, or one a market
    row : array_like, optional
        Each market's row of that matrix. By default there is one row a market.

    Returns
    -------
    search_share, cutoff : tensor
        Over (market, K) and (market, K - 1). Entries beyond a market's own firms are zero. A market
        that does not solve gets NaN, which a sampler rejects.

    Examples
    --------
    >>> grid = bs.CostGrid(0.01, 100)
    >>> cdf = stats.expon(scale=5).cdf(grid.costs)
    >>> shares, cutoffs = bs.nonsequential.search_equilibrium(cdf, grid, np.array([40.0]), 4)
    """
    numbers = whole_numbers("firms", firms, 2)
    table = pt.atleast_2d(pt.as_tensor(search_cost_cdf))
    widths = pt.atleast_1d(pt.as_tensor(width))
    return equilibrium_of(table, grid, widths, held(numbers), int(numbers.max()), row)


def equilibrium_of(
    table: Tensor,
    grid: CostGrid,
    width: Tensor,
    firms: Tensor,
    most: int,
    row: Tensor = None,
    by_cutoff: bool = False,
) -> tuple[Tensor, Tensor]:
    """`search_equilibrium` for `firms` that are a tensor, with no entry above `most`.

    With `by_cutoff`, `width` is the first cutoff.
    """
    basis, start, tolerances = fixed_point.solver_settings(most)
    shares, cutoffs = solve_markets(
        table=pt.specify_shape(table, (None, grid.size)),
        span=held(grid.span),
        row=pt.arange(table.shape[0]) if row is None else held(row),
        width=width,
        firms=firms,
        basis=precision(basis, fixed_point.cutoff_basis(most, "rough")),
        start=held(start - start[0] * by_cutoff),
        tolerances=precision(tolerances, _SAMPLING_TOLERANCES),
    )
    return shares, cutoffs[:, :-1]


def margin_laws(search_share: Tensor, firms: int) -> PriceLaws:
    """The laws of price less marginal cost, in units of their width."""
    ratio = price_law.cost_ratio(search_share, pt)
    return price_laws(search_share, ratio, ratio + 1, firms)


def ends_of(
    search_share: Tensor, mean: Tensor, cutoff: Tensor, firms: int
) -> tuple[Tensor, Tensor]:
    """The lowest price and the valuation of laws with this `mean` and first `cutoff`."""
    demand, gains = fixed_point.cutoff_basis(firms)
    total = np.arange(1.0, firms + 1) * (np.arange(firms) > 0)
    unit = price_law.unit_quantiles(search_share, held(np.column_stack([total, demand])))
    width = cutoff / (unit @ held(gains[0]))
    low = mean - width * (unit @ held(fixed_point.nodes_of(firms)[1]))
    return low, low + width


def implied_marginal_cost(search_share: Any, lowest_price: Any, valuation: Any) -> Any:
    r"""The marginal cost at which the lowest and the highest price earn the same.

    Parameters
    ----------
    search_share : tensor
        Over (market, quotes).
    lowest_price, valuation : tensor
        One value a market.

    Returns
    -------
    tensor

    Notes
    -----
    .. math:: r = \frac{\underline p \sum_k k q_k - v q_1}{\sum_k k q_k - q_1}

    Examples
    --------
    >>> shares = pm.math.constant([[0.5, 0.5]])
    >>> bs.nonsequential.implied_marginal_cost(shares, 8.0, 10.0).eval()
    array([7.])
    """
    return lowest_price - (valuation - lowest_price) * price_law.cost_ratio(
        pt.as_tensor(search_share), pt
    )


def price_quantiles(
    search_share: Any, lowest_price: Any, valuation: Any, levels: Any, firms: int
) -> Any:
    """The prices at which F equals `levels`, as `NoisyPrice` takes them.

    Parameters
    ----------
    search_share, lowest_price, valuation, firms
        As for `price_laws`.
    levels : array

    Returns
    -------
    tensor
        Over (market, level).

    Examples
    --------
    >>> shares, levels = pm.math.constant([[0.5, 0.5]]), np.array([0, 0.5, 1])
    >>> low, high = pm.math.constant([8.0]), pm.math.constant([10.0])
    >>> prices = bs.nonsequential.price_quantiles(shares, low, high, levels, 2)
    """
    basis = price_law.demand_basis(firms, np.asarray(levels))
    shares, low, high = map(pt.as_tensor, (search_share, lowest_price, valuation))
    if shares.ndim == 2 and low.broadcastable == high.broadcastable == shares.broadcastable[:1]:
        return quantile_table(shares, low, high, held(basis[:, 1:].copy()))
    unit = price_law.unit_quantiles(shares, held(basis))
    return low[..., None] + (high - low)[..., None] * unit


def price_laws(
    search_share: Tensor, lowest_price: Tensor, valuation: Tensor, firms: int
) -> PriceLaws:
    """Each market's price law, as `Model.observe` takes it.

    Parameters
    ----------
    search_share : tensor
        Over (market, quotes): the shares of consumers who see 1 to `firms` prices.
    lowest_price, valuation : tensor
        The ends of each market's prices.
    firms : int
        The most firms in a market.

    Returns
    -------
    PriceLaws

    Examples
    --------
    >>> low, high = pm.math.constant([8.0]), pm.math.constant([10.0])
    >>> laws = bs.nonsequential.price_laws(pm.math.constant([[0.5, 0.5]]), low, high, 2)
    """
    given = {"search_share": search_share, "lowest_price": lowest_price, "valuation": valuation}
    return PriceLaws.of(
        lambda levels: price_quantiles(search_share, lowest_price, valuation, levels, firms),
        firms,
        lambda market: Distribution(NonsequentialPrice, given | {"market": market}),
    )


class NonsequentialPrice(PriceDistribution):
    """The equilibrium price law of nonsequential search.

    Parameters
    ----------
    name : str
    search_share : tensor_like
        The shares who see 1 to K prices: a vector, or a matrix with one row a market.
    valuation : tensor_like
        A number, or one value a market.
    lowest_price, marginal_cost : tensor_like
        One of the two, likewise.
    market : array_like, optional
        Each price's row.
    tick : float, default 0
        The step to which prices are rounded.
    observed : array_like, optional

    Examples
    --------
    >>> with pm.Model():
    ...     shares = pm.Dirichlet("shares", np.ones(3))
    ...     price = bs.NonsequentialPrice(
    ...         "price", shares, valuation=10, lowest_price=8, observed=[8.5, 9.2, 9.9]
    ...     )
    """

    signature = "(),(),(),(m,k)"

    @staticmethod
    def _parameters(  # type: ignore[override]
        search_share: Any,
        *,
        valuation: Any,
        lowest_price: Any = None,
        marginal_cost: Any = None,
        market: Any = None,
    ) -> list[Any]:
        if (lowest_price is None) == (marginal_cost is None):
            raise InputError("Give either lowest_price or marginal_cost.")
        shares = pt.as_tensor(search_share).astype("float64")
        if lowest_price is None:
            ratio = price_law.cost_ratio(shares, pt)
            lowest_price = (marginal_cost + ratio * valuation) / (1 + ratio)
        low, high = pt.as_tensor(lowest_price), pt.as_tensor(valuation)
        if shares.ndim == 1:
            return [pt.as_tensor(0), low, high, shares[None, :]]
        rows = pt.arange(shares.shape[0]) if market is None else pt.as_tensor(market)
        return [rows, low[rows] if low.ndim else low, high[rows] if high.ndim else high, shares]

    @staticmethod
    def _conditions(*parameters: Any) -> list[Any]:
        _, low, high, shares = parameters
        return [high > low, shares >= 0, shares[:, 0] > 0]

    @staticmethod
    def _quantile(u: Any, *parameters: Any) -> Any:
        market, low, high, shares = parameters
        own, k = shares[market], pt.arange(1, shares.shape[-1] + 1)
        sold = (own * k * (1 - u[..., None]) ** (k - 1)).sum(axis=-1)
        ratio = price_law.cost_ratio(own, pt)
        return low + (high - low) * ((1 + ratio) * own[..., 0] / sold - ratio)

    @staticmethod
    def _cdf_and_log_pdf(price: Any, *parameters: Any) -> tuple[Any, Any]:
        market, low, high, shares = parameters
        cdf, log_pdf = over_prices(
            lambda x, law: unit_law(x, law, shares), (price - low) / (high - low), market
        )
        return cdf, log_pdf - pt.log(high - low)
