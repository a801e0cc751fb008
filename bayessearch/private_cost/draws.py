"""The draws of the private-cost model, and the curves and checks that follow from them."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import one_of
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.private_cost.equilibrium import TypeLaws
from bayessearch.private_cost.quantities import (
    CUTOFF,
    LEVELS,
    LOWEST_COST,
    type_number,
    type_quantities,
)
from bayessearch.reporting.checks import Check, Judged
from bayessearch.reporting.curves import plot_curve
from bayessearch.results.curves import as_costs, band, interval_names
from bayessearch.results.estimate import Result
from bayessearch.results.predictive import Curves
from bayessearch.results.summary import Quantity
from bayessearch.search.fit import SearchCostFit

if TYPE_CHECKING:
    from bayessearch.private_cost.model import PrivateCostSearch

_FINE = np.linspace(0, 1, 513)
_PRICES_ONLY = "not identified from prices alone"


def _interpolate_rows(points: Array, x: Array, y: Array, **ends: Any) -> Array:
    return np.array(
        [np.interp(points, row_x, row_y, **ends) for row_x, row_y in zip(x, y, strict=True)]
    )


class PrivateCostDraws(SearchCostFit):
    """The part of a `PrivateCostFit` on which the other modules of its folder draw."""

    model: "PrivateCostSearch"
    loo_unit = "market"
    price_group_noun = "market types"

    @cached_property
    def type_laws(self) -> list[TypeLaws]:
        """For each type, its law at every draw: one row a draw."""
        names = ("search_share", "firm_cost_table", "lowest_price", "valuation")
        arrays = [self.draws[name].to_numpy() for name in names]
        flat = [values.reshape(-1, *values.shape[2:]) for values in arrays]
        return [
            TypeLaws(*(values[:, t] for values in flat))
            for t in range(len(self.model.types.labels))
        ]

    def _by_draw(self, values: Array) -> Array:
        return values.reshape(
            self.draws.sizes["chain"], self.draws.sizes["draw"], *values.shape[1:]
        )

    @cached_property
    def quantities(self) -> list[Quantity]:
        states = {}
        for t, (label, firms, laws) in enumerate(
            zip(self.model.types.labels, self.model.types.firms, self.type_laws, strict=True)
        ):
            own = self.draws.isel(market_type=t)
            states[label] = {
                "shares": own["search_share"].data[..., :firms],
                "cutoffs": own["cutoff"].data[..., : firms - 1],
                "quantiles": self._by_draw(_interpolate_rows(LEVELS, laws.cost_cdf, laws.costs)),
                "markup": self._by_draw(np.trapezoid(laws.prices - laws.costs, laws.cost_cdf)),
                "lowest_cost": own["lowest_cost"].data,
                "valuation": own["valuation"].data,
            }
        unknown = "" if self.model.sales else _PRICES_ONLY
        notes = {CUTOFF: "", "valuation": "", LOWEST_COST: unknown or "weakly identified"}
        named = [
            Quantity(name, values, notes.get(name, unknown))
            for name, values in type_quantities(states).items()
        ]
        return [
            *named,
            self._search_cost_quantity(unknown or "between cutoffs the prior interpolates"),
            *self.noise_quantities,
        ]

    @property
    def noise_quantities(self) -> list[Quantity]:
        if "rank_error" not in self.draws:
            return super().noise_quantities
        wrong = self.draws["rank_error"].sum("rank_error_dim_0")
        return [*super().noise_quantities, Quantity("share of markets with a wrong rank", wrong)]

    @cached_property
    def checks(self) -> list[Judged]:
        if not self.model.sales:
            return super().checks
        return [*super().checks, Judged(self.check_shares(), "shares", self.price_group_noun)]

    def warnings(self) -> list[str]:
        if self.model.sales:
            return super().warnings()
        return [
            *super().warnings(),
            "Without shares or quantities, search shares, G, firms' costs and markups are not "
            "identified: many pairs of G and H give the same prices, and the prior picks among "
            "them. Only the price distribution and the cutoffs are.",
        ]

    @property
    def caveat(self) -> str:
        return "; ".join(
            filter(None, [super().caveat, "" if self.model.sales else f"costs are {_PRICES_ONLY}"])
        )

    def _cost_curve(self, values: Array, costs: Array, name: str) -> xr.DataArray:
        return self._curve(self._by_draw(values), costs, name, (-np.inf, np.inf)).drop_vars(
            "identified"
        )

    def _firm_cost(self, cost: ArrayLike, market_type: Any, density: bool) -> xr.DataArray:
        t, costs = type_number(self.model.types.labels, market_type), as_costs(cost)
        laws = self.type_laws[t]
        curves = self.model.firm_cost.bounded_curves(
            self.draws.isel(market_type=[t]), "firm_cost", _FINE
        )
        table = curves[density].reshape(-1, _FINE.size)
        support = laws.costs[:, :1] + laws.cost_range[:, None] * _FINE
        if density:
            return self._cost_curve(
                _interpolate_rows(
                    costs, support, table / laws.cost_range[:, None], left=0, right=0
                ),
                costs,
                "firm_cost_pdf",
            )
        return self._cost_curve(_interpolate_rows(costs, support, table), costs, "firm_cost_cdf")

    def firm_cost_cdf(self, cost: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        """Draws of H over (chain, draw, cost).

        Parameters
        ----------
        cost : array_like
            In the unit of prices.
        market_type : optional
            It is needed if there are several.

        Returns
        -------
        xarray.DataArray
        """
        return self._firm_cost(cost, market_type, density=False)

    def firm_cost_pdf(self, cost: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        """Draws of h, the density of `firm_cost_cdf`, which takes the same arguments."""
        return self._firm_cost(cost, market_type, density=True)

    def pricing_function(self, cost: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        """Draws of the price at each cost.

        A firm below a draw's lowest cost sets the lowest price.

        Parameters
        ----------
        cost : array_like
            In the unit of prices.
        market_type : optional
            It is needed if there are several.

        Returns
        -------
        xarray.DataArray
        """
        laws = self.type_laws[type_number(self.model.types.labels, market_type)]
        costs = as_costs(cost)
        depth = _interpolate_rows(costs, laws.costs, np.sqrt(laws.valuation[:, None] - laws.prices))
        return self._cost_curve(laws.valuation[:, None] - depth**2, costs, "price")

    def firm_costs(self, *, level: float = 0.95, draws: int = 1000) -> pd.DataFrame:
        """Each firm's implied cost and markup, in the rows of the data.

        A price is taken at face value, and one beyond a draw's support as at its end.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.
        draws : int, default 1000
            How many evenly spaced draws to use.

        Returns
        -------
        pandas.DataFrame
        """
        markets, chosen = self.model.markets, self.positions(draws)
        summaries = np.empty((2, 3, markets.prices.size))
        for t, laws in enumerate(self.type_laws):
            own = np.flatnonzero(self.model.types.of_price == t)
            tops, knots, support = laws.valuation[chosen], laws.prices[chosen], laws.costs[chosen]
            for rows in np.array_split(own, -(-own.size // 5000)):
                prices = markets.prices[rows]
                costs = np.array(
                    [
                        np.interp(-np.sqrt(np.maximum(top - prices, 0)), -np.sqrt(top - p), c)
                        for top, p, c in zip(tops, knots, support, strict=True)
                    ]
                )
                for i, values in enumerate(
                    (costs, np.clip(prices, knots[:, :1], tops[:, None]) - costs)
                ):
                    summaries[i][:, rows] = values.mean(axis=0), *band(values, level)
        frame = self.model.data.frame
        table = frame[
            [role for role in ("market", "period", "seller", "price") if role in frame]
        ].copy()
        for name, values in zip(("cost", "markup"), summaries, strict=True):
            table[[name, *(f"{name}_{limit}" for limit in interval_names(level))]] = values.T[
                np.argsort(markets.rows)
            ]
        return table.assign(note=self.caveat)

    @property
    def scored(self) -> dict[str, Array]:
        return super().scored | ({"share": self.model.sales.observed} if self.model.sales else {})

    def price_groups(self) -> dict[Any, Array]:
        return {
            label: np.flatnonzero(self.model.types.of_price == t)
            for t, label in enumerate(self.model.types.labels)
        }

    def check_shares(self, *, draws: int = 1000, seed: int = 0, level: float = 0.95) -> Check:
        """The mean share at each price rank against replicated ones, for each type.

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
        sales = self.model.sales
        if sales is None:
            raise InputError(
                "There are no sales to check. Name them with share= or quantity= in read_prices."
            )
        shares = np.array([sales.observed, *self.evaluate("share", self.select(draws), seed)])
        # Tied firms are in the order of their rows, in the data and in every replication alike.
        rank = sales.rows - self.model.markets.starts[sales.market] + 1
        curves = {}
        for t in np.unique(sales.type):
            ranks = np.unique(rank[sales.type == t])
            means = np.column_stack(
                [shares[:, (sales.type == t) & (rank == j)].mean(axis=1) for j in ranks]
            )
            curves[self.model.types.labels[t]] = Curves(ranks, means[0], means[1:])
        return Check.of(self, "shares", curves, ("price rank, cheapest first", "mean share"), level)

    def _plot_over_costs(
        self, method: str, title: str, ylabel: str, market_type: Any, **options: Any
    ) -> Any:
        labels = self.model.types.labels
        t = type_number(labels, market_type)
        low = np.quantile(self.type_laws[t].costs[:, 0], 0.025)
        high = np.median(self.type_laws[t].valuation)
        return plot_curve(
            self,
            method,
            np.linspace(low, high - 0.002 * (high - low), 200),
            log=False,
            title=f"{title} from {self.model.data.source}"
            + (f", type {labels[t]}" if len(labels) > 1 else ""),
            xlabel=f"firm's cost ({self.model.data.unit_label})",
            ylabel=ylabel,
            market_type=labels[t],
            **options,
        )

    def plot_firm_cost(
        self,
        *,
        kind: str = "pdf",
        market_type: Any = None,
        compare: Sequence[Result] = (),
        level: float = 0.95,
        ax: Any = None,
    ) -> Any:
        """The `pdf` or `cdf` of firms' costs with its bands.

        Parameters
        ----------
        kind : {"pdf", "cdf"}, default "pdf"
        market_type : optional
            It is needed if there are several.
        compare : sequence, optional
            Estimates, bootstraps, other fits or a truth, to show beside this fit.
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        ylabel = (
            "H: share of firms" if one_of("kind", kind, ("cdf", "pdf")) == "cdf" else "h: density"
        )
        return self._plot_over_costs(
            f"firm_cost_{kind}",
            "Firms' costs",
            ylabel,
            market_type,
            compare=compare,
            level=level,
            ax=ax,
        )

    def plot_pricing(
        self,
        *,
        market_type: Any = None,
        compare: Sequence[Result] = (),
        level: float = 0.95,
        ax: Any = None,
    ) -> Any:
        """The pricing function with its bands.

        Parameters
        ----------
        market_type : optional
            It is needed if there are several.
        compare : sequence, optional
            Estimates, bootstraps, other fits or a truth, to show beside this fit.
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        label = self.model.data.price_label
        return self._plot_over_costs(
            "pricing_function",
            "The pricing function",
            label,
            market_type,
            compare=compare,
            level=level,
            ax=ax,
        )
