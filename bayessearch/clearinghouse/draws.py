"""The draws of the clearinghouse model, and the quantities and checks that follow from them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayessearch.clearinghouse.primitives import Primitives, log_binomials
from bayessearch.clearinghouse.quantities import (
    CLICK_COST,
    FIRMS_PROBABILITY,
    MEAN_FIRMS,
    identified,
    levels_at,
)
from bayessearch.modelling.fit import Fit
from bayessearch.numerics.jit import Array
from bayessearch.reporting.checks import Check, Judged
from bayessearch.results.firms import firms_table
from bayessearch.results.predictive import Curves
from bayessearch.results.summary import Quantity

if TYPE_CHECKING:
    from bayessearch.clearinghouse.model import Clearinghouse

_FEWEST_DATES = 10


class ClearinghouseDraws(Fit):
    """The part of a `ClearinghouseFit` on which the other modules of its folder draw."""

    model: "Clearinghouse"
    loo_unit = "date"
    price_group_noun = "groups of dates"

    @cached_property
    def primitives(self) -> Primitives:
        """Draws of the identified parameters."""
        return Primitives.of(self.draws)  # type: ignore[arg-type]

    def levels(self) -> dict[str, xr.DataArray]:
        """What a fixed scale adds. Without a click fee the conversion rate stays unknown."""
        scale = self.model.scale
        return levels_at(scale, self.primitives, self.model.click_fee) if scale else {}

    @cached_property
    def quantities(self) -> list[Quantity]:
        chances = self.draws["firms_probability"]
        weak = {CLICK_COST, "conversion rate", "listing fee"}
        if self.model.scale and self.model.scale[0] == "listing_fee":
            weak |= {"shoppers", "loyals"}
        named = {
            **identified(self.primitives, self.model.click_fee),
            MEAN_FIRMS: (chances * chances["firms"]).sum("firms"),
            **self.levels(),
        }
        notes = dict.fromkeys(weak, "weakly identified: mostly the prior")
        if self.model.click_fee:
            notes["marginal cost"] = "only its sum with the click fees is well identified"
        return [
            *(Quantity(name, values, notes.get(name, "")) for name, values in named.items()),
            *self.noise_quantities,
            Quantity(FIRMS_PROBABILITY, chances, local=True),
        ]

    @cached_property
    def checks(self) -> list[Judged]:
        return [*super().checks, Judged(self.check_listings(), "listings", self.price_group_noun)]

    def warnings(self) -> list[str]:
        chances = self.draws["firms_probability"].mean(("chain", "draw")).to_numpy()
        if (
            self.is_prior
            or chances.size == 1
            or chances[-1] < min(2 / chances.size, 0.5)
            or chances[-1] < 0.8 * chances[-2]
        ):
            return super().warnings()
        return [
            *super().warnings(),
            f"Posterior mass piles up at max_firms={self.model.firms[-1]} ({chances[-1]:.0%} of "
            "dates), so the number of firms is cut off. Raise max_firms.",
        ]

    def firms_posterior(self, draws: int = 1000) -> xr.DataArray:
        """P(N) over (date, firms).

        `prior` is the fitted distribution of N, before seeing the date.
        """
        total: Any = sum(self.evaluate("firms_by_date", self.select(draws)))
        overall = self.draws["firms_probability"].mean(("chain", "draw")).to_numpy()
        return firms_table(
            total[: len(self.model.markets)] / self.positions(draws).size,
            overall,
            self.model.markets.labels,
            self.model.firms,
            "date",
            self.caveat,
        )

    def listings_matrix(self) -> xr.DataArray:
        """Draws of P(A | N), over (chain, draw, listings, firms)."""
        firms = self.draws["firms"]
        listings = xr.DataArray(np.arange(self.model.firms[-1] + 1), dims="listings")
        listings = listings.assign_coords(listings=listings)
        matrix = np.exp(
            self.primitives.listings_log_pmf(firms, listings, log_binomials(firms, listings))
        )
        return matrix.transpose("chain", "draw", "listings", "firms").assign_attrs(
            {"caveat": self.caveat} if self.caveat else {}
        )

    def price_groups(self) -> dict[Any, Array]:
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
        """The distribution of the number of listings against replicated ones.

        Parameters
        ----------
        draws : int, default 1000
            How many data sets to replicate.
        seed : int, default 0
        level : float, default 0.95
            The probability of the band.

        Returns
        -------
        Check
        """
        model, rng = self.model, np.random.default_rng(seed)
        first = 1 if model.empty_dates is None else 0
        observed = np.bincount(
            np.minimum(model.markets.counts, model.firms[-1]), minlength=model.firms[-1] + 1
        )
        observed[0] = model.empty_dates or 0
        replicated = []
        for log_weights in self.evaluate("log_listings_and_firms", self.select(draws)):
            chances = np.exp(log_weights[first:-1]).sum(axis=1)
            replicated.append(rng.multinomial(observed.sum(), chances / chances.sum()))
        shown = min(model.markets.counts.max() + 3, observed.size) - first
        curves = Curves(
            np.arange(first, observed.size)[:shown],
            observed[first:][:shown] / observed.sum(),
            np.array(replicated)[:, :shown] / observed.sum(),
        )
        axes = ("listings on a date", "share of dates")
        return Check.of(self, "listings", {"all dates": curves}, axes, level)
