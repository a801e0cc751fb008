"""Estimates of G at cutoffs, and curves through them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import whole_number
from bayessearch.costs.series import Series, series_through
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import as_costs, over_costs
from bayessearch.results.effects import Effects
from bayessearch.results.estimate import Estimate
from bayessearch.results.summary import market_among

Curve = Callable[[Array], xr.DataArray]
_COUNTERFACTUAL_DEGREE = 3


def empirical_cutoffs(prices: Array, firms: int) -> Array:
    """The integrals of F (1 - F)^k under the empirical CDF."""
    cdf = np.arange(1, prices.size) / prices.size
    return (cdf * (1 - cdf) ** np.arange(1, firms)[:, None]) @ np.diff(np.sort(prices))


def cutoff_points(market: Any, shares: Array, cutoffs: Array, covariance: Array) -> pd.DataFrame:
    """(c_k, G(c_k)) with standard errors, from the shares and their covariance."""
    beyond = np.triu(np.ones((cutoffs.size, shares.size)), 1)
    errors = np.sqrt(np.maximum(np.diag(beyond @ covariance @ beyond.T), 0))
    steps = np.arange(1, shares.size)
    return pd.DataFrame(
        {
            "market": market,
            "step": steps,
            "cutoff": cutoffs,
            "cdf": beyond @ shares,
            "cdf_se": errors,
        }
    )


def _linear(points: pd.DataFrame, costs: Array) -> tuple[Array, Array]:
    x, y = points["cutoff"].to_numpy()[::-1], points["cdf"].to_numpy()[::-1]
    cdf = np.interp(costs, x, y, left=np.nan, right=np.nan)
    slopes = np.concatenate([[np.nan], np.diff(y) / np.diff(x), [np.nan]])
    return cdf, slopes[np.searchsorted(x, costs)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CutoffEstimate(Estimate):
    """`points` has G at each market's cutoffs.

    The curves join a market's points by straight lines, and average the markets whose cutoffs
    span a cost. They are NaN where none does.
    """

    points: pd.DataFrame

    def _joined(self, cost: ArrayLike, which: int, name: str) -> xr.DataArray:
        costs = as_costs(cost)
        curves = pd.DataFrame(
            [_linear(own, costs)[which] for _, own in self.points.groupby("market", sort=False)]
        )
        return over_costs(curves.mean().to_numpy(), costs, name)

    def search_cost_cdf(self, cost: ArrayLike) -> xr.DataArray:
        return self._joined(cost, 0, "search_cost_cdf")

    def search_cost_pdf(self, cost: ArrayLike) -> xr.DataArray:
        return self._joined(cost, 1, "search_cost_pdf")

    def marks(self, curve: str) -> tuple[ArrayLike, ArrayLike] | None:
        if curve == "search_cost_cdf":
            return self.points["cutoff"], self.points["cdf"]
        return ([], []) if curve == "search_cost_pdf" else None

    def changed_under(self, cdf: Curve, original: Any, **changes: Any) -> Effects:
        """`changed`, with this curve for G."""
        return super().changed(original, **changes)

    def changed(self, original: Any, **changes: Any) -> Effects:
        """A change moves the cutoffs, so it needs a curve through the points."""
        degree = int(np.clip(len(original.points) - 2, 0, _COUNTERFACTUAL_DEGREE))
        series = _through(self, self.label, [self.points["market"].unique().tolist()], degree, 0)
        found = self.changed_under(series.search_cost_cdf, original, **changes)
        note = f"away from its points, G is a series of degree {degree}"
        return replace(found, caveat="; ".join(filter(None, [note, found.caveat])))

    def series(self, degree: int = 8, *, market: Any = None, seed: int = 0) -> "SeriesEstimate":
        """A Hermite series by least squares through the points of one market, or of all."""
        markets = self.points["market"].unique().tolist()
        if market is not None:
            markets = [markets[market_among(markets, market)]]
        return _through(self, "series through points", [markets], degree, seed).announced()

    def average(self, degree: int = 8, *, seed: int = 0) -> "SeriesEstimate":
        """The average of the series through each market's own points."""
        groups = [[market] for market in self.points["market"].unique().tolist()]
        return _through(self, "average of market series", groups, degree, seed).announced()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesCurves(Estimate):
    """An estimate whose G is a Hermite series, or the mean of several."""

    fitted: Sequence[Series]

    @property
    def degree(self) -> int:
        return self.fitted[0].degree

    def search_cost_cdf(self, cost: ArrayLike) -> xr.DataArray:
        costs = as_costs(cost)
        return over_costs(
            np.mean([each.curves(costs)[0] for each in self.fitted], axis=0),
            costs,
            "search_cost_cdf",
        )

    def search_cost_pdf(self, cost: ArrayLike) -> xr.DataArray:
        costs = as_costs(cost)
        return over_costs(
            np.mean([each.curves(costs)[1] for each in self.fitted], axis=0),
            costs,
            "search_cost_pdf",
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesEstimate(SeriesCurves):
    source: CutoffEstimate
    groups: list[list[Any]]

    def named_values(self) -> dict[str, xr.DataArray]:
        return {}

    @property
    def possible_changes(self) -> tuple[str, ...]:
        return self.source.possible_changes

    def changed(self, original: Any, **changes: Any) -> Effects:
        return self.source.changed_under(self.search_cost_cdf, original.source, **changes)

    def resampled(self, rng: np.random.Generator) -> "SeriesEstimate":
        # A panel's resample has other markets, and may lack the only one that is asked for.
        groups: list[list[Any]] = []
        while not groups:
            again: Any = self.source.resampled(rng)
            markets = again.points["market"].unique().tolist()
            if len(self.groups) > 1:
                groups = [[market] for market in markets]
            elif len(self.groups[0]) > 1:
                groups = [markets]
            elif self.groups[0][0] in markets:
                groups = self.groups
        return _through(again, self.label, groups, self.degree, int(rng.integers(2**31)))


def _through(
    source: CutoffEstimate, label: str, groups: list[list[Any]], degree: int, seed: int
) -> SeriesEstimate:
    rng, degree = np.random.default_rng(seed), whole_number("degree", degree, 0, 20)
    chosen = [source.points[source.points["market"].isin(group)] for group in groups]
    fits = [
        series_through(points["cutoff"].to_numpy(), points["cdf"].to_numpy(), degree, rng)
        for points in chosen
    ]
    fewest = min(map(len, chosen))
    notes = [f"Degree {degree}, through the points of {source.label}."]
    if fewest < degree + 2:
        notes.append(
            f"With only {fewest} points for {degree + 2} parameters, the curve between them is "
            "not identified."
        )
    return SeriesEstimate(
        label=label,
        converged=source.converged and all(converged for _, converged in fits),
        notes=tuple(notes),
        fitted=[series for series, _ in fits],
        source=source,
        groups=groups,
    )
