"""Models that have a search-cost distribution G, and their fits."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import fraction, one_of, positive
from bayessearch.costs.anchored import Anchored
from bayessearch.costs.prior import CostPrior
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor
from bayessearch.modelling.fit import Fit
from bayessearch.modelling.model import FitType, Model
from bayessearch.numerics.jit import Array
from bayessearch.reporting.curves import plot_curve
from bayessearch.reporting.intervals import plot_intervals
from bayessearch.results.curves import as_costs, band, interval_names, over_costs
from bayessearch.results.estimate import Result
from bayessearch.results.firms import firms_table
from bayessearch.results.summary import SAMPLE_DIMS, Quantity

SEARCH_COST = "G: share with a search cost below"


class SearchModel(Model[FitType]):
    """A model whose variables include the prior `search_cost`, `search_share` and `cutoff`."""

    search_cost: CostPrior | Anchored
    firms: Array

    def coords(self) -> dict[str, Any]:
        quotes = np.arange(1, self.firms.max() + 1)
        return super().coords() | {"quotes": quotes, "step": quotes[:-1]}

    def _name_search(self, shares: Tensor, cutoffs: Tensor, dim: str | None) -> Tensor:
        """Add a solver's results to the open model. A cutoff that a market lacks becomes NaN."""
        pm.Deterministic("cutoff", pt.where(cutoffs > 0, cutoffs, np.nan), dims=(dim, "step"))
        return pm.Deterministic("search_share", shares, dims=(dim, "quotes"))


def round_costs(low: float, high: float, count: int = 9) -> Array:
    """Costs of two significant digits, evenly spaced in logs inside a range."""
    inner = np.geomspace(low, high, 2 * count + 1)[1::2]
    return np.unique([float(f"{cost:.2g}") for cost in inner])


