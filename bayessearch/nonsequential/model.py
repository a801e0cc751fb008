"""The pooled Bayesian model of nonsequential search."""

from collections.abc import Callable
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
from bayessearch.numerics.summed import sum_out_op
from bayessearch.observation.noise import quantile_levels
from bayessearch.observation.recorded import RecordedPrices
from bayessearch.observation.scales import Scales
from bayessearch.observation.settings import REACH_SD
from bayessearch.priors import CostPrior, as_prior

if TYPE_CHECKING:
    import pymc as pm

_BATCH = 100
_FEW_MARKETS = 60


def cutoff_range(spread: Array, firms: Array) -> tuple[float, float]:
    """Where cutoffs can lie: the first is below a quarter of the width, the last near 1/K of it."""
    return float(np.quantile(0.1 * spread / firms, 0.1)), float(0.3 * np.quantile(spread, 0.95))


class NonsequentialSearch(Model[NonsequentialFit]):
    """Markets that share one search-cost distribution and differ in support and firms.

    `search_cost` is `Mixture()` (the default) or `Hermite()`. `firms` is a number, a column, a
    `range` if unknown or, by default, each market's count of prices. `marginal_cost`, if known,
    is a number, a column or a pair (mean, sd). `price_error` is "robust" or "exact"; `tick`
    overrides the data's.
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
        price_error: str = "robust",
        tick: float | None = None,
    ) -> None:
        super().__init__(data, price_error, tick)
        self.markets = Markets.of(data)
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
        self._recorded = RecordedPrices(
            self.observation,
            quantile_levels(self.firms.max()),
            self._scales.centre,
            self._scales.spread,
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
        ends = (
            f"lognormal distances from each market's mean price (log sd {REACH_SD:g}), centred on "
            "its outermost prices other than far outliers"
            if self.observation.robust
            else "half Student-t gaps beyond each market's outermost prices, scaled by their spread"
        )
        return [
            f"Search costs: {self.search_cost.describe()}",
            f"Firms: {fewest if fewest == most else f'{fewest} to {most}'}{source}.",
            self._known_cost.description,
            f"Lowest price and valuation: {ends}.",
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

    @property
    def _cheap_to_repeat(self) -> bool:
        return self._candidates.firms.size <= _FEW_MARKETS

    @property
    def _default_draws(self) -> int:
        return 1000 if len(self.markets) <= _FEW_MARKETS else 2000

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
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.nonsequential import ops
        from bayessearch.observation.distributions import NoisyPrice
        from bayessearch.observation.variables import data, support_ends

        candidates, known = self._candidates, self._known_cost
        with pm.Model(
            coords={**self._coords(), "observation": self.markets.rows}, check_bounds=False
        ) as model:
            table, row = self._cost_table_variable()
            low, high = support_ends(
                self._scales, self.observation.robust, self.observation.tick, "market"
            )
            pm.Deterministic("lowest_price", low, dims="market")
            pm.Deterministic("valuation", high, dims="market")
            if self._unknown_firms:
                market = data("market_of_candidate", candidates.market)
                low, high = low[market], high[market]
            shares, cutoffs = ops.search_equilibrium(
                table,
                self.search_cost.grid,
                high - low,
                candidates.firms.ravel(),
                None if row is None else row[candidates.market],
            )
            cost = ops.implied_marginal_cost(shares, low, high)
            mean = None if known.mean is None else data("known_cost", known.mean[candidates.market])
            cost_term = known.log_factor(
                cost, mean, data("known_cost_sd", known.sd[candidates.market]), pt
            )

            recorded = candidates.recorded(self._recorded)
            prices = data("recorded_price", candidates.prices[0])
            options = {
                "market": data("market_of_price", candidates.prices[1]),
                "tick": recorded.tick_argument(),
            }
            law: Any = NoisyPrice if self.observation.robust else ops.NonsequentialPrice
            if self.observation.robust:
                quantiles = ops.price_quantiles(
                    shares, low, high, recorded.levels, self.firms.max()
                )
                options.update(quantiles=quantiles, **recorded.noisy_arguments())
            else:
                options.update(search_share=shares, lowest_price=low, valuation=high)

            if self._unknown_firms:
                count = data("candidate_count", candidates.count)
                groups = (
                    data(name, part)
                    for name, part in zip(
                        ("price_number", "price_count", "market_number"),
                        candidates.groups,
                        strict=True,
                    )
                )
                density = law.density(prices, **options).reshape((count, -1)).T
                # A market's prices share its unknown number of firms, so they have one joint
                # density.
                pm.Potential(
                    "markets",
                    sum_out_op()(density, cost_term.reshape((-1, count)) - pt.log(count), *groups)[
                        0
                    ],
                )
            else:
                pm.Deterministic("search_share", shares, dims=("market", "quotes"))
                pm.Deterministic("cutoff", cutoffs, dims=("market", "step"))
                pm.Deterministic("marginal_cost", cost, dims="market")
                pm.Potential("cost_knowledge", cost_term)
                law("price", **options, observed=prices, dims="observation")
        return model

    def _rescale(self, model: "pm.Model", mode: xr.Dataset) -> bool:
        from bayessearch.observation.variables import coarsen_ends

        return self.observation.robust and coarsen_ends(
            model, mode["noise"].item() * self._scales.spread
        )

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
                chances[at] = candidates.posterior(
                    self._recorded, MarketLaws(solved[0], low, high), draw, weights
                )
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
