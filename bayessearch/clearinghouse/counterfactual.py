"""Prices and profit by the number of firms, for each posterior draw."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch._checks import fraction
from bayessearch.clearinghouse.equilibrium import PRICES, outcomes
from bayessearch.clearinghouse.primitives import Primitives
from bayessearch.numerics.jit import Array
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.results.summary import Quantity, moments
from bayessearch.search.scenario import Scenario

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


def by_firms(fit: "ClearinghouseDraws", firms: Array) -> xr.Dataset:
    primitives = Primitives(*(part.to_numpy() for part in vars(fit.primitives).values()))
    if not (fit.model.scale and fit.model.click_fee):
        return outcome_table(primitives, firms)
    buyers = fit.levels()["shoppers"].to_numpy() * fit.model.click_fee / primitives.click_cost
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
    return (100 * (1 - table.shift(firms=-1) / table)).isel(firms=slice(-1))


def mergers(fit: "ClearinghouseDraws", level: float) -> pd.DataFrame:
    return _summarised(
        fit,
        merger_effects(by_firms(fit, np.arange(1, fit.model.firms[-1] + 1))[list(PRICES)]),
        level,
    )


def changed(
    table: Callable[[Array], xr.Dataset],
    chances: xr.DataArray,
    firms: int | None = None,
    added_firms: int | None = None,
) -> Counterfactual:
    """`table` gives outcomes, and `chances` is P(N), both over (chain, draw, firms)."""
    scenario = Scenario(
        1.0, firms, -1 if firms is None and added_firms is None else added_firms or 0
    )
    old = chances["firms"].to_numpy()
    new = np.maximum(old + scenario.added_firms, 1) if firms is None else scenario.new_firms(old)

    def flat(values: Any) -> Any:
        return (
            values.assign_coords(firms=old)
            .stack(sample=("chain", "draw"), create_index=False)
            .transpose("sample", "firms")
        )

    before, after = flat(table(old)), flat(table(new))
    monopoly = after["listing_probability"] == 0
    description = f"{', '.join(scenario.changes()) or 'no change'}, from each number of firms"
    failures, weights = xr.zeros_like(monopoly), flat(chances).to_numpy()
    return Counterfactual(description, before, after, monopoly, failures, weights=weights)


def counterfactual(
    fit: "ClearinghouseDraws", firms: int | None, added_firms: int | None, level: float
) -> Counterfactual:
    found = changed(partial(by_firms, fit), fit.draws["firms_probability"], firms, added_firms)
    return replace(found, caveat=fit.caveat, level=fraction("level", level))
