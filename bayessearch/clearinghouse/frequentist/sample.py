"""Listed prices as the estimators take them, and the likelihood step that they share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayessearch._checks import one_of, whole_number
from bayessearch._text import counted, listed
from bayessearch.clearinghouse.equilibrium import check_click_fee
from bayessearch.clearinghouse.frequentist.first_step import Instrument
from bayessearch.clearinghouse.frequentist.likelihoods import ByDate, ByPrice
from bayessearch.clearinghouse.frequentist.second_step import maximise
from bayessearch.clearinghouse.listings import dates_of
from bayessearch.data.clusters import cluster_notes, clusters_of, resample
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Prices in the order of their dates, and the options of the estimator."""

    prices: Array
    counts: Array
    click_fee: float
    tick: float
    starts: int
    price_label: str
    clusters: Array
    free_valuation: bool
    instrument: Instrument = Instrument()

    @classmethod
    def of(
        cls,
        data: PriceData,
        click_fee: float,
        starts: int,
        valuation: str,
        instrument: str | None = None,
        levels: ArrayLike | None = None,
    ) -> "Sample":
        click_fee = check_click_fee(click_fee)
        dates = dates_of(data, click_fee)
        if (dates.counts >= 2).sum() < 2:
            raise InputError("The published estimators need dates with two or more listings.")
        return cls(
            dates.prices,
            dates.counts,
            click_fee,
            data.tick,
            whole_number("starts", starts, 1),
            data.price_label,
            clusters_of(dates),
            one_of("valuation", valuation, ("highest", "likelihood")) == "likelihood",
            Instrument.of(dates, instrument, levels),
        )

    def resampled(self, rng: np.random.Generator) -> "Sample":
        dates = np.split(np.arange(self.prices.size), np.cumsum(self.counts)[:-1])
        chosen = resample(self.clusters, rng)
        rows = np.concatenate([dates[i] for i in chosen])
        return replace(
            self,
            prices=self.prices[rows],
            instrument=self.instrument.at(rows),
            counts=self.counts[chosen],
            starts=1,
            clusters=self.clusters[chosen],
        )

    def second_step(self, weights: Array, rng: np.random.Generator) -> dict[str, Any]:
        """The fields of an estimate.

        Row A - 2 of `weights` serves A listings, and the last all more.
        """
        listings = np.repeat(self.counts, self.counts)
        kind = np.minimum(listings[listings >= 2] - 2, len(weights) - 1)
        fields = self.fitted(ByPrice(self.prices[listings >= 2], kind, weights, self.tick), rng)
        dates = counted((self.counts == 1).sum(), "date")
        note = f"{dates} with one listing stay out of the likelihood."
        return fields | {"notes": (note, *fields["notes"])}

    def fitted(self, likelihood: ByPrice | ByDate, rng: np.random.Generator) -> dict[str, Any]:
        found = maximise(
            likelihood, self.click_fee, self.tick, self.starts, self.free_valuation, rng
        )
        notes = [
            f"The highest price {'bounds' if self.free_valuation else 'is'} the valuation and the "
            "lowest bound the supports, outliers included. Ties share a bin.",
            *(
                ["Only the sum of marginal cost and click fees is well identified."]
                * (self.click_fee > 0)
            ),
            *cluster_notes(self.clusters),
        ]
        if found.boundaries:
            notes.append(f"On a boundary: {listed(found.boundaries)}.")
        return {
            "primitives": found.primitives,
            "log_likelihood": found.log_likelihood,
            "converged": found.converged,
            "on_boundary": bool(found.boundaries),
            "notes": tuple(notes),
            "sample": self,
        }
