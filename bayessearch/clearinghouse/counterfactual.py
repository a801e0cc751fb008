"""Prices and profit by the number of firms, for each posterior draw."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch.clearinghouse.equilibrium import PRICES, outcomes
from bayessearch.clearinghouse.primitives import Primitives
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.policy.assumptions import CLEARINGHOUSE
from bayessearch.policy.changes import Changes
from bayessearch.policy.result import Counterfactual
from bayessearch.results.effects import LOSE, STATES
from bayessearch.results.summary import SAMPLE_DIMS, Quantity, moments

if TYPE_CHECKING:
    from bayessearch.clearinghouse.draws import ClearinghouseDraws


def outcome_table(primitives: Primitives, firms: Array, buyers: Array | None = None) -> xr.Dataset:
    """Outcomes over (chain, draw, firms). Profit is in levels if the shoppers who buy are given."""
    rows = [outcomes(primitives, int(count)) for count in firms]
    table = xr.Dataset(
        {
            name: (("chain", "draw", "firms"), np.stack([row[name] for row in rows], axis=-1))
            for name in rows[0]
        },
        {"firms": firms},
    )
    if buyers is not None:
        return table.assign(profit=table["profit"] * buyers[..., None])
    return table.assign(
        profit_per_buyer=table["profit"] * primitives.shopper_share[..., None]
    ).drop_vars("profit")


def _fitted(fit: "ClearinghouseDraws") -> tuple[Primitives, Array | None]:
    """The primitives, and the shoppers who buy if the fit knows how many they are."""
    primitives = Primitives(*(part.to_numpy() for part in vars(fit.primitives).values()))
    if not (fit.model.scale and fit.model.click_fee):
        return primitives, None
    shoppers = fit.levels()["shoppers"].to_numpy()
    return primitives, shoppers * fit.model.click_fee / primitives.click_cost


def by_firms(fit: "ClearinghouseDraws", firms: Array) -> xr.Dataset:
    primitives, buyers = _fitted(fit)
    return outcome_table(primitives, firms, buyers)


def _summarised(fit: "ClearinghouseDraws", table: xr.Dataset, level: float) -> pd.DataFrame:
    def note(name: Any) -> str:
        return "; ".join(
            filter(
                None,
                [
                    fit.caveat,
                    "rests on the weakly identified conversion rate" if name == "profit" else "",
                ],
            )
        )

    return moments(
        [Quantity(str(name), values, note(name)) for name, values in table.items()], level
    ).rename(columns={"at": "firms"})


def levels(fit: "ClearinghouseDraws", level: float) -> pd.DataFrame:
    return _summarised(fit, by_firms(fit, np.arange(1, fit.model.firms[-1] + 1)), level)


def merger_effects(table: xr.Dataset) -> xr.Dataset:
    return (100 * (table / table.shift(firms=-1) - 1)).isel(firms=slice(-1))


def mergers(fit: "ClearinghouseDraws", level: float) -> pd.DataFrame:
    return _summarised(
        fit,
        merger_effects(by_firms(fit, np.arange(1, fit.model.firms[-1] + 1))[list(PRICES)]),
        level,
    )


def _with_site(primitives: Primitives, firms: Array, buyers: Array | None) -> xr.Dataset:
    """`outcome_table` with the site's revenue. Shoppers click once, if any firm lists."""
    table = outcome_table(primitives, firms, buyers)
    listing = table["listing_probability"]
    own = Primitives(*(np.asarray(part)[..., None] for part in vars(primitives).values()))
    clicks = 1 - (1 - listing) ** firms
    revenue = listing * firms * own.listing_cost + clicks * own.click_cost
    return table.assign(site_revenue_per_buyer=revenue * own.shopper_share)


def changed(
    old: Primitives,
    chances: xr.DataArray,
    fee: float,
    buyers: Array | None = None,
    **options: Any,
) -> Counterfactual:
    """`chances` is P(N) over (chain, draw, firms), and `fee` the click fee before the change."""
    if all(value is None for value in options.values()):
        options["added_firms"] = -1
    if any(hasattr(value, "items") for value in options.values()):
        raise InputError("The clearinghouse has one market, so each change is one number.")
    changes, firms = Changes.of(["all"], **options), chances["firms"].to_numpy()
    click_fee = float(np.nan_to_num(changes["click_fee"][0], nan=fee))
    if click_fee and not fee:
        raise InputError(
            "What a click fee costs a firm depends on the conversion rate, which only prices that "
            "were set under a click fee identify. These had none."
        )
    new = replace(
        old,
        listing_cost=old.listing_cost * changes["listing_fee_scale"][0],
        click_cost=old.click_cost * (click_fee / fee if fee else 1),
    )
    after = np.maximum(firms + changes["added_firms"], 1)
    after = np.where(np.isnan(changes["firms"]), after, changes["firms"]).astype(int)
    states = [
        _with_site(*each, buyers).assign_coords(firms=firms)
        for each in [(old, firms), (new, after)]
    ]
    both = xr.concat(states, "state").assign(weight=chances.drop_vars(SAMPLE_DIMS, errors="ignore"))
    both = both.stack(sample=SAMPLE_DIMS, create_index=False).rename(firms="market")
    weight, both = both["weight"], both.drop_vars("weight").assign_coords(state=STATES)
    spending = both[["shopper_price", "loyal_price"]].to_dataarray("consumer")
    loses = spending - spending[:, 0] > 1e-9 * spending
    shoppers = xr.DataArray(np.ravel(old.shopper_share), dims="sample")
    both[LOSE] = loses[0].drop_vars("consumer") * shoppers + loses[1].drop_vars("consumer") * (
        1 - shoppers
    )
    monopoly = both["listing_probability"].isel(state=1, drop=True) == 0
    never = dict.fromkeys(("failed", "closed", "jumped", "unstable", "beyond"), monopoly & False)
    draws = xr.Dataset(
        {
            "outcome": both.to_dataarray("quantity"),
            "spending": spending.assign_coords(consumer=["shoppers", "loyals"]),
            **never | {"collapsed": monopoly, "weight": weight},
        }
    ).transpose("state", "sample", "market", ...)
    words = f"{changes}, from each number of firms"
    return Counterfactual(words, draws, CLEARINGHOUSE, dim="firms")


def counterfactual(fit: "ClearinghouseDraws", **options: Any) -> Counterfactual:
    (primitives, buyers), chances = _fitted(fit), fit.draws["firms_probability"]
    return changed(primitives, chances, fit.model.click_fee, buyers, **options)
