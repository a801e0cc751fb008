"""The law of a listed price, for use in any PyMC model."""

from typing import Any

import pytensor.tensor as pt

from bayessearch.clearinghouse import kernels
from bayessearch.clearinghouse.primitives import Primitives, listed_quantile
from bayessearch.graphs.kernel_op import fixed, kernel_op, varying
from bayessearch.graphs.variables import Tensor, held
from bayessearch.observation.base import Distribution, PriceLaws
from bayessearch.observation.distributions import PriceDistribution, over_prices

_EACH = varying("prices")
# F = (1 - y^(1/(firms-1))) / alpha, where y = ((v - p) loyals + alone (v - cost)) / (p - cost).
listed_law = kernel_op(
    kernels.listed_law,
    price=_EACH,
    valuation=_EACH,
    cost=_EACH,
    loyals=_EACH,
    alone=_EACH,
    firms=fixed("prices"),
    returns={"cdf": _EACH, "log_pdf": _EACH},
)


def price_laws(primitives: Primitives, firms: Tensor) -> PriceLaws:
    """The law of a listed price for each number of `firms`."""
    return PriceLaws.of(
        lambda levels: listed_quantile(held(levels), *primitives.law_arguments(firms[:, None])),
        2,
        lambda law: Distribution(ClearinghousePrice, {"firms": firms[law], **vars(primitives)}),
    )


class ClearinghousePrice(PriceDistribution):
    """The price that a firm lists on the comparison site when there are `firms` firms.

    Parameters
    ----------
    name : str
    valuation, marginal_cost, loyal_ratio, listing_cost : tensor_like
        As in `clearinghouse.Primitives`. All parameters broadcast.
    click_cost : tensor_like, default 0
    firms : tensor_like
    tick : float, default 0
        The step to which prices are rounded.
    observed : array_like, optional

    Examples
    --------
    >>> with pm.Model():
    ...     price = bs.ClearinghousePrice(
    ...         "price", valuation=9, marginal_cost=2, loyal_ratio=2, listing_cost=1, firms=3
    ...     )
    """

    signature = "(),(),(),(),()"

    @staticmethod
    def _parameters(  # type: ignore[override]
        *,
        valuation: Any,
        marginal_cost: Any,
        loyal_ratio: Any,
        listing_cost: Any,
        firms: Any,
        click_cost: Any = 0.0,
    ) -> list[Any]:
        *primitives, count = (
            pt.as_tensor(part).astype("float64")
            for part in (valuation, marginal_cost, loyal_ratio, listing_cost, click_cost, firms)
        )
        return list(Primitives(*primitives).law_arguments(count))

    @staticmethod
    def _conditions(*parameters: Any) -> list[Any]:
        _, _, loyals, alone, firms = parameters
        return [loyals >= 0, alone > 0, alone < 1, firms >= 2]

    @staticmethod
    def _quantile(u: Any, *parameters: Any) -> Any:
        return listed_quantile(u, *parameters)

    @staticmethod
    def _cdf_and_log_pdf(price: Any, *parameters: Any) -> tuple[Any, Any]:
        cdf, log_pdf = over_prices(listed_law, price, *parameters)
        return cdf, log_pdf
