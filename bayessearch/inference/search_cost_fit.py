"""Fits that have a search-cost distribution G."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import one_of
from bayessearch.inference.curves import SEARCH_COST, as_costs, band, interval_names, over_costs
from bayessearch.inference.firms import firms_table
from bayessearch.inference.fit import Fit
from bayessearch.inference.summary import SAMPLE_DIMS, Quantity
from bayessearch.numerics.jit import Array


def round_costs(low: float, high: float, count: int = 9) -> Array:
    """Costs of two significant digits, evenly spaced in logs inside a range."""
    inner = np.geomspace(low, high, 2 * count + 1)[1::2]
    return np.unique([float(f"{cost:.2g}") for cost in inner])


class SearchCostFit(Fit):
    _cost_symbols = ("G", "g")
    _cost_title = "Search costs"

    @cached_property
    def identified_range(self) -> tuple[float, float]:
        """Posterior medians of the smallest and the largest cutoff. Beyond them G is the prior.

        So it is where the prior is not flexible, and the range stops there too.
        """
        cutoffs = self._draws["cutoff"].to_numpy()
        others = tuple(range(2, cutoffs.ndim))
        low, high = (float(np.median(end(cutoffs, axis=others))) for end in (np.nanmin, np.nanmax))
        first, last = self.model.search_cost.cost_range
        return (max(low, first), min(high, last)) if low < last and high > first else (low, high)

    def _curve(
        self, values: Array, costs: Array, name: str, identified: tuple[float, float]
    ) -> xr.DataArray:
        curve = over_costs(values, costs, name, SAMPLE_DIMS).assign_coords(
            chain=self._draws["chain"],
            draw=self._draws["draw"],
            identified=("cost", (costs >= identified[0]) & (costs <= identified[1])),
        )
        return curve.assign_attrs({"caveat": self.caveat} if self.caveat else {})

    def search_cost_cdf(self, cost: ArrayLike) -> xr.DataArray:
        """Draws of the CDF over (chain, draw, cost).

        The coordinate `identified` marks the range.
        """
        costs = as_costs(cost)
        cdf, _ = self.model.search_cost.curves(self._draws, "search_cost", costs)
        return self._curve(cdf, costs, "search_cost_cdf", self.identified_range)

    def search_cost_pdf(self, cost: ArrayLike) -> xr.DataArray:
        """Draws of the density over (chain, draw, cost).

        It omits the atoms at zero and infinity.
        """
        costs = as_costs(cost)
        _, density = self.model.search_cost.curves(self._draws, "search_cost", costs)
        return self._curve(density, costs, "search_cost_pdf", self.identified_range)

    def search_cost_band(
        self, cost: ArrayLike, *, kind: str = "cdf", level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The mean of the `cdf` or `pdf` with its pointwise or simultaneous band."""
        curve = getattr(self, f"search_cost_{one_of('kind', kind, ('cdf', 'pdf'))}")(cost)
        draws = curve.to_numpy().reshape(-1, curve.sizes["cost"])
        limits = zip(
            interval_names(level), band(draws, level, simultaneous=simultaneous), strict=True
        )
        columns = {
            "mean": draws.mean(axis=0),
            **dict(limits),
            "identified": curve["identified"].data,
        }
        return pd.DataFrame({"cost": curve["cost"].data, **columns, "note": self.caveat})

    def _search_cost_quantity(self, note: str = "") -> Quantity:
        costs = round_costs(*self.identified_range)
        cdf, _ = self.model.search_cost.curves(self._draws, "search_cost", costs)
        return Quantity(SEARCH_COST, over_costs(cdf, costs, "G", SAMPLE_DIMS), note)

    def plot_search_cost(
        self,
        *,
        kind: str = "cdf",
        compare: Sequence[Any] = (),
        level: float = 0.95,
        log: bool | None = None,
        ax: Any = None,
    ) -> Any:
        """The `cdf` or `pdf` with its bands. `compare` overlays estimates, fits or a truth."""
        from bayessearch.reporting.curves import plot_curve

        is_cdf = one_of("kind", kind, ("cdf", "pdf")) == "cdf"
        low, high = self.identified_range
        log = is_cdf if log is None else log
        costs = (
            np.geomspace(low / 2, high * 2, 200)
            if log
            else np.linspace(high / 50, high * 1.25, 200)
        )
        cdf, pdf = self._cost_symbols
        return plot_curve(
            self,
            f"search_cost_{kind}",
            costs,
            compare=compare,
            level=level,
            log=log,
            title=f"{self._cost_title} from {self.model.data.source}",
            xlabel=f"search cost ({self.model.data.unit_label})",
            ylabel=f"{cdf}: share of consumers" if is_cdf else f"{pdf}: density",
            ax=ax,
        )

    def plot_search_shares(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """The shares of consumers who see one price, some prices and all of them."""
        from bayessearch.reporting.intervals import plot_intervals

        return plot_intervals(
            self,
            self._search_groups(),
            level,
            "How many prices consumers see",
            "share of consumers",
            ax,
        )

    def _search_groups(self) -> dict[str, xr.DataArray]:
        shares = self._draws["search_share"]
        everyone = shares.isel(quotes=self._firms() - 1).drop_vars("quotes")
        one = shares.isel(quotes=0, drop=True)
        return {
            "one price": one,
            "some prices": (1 - one - everyone).clip(0),
            "all prices": everyone,
        }

    def firms_posterior(self) -> xr.DataArray:
        """P(firms) over (market, firms).

        `shift` says how far the data moved it from the `prior`.
        """
        labels = self.model.markets.labels
        if "firms_probability" not in self._draws:
            values = np.unique(self.model.firms)
            known = (self.model.firms[:, None] == values).astype(float)
            return firms_table(known, known, labels, values, "market", self.caveat)
        chances = self._draws["firms_probability"].mean(SAMPLE_DIMS)
        values = chances["firms"].to_numpy()
        return firms_table(
            chances.to_numpy(),
            np.full(values.size, 1 / values.size),
            labels,
            values,
            "market",
            self.caveat,
        )

    def _firms(self) -> xr.DataArray:
        """The number of firms behind each row of `search_share`."""
        return self._draws["cutoff"].notnull().sum("step") + 1
