"""The draws of the nonsequential model, and the quantities that follow from them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch._text import counted, listed
from bayessearch.costs.covariates import Covariates
from bayessearch.costs.level import lift_curves
from bayessearch.data.cells import label
from bayessearch.errors import InputError
from bayessearch.nonsequential.quantities import market_quantities, variation, with_averages
from bayessearch.numerics.jit import Array
from bayessearch.reporting.intervals import plot_intervals
from bayessearch.results.summary import SAMPLE_DIMS, Quantity, moments
from bayessearch.search.fit import SearchCostFit

if TYPE_CHECKING:
    from bayessearch.nonsequential.model import NonsequentialSearch


class NonsequentialDraws(SearchCostFit):
    """The part of a `NonsequentialFit` on which the other modules of its folder draw."""

    model: "NonsequentialSearch"
    # The margin profile, once its runs have been made.
    whole_profile: Any = None

    @cached_property
    def by_market(self) -> dict[str, xr.DataArray]:
        return market_quantities(self.draws)

    @property
    def weak_note(self) -> str:
        return "" if self.model.knows_costs else "weakly identified without a known marginal cost"

    @cached_property
    def quantities(self) -> list[Quantity]:
        weak = self.weak_note
        pooled = [self._search_cost_quantity(weak)]
        local: list[Quantity] = []
        for name, values in with_averages(self.by_market).items():
            note = "" if name in ("lowest price", "valuation") else weak
            is_local = "market" in values.dims
            (local if is_local else pooled).append(Quantity(name, values, note, is_local))
        if self.model.margin:
            name = "margin as a share of the posted price"
            pooled.append(Quantity(name, self.average_margin(), "rests on the stated range"))
        return [*pooled, *variation(self.draws), *self.noise_quantities, *local]

    def misfits(self) -> list[str]:
        model, found = self.model, super().misfits()
        if (wrong := model.held_cost.contradicted(self.draws)).size:
            advice = "" if model.vary or model.market_noun != "market" else ", or try vary=True"
            if model.survey:  # a survey can outweigh the costs, and then only they look wrong
                advice = " and the survey, since the prices contradict one or the other"
            names = listed((model.markets.labels[m] for m in wrong), 30)
            found.append(
                f"The prices contradict the known cost in {counted(wrong.size, model.market_noun)}:"
                f" {names}. Check those costs{advice}."
            )
        average = float(self.average_margin().mean())
        if model.margin and not model.margin.low <= average <= model.margin.high:
            found.append(
                f"The prices contradict the stated margin: the posterior has {average:.1%} of the "
                "price. Marginal cost must lie below the lowest prices."
            )
        return found

    def market_position(self, market: Any) -> int:
        """Where a market, or period, lies in `model.markets.labels`."""
        names = [label(name) for name in self.model.markets.labels]
        if label(market) not in names:
            raise InputError(
                f"There is no {self.model.market_noun} {market!r}. They are: {listed(names, 20)}."
            )
        return names.index(label(market))

    def _common_curves(self, costs: Array) -> tuple[Array, Array]:
        """Where markets vary, the common G is that of their average departure."""
        curves = super()._common_curves(costs)
        if "market_odds" not in self.draws:
            return curves
        return lift_curves(*curves, np.log(self.draws["market_odds"].data).mean(axis=-1))

    def covariates(self) -> Covariates:
        """The model's covariates, which it must have."""
        if self.model.covariates is None:
            raise InputError("This model has no covariates. Fit one with covariates=[...].")
        return self.model.covariates

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """The change in log search cost for one unit of each covariate, with its interval.

        A category has the row "covariate: category", and is compared with the commonest one.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        pandas.DataFrame
        """
        self.covariates()
        note = "prior" if self.is_prior else self.caveat
        table = moments([Quantity("effect", self.draws["effect"], note)], level)
        return table.drop(columns="quantity").set_index("at").rename_axis("covariate")

    def plot_effects(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """The effect of each category, and of one standard deviation of each number.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        typical = self.draws["effect"] * self.covariates().spread
        series = {"effect of a category, or of one sd of a number": typical}
        ax = plot_intervals(self, series, level, "Effects", "change in log search cost", ax)
        ax.axvline(0, color="0.6", lw=0.8, zorder=0)
        return ax

    def average_margin(self) -> xr.DataArray:
        """Draws of the average of (price - marginal cost) / price over posted prices."""
        return 1 - (self.draws["marginal_cost"] * self.model.cost_weights).sum("market")

    @property
    def has_profile(self) -> bool:
        """Whether these draws rest on prices alone under the wide prior, and so span margins."""
        return not (self.is_prior or self.model.knows_costs or self.model.costs.level is None)

    def margins(self) -> xr.DataArray:
        """Draws of each market's mean price paid less marginal cost."""
        return self.by_market["margin on the price paid"]

    def plot_margins(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Each market's mean price paid less marginal cost.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        name = f"margin ({self.weak_note or 'given what is known of costs'})"
        axis = f"price paid less marginal cost ({self.model.data.unit_label})"
        margins = self.margins()
        if self.model.net_prices or not self.model.data.has("period"):
            margins = margins.sortby(margins.mean(SAMPLE_DIMS))
        return plot_intervals(self, {name: margins}, level, "Margins", axis, ax)
