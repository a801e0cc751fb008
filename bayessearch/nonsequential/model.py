"""The pooled Bayesian model of nonsequential search."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData
from bayessearch.inference.firms import draw_rows
from bayessearch.inference.model import Model
from bayessearch.nonsequential.candidates import Candidates
from bayessearch.nonsequential.equilibrium import MarketLaws
from bayessearch.nonsequential.fit import NonsequentialFit
from bayessearch.nonsequential.frequentist.market_likelihood import mle
from bayessearch.nonsequential.frequentist.pooled_series import snp
from bayessearch.nonsequential.kernels.fixed_point import cutoff_basis, solve_markets
from bayessearch.nonsequential.kernels.price_law import cost_ratio
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.observation.base import Distribution, LawGraph, Records
from bayessearch.observation.scales import Scales
from bayessearch.priors import CostPrior, as_prior
from bayessearch.sampling.target import Target

if TYPE_CHECKING:
    import pymc as pm

_BATCH = 100
# Of an end's distance from the centre. On a finer scale, its modes would differ greatly in width.
_FINEST = 0.4


def cutoff_range(spread: Array, firms: Array) -> tuple[float, float]:
    """Where cutoffs can lie: the first is below a quarter of the width, the last near 1/K of it."""
    return float(np.quantile(0.1 * spread / firms, 0.1)), float(0.3 * np.quantile(spread, 0.95))


class NonsequentialSearch(Model[NonsequentialFit]):
    """Markets that share one search-cost distribution and differ in support and firms.

    `search_cost` is `Mixture()` (the default) or `Hermite()`. `firms` is a number, a column, a
    `range` if unknown or, by default, each market's count of prices. `marginal_cost`, if known,
    is a number, a column or a pair (mean, sd). `price_error` is "heaped", "robust" or "exact".
    `tick` overrides the data's, and `grids` the (step, offset, weight) of each grid that posted
    prices heap on.
    """

    name = "nonsequential"
    title = "Nonsequential search"
    _fit_class: type[NonsequentialFit] = NonsequentialFit

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firms: int | str | range | None = None,
        marginal_cost: float | str | tuple[Any, Any] | None = None,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Sequence[tuple[float, float, float]] | None = None,
    ) -> None:
        super().__init__(data, price_error, tick, grids)
        self.markets = Markets.of(data, tick=self.observation.tick)
        self._candidates, self._unknown_firms = (
            Candidates.of(self.markets, firms),
            isinstance(firms, range),
        )
        self.firms = self._candidates.firms[:, -1]
        self._scales = Scales.of(self.markets.prices, self.markets.index, self.observation.tick)
        self._known_cost = KnownCost.of(marginal_cost, self.markets, self._scales)
        self.search_cost = as_prior("search_cost", search_cost).scaled_to(
            *cutoff_range(self._scales.spread, self.firms)
        )
        self._records = Records(
            self.markets.prices,
            self.markets.index,
            self.observation.rounding(self.markets),
            self._scales.centre,
            self._scales.spread,
            self.observation.levels(self.firms.max()),
        )
        self._options.update(
            search_cost=self.search_cost,
            firms=firms,
            marginal_cost=tuple(marginal_cost)
            if isinstance(marginal_cost, list)
            else marginal_cost,
        )

    def _assumptions(self) -> list[str]:
        fewest, most = self._candidates.firms.min(), self.firms.max()
        source = " (each market's count of prices)" if self._options["firms"] is None else ""
        if self._unknown_firms:
            source = ", unknown and equally likely beforehand in each market"
        return [
            f"Search costs: {self.search_cost.describe()}",
            f"Firms: {fewest if fewest == most else f'{fewest} to {most}'}{source}.",
            self._known_cost.description,
            f"Lowest price and valuation: {self.observation.describe_ends()}.",
        ]

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Any]]:
        # The published estimators need one number, so a range gives way to the count of prices.
        options: dict[str, Any] = {
            "firms": None if self._unknown_firms else self._options["firms"],
            "seed": seed,
        }
        return {
            "SNP": partial(snp, self.data, **options),
            "MLE": partial(mle, self.data, **options),
        }

    def _coords(self) -> dict[str, Any]:
        most = self.firms.max()
        return {
            "market": self.markets.labels,
            "quotes": np.arange(1, most + 1),
            "step": np.arange(1, most),
        }

    def _cost_table_variable(self) -> tuple[Any, Array | None]:
        """G on the prior's grid, and the row of it that each market takes if it has several."""
        return self.search_cost.table("search_cost"), None

    def build(self) -> "pm.Model":
        return self._graph(sum_out_firms=self._unknown_firms)

    def _target(self, market_step: bool) -> Target:
        if market_step and self._unknown_firms:
            graph = self._graph(sum_out_firms=False)
            return Target(graph, self._sampled(), "market", choices=self._candidates.count)
        return Target(self.build(), self._sampled(), "market")

    def _graph(self, sum_out_firms: bool) -> "pm.Model":
        """An unknown number of firms is summed out, or else is a parameter of its market."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.nonsequential import ops
        from bayessearch.observation.variables import data

        candidates, known, most = self._candidates, self._known_cost, int(self.firms.max())
        market = candidates.market if sum_out_firms else np.arange(len(self.markets))
        records = candidates.records(self._records) if sum_out_firms else self._records
        with pm.Model(
            coords={**self._coords(), "observation": self.markets.rows}, check_bounds=False
        ) as model:
            table, row = self._cost_table_variable()
            scales = self._scales.no_finer_than(
                _FINEST * (self._scales.centre - self._scales.low),
                _FINEST * (self._scales.high - self._scales.centre),
            )
            low, high = self.observation.support_ends(scales, self.observation.tick, "market")
            pm.Deterministic("lowest_price", low, dims="market")
            pm.Deterministic("valuation", high, dims="market")
            if sum_out_firms:
                rows = data("market_of_candidate", market)
                low, high = low[rows], high[rows]
            if self._unknown_firms and not sum_out_firms:
                last = data("last_choice", candidates.count - 1)
                choice = pm.DiscreteUniform("firms_choice", 0, last, dims="market")
                firms = data("candidate_firms", candidates.firms[0])[choice]
            else:
                firms = data("candidate_firms", candidates.firms.ravel())
            shares, cutoffs = ops.equilibrium_of(
                table,
                self.search_cost.grid,
                high - low,
                firms,
                most,
                None if row is None else row[market],
            )
            cost = ops.implied_marginal_cost(shares, low, high)
            mean = None if known.mean is None else data("known_cost", known.mean[market])
            cost_term = known.log_factor(cost, mean, data("known_cost_sd", known.sd[market]), pt)

            laws = LawGraph(
                lambda: (
                    ops.price_quantiles(shares, low, high, records.levels, most),
                    data("quantile_levels", records.levels),
                ),
                lambda law: Distribution(
                    ops.NonsequentialPrice,
                    {"search_share": shares, "lowest_price": low, "valuation": high, "market": law},
                ),
            )
            recorded = self.observation.distribution(laws, records)
            prices = data("recorded_price", records.prices)
            if sum_out_firms:
                joint = candidates.summed(recorded.density(prices), cost_term)
                pm.Potential("markets", joint, dims="market")
            else:
                pm.Deterministic("search_share", shares, dims=("market", "quotes"))
                pm.Deterministic("cutoff", cutoffs, dims=("market", "step"))
                pm.Deterministic("marginal_cost", cost, dims="market")
                pm.Potential("cost_knowledge", cost_term, dims="market")
                recorded.observe("price", prices, "observation")
        return model

    def _sampled(self) -> list[str]:
        return [
            *self.search_cost.variables("search_cost"),
            "lowest_price",
            "valuation",
            *self.observation.variables,
        ]

    def _cost_tables(self, draws: xr.Dataset) -> Array:
        """G on the prior's grid, over (chain, draw, one row for all markets, cost)."""
        return self.search_cost.curves(draws, "search_cost", self.search_cost.grid.costs)[0][
            :, :, None
        ]

    def _complete(
        self, draws: xr.Dataset, rng: np.random.Generator, prior: bool = False
    ) -> xr.Dataset:
        """Solve each draw's equilibria. Unknown firms are drawn too, given the rest of the draw."""
        candidates, known = self._candidates, self._known_cost
        market, firms = candidates.market, integers(candidates.firms.ravel())
        span, basis = self.search_cost.grid.span, cutoff_basis(int(firms.max()))
        records = candidates.records(self._records)
        sampled = {str(name): values.to_numpy() for name, values in draws.items()}
        shape = sampled["valuation"].shape
        shares, cutoffs, cost = (
            np.empty((*shape, firms.max())),
            np.empty((*shape, firms.max())),
            np.empty(shape),
        )
        chances = np.full((*shape, candidates.count), 1 / candidates.count)
        for at in np.ndindex(shape[:2]):
            if at[1] % _BATCH == 0:
                tables = self._cost_tables(
                    draws.isel(chain=[at[0]], draw=slice(at[1], at[1] + _BATCH))
                )[0]
            draw = {name: values[at] for name, values in sampled.items()}
            low, high = draw["lowest_price"][market], draw["valuation"][market]
            solved = solve_markets(
                floats(tables[at[1] % _BATCH]),
                span,
                market % tables.shape[1],
                high - low,
                firms,
                basis,
            )
            costs = low - (high - low) * cost_ratio(solved[0])
            if self._unknown_firms and not prior:
                weights = known.log_factor(
                    costs, None if known.mean is None else known.mean[market], known.sd[market]
                )
                laws = MarketLaws(solved[0], low, high)
                density = self.observation.density(laws, draw, records)
                chances[at] = candidates.posterior(density, weights)
            chosen = np.arange(shape[2]) * candidates.count + draw_rows(chances[at], rng)
            shares[at], cost[at] = solved[0][chosen], costs[chosen]
            cutoffs[at] = np.where(solved[1] > 0, solved[1], np.nan)[chosen]
        dims = ("chain", "draw", "market")
        if self._unknown_firms:
            draws = draws.assign(firms_probability=((*dims, "firms"), chances)).assign_coords(
                firms=candidates.firms[0]
            )
        return draws.assign(
            search_share=((*dims, "quotes"), shares),
            cutoff=((*dims, "step"), cutoffs[..., :-1]),
            marginal_cost=(dims, cost),
        ).assign_coords(self._coords())
