"""The economic quantities of each market, from posterior draws and point estimates alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayessearch.results.summary import Quantity

_AVERAGED = ("share who see one price", "mean number of prices seen", "margin on the price paid")
PREMIUMS = "share of the variance of prices that is lasting premium"
SEARCH = "share of the variance of prices that is search"
KEEP_PLACE = "chance that a seller whose price changes keeps its place"


def market_quantities(state: xr.Dataset) -> dict[str, xr.DataArray]:
    """From `search_share`, `lowest_price`, `valuation` and `marginal_cost`."""
    shares = state["search_share"]
    one = shares.isel(quotes=0, drop=True)
    return {
        "share who see one price": one,
        "mean number of prices seen": xr.dot(shares, shares["quotes"]),
        # Every price earns what the highest does, so this is also profit for each consumer.
        "margin on the price paid": one * (state["valuation"] - state["marginal_cost"]),
        "marginal cost": state["marginal_cost"],
        "lowest price": state["lowest_price"],
        "valuation": state["valuation"],
    }


def with_averages(quantities: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    averages = {f"{name}, mean of markets": quantities[name].mean("market") for name in _AVERAGED}
    return {**averages, **quantities}


def variation(draws: xr.Dataset) -> list[Quantity]:
    """How markets differ, in a model in which they do."""
    found = {"effect on log search cost": draws["effect"]} if "effect" in draws else {}
    if "market_odds" in draws:
        lifts = xr.apply_ufunc(np.log, draws["market_odds"])
        found |= {
            "sd across markets of log search costs": draws["scale_spread"],
            "sd across markets of the logit of G": lifts.std("market"),
            "weight of other markets' margins in a market's": draws["margin_pooling"],
        }
    return [Quantity(name, values) for name, values in found.items()]


def equilibrium_quantities(equilibria: Mapping[Any, Any]) -> dict[str, xr.DataArray]:
    """The same quantities for known equilibria, by market."""
    states = [
        xr.Dataset(
            {
                "search_share": ("quotes", each.search_shares),
                **{
                    name: getattr(each, name)
                    for name in ("lowest_price", "valuation", "marginal_cost")
                },
            },
            {"quotes": range(1, each.firms + 1), "market": market},
        )
        for market, each in equilibria.items()
    ]
    return with_averages(market_quantities(xr.concat(states, "market", join="outer", fill_value=0)))
