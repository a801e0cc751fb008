"""The fit of the nonsequential model."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import fraction
from bayessearch._text import counted, listed
from bayessearch.costs.level import lift_curves
from bayessearch.data.cells import label
from bayessearch.errors import InputError
from bayessearch.nonsequential.counterfactual import Changes, counterfactual, other_equilibria
from bayessearch.nonsequential.differences import reasons
from bayessearch.nonsequential.market_costs import covariates_of, market_curves
from bayessearch.nonsequential.profile import HARDLY, MarginProfile, beyond_profile, margin_profile
from bayessearch.nonsequential.quantities import market_quantities, variation, with_averages
from bayessearch.nonsequential.report import sections
from bayessearch.numerics.jit import Array
from bayessearch.observation.heaped import HeapedPrices
from bayessearch.reporting.intervals import plot_intervals
from bayessearch.reporting.page import Section
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.results.curves import as_costs
from bayessearch.results.estimate import Result
from bayessearch.results.summary import Quantity, moments
from bayessearch.search.fit import SearchCostFit
from bayessearch.search.scenario import Scenario

if TYPE_CHECKING:
    from bayessearch.nonsequential.model import NonsequentialSearch

# Markets, and the prices in a typical one, at which bands for G are known to cover too little.
_MANY, _FEW = 100, 20


class NonsequentialFit(SearchCostFit):
    """What `NonsequentialSearch.sample` returns."""

    model: "NonsequentialSearch"
    _profile: MarginProfile | None = None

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

    def warnings(self) -> list[str]:
        model, found = self.model, super().warnings()
        if self.is_prior:
            return found
        if (wrong := model.held_cost.contradicted(self.draws)).size:
            advice = "" if model.vary or model.market_noun != "market" else ", or try vary=True"
            names = listed((model.markets.labels[m] for m in wrong), 30)
            found.append(
                f"The prices contradict the known cost in {counted(wrong.size, model.market_noun)}:"
                f" {names}. Check those costs{advice}."
            )
        counts, sampled = model.markets.counts, model.summed is None and not model.knows_costs
        if sampled and counts.size >= _MANY and np.median(counts) <= _FEW:
            found.append(
                f"With {counts.size} {model.market_noun}s of few prices each, the prior's slight "
                "pull on each adds up. G may be too high, and margins too low, by more than their "
                "intervals show. Give marginal_cost= if you can."
            )
        if model.summed and (least := self.draws["search_dispersion"].quantile(0.025)) < 0.5:
            found.append(
                "These prices do not tell search from lasting differences between sellers, since "
                f"search may explain as little as {float(least):.0%} of their variance; prices of "
                "the same sellers in several periods (panel=True) or recorded costs would help."
            )
        if isinstance(model.observation, HeapedPrices):
            width = (self.draws["valuation"] - self.draws["lowest_price"]).median("market")
            found += model.observation.warnings((self.draws["noise"] * width).data)
        average = float(self.average_margin().mean())
        if model.margin and not model.margin.low <= average <= model.margin.high:
            found.append(
                f"The prices contradict the stated margin: the posterior has {average:.1%} of the "
                "price. Marginal cost must lie below the lowest prices."
            )
        return found + (beyond_profile(self) if self.has_profile else [])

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

    def _market_curve(self, kind: str, cost: ArrayLike, market: Any, values: Any) -> xr.DataArray:
        if market is None and values is None:
            return getattr(super(), f"search_cost_{kind}")(cost)
        costs, (low, high) = as_costs(cost), self.identified_range
        cdf, density, scale = market_curves(self, costs, market, values)
        curve = cdf if kind == "cdf" else density
        return self._curve(curve, costs, f"search_cost_{kind}", (scale * low, scale * high))

    def search_cost_cdf(
        self, cost: ArrayLike, *, market: Any = None, covariates: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """Draws of G over (chain, draw, cost). The coordinate `identified` marks the range.

        Parameters
        ----------
        cost : array_like
        market : optional
            G in this market. By default it is the common G, at average covariates.
        covariates : mapping, optional
            G in a new market with these values, and the average of any others. With `vary=True`
            the draws include its unknown departure. With `market`, G there at these values.
        """
        return self._market_curve("cdf", cost, market, covariates)

    def search_cost_pdf(
        self, cost: ArrayLike, *, market: Any = None, covariates: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """Draws of the density of `search_cost_cdf`. It omits the atoms at zero and infinity."""
        return self._market_curve("pdf", cost, market, covariates)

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
        covariates_of(self)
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
        typical = self.draws["effect"] * covariates_of(self).spread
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

    def margin_profile(self, *, sample: bool = True, progress: bool = True) -> MarginProfile:
        """The headline quantities at each of a range of assumed margins, on prices alone.

        Parameters
        ----------
        sample : bool, default True
            Make a short run for each margin that this fit's draws do not cover. The fit
            remembers the result. Otherwise those rows are blank.
        progress : bool, default True

        Returns
        -------
        MarginProfile
            With `table` and `plot()`.
        """
        if sample and self._profile is None:
            self._profile = margin_profile(self, True, progress)
        return self._profile or margin_profile(self, False, False)

    def _preface(self) -> list[str]:
        if self.is_prior or self.model.knows_costs:
            return []
        advice = f"{HARDLY} Give marginal_cost= or margin= if you can."
        if not self.has_profile:
            return [f"{advice} margin_profile() shows the results at each assumed margin.", ""]
        profile = repr(self.margin_profile(sample=False))
        return [advice, "At each assumed margin, as a share of the price:", profile, ""]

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
        return plot_intervals(self, {name: self.margins()}, level, "Margins", axis, ax)

    def counterfactual(
        self,
        *,
        search_cost_scale: float = 1.0,
        firms: int | None = None,
        added_firms: int = 0,
        marginal_cost: float | None = None,
        marginal_cost_change: float = 0.0,
        covariates: Mapping[str, Any] | None = None,
        covariate_changes: Mapping[str, float] | None = None,
        market: Any = None,
        draws: int | None = None,
        level: float = 0.95,
    ) -> Counterfactual:
        """The new equilibrium of every market at each draw. Valuations stay fixed.

        Parameters
        ----------
        search_cost_scale : float, default 1
            A factor on every consumer's search cost.
        firms, added_firms : int, optional
            The new number of firms, or its change.
        marginal_cost, marginal_cost_change : float, optional
            The new cost or its change, in the unit of prices.
        covariates, covariate_changes : mapping, optional
            New values of covariates, or their changes.
        market : optional
            One market, or period. By default all.
        draws : int, optional
            How many evenly spaced draws to use.
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        Counterfactual
            Amounts are for each consumer. Surplus is net of spending on search.
        """
        scenario = Scenario(search_cost_scale, firms, added_firms)
        given = covariates or {}, covariate_changes or {}
        changes = Changes(scenario, marginal_cost, marginal_cost_change, *given)
        changes.check(self.draws)
        return counterfactual(self, market, changes, draws, fraction("level", level))

    def _other_equilibria(self, draws: int) -> xr.Dataset:
        return other_equilibria(self, draws)

    def differences(self, estimates: Sequence[Result]) -> list[str]:
        return reasons(self, estimates)

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        return sections(self, compare)
