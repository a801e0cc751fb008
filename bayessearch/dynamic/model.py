"""The joint Bayesian model of a price panel with dynamic selection."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from bayessearch._checks import one_of, positive, whole_number
from bayessearch.data.price_data import PriceData
from bayessearch.dynamic.fit import DynamicFit
from bayessearch.dynamic.frequentist.envelope import bounds
from bayessearch.dynamic.frequentist.parametric import nls
from bayessearch.dynamic.kernels import motion
from bayessearch.dynamic.panel import Panel
from bayessearch.dynamic.policy import Policy
from bayessearch.nonsequential.model import NonsequentialSearch
from bayessearch.numerics.jit import Array, floats
from bayessearch.priors import CostPrior

_MOST_KNOTS = 24


class DynamicSearch(NonsequentialSearch):
    """One market over time. Consumers who do not buy stay, so each period has its own G.

    `search_cost` is the prior on the population's CDF H, and on the first period's G. `policy`
    is "free" or "decreasing" in the search cost. It changes over time between `policy_knots`
    evenly spaced periods: one for every second period by default, up to 24. The other options
    are those of `NonsequentialSearch`, with periods for markets.
    """

    name = "dynamic"
    title = "Dynamic selection"
    market_noun = "period"
    _fit_class = DynamicFit

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firms: int | str | range | None = None,
        policy: str = "free",
        policy_knots: int | None = None,
        marginal_cost: float | str | tuple[Any, Any] | None = None,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Sequence[tuple[float, float, float]] | None = None,
    ) -> None:
        self.panel = Panel.of(data, None if tick is None else positive("tick", tick, or_zero=True))
        super().__init__(
            data,
            search_cost=search_cost,
            firms=firms,
            marginal_cost=marginal_cost,
            price_error=price_error,
            tick=tick,
            grids=grids,
        )
        steps = int(self.panel.step[-1]) + 1
        knots = (
            min(steps // 2, _MOST_KNOTS)
            if policy_knots is None
            else whole_number("policy_knots", policy_knots, 1, steps)
        )
        self.policy = Policy(
            one_of("policy", policy, ("free", "decreasing")), knots, steps, self.search_cost
        )
        self._notes += self.panel.notes
        self._options.update(policy=policy, policy_knots=knots)

    def _assumptions(self) -> list[str]:
        first, *rest = super()._assumptions()
        return [
            f"{first} It holds for the population and, independently, for the first period.",
            self.policy.describe(),
            *rest,
        ]

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Any]]:
        firms = None if self._unknown_firms else self._options["firms"]
        envelope = cache(
            partial(
                bounds, self.data, firms=firms, monotone=self.policy.kind == "decreasing", seed=seed
            )
        )
        return {
            "bounds": envelope,
            "NLS": lambda: nls(envelope(), seed=seed),
            "static": lambda: envelope().static,
        }

    def _cost_table_variable(self) -> tuple[Any, Array | None]:
        import pytensor.tensor as pt

        from bayessearch.dynamic.ops import law_of_motion
        from bayessearch.observation.variables import data

        # A panel fixes G, whose density is h times the periods that a consumer stays: one over the
        # chance of buying, but on average no more than half the panel.
        chances, average = self.policy.variable()
        leaving = average[1:] + data("least_leaving", 2 / self.policy.steps)
        population = self.search_cost.tilted_table("search_cost", pt.log(leaving))
        start = self.search_cost.table("first_period")
        return law_of_motion(population, start, chances), self.panel.step

    def _sampled(self) -> list[str]:
        return [*super()._sampled(), *self.search_cost.variables("first_period"), "policy_terms"]

    def _cost_tables(self, draws: xr.Dataset, scale: float = 1.0) -> Array:
        """G_t over (chain, draw, period, cost), with the population's costs times `scale`."""
        costs, terms = self.search_cost.grid.costs, draws["policy_terms"].to_numpy()
        population = self.search_cost.curves(draws, "search_cost", costs / scale)[0]
        start = self.search_cost.curves(draws, "first_period", costs)[0]
        ramps, in_time = self.policy.cell_ramps, self.policy.in_time
        tables = np.empty((*terms.shape[:2], len(self.markets), costs.size))
        for at in np.ndindex(terms.shape[:2]):
            chances = Policy.chances(terms[at], ramps, in_time)
            tables[at] = motion(floats(population[at]), floats(start[at]), chances)[0][
                self.panel.step
            ]
        return tables
