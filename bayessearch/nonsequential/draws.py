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
from bayessearch.data.outliers import far_outliers
from bayessearch.errors import InputError
from bayessearch.nonsequential import shape
from bayessearch.nonsequential.quantities import market_quantities, variation, with_averages
from bayessearch.numerics.jit import Array
from bayessearch.reporting.intervals import plot_intervals
from bayessearch.results.summary import SAMPLE_DIMS, Quantity, moments
from bayessearch.search.fit import SearchCostFit

if TYPE_CHECKING:
    from bayessearch.nonsequential.model import NonsequentialSearch

# Prices show search if it surely explains this share of their variance.
_MOSTLY = 0.5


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
        return [*pooled, *variation(self.draws), *self._premiums(), *self.noise_quantities, *local]

    def misfits(self) -> list[str]:
        model, found = self.model, super().misfits()
        if (wrong := model.held_cost.contradicted(self.draws)).size:
            advice = "" if model.vary or model.market_noun != "market" else ", or try vary=True"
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
        if stated := model.options.get("search_dispersion"):
            low, high = self.draws["search_dispersion"].quantile([0.025, 0.975]).data
            if high < stated[0] or low > stated[1]:
                found.append(
                    "The prices contradict the stated search_dispersion: the posterior has "
                    f"{low:.0%} to {high:.0%}."
                )
        return found + (model.survey.contradicted(self.draws) if model.survey else [])

    def warnings(self) -> list[str]:
        model, found = self.model, super().warnings()
        if self.is_prior or not model.summed:
            return found
        return found + [self.search_finding()] * (self._least_search < _MOSTLY)

    @property
    def _least_search(self) -> float:
        return float(self.draws["search_dispersion"].quantile(0.025))

    def search_finding(self) -> str:
        """Whether the prices show search, in a sentence."""
        model, least = self.model, f"{self._least_search:.0%} of their variance"
        least += " net of premiums" * bool(model.net_prices or model.premiums)
        if self._least_search >= _MOSTLY:
            if "search_dispersion" in model.options:
                return f"Under the stated assumption, search explains at least {least}."
            return (
                f"These prices have the shape that search gives, which explains at least {least}."
            )
        rival = "noise" if model.net_prices else "lasting differences between sellers"
        lacking = ["the same sellers' prices over time"] * (not model.net_prices)
        lacking += ["sellers' brands"] * (not (model.net_prices or model.premiums))
        lacking += ["recorded costs", "a survey"] * (not model.knows_costs)
        advice = f"; {' or '.join(lacking)} would help" * bool(lacking)
        return (
            f"These prices do not show search: they do not tell it from {rival}, and it may "
            f"explain as little as {least}{advice}."
        )

    def variance_parts(self) -> dict[str, xr.DataArray]:
        """Draws of the shares of the variance of a market's prices, averaged over markets."""
        if "search_dispersion" not in self.draws:
            raise InputError("This fit takes all dispersion for search. Use price_error='heaped'.")
        search = self.draws["search_dispersion"]
        if "premium_share" not in self.draws:
            return {"search": search, "the rest": 1 - search}
        left = 1 - self.draws["premium_share"].mean("market")
        return {"premiums": 1 - left, "search": left * search, "the rest": left * (1 - search)}

    def _premiums(self) -> list[Quantity]:
        if not self.model.premiums:
            return []
        share = Quantity(
            "share of the variance of prices that is premium", self.variance_parts()["premiums"]
        )
        known = self.model.premiums.terms["identified"].to_numpy()
        rows = (known, ""), (~known, "not identified apart from the market or another premium")
        values = self.draws["premium"]
        return [share, *(Quantity("premium", values[..., x], note) for x, note in rows if x.any())]

    def premiums(self, level: float = 0.95) -> pd.DataFrame:
        """What each characteristic of `premiums=` adds to a seller's price, with its interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        pandas.DataFrame
            A value such as "brand: Shell" is compared with the average seller, and a number has
            the effect of one unit. `prices` counts the prices that have the value.
        """
        if not self.model.premiums:
            raise InputError("This model has no premiums. Fit one with premiums=[...].")
        table = moments(self._premiums()[1:], level).drop(columns="quantity").set_index("at")
        caveat = "prior" if self.is_prior else self.caveat
        table["note"] = ["; ".join(filter(None, [caveat, own])) for own in table["note"]]
        return self.model.premiums.terms[["prices"]].join(table).reset_index(names="characteristic")

    def plot_premiums(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """The effects that `premiums` lists.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        NonsequentialDraws.premiums(self)  # it says so if there are none
        axis = f"premium ({self.model.data.unit_label})"
        ax = plot_intervals(self, {"premium": self.draws["premium"]}, level, "Premiums", axis, ax)
        ax.axvline(0, color="0.6", lw=0.8, zorder=0)
        return ax

    def check_shape(self, *, seed: int = 0) -> pd.DataFrame:
        """Whether search alone can give each market's prices, at its known marginal cost.

        Parameters
        ----------
        seed : int, default 0

        Returns
        -------
        pandas.DataFrame
            Each tested market's `residual` and `p_value`. Prices are net of any premiums. Far
            outliers are `left_out`, and so are prices that do not exceed the cost.
        """
        model, rows = self.model, {}
        if (costs := model.known_cost.mean) is None or model.net_prices:
            raise InputError("The test of the shape needs marginal_cost=, and no panel.")
        markets, tick = model.markets, model.observation.tick
        net = markets.prices - (model.premiums.expected if model.premiums else 0)
        is_used = ~far_outliers(net, markets.index, tick) & (net > costs[markets.index])
        for m, (own, used) in enumerate(
            zip(markets.split(net), markets.split(is_used), strict=True)
        ):
            if used.sum() >= shape.FEWEST_PRICES:
                found = shape.shape_test(own[used], costs[m], model.firms[m], tick, seed)
                rows[markets.labels[m]] = {"prices": used.sum(), "left_out": (~used).sum(), **found}
        if not rows:
            raise InputError(
                f"The test of the shape needs {shape.FEWEST_PRICES} prices above a known cost."
            )
        return pd.DataFrame.from_dict(rows, "index").reset_index(names=model.market_noun)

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
