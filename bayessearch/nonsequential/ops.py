"""The nonsequential equilibrium and its price law, for use in any PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayessearch.errors import InputError
from bayessearch.nonsequential.kernels import fixed_point, price_law
from bayessearch.numerics.jit import integers
from bayessearch.numerics.kernel_op import KernelOp, held
from bayessearch.numerics.table import CostGrid
from bayessearch.observation.distributions import PriceDistribution, over_prices

solve_markets: Any = KernelOp.wrapping(
    fixed_point.solve_markets, "(b,j),(two),(r),(m),(f),(two,k,n)->(m,k),(m,k)", "dcidic"
)
quantile_table: Any = KernelOp.wrapping(
    price_law.quantile_table, "(m,k),(m),(m),(k,j)->(m,j)", "dddc"
)
unit_law: Any = KernelOp.wrapping(price_law.unit_law, "(n),(n),(m,k)->(n),(n)", "did")


def search_equilibrium(
    search_cost_cdf: Any, grid: CostGrid, width: Any, firms: ArrayLike, row: ArrayLike | None = None
) -> tuple[Any, Any]:
    """Each market's search shares (markets, K) and cutoffs (markets, K - 1).

    `search_cost_cdf` is G at `grid.costs`: a vector for all markets, or a matrix from which
    `row` picks (by default, one row a market). `width` is the valuation less the lowest price,
    one value a market. `firms` is known. Entries beyond a market's own firms are zero, and a
    market that does not solve gets NaN, which a sampler rejects.
    """
    numbers = np.atleast_1d(firms)
    if numbers.dtype.kind not in "iu" or numbers.min() < 2:
        raise InputError(f"firms must be whole numbers of at least 2; got {firms!r}.")
    return equilibrium_of(
        search_cost_cdf, grid, width, held(integers(numbers)), int(numbers.max()), row
    )


def equilibrium_of(
    search_cost_cdf: Any, grid: CostGrid, width: Any, firms: Any, most: int, row: ArrayLike | None
) -> tuple[Any, Any]:
    """`search_equilibrium` for `firms` that are a tensor, with no entry above `most`."""
    table, width = pt.as_tensor(search_cost_cdf), pt.atleast_1d(pt.as_tensor(width))
    table = pt.specify_shape(table, (None,) * (table.ndim - 1) + (grid.size,))
    if table.ndim == 1:
        table, row = table[None, :], [0]
    rows = pt.arange(table.shape[0]) if row is None else held(integers(row))
    shares, cutoffs = solve_markets(
        table,
        held(grid.span),
        rows,
        width,
        firms,
        held(fixed_point.cutoff_basis(most)),
    )
    return shares, cutoffs[:, :-1]


def implied_marginal_cost(search_share: Any, lowest_price: Any, valuation: Any) -> Any:
    """The marginal cost at which the lowest and the highest price earn the same."""
    return lowest_price - (valuation - lowest_price) * price_law.cost_ratio(
        pt.as_tensor(search_share), pt
    )


def price_quantiles(
    search_share: Any, lowest_price: Any, valuation: Any, levels: Any, firms: int
) -> Any:
    """Prices (markets, levels) at which F equals `levels`, as `NoisyPrice` takes them."""
    basis = price_law.demand_basis(firms, np.asarray(levels))
    shares, low, high = map(pt.as_tensor, (search_share, lowest_price, valuation))
    if shares.ndim == 2 and low.broadcastable == high.broadcastable == shares.broadcastable[:1]:
        return quantile_table(shares, low, high, held(basis[:, 1:].copy()))
    unit = price_law.unit_quantiles(shares, held(basis))
    return low[..., None] + (high - low)[..., None] * unit


class NonsequentialPrice(PriceDistribution):
    """The equilibrium price law of nonsequential search.

    `NonsequentialPrice(name, search_share, valuation=, lowest_price= or marginal_cost=,
    market=, tick=, observed=)`. `search_share` is a vector, or a matrix with one row a market;
    the other parameters are then numbers or have one value a market, and `market` gives each
    price's row.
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
