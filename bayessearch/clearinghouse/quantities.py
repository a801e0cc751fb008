"""The identified quantities, from posterior draws, point estimates and the truth alike."""

from typing import Any

from bayessearch._checks import positive
from bayessearch.clearinghouse.primitives import Primitives
from bayessearch.errors import InputError

MEAN_FIRMS = "mean number of firms"
FIRMS_PROBABILITY = "probability of N firms"
FULL_COST = "marginal cost with click fees"
CLICK_COST = "click fees for each sale"


def identified(primitives: Primitives, click_fee: float) -> dict[str, Any]:
    found = {
        "valuation": primitives.valuation,
        "marginal cost": primitives.marginal_cost,
        "shopper share": primitives.shopper_share,
        "listing fee for each sale to shoppers": primitives.listing_cost,
    }
    if click_fee:
        found.update(
            {
                FULL_COST: primitives.marginal_cost + primitives.click_cost,
                CLICK_COST: primitives.click_cost,
                "conversion rate": click_fee / primitives.click_cost,
            }
        )
    return found


def fixed_scale(
    shoppers: float | None, loyals: float | None, listing_fee: float | None, click_fee: float
) -> tuple[str, float] | None:
    options = {"shoppers": shoppers, "loyals": loyals, "listing_fee": listing_fee}
    fixed = [(name, positive(name, value)) for name, value in options.items() if value is not None]
    if len(fixed) > 1:
        raise InputError(
            "Give only one of shoppers, loyals and listing_fee: the data fix their ratios."
        )
    if listing_fee is not None and not click_fee:
        raise InputError(
            "Without a click fee the listing fee fixes no scale. Give shoppers or loyals."
        )
    return fixed[0] if fixed else None


def levels_at(scale: tuple[str, float], primitives: Primitives, click_fee: float) -> dict[str, Any]:
    """Without a click fee the conversion rate stays unknown, and with it the listing fee."""
    name, value = scale
    per_shopper = {"shoppers": 1 + 0 * primitives.loyal_ratio, "loyals": primitives.loyal_ratio}
    if click_fee:
        per_shopper["listing_fee"] = primitives.listing_cost * click_fee / primitives.click_cost
    return {
        key.replace("_", " "): value * ratio / per_shopper[name]
        for key, ratio in per_shopper.items()
    }
