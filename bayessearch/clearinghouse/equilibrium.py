"""The clearinghouse equilibrium and the prices that consumers pay in it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayessearch import limits
from bayessearch._checks import positive, whole_number
from bayessearch.clearinghouse.primitives import ListedLaws, Primitives, listed_quantile
from bayessearch.errors import InputError, NoEquilibriumError
from bayessearch.numerics.jit import Array
from bayessearch.numerics.law import PriceLaw
from bayessearch.numerics.quadrature import gauss_nodes

PRICES = (
    "mean_listed_price",
    "mean_lowest_price",
    "loyal_price",
    "shopper_price",
    "mean_paid_price",
)


def outcomes(primitives: Primitives, firms: int) -> dict[str, Any]:
    """A row of the paper's Table V, for primitives of any shape.

    `profit` is a firm's, in units of shoppers times the conversion rate.
    """
    top, margin = primitives.valuation, primitives.valuation - primitives.marginal_cost
    if firms == 1:
        return {
            **dict.fromkeys(PRICES, top),
            "listing_probability": 0 * top,
            "profit": margin * (1 + primitives.loyal_ratio),
        }
    most = margin * (firms - 1) / firms - primitives.click_cost
    if np.any(too_dear := (primitives.listing_cost >= most) & (margin > 0)):
        # Nobody lists, and each firm sells at the valuation to its share of all consumers.
        listing_cost = np.where(too_dear, margin / 4, primitives.listing_cost)
        click_cost = np.where(too_dear, 0, primitives.click_cost)
        usual = outcomes(
            replace(primitives, listing_cost=listing_cost, click_cost=click_cost), firms
        )
        alone = outcomes(primitives, 1) | {"profit": margin * (1 + primitives.loyal_ratio) / firms}
        return {name: np.where(too_dear, alone[name], usual[name]) for name in usual}
    levels, weights = gauss_nodes(96, 0.1, 0.003)
    prices = listed_quantile(
        levels, *(np.asarray(part)[..., None] for part in primitives.law_arguments(firms))
    )
    listing = np.asarray(primitives.listing_probability(firms))
    nobody = (1 - listing) ** firms
    lowest_density = firms * listing[..., None] * (1 - listing[..., None] * levels) ** (firms - 1)
    listed, lowest = prices @ weights, (prices * lowest_density) @ weights / (1 - nobody)
    loyal, shopper = listing * listed + (1 - listing) * top, (1 - nobody) * lowest + nobody * top
    paid = loyal + primitives.shopper_share * (shopper - loyal)
    return {
        **dict(zip(PRICES, (listed, lowest, loyal, shopper, paid), strict=True)),
        "listing_probability": listing,
        "profit": margin * (primitives.loyal_ratio + primitives.alone(firms)) / firms,
    }


@dataclass(frozen=True, eq=False)
class Equilibrium(PriceLaw):
    """The equilibrium with a given number of firms. `solve` makes it; do not call the class.

    `cdf`, `pdf` and `quantile` are those of a listed price. A monopolist charges the valuation.

    Attributes
    ----------
    primitives : Primitives
    firms : int
    listing_probability : float
    mean_listed_price, mean_lowest_price : float
    loyal_price, shopper_price, mean_paid_price : float
        What loyals, shoppers and all consumers pay on average.
    profit : float

    Examples
    --------
    >>> fees = {"listing_fee": 5, "click_fee": 0.2, "conversion": 0.08}
    >>> buyers = {"valuation": 450, "loyals": 26, "shoppers": 13}
    >>> median = bs.clearinghouse.solve(marginal_cost=86, firms=3, **fees, **buyers).quantile(0.5)
    """

    primitives: Primitives
    firms: int
    listing_probability: float
    mean_listed_price: float
    mean_lowest_price: float
    loyal_price: float
    shopper_price: float
    mean_paid_price: float
    profit: float

    def _cdf_and_log_pdf(self, prices: Array) -> tuple[Array, Array]:
        if self.firms == 1:
            top = self.primitives.valuation
            return (prices >= top).astype(float), np.where(prices == top, np.inf, -np.inf)
        return ListedLaws(self.primitives, np.array([self.firms])).cdf_and_log_pdf(
            prices, np.zeros(prices.size, dtype=int)
        )

    def _quantile(self, levels: Array) -> Array:
        if self.firms == 1:
            return np.full(levels.size, self.primitives.valuation)
        return np.minimum(
            listed_quantile(levels, *self.primitives.law_arguments(self.firms)),
            self.primitives.valuation,
        )


def check_click_fee(click_fee: float) -> float:
    return positive("click_fee", click_fee, or_zero=True)


def solve(
    *,
    valuation: float,
    marginal_cost: float,
    listing_fee: float,
    conversion: float,
    loyals: float,
    shoppers: float,
    click_fee: float,
    firms: int,
) -> Equilibrium:
    """The symmetric equilibrium with a given number of firms.

    Parameters
    ----------
    valuation, marginal_cost, listing_fee, click_fee : float
        In the unit of prices.
    conversion : float
        The chance that a click leads to a sale.
    loyals, shoppers : float
        How many there are. The loyals are split evenly among the firms.
    firms : int

    Returns
    -------
    Equilibrium

    Examples
    --------
    >>> fees = {"listing_fee": 5, "click_fee": 0.2, "conversion": 0.08}
    >>> buyers = {"valuation": 450, "loyals": 26, "shoppers": 13}
    >>> market = bs.clearinghouse.solve(marginal_cost=86, firms=3, **fees, **buyers)
    >>> market.shopper_price < market.loyal_price
    True
    """
    firms = whole_number("firms", firms, 1, limits.FIRMS)
    if positive("conversion", conversion) > 1:
        raise InputError(f"conversion is a probability and cannot exceed 1; got {conversion}.")
    buyers = positive("shoppers", shoppers) * conversion
    primitives = Primitives(
        positive("valuation", valuation),
        positive("marginal_cost", marginal_cost, or_zero=True),
        positive("loyals", loyals, or_zero=True) / shoppers,
        positive("listing_fee", listing_fee) / buyers,
        check_click_fee(click_fee) / conversion,
    )
    if valuation <= marginal_cost:
        raise InputError(f"valuation ({valuation}) must exceed marginal_cost ({marginal_cost}).")
    gain = (valuation - marginal_cost) * conversion * (firms - 1) / firms
    if firms > 1 and listing_fee + shoppers * click_fee >= shoppers * gain:
        raise NoEquilibriumError(
            f"The fees are too high for any of {firms} firms to list: the listing fee plus the "
            f"shoppers' click fees is {listing_fee + shoppers * click_fee:.4g}, but must be below "
            f"{shoppers * gain:.4g}, the most that listing can gain."
        )
    found = {name: float(value) for name, value in outcomes(primitives, firms).items()}
    return Equilibrium(primitives, firms, **{**found, "profit": found["profit"] * buyers})
