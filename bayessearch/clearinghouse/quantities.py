"""The identified quantities, from posterior draws, point estimates and the truth alike."""

from typing import Any

from bayessearch.clearinghouse.primitives import Primitives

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
