"""The fit of the clearinghouse model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch.clearinghouse import structure
from bayessearch.clearinghouse.primitives import ListedLaws, Primitives, log_binomials
from bayessearch.clearinghouse.quantities import (
    CLICK_COST,
    FIRMS_PROBABILITY,
    MEAN_FIRMS,
    identified,
)
from bayessearch.inference.counterfactual import Counterfactual
from bayessearch.inference.firms import draw_rows, firms_table
from bayessearch.inference.fit import Draw, Fit
from bayessearch.inference.predictive import Check, check_curves
from bayessearch.inference.summary import Quantity
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.summed import sum_out

if TYPE_CHECKING:
    from bayessearch.reporting.page import Section

_FEWEST_DATES = 10


class ClearinghouseFit(Fit):
    loo_unit = "date"
    _price_group_noun = "groups of dates"

    @cached_property
    def primitives(self) -> Primitives:
        """Draws of the identified parameters."""
        return Primitives.of(self._draws)  # type: ignore[arg-type]

    def _levels(self) -> dict[str, xr.DataArray]:
        """What a fixed scale adds. Without a click fee the conversion rate stays unknown."""
        if not self.model.scale:
            return {}
        (name, value), primitives, click_fee = (
            self.model.scale,
            self.primitives,
            self.model.click_fee,
        )
        per_shopper = {
            "shoppers": xr.ones_like(primitives.loyal_ratio),
            "loyals": primitives.loyal_ratio,
        }
        if click_fee:
            per_shopper["listing_fee"] = primitives.listing_cost * click_fee / primitives.click_cost
        return {
            key.replace("_", " "): value * ratio / per_shopper[name]
            for key, ratio in per_shopper.items()
        }

    def _quantities(self) -> list[Quantity]:
        chances = self._draws["firms_probability"]
        weak = {CLICK_COST, "conversion rate", "listing fee"}
        if self.model.scale and self.model.scale[0] == "listing_fee":
            weak |= {"shoppers", "loyals"}
        named = {
            **identified(self.primitives, self.model.click_fee),
            MEAN_FIRMS: (chances * chances["firms"]).sum("firms"),
            **self._levels(),
        }
        notes = dict.fromkeys(weak, "weakly identified: mostly the prior")
        if self.model.click_fee:
            notes["marginal cost"] = "only its sum with the click fees is well identified"
        return [
            *(Quantity(name, values, notes.get(name, "")) for name, values in named.items()),
            *self._noise_quantities(),
            Quantity(FIRMS_PROBABILITY, chances, local=True),
        ]

    def warnings(self) -> list[str]:
        chances = self._draws["firms_probability"].mean(("chain", "draw")).to_numpy()
        if (
            self._is_prior
            or chances.size == 1
            or chances[-1] < min(2 / chances.size, 0.5)
            or chances[-1] < 0.8 * chances[-2]
        ):
            return []
        return [
            f"Posterior mass piles up at max_firms={self.model.firms[-1]} ({chances[-1]:.0%} of "
            "dates), "
            "so the number of firms is cut off. Raise max_firms."
        ]

    def _dates(self, draw: Draw) -> tuple[Array, Array]:
        """Each date's log likelihood and posterior over N."""
        model, primitives = self.model, Primitives.of(draw)
        cells = model._cells
        density = model.observation.density(
            ListedLaws(primitives, model.firms), draw, cells.records
        )
        log_likelihood, posterior = sum_out(
            floats(density.reshape(model.firms.size, -1).T),
            floats(model._log_weights(primitives, draw["firms_probability"])),
            cells.of_price,
            integers(model.markets.counts),
            model._kind,
        )
        return log_likelihood + np.bincount(model.markets.index, cells.log_factor), posterior

    def _log_likelihood(self, draw: Draw) -> Array:
        """Recorded dates without a listing come last."""
        empty = np.logaddexp.reduce(
            self.model._log_weights(Primitives.of(draw), draw["firms_probability"])[0]
        )
        return np.append(self._dates(draw)[0], np.full(self.model.empty_dates or 0, empty))

    def firms_posterior(self, draws: int = 1000) -> xr.DataArray:
        """P(N) over (date, firms).

        `prior` is the fitted distribution of N, before seeing the date.
        """
        total: Any = sum(self._dates(draw)[1] for draw in self._each_draw(draws))
        overall = self._draws["firms_probability"].mean(("chain", "draw")).to_numpy()
        return firms_table(
            total / self._thinned(draws).size,
            overall,
            self.model.markets.labels,
            self.model.firms,
            "date",
            self.caveat,
        )

    def listings_matrix(self) -> xr.DataArray:
        """Draws of P(A | N), over (chain, draw, listings, firms)."""
        firms = self._draws["firms"]
        listings = xr.DataArray(np.arange(self.model.firms[-1] + 1), dims="listings")
        listings = listings.assign_coords(listings=listings)
        matrix = np.exp(
            self.primitives.listings_log_pmf(firms, listings, log_binomials(firms, listings))
        )
        return matrix.transpose("chain", "draw", "listings", "firms").assign_attrs(
            {"caveat": self.caveat} if self.caveat else {}
        )

    def _replicate_prices(self, draw: Draw, rng: np.random.Generator) -> Array:
        """Each date keeps its number of listings, and draws N given that number alone."""
        model, primitives = self.model, Primitives.of(draw)
        weights = model._log_weights(primitives, draw["firms_probability"])
        law = draw_rows(np.exp(weights - weights.max(axis=1, keepdims=True))[model._kind], rng)
        records = replace(model._records, law=law[model.markets.index])
        return model.observation.draw(ListedLaws(primitives, model.firms), draw, records, rng)

    def _price_groups(self) -> dict[Any, Array]:
        """All dates, then dates by their listings; rare large counts are taken together."""
        dates = self.model.markets
        top = np.sort(dates.counts)[-min(_FEWEST_DATES, len(dates))]
        capped = np.minimum(dates.counts, top)[dates.index]
        groups = {
            f"{count}{'+' if count == top < dates.counts.max() else ''} listed": np.flatnonzero(
                capped == count
            )
            for count in np.unique(capped)
        }
        return {"all dates": np.arange(dates.prices.size), **groups}

    def check_listings(self, *, draws: int = 1000, seed: int = 0, level: float = 0.95) -> Check:
        """The distribution of the number of listings against replicated ones."""
        model, rng = self.model, np.random.default_rng(seed)
        first = 1 if model.empty_dates is None else 0
        observed = np.bincount(
            np.minimum(model.markets.counts, model.firms[-1]), minlength=model.firms[-1] + 1
        )
        observed[0] = model.empty_dates or 0
        replicated = []
        for draw in self._each_draw(draws):
            chances = np.exp(
                model._log_weights(Primitives.of(draw), draw["firms_probability"])[first:-1]
            ).sum(axis=1)
            replicated.append(rng.multinomial(observed.sum(), chances / chances.sum()))
        shown = min(model.markets.counts.max() + 3, observed.size) - first
        curves = (
            np.arange(first, observed.size)[:shown],
            observed[first:][:shown] / observed.sum(),
            np.array(replicated)[:, :shown] / observed.sum(),
        )
        title = f"{self.label.capitalize()} predictive check of listings"
        return check_curves(
            {"all dates": curves},
            level=level,
            title=title,
            axes_labels=("listings on a date", "share of dates"),
            caveat=self.caveat,
        )

    def market_structure(self, level: float = 0.95) -> pd.DataFrame:
        """The paper's Table V for each draw: prices and profit for each N from monopoly up."""
        return structure.levels(self, level)

    def mergers(self, level: float = 0.95) -> pd.DataFrame:
        """The paper's Table VI: the change from N + 1 firms to N, in percent of the value at N."""
        return structure.mergers(self, level)

    def counterfactual(
        self, *, firms: int | None = None, added_firms: int | None = None, level: float = 0.95
    ) -> Counterfactual:
        """Changes from each N when firms are set or added; by default, one firm fewer."""
        return structure.counterfactual(self, firms, added_firms, level)

    def plot_firms(
        self, *, compare: Sequence[Any] = (), level: float = 0.95, ax: Any = None
    ) -> Any:
        """The distribution of the number of firms."""
        from bayessearch.clearinghouse.plots import plot_firms

        return plot_firms(self, compare, level, ax)

    def plot_parameters(self, *, compare: Sequence[Any] = ()) -> Any:
        """The posterior of each identified parameter."""
        from bayessearch.clearinghouse.plots import plot_parameters

        return plot_parameters(self, compare)

    def plot_mergers(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """What shoppers, loyals and the average consumer pay, by the number of firms."""
        from bayessearch.clearinghouse.plots import plot_mergers

        return plot_mergers(self, level, ax)

    def _differences(self, estimates: Sequence[Any]) -> list[str]:
        from bayessearch.clearinghouse.report import reasons

        return reasons(estimates)

    def _sections(self, compare: Sequence[Any]) -> list["Section"]:
        from bayessearch.clearinghouse.report import sections

        return sections(self, compare)
