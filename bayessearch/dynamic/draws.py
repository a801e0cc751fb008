"""The draws of the dynamic model, and the curves and bounds that follow from them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from bayessearch._checks import positive
from bayessearch.dynamic.evolution import DECILES
from bayessearch.dynamic.identification import adjacent_bounds, envelope, quantiles_of
from bayessearch.dynamic.policy import Policy
from bayessearch.nonsequential.fit import NonsequentialFit
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import as_costs, band, interval_names, over_costs
from bayessearch.results.summary import SAMPLE_DIMS, Quantity, moments
from bayessearch.search.fit import round_costs

if TYPE_CHECKING:
    from bayessearch.dynamic.model import DynamicSearch

POPULATION = "H: share of the population with a search cost below"
PRIOR_DECIDES = "partly identified: between the bounds the prior decides"


class DynamicDraws(NonsequentialFit):
    """The part of a `DynamicFit` on which the other modules of its folder draw."""

    model: "DynamicSearch"
    _cost_symbols = ("H", "h")
    price_group_noun = "periods"
    _cost_title = "The population's search costs, partly identified,"

    def __init__(
        self,
        model: "DynamicSearch",
        draws: xr.Dataset,
        stats: xr.Dataset | None,
        run: dict[str, Any],
    ) -> None:
        super().__init__(
            model, draws.rename(period="market") if "period" in draws.dims else draws, stats, run
        )

    def _search_cost_quantity(self, note: str = "") -> Quantity:
        return replace(super()._search_cost_quantity(PRIOR_DECIDES), name=POPULATION)

    def _tables(self, draws: int | None, scale: float = 1.0) -> Iterator[Array]:
        """Each draw's G_t on the grid, with the population's costs times `scale`."""
        chosen, prior = self.select(draws), self.model.search_cost
        population = prior.curves(chosen, "search_cost", prior.grid.costs / scale)[0]
        given = chosen.assign(population=((*SAMPLE_DIMS, "grid_cost"), population))
        return self.evaluate("search_cost_tables", given)

    def _at(self, table: Array, costs: Array) -> Array:
        grid = self.model.search_cost.grid
        return PchipInterpolator(grid.log_costs, table, axis=-1)(
            np.log(np.clip(costs, grid.low, grid.high))
        )

    def _by_period(self, values: Any, costs: Array, name: str) -> xr.DataArray:
        curve = over_costs(np.array(values)[None], costs, name, (*SAMPLE_DIMS, "period"))
        return curve.assign_coords(period=self.model.markets.labels).assign_attrs(
            {"caveat": self.caveat} if self.caveat else {}
        )

    def period_cost_cdf(
        self, cost: ArrayLike, *, draws: int | None = 1000, population_scale: float = 1.0
    ) -> xr.DataArray:
        """Draws of G_t, the CDF of the search costs of each period's active consumers.

        Parameters
        ----------
        cost : array_like
            In the unit of prices.
        draws : int or None, default 1000
            How many evenly spaced draws to use.
        population_scale : float, default 1
            A factor on new consumers' search costs.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, period, cost), as one chain.
        """
        costs, scale = as_costs(cost), positive("population_scale", population_scale)
        return self._by_period(
            [self._at(table, costs) for table in self._tables(draws, scale)],
            costs,
            "period_cost_cdf",
        )

    def purchase_policy(self, cost: ArrayLike, *, draws: int | None = 1000) -> xr.DataArray:
        """The chance of buying, over (chain, draw, period, cost). It is mostly the prior.

        Parameters
        ----------
        cost : array_like
            In the unit of prices.
        draws : int or None, default 1000
            How many evenly spaced draws to use.

        Returns
        -------
        xarray.DataArray
        """
        costs, policy = as_costs(cost), self.model.policy
        ramps = policy.ramps(np.maximum(costs, 1e-300))
        in_time = policy.in_time[self.model.panel.step]
        return self._by_period(
            [
                Policy.chances(terms, ramps, in_time)
                for terms in self.select(draws)["policy_terms"].data[0]
            ],
            costs,
            "purchase_policy",
        )

    def bounds(
        self, cost: ArrayLike, *, monotone: bool | str | None = None, draws: int | None = 1000
    ) -> xr.Dataset:
        """Draws of the envelope of bounds on H.

        Parameters
        ----------
        cost : array_like
            In the unit of prices.
        monotone : bool or str, optional
            As for `dynamic.adjacent_bounds`. By default it follows the model's policy.
        draws : int or None, default 1000
            How many evenly spaced draws to use.

        Returns
        -------
        xarray.Dataset
            With `lower` and `upper`.
        """
        costs, pairs = as_costs(cost), self.model.panel.pairs
        monotone = self.model.policy.kind == "decreasing" if monotone is None else monotone
        grid, limits = self.model.search_cost.grid, []
        for table in self._tables(draws):
            earlier, later = (
                np.vstack([table[rows], np.full(grid.size, np.nan)]) for rows in (pairs, pairs + 1)
            )
            tightest = envelope(*adjacent_bounds(earlier, later, monotone=monotone))
            limits.append(
                [
                    np.interp(np.log(np.maximum(costs, grid.low)), grid.log_costs, limit)
                    for limit in tightest
                ]
            )
        both = np.array(limits)[None]
        return xr.Dataset(
            {
                name: over_costs(both[:, :, i], costs, name, SAMPLE_DIMS)
                for i, name in enumerate(("lower", "upper"))
            }
        )

    def consumer_types(self, level: float = 0.95) -> pd.DataFrame:
        """The shares of uninformed, partly informed and fully informed consumers in each period."""
        groups = zip(
            ("uninformed", "partly informed", "fully informed"),
            self._search_groups().values(),
            strict=True,
        )
        note = "; ".join(filter(None, [self.caveat, self.weak_note]))
        return moments([Quantity(name, values, note) for name, values in groups], level).rename(
            columns={"at": "period"}
        )

    def selection_bias(
        self, levels: ArrayLike = DECILES, *, level: float = 0.95, draws: int | None = 1000
    ) -> pd.DataFrame:
        """Quantiles of the periods' mean G, which a static estimate recovers, less those of H.

        Parameters
        ----------
        levels : array_like, default the deciles
        level : float, default 0.95
            The probability of an interval.
        draws : int or None, default 1000
            How many evenly spaced draws to use.

        Returns
        -------
        pandas.DataFrame
            `share_identified` is the share of draws in which both lie within the identified range.
            The other columns use those draws, and are NaN if they are fewer than half.
        """
        at, costs = as_costs(levels), np.geomspace(*self.identified_range, 200)
        population = (
            self.search_cost_cdf(costs).to_numpy().reshape(-1, costs.size)[self.positions(draws)]
        )
        true = np.array([quantiles_of(costs, cdf, at) for cdf in population])
        static = np.array(
            [
                quantiles_of(costs, self._at(table.mean(axis=0), costs), at)
                for table in self._tables(draws)
            ]
        )
        bias = pd.DataFrame(static - true)
        low, high = bias.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        means = {
            name: pd.DataFrame(values).where(bias.notna()).mean()
            for name, values in (("population", true), ("static", static), ("bias", bias))
        }
        table = pd.DataFrame(
            {**means, **dict(zip(interval_names(level), (low, high), strict=True))}
        )
        table.loc[bias.notna().mean() < 0.5] = np.nan
        table.insert(0, "quantile", at)
        return table.assign(
            share_identified=bias.notna().mean(),
            note="; ".join(filter(None, [self.caveat, PRIOR_DECIDES])),
        )

    def shift_population(
        self,
        scale: float,
        *,
        cost: ArrayLike | None = None,
        level: float = 0.95,
        draws: int | None = 1000,
    ) -> pd.DataFrame:
        """How G_t responds over time if new consumers' search costs are multiplied by `scale`.

        Parameters
        ----------
        scale : float
        cost : array_like, optional
            Where G_t is shown, in the unit of prices.
        level : float, default 0.95
            The probability of an interval.
        draws : int or None, default 1000
            How many evenly spaced draws to use.

        Returns
        -------
        pandas.DataFrame
        """
        costs = round_costs(*self.identified_range, count=3) if cost is None else as_costs(cost)
        before, after = (
            self.period_cost_cdf(costs, draws=draws, population_scale=each)[0]
            for each in (1.0, scale)
        )
        table = xr.Dataset(
            {
                "before": before.mean("draw"),
                "after": after.mean("draw"),
                "change": (after - before).mean("draw"),
            }
        )
        for name, limit in zip(
            interval_names(level), band((after - before).to_numpy(), level), strict=True
        ):
            table[name] = (("period", "cost"), limit)
        return table.to_dataframe(["period", "cost"]).reset_index().assign(note=self.caveat)
