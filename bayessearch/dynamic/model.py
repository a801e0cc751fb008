"""Dynamic selection: consumers who do not buy stay, so each period has its own G.

With H the distribution of search costs in the population, and b_t(c) the chance of buying:

    G_(t+1)(c) = the integral up to c of (1 - b_t) dG_t  +  H(c) * the integral of b_t dG_t

Each period is then a market of the nonsequential model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import pymc as pm
import pytensor.tensor as pt

from bayessearch._checks import one_of, positive, whole_number
from bayessearch.costs.prior import CostPrior
from bayessearch.costs.process import CostProcess, CostTables, name_cdf
from bayessearch.data.price_data import PriceData
from bayessearch.dynamic.fit import DynamicFit
from bayessearch.dynamic.frequentist.envelope import bounds
from bayessearch.dynamic.frequentist.parametric import nls
from bayessearch.dynamic.ops import law_of_motion
from bayessearch.dynamic.panel import Panel
from bayessearch.dynamic.policy import Policy
from bayessearch.graphs.variables import data, expression, held
from bayessearch.modelling.model import Grids
from bayessearch.nonsequential.model import NonsequentialSearch
from bayessearch.numerics.jit import Array
from bayessearch.results.estimate import Estimate

_MOST_KNOTS = 24
_FIRST_RATIO_SD = 1.5


@dataclass(frozen=True, eq=False)
class Selection(CostProcess):
    """The law of motion, read at each period's `step`."""

    shifted = "long_run"

    policy: Policy
    step: Array

    def tables(self) -> CostTables:
        chances, average = self.policy.variable()
        # A panel fixes G, whose density is h times the periods that a consumer stays. That is one
        # over the chance of buying, but on average no more than half the panel. So a flexible prior
        # is put on that G, and H follows from it and the policy.
        leaving = average + data("least_leaving", 2 / self.policy.steps)
        if self.level is None:
            population, start = self.prior.table("search_cost"), self.prior.table("first_period")
        else:
            grid, ratio = self.prior.grid, self.level.log_ratio()
            usual = self.level.lifted("long_run", self.prior.table("long_run"), grid, ratio)
            ends = pt.concatenate([[0.0], usual, [1.0]])
            arriving = pt.cumsum((ends[1:] - ends[:-1]) * leaving)
            population = pm.Deterministic("search_cost_table", arriving[:-1] / arriving[-1])
            first = ratio + _FIRST_RATIO_SD * pm.Normal("first_ratio_score")
            start = self.level.lifted("first_period", self.prior.table("first_period"), grid, first)
        name_cdf(population, self.prior)
        population = expression("population", population)
        return CostTables(law_of_motion(population, start, chances), row=held(self.step))

    def describe(self) -> list[str]:
        whose = (
            "It holds for the population and, independently, for the first period."
            if self.level is None
            else "It holds for the consumers who are active in the long run; the population's "
            "density is theirs times the chance of leaving. The first period has a shape of its "
            f"own, and a ratio within a lognormal factor of theirs (log sd {_FIRST_RATIO_SD:g})."
        )
        return [f"{super().describe()[0]} {whose}", self.policy.describe()]


class DynamicSearch(NonsequentialSearch):
    r"""One market over time. `search_cost` is the prior on the long-run G, and on the first one.

    Parameters
    ----------
    data, search_cost, firms, price_error, tick, grids
        As for `NonsequentialSearch`, with periods for markets.
    marginal_cost, marginal_cost_sd, other_costs, margin, margin_prior
        What is known of costs and margins, likewise.
    premiums, survey, search_dispersion
        Other evidence, likewise.
    policy : {"free", "decreasing"}, default "free"
        How the chance of buying may vary with the search cost.
    policy_knots : int, optional
        Between how many evenly spaced periods the policy changes. By default one for every second
        period, up to 24.

    Notes
    -----
    A consumer with cost c buys with chance :math:`\sigma_t(c)`, and is replaced by a draw from the
    population H (Blevins and Senney 2019). Each period is a nonsequential market with

    .. math:: G_{t+1}(c) = \int_0^c (1 - \sigma_t) \, dG_t + H(c) \int \sigma_t \, dG_t

    Examples
    --------
    >>> data, truth = bs.dynamic.simulate(periods=6, firms=5, seed=1)
    >>> fit = bs.DynamicSearch(data, firms=5, policy="decreasing").sample(seed=1)
    >>> bias = fit.selection_bias()
    """

    name = "dynamic"
    title = "Dynamic selection"
    market_noun = market_dim = "period"
    fit_class, estimates_roughness = DynamicFit, False

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firms: int | str | range | None = None,
        policy: Literal["free", "decreasing"] = "free",
        policy_knots: int | None = None,
        marginal_cost: float | str | tuple[Any, Any] | None = None,
        marginal_cost_sd: float | str | None = None,
        other_costs: float | tuple[float, float] | None = None,
        margin: tuple[float, float] | None = None,
        margin_prior: Literal["wide", "implied"] | None = None,
        premiums: Sequence[str] | None = None,
        survey: Mapping[Any, Any] | None = None,
        search_dispersion: tuple[float, float] | None = None,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Grids | None = None,
    ) -> None:
        self.panel = Panel.of(data, None if tick is None else positive("tick", tick, or_zero=True))
        self.markets = self.panel.markets
        super().__init__(
            data,
            search_cost=search_cost,
            firms=firms,
            marginal_cost=marginal_cost,
            marginal_cost_sd=marginal_cost_sd,
            other_costs=other_costs,
            margin=margin,
            margin_prior=margin_prior,
            premiums=premiums,
            survey=survey,
            search_dispersion=search_dispersion,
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
        kind = one_of("policy", policy, ("free", "decreasing"))
        self.policy = Policy(kind, knots, steps, self.search_cost)
        self.costs = Selection(self.search_cost, self.policy, self.panel.step, level=self.level)
        self.add_notes(*self.panel.notes)
        self._options.update(policy=policy, policy_knots=knots)

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Estimate]]:
        firms = self._known_firms
        envelope = cache(
            partial(
                bounds,
                self._net_of_premiums(),
                firms=firms,
                monotone=self.policy.kind == "decreasing",
                seed=seed,
            )
        )
        return {
            "bounds": envelope,
            "NLS": lambda: nls(envelope(), seed=seed),
            "static": lambda: envelope().static,
        }