class SearchCostFit(Fit):
    """What the fits of the three models with search costs share."""

    model: SearchModel
    _cost_symbols = ("G", "g")
    _cost_title = "Search costs"

    @cached_property
    def identified_range(self) -> tuple[float, float]:
        """The costs between which the data inform G. Beyond them the prior decides.

        They are the posterior medians of the smallest and the largest cutoff, kept within the
        range in which the prior is flexible.
        """
        cutoffs = (self.draws["cutoff"] / self.draws.get("market_scale", 1)).to_numpy()
        others = tuple(range(2, cutoffs.ndim))
        low, high = (float(np.median(end(cutoffs, axis=others))) for end in (np.nanmin, np.nanmax))
        first, last = self.model.search_cost.cost_range or (low, high)
        return (max(low, first), min(high, last)) if low < last and high > first else (low, high)

    def _curve(
        self, values: Array, costs: Array, name: str, identified: tuple[float, float]
    ) -> xr.DataArray:
        curve = over_costs(values, costs, name, SAMPLE_DIMS).assign_coords(
            chain=self.draws["chain"],
            draw=self.draws["draw"],
            identified=("cost", (costs >= identified[0]) & (costs <= identified[1])),
        )
        return curve.assign_attrs({"caveat": self.caveat} if self.caveat else {})

    def _common_curves(self, costs: Array) -> tuple[Array, Array]:
        return self.model.search_cost.curves(self.draws, "search_cost", costs)

    def search_cost_cdf(self, cost: ArrayLike) -> xr.DataArray:
        """Draws of the share of consumers whose search cost is below `cost`.

        Parameters
        ----------
        cost : array_like
            In the unit of prices.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, cost). The coordinate `identified` marks where prices inform it.
        """
        costs = as_costs(cost)
        cdf, _ = self._common_curves(costs)
        return self._curve(cdf, costs, "search_cost_cdf", self.identified_range)

    def search_cost_pdf(self, cost: ArrayLike) -> xr.DataArray:
        """Draws of the density of `search_cost_cdf`. It omits the atoms at zero and infinity.

        Parameters
        ----------
        cost : array_like
            In the unit of prices.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, cost).
        """
        costs = as_costs(cost)
        _, density = self._common_curves(costs)
        return self._curve(density, costs, "search_cost_pdf", self.identified_range)

    def search_cost_band(
        self,
        cost: ArrayLike,
        *,
        kind: str = "cdf",
        level: float = 0.95,
        simultaneous: bool = False,
        **which: Any,
    ) -> pd.DataFrame:
        """The mean of the CDF or the density, with its band.

        Parameters
        ----------
        cost : array_like
            In the unit of prices.
        kind : {"cdf", "pdf"}, default "cdf"
        level : float, default 0.95
            The probability of an interval.
        simultaneous : bool, default False
            Whether the band is to hold the whole curve, or each point.
        **which
            Keywords of `search_cost_cdf`, such as `market`.

        Returns
        -------
        pandas.DataFrame
        """
        curve = getattr(self, f"search_cost_{one_of('kind', kind, ('cdf', 'pdf'))}")(cost, **which)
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

    def search_cost_quantiles(
        self,
        shares: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9),
        *,
        purchase: float = 1.0,
        level: float = 0.95,
        **which: Any,
    ) -> pd.DataFrame:
        """The search cost below which each of these shares of consumers lies.

        Parameters
        ----------
        shares : array_like, optional
        purchase : float, default 1
            The units in one purchase. With prices for a litre, 40 gives costs for 40 litres.
        level : float, default 0.95
            The probability of an interval.
        **which
            Keywords of `search_cost_cdf`, such as `market`.

        Returns
        -------
        pandas.DataFrame
            The posterior median and its limits. Zero stands for those who always compare prices,
            and infinity for those who never do. `identified` says whether prices inform all the
            costs in the interval.
        """
        shares, size = (
            [fraction("A share", x) for x in as_costs(shares)],
            positive("purchase", purchase),
        )
        low, high = self.identified_range
        costs, tail = np.geomspace(low / 100, high * 100, 600), (1 - fraction("level", level)) / 2
        curve = self.search_cost_cdf(costs, **which)
        # A quantile's lower limit is where the upper limit of G reaches that share.
        limits = curve.quantile([0.5, 1 - tail, tail], SAMPLE_DIMS).data
        found = np.array([np.interp(shares, each, costs, 0, np.inf) for each in limits])
        informed = costs[curve["identified"].data]
        inside = (found[1] >= informed.min(initial=np.inf)) & (found[2] <= informed.max(initial=0))
        columns = dict(zip(("median", *interval_names(level)), size * found, strict=True))
        return pd.DataFrame({"share": shares, **columns, "identified": inside, "note": self.caveat})

    def _search_cost_quantity(self, note: str = "") -> Quantity:
        costs = round_costs(*self.identified_range)
        cdf, _ = self._common_curves(costs)
        return Quantity(
            SEARCH_COST, over_costs(cdf, costs, "G", SAMPLE_DIMS), note, curve="search_cost_cdf"
        )

    def plot_search_cost(
        self,
        *,
        kind: str = "cdf",
        compare: Sequence[Result] = (),
        level: float = 0.95,
        log: bool | None = None,
        ax: Any = None,
    ) -> Any:
        """The CDF or the density with its bands. Costs that prices do not inform are shaded.

        Parameters
        ----------
        kind : {"cdf", "pdf"}, default "cdf"
        compare : sequence, optional
            Estimates, bootstraps, other fits or a truth, to show beside this fit.
        level : float, default 0.95
            The probability of an interval.
        log : bool, optional
            Whether costs are on a log scale. By default they are for the CDF.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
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
        """The shares of consumers who see one price, some prices and all of them.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_intervals(
            self,
            self._search_groups(),
            level,
            "How many prices consumers see",
            "share of consumers",
            ax,
        )

    def _search_groups(self) -> dict[str, xr.DataArray]:
        shares = self.draws["search_share"]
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
        if "firms_probability" not in self.draws:
            values = np.unique(self.model.firms)
            known = (self.model.firms[:, None] == values).astype(float)
            return firms_table(known, known, labels, values, "market", self.caveat)
        chances = self.draws["firms_probability"].mean(SAMPLE_DIMS)
        values = chances["firms"].to_numpy()
        return firms_table(
            chances.to_numpy(),
            np.full(values.size, 1 / values.size),
            labels,
            values,
            "market",
            self.caveat,
        )

    def _other_equilibria(self, draws: int) -> xr.Dataset:
        raise InputError(f"{type(self).__name__} cannot look for other equilibria.")

    def multiplicity(self, *, draws: int = 100) -> pd.DataFrame:
        """The share of draws in which each market has several equilibria with price dispersion.

        Parameters
        ----------
        draws : int, default 100
            How many evenly spaced draws to look at.

        Returns
        -------
        pandas.DataFrame
            `several`: the draw's search costs, valuation and firms' costs allow another
            equilibrium. `several_with_this_range`: it even has the same range of prices, so that
            the selection rule chooses between them, and not the data. `unstable_range`: the fitted
            range would not return after a nudge, so a policy's effect can have the opposite sign.
        """
        return self._other_equilibria(draws).mean("sample").to_dataframe().assign(note=self.caveat)

    def _firms(self) -> xr.DataArray:
        """The number of firms behind each row of `search_share`."""
        return self.draws["cutoff"].notnull().sum("step") + 1
