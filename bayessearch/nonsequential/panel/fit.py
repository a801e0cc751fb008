"""The fit of the nonsequential model to a panel."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch._checks import fraction
from bayessearch.data.markets import Markets
from bayessearch.data.persistence import Ranks
from bayessearch.errors import InputError
from bayessearch.nonsequential.equilibrium import MarketLaws
from bayessearch.nonsequential.fit import NonsequentialFit
from bayessearch.nonsequential.panel.net_prices import NetPrices
from bayessearch.nonsequential.panel.process import posted
from bayessearch.nonsequential.quantities import KEEP_PLACE, PREMIUMS, SEARCH
from bayessearch.numerics.jit import Array
from bayessearch.observation.rounding import Rounding
from bayessearch.reporting.page import Section, in_words
from bayessearch.results.curves import band, interval_names
from bayessearch.results.estimate import Result
from bayessearch.results.summary import SAMPLE_DIMS, Quantity

_UNCHANGED = "share of unchanged prices"
# A predicted share or correlation that is off by less than this is no misfit, however precise.
_SLIGHT = 0.1
_REPLICATED, _BY_CHANCE = 40, 2


class PanelFit(NonsequentialFit):
    """The fit of a panel. `check_prices` compares net prices, and LOO leaves out markets."""

    loo_unit = "market"

    @property
    def _net(self) -> NetPrices:
        assert self.model.net_prices is not None
        return self.model.net_prices

    @property
    def _judged(self) -> Markets:
        return self._net.markets

    @cached_property
    def quantities(self) -> list[Quantity]:
        usual = super().quantities
        if self.is_prior:
            return usual
        share = self.draws["premium_share"]
        own = [
            Quantity(PREMIUMS, share.mean("market")),
            Quantity(SEARCH, 1 - share.mean("market"), "includes noise and rounding"),
            Quantity(KEEP_PLACE, self.draws["keep_place"]),
            Quantity("lasting premiums' share in a market", share, local=True),
        ]
        return sorted([*usual, *own], key=lambda each: each.local)

    def premiums(self) -> pd.DataFrame:  # type: ignore[override]  # these have no intervals
        """Each seller's lasting premium over its market's average seller.

        Returns
        -------
        pandas.DataFrame
            `market`, `seller`, the best linear prediction of its `premium`, and the `spells` of
            unchanged prices that it rests on. With few spells it is shrunk towards zero.
        """
        sellers = self._net.starts.groupby(["market", "seller"])["premium"]
        return sellers.agg(premium="first", spells="size").reset_index()

    def _replicated(self, draw: xr.Dataset, keep_price: float, rng: np.random.Generator) -> Any:
        """Posted prices of the same sellers in the same periods, with new premiums and draws."""
        net, observation, parts = self._net, self.model.observation, []
        levels = dict(iter(net.starts.groupby("market")))
        every = dict(iter(net.spells.prices.groupby("market")))
        state = {name: values.data for name, values in draw.items()}

        def record(prices: Array) -> Array:
            rounding = Rounding.of(observation.grids, prices.size)
            return rounding.rounded(prices, rng.random(prices.size))

        for m, name in enumerate(net.markets.labels):
            time, seller = every[name]["time"].to_numpy(), pd.factorize(every[name]["seller"])[0]
            shifts = levels[name].groupby("period")["shift"].first()
            shifts = shifts.reindex(np.sort(every[name]["period"].unique())).ffill().to_numpy()
            law = MarketLaws(
                *(state[n][m, ...] for n in ("search_share", "lowest_price", "valuation"))
            )
            shape, share = (time.max() + 1, seller.max() + 1), state["premium_share"][m]
            grid, sd = np.linspace(0, 1, 257), levels[name]["sd"].iloc[0]
            drawn = np.interp(rng.random(shape), grid, law.quantiles(grid))
            # A seller that keeps its place keeps its noise too, so the draws stand for both.
            drawn = drawn.mean() + (drawn - drawn.mean()) * sd / drawn.std()
            premiums = rng.normal(0, sd * np.sqrt(share / (1 - share)), shape[1])
            chances = keep_price, float(state["keep_place"])
            prices = posted(drawn, shifts[:, None] + premiums, *chances, record, rng)
            parts.append(every[name].assign(price=prices[time, seller]))
        return Ranks.of(pd.concat(parts)).statistics()

    def check_persistence(
        self, *, draws: int = 100, seed: int = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The persistence of the posted prices against that of panels replicated from the fit.

        Parameters
        ----------
        draws : int, default 100
            How many panels to replicate.
        seed : int, default 0
        level : float, default 0.95

        Returns
        -------
        pandas.DataFrame
            The rows of `bayessearch.check_persistence`, each `observed` and `predicted`, with the
            limits of the prediction. The share of unchanged prices is matched by design.
        """
        self.diagnostics()  # prior draws have no premiums, and it says so
        rng, prices = np.random.default_rng(seed), self._net.spells.prices
        seen = Ranks.of(prices[prices["market"].isin(self.model.markets.labels)]).statistics()
        names = ["search_share", "lowest_price", "valuation", "premium_share", "keep_place"]
        chosen = self.select(draws)[names].isel(chain=0)
        each = [chosen.isel(draw=i) for i in range(chosen.sizes["draw"])]
        ties = np.mean([self._replicated(one, 0.0, rng)[_UNCHANGED][0] for one in each[::20]])
        keep_price = (seen[_UNCHANGED][0] - ties) / max(1 - ties, 1e-9)
        found = pd.DataFrame(
            {name: value for name, (value, _) in self._replicated(one, keep_price, rng).items()}
            for one in each
        ).reindex(columns=[*seen])
        found = found.fillna(found.mean())
        limits = zip(
            interval_names(level), band(found.to_numpy(), fraction("level", level)), strict=True
        )
        columns = {"statistic": [*seen], "observed": [value for value, _ in seen.values()]}
        return pd.DataFrame(
            {**columns, "predicted": found.mean().to_numpy(), **dict(limits), "note": self.caveat}
        )

    @property
    def scored(self) -> dict[str, Array]:
        known = self.model.known_cost.mean
        return super().scored | ({} if known is None else {"recorded cost": np.nan_to_num(known)})

    def log_likelihood(self) -> xr.DataArray:
        """Each market's log likelihood at each draw, with its location and scale summed out."""
        self.model.require_current("The likelihood of a panel")
        found = np.array([*self.evaluate("market_log_likelihood", self.draws)])
        coords = {dim: self.draws[dim] for dim in SAMPLE_DIMS}
        found = found.reshape(*self.draws["noise"].shape, -1)
        return xr.DataArray(found, coords | {"left_out_market": self.model.markets.labels})

    def loo(self) -> Any:
        if len(self.model.markets) < 2:
            raise InputError("LOO leaves out whole markets of a panel, but there is one market.")
        return super().loo()

    @cached_property
    def _persistence(self) -> pd.DataFrame:
        return self.check_persistence(draws=_REPLICATED)

    def misfits(self) -> list[str]:
        table = self._persistence
        outside = ~table["observed"].between(table["lower_95"], table["upper_95"])
        missed = outside & ((table["observed"] - table["predicted"]).abs() > _SLIGHT)
        # A small panel has figures so noisy that one in twenty misses by chance.
        if missed.sum() <= _BY_CHANCE:
            return super().misfits()
        return [
            *super().misfits(),
            f"The model misses the persistence of prices in {missed.sum()} of {len(table)} "
            f"figures, by more than {_SLIGHT:g} each.",
        ]

    def differences(self, estimates: Sequence[Result]) -> list[str]:
        return [
            "The published estimators get the prices net of each seller's mean. They take each "
            "market in each period for a market of its own, and all that is left for search."
        ]

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        usual = super().sections(compare)
        if self.is_prior:
            return usual
        share, table = self.draws["premium_share"].mean("market"), self._persistence
        blocks: list[Any] = [
            [
                f"Lasting premiums make up {in_words(share, '.0%')} of the variance of prices "
                "within a period. The rest is search, with some noise and rounding.",
                "A seller whose price changes keeps its place with a chance of "
                f"{in_words(self.draws['keep_place'], '.0%')}.",
            ],
            "The persistence of posted prices, beside that of panels replicated from the fit. The "
            "first quartile is the cheapest. The check of prices further down is of net prices.",
            table.drop(columns="note"),
        ]
        place = [each.title for each in usual].index("Findings") + 1
        return [
            *usual[:place],
            Section("Lasting premiums and sticky prices", blocks),
            *usual[place:],
        ]


def with_persistence(draws: xr.Dataset, net: NetPrices, seed: int) -> xr.Dataset:
    """Persistence is estimated beforehand, so its draws are independent of the chains'."""
    chance, ratio = net.persistence
    picked = np.random.default_rng(seed).integers(chance.size, size=draws["noise"].shape)
    return draws.assign(
        keep_place=(SAMPLE_DIMS, chance[picked]),
        premium_share=((*SAMPLE_DIMS, "market"), (ratio / (1 + ratio))[picked]),
    )
