"""The pooled Bayesian model of nonsequential search."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData
from bayessearch.inference.model import Model
from bayessearch.nonsequential.fit import NonsequentialFit
from bayessearch.nonsequential.frequentist.market_likelihood import mle
from bayessearch.nonsequential.frequentist.pooled_series import snp
from bayessearch.nonsequential.kernels.fixed_point import cutoff_basis, solve_markets
from bayessearch.nonsequential.kernels.price_law import cost_ratio
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.numerics.jit import Array, floats
from bayessearch.observation.noise import quantile_levels
from bayessearch.observation.recorded import RecordedPrices
from bayessearch.observation.scales import Scales
from bayessearch.observation.settings import REACH_SD
from bayessearch.priors import CostPrior, as_prior

if TYPE_CHECKING:
    import pymc as pm


def cutoff_range(spread: Array, firms: Array) -> tuple[float, float]:
    """Where cutoffs can lie: the first is below a quarter of the width, the last near 1/K of it."""
    return float(np.quantile(0.1 * spread / firms, 0.1)), float(0.3 * np.quantile(spread, 0.95))


class NonsequentialSearch(Model[NonsequentialFit]):
    """Markets that share one search-cost distribution and differ in support and firms.

    `search_cost` is `Mixture()` (the default) or `Hermite()`. `firms` is a number, a column or,
    by default, each market's count of prices. `marginal_cost`, if known, is a number, a column
    or a pair (mean, sd). `price_error` is "robust" or "exact"; `tick` overrides the data's.
    """

    name = "nonsequential"
    title = "Nonsequential search"
    _fit_class = NonsequentialFit

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firms: int | str | None = None,
        marginal_cost: float | str | tuple[Any, Any] | None = None,
        price_error: str = "robust",
        tick: float | None = None,
    ) -> None:
        super().__init__(data, price_error, tick)
        self.markets = Markets.of(data)
        self.firms = self.markets.firms(firms)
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
        fewest, most = self.firms.min(), self.firms.max()
        source = " (each market's count of prices)" if self._options["firms"] is None else ""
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
        options = {"firms": self._options["firms"], "seed": seed}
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

    def build(self) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.nonsequential import ops
        from bayessearch.observation.distributions import NoisyPrice
        from bayessearch.observation.variables import data, support_ends

        with pm.Model(
            coords={**self._coords(), "observation": self.markets.rows}, check_bounds=False
        ) as model:
            table = self.search_cost.table("search_cost")
            low, high = support_ends(
                self._scales, self.observation.robust, self.observation.tick, "market"
            )
            shares, cutoffs = ops.search_equilibrium(
                table, self.search_cost.grid, high - low, self.firms
            )
            pm.Deterministic("search_share", shares, dims=("market", "quotes"))
            pm.Deterministic("cutoff", cutoffs, dims=("market", "step"))
            cost = pm.Deterministic(
                "marginal_cost", ops.implied_marginal_cost(shares, low, high), dims="market"
            )
            known = self._known_cost
            mean = None if known.mean is None else data("known_cost", known.mean)
            pm.Potential(
                "cost_knowledge", known.log_factor(cost, mean, data("known_cost_sd", known.sd), pt)
            )
            prices = {
                "market": data("market_of_price", self.markets.index),
                "tick": self._recorded.tick_argument(),
                "observed": data("recorded_price", self.markets.prices),
                "dims": "observation",
            }
            if self.observation.robust:
                quantiles = ops.price_quantiles(
                    shares, low, high, self._recorded.levels, self.firms.max()
                )
                NoisyPrice("price", quantiles, **self._recorded.noisy_arguments(), **prices)
            else:
                ops.NonsequentialPrice("price", shares, lowest_price=low, valuation=high, **prices)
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

    def _complete(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        tables, span = self._cost_tables(draws), self.search_cost.grid.span
        low = draws["lowest_price"].to_numpy()
        width = draws["valuation"].to_numpy() - low
        rows = np.zeros(len(self.markets), dtype=np.int64)
        basis = cutoff_basis(int(self.firms.max()))
        shares, cutoffs = (np.empty((*low.shape, basis.shape[1])) for _ in range(2))
        cost = np.empty(low.shape)
        for at in np.ndindex(low.shape[:2]):
            shares[at], solved = solve_markets(
                floats(tables[at]), span, rows, floats(width[at]), self.firms, basis
            )
            cutoffs[at] = np.where(solved > 0, solved, np.nan)
            cost[at] = low[at] - width[at] * cost_ratio(shares[at])
        dims = ("chain", "draw", "market")
        return draws.assign(
            search_share=((*dims, "quotes"), shares),
            cutoff=((*dims, "step"), cutoffs[..., :-1]),
            marginal_cost=(dims, cost),
        ).assign_coords(self._coords())
