"""The prices as the published likelihoods use them: the extremes fix the support."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayessearch._checks import one_of
from bayessearch._text import counted, listed
from bayessearch.data.clusters import cluster_notes, clusters_of, has_periods, resample
from bayessearch.data.markets import Markets
from bayessearch.data.outliers import far_outliers
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.nonsequential.counterfactual import MixedMarkets, at_point, search_at
from bayessearch.nonsequential.kernels.price_law import cost_ratio
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.table import CostGrid
from bayessearch.observation.scales import Scales
from bayessearch.policy.markets import owners_in
from bayessearch.policy.result import Counterfactual
from bayessearch.search.points import Curve
from bayessearch.search.population import Population


class Costs(NamedTuple):
    """Each market's known marginal cost, or NaN, and its sd."""

    mean: Array
    sd: Array

    def take(self, markets: Any) -> "Costs":
        return Costs(self.mean[markets], self.sd[markets])


@dataclass(frozen=True, eq=False)
class Sample:
    """Each market's sorted prices and number of firms. `clusters` joins a market's periods."""

    labels: list[Any]
    prices: list[Array]
    firms: Array
    notes: tuple[str, ...] = ()
    clusters: Array | None = None
    costs: Costs | None = None
    owners: list[set[str]] | None = None

    @classmethod
    def of(
        cls,
        data: PriceData,
        firms: int | str | None,
        outliers: str,
        marginal_cost: Any = None,
        other_costs: Any = None,
    ) -> "Sample":
        markets = Markets.of(data)
        far = far_outliers(markets.prices, markets.index, data.tick)
        drop = one_of("outliers", outliers, ("keep", "drop")) == "drop"
        prices = [
            own[~(flags & drop)]
            for own, flags in zip(markets.split(), markets.split(far), strict=True)
        ]
        notes = list(markets.notes)
        if far.any():
            fate = (
                "dropped"
                if drop
                else "kept, so they set their market's support (outliers='drop' removes them)"
            )
            notes.append(f"{counted(far.sum(), 'far outlier')} {fate}.")
        usable = [m for m, own in enumerate(prices) if np.unique(own).size > 2]
        if len(usable) < len(prices):
            left = [label for m, label in enumerate(markets.labels) if m not in usable]
            notes.append(
                f"Left out {counted(len(left), 'market')} with no price strictly between the "
                f"extremes: {listed(left)}."
            )
        if not usable:
            raise InputError(f"No market is left. {' '.join(notes)}")
        tied = sum(int(np.isin(prices[m], prices[m][[0, -1]]).sum()) - 2 for m in usable)
        notes.append(
            "Each market's lowest and highest price fix its support and do not enter the likelihood"
            + (
                f"; nor do {counted(tied, 'price')} tied with them, which would make it unbounded"
                if tied
                else ""
            )
            + ". Other tied prices count as separate draws."
        )
        scales, costs = Scales.of(markets.prices, markets.index, data.tick), None
        known = KnownCost.of(marginal_cost, other_costs, markets, scales, blurs=True)
        if known.mean is not None:
            reached = known.mean >= [own[0] for own in prices]
            costs = Costs(np.where(reached, np.nan, known.mean), known.sd).take(usable)
            notes.append(
                f"Marginal cost is given in {counted(np.isfinite(costs.mean).sum(), 'market')}."
            )
            if reached.any():
                left = [markets.labels[m] for m in np.flatnonzero(reached)]
                notes.append(f"It is estimated in {listed(left)}, where a price lies below it.")
        clusters = clusters_of(markets)[usable]
        return cls(
            [markets.labels[m] for m in usable],
            [prices[m] for m in usable],
            markets.firms(firms)[usable],
            (*notes, *cluster_notes(clusters)),
            clusters if has_periods(clusters) else None,
            costs,
            owners_in(data, [markets.labels[m] for m in usable]),
        )

    def whole_markets(self, rng: np.random.Generator) -> tuple["Sample", Array]:
        """A panel's markets with replacement, and their positions. Copies get new labels."""
        assert self.clusters is not None
        chosen, seen, labels = resample(self.clusters, rng), Counter[int](), []
        for m in chosen:
            labels.append(f"{self.labels[m]} (copy {seen[m]})" if seen[m] else self.labels[m])
            seen[m] += 1
        return self.redrawn(chosen, labels, [self.prices[m] for m in chosen]), chosen

    def redrawn(self, chosen: Array, labels: list[Any], prices: list[Array]) -> "Sample":
        """The `chosen` markets, with these labels and prices."""
        costs = self.costs and self.costs.take(chosen)
        return Sample(labels, prices, self.firms[chosen], costs=costs)

    @property
    def known_ratio(self) -> Array:
        """The lowest price less the known cost, in widths. It is NaN where no cost lies below."""
        ratio = (self.lowest - (self.costs.mean if self.costs else np.nan)) / self.width
        return np.where(ratio > 0, ratio, np.nan)

    @property
    def lowest(self) -> Array:
        return np.array([own[0] for own in self.prices])

    @property
    def width(self) -> Array:
        return np.array([own[-1] - own[0] for own in self.prices])

    @property
    def grid(self) -> CostGrid:
        return CostGrid(1e-5 * self.width.min(), self.width.max(), 192)

    def counterfactual(self, cdf: Curve, check: bool, **changes: Any) -> Counterfactual:
        """From the equilibria that this G implies on each market's observed support.

        A change that closes a market is refused if `check`. A replication counts it instead.
        """
        count, firms = len(self.labels), integers(self.firms)
        tables = floats(np.tile(cdf(self.grid.costs).to_numpy(), (count, 1)))
        consumers = Population(tables, self.grid.span, np.ones(count))
        cutoffs = search_at(consumers, firms, self.width, np.arange(count))[1]
        markets = MixedMarkets.at(consumers, firms, self.lowest + self.width, cutoffs[:, 0])
        negative = int((markets.cost < 0).sum())
        caveat = f"G implies a negative cost in {counted(negative, 'market')}" if negative else ""
        return replace(at_point(markets, self.labels, self.owners, check, **changes), caveat=caveat)

    def interior(self, m: int) -> Array:
        """Market m's prices strictly inside its support, scaled to (0, 1)."""
        x = (self.prices[m] - self.prices[m][0]) / (self.prices[m][-1] - self.prices[m][0])
        return x[(x > 0) & (x < 1)]

    def stacked(self) -> tuple[Array, Array]:
        """All interior prices, and their markets."""
        parts = [self.interior(m) for m in range(len(self.prices))]
        return np.concatenate(parts), integers(
            np.repeat(np.arange(len(parts)), [part.size for part in parts])
        )

    def state(self, shares: Array, cutoffs: Array) -> xr.Dataset:
        """Estimates under the names of the posterior's variables. Both arrays are zero-padded."""
        most = shares.shape[1]
        return xr.Dataset(
            {
                "search_share": (("market", "quotes"), shares),
                "cutoff": (
                    ("market", "step"),
                    np.where(cutoffs > 0, cutoffs, np.nan)[:, : most - 1],
                ),
                "marginal_cost": ("market", self.lowest - self.width * cost_ratio(shares)),
                "lowest_price": ("market", self.lowest),
                "valuation": ("market", self.lowest + self.width),
            },
            {"market": self.labels, "quotes": np.arange(1, most + 1), "step": np.arange(1, most)},
        )
