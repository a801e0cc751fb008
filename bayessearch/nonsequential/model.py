"""Nonsequential search, with one distribution G of search costs.

A consumer decides how many of the K prices to see, and buys at the lowest. With q_k the share who
see k prices, F the distribution of prices, v the valuation and r the marginal cost:

    cutoffs        c_k = the integral of F (1 - F)^k over prices
    consumers      q_k = G(c_(k-1)) - G(c_k)
    equal profit   (p - r) * the sum of k q_k (1 - F(p))^(k-1) = (v - r) q_1

The two ends of each market's prices are parameters. Given G they fix q, F and r.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
import xarray as xr

from bayessearch import limits
from bayessearch._checks import one_of
from bayessearch.costs.level import Level
from bayessearch.costs.prior import CostPrior, as_prior
from bayessearch.costs.process import CostProcess, CostTables, Pooled
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.graphs.evaluation import with_variables
from bayessearch.graphs.variables import Tensor, data, expression, held
from bayessearch.modelling.fit import Fit
from bayessearch.modelling.model import Grids
from bayessearch.nonsequential import ops
from bayessearch.nonsequential.fit import NonsequentialFit
from bayessearch.nonsequential.frequentist.market_likelihood import mle
from bayessearch.nonsequential.frequentist.pooled_series import snp
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.numerics.jit import Array, integers
from bayessearch.observation.joint import Choices, observe_jointly
from bayessearch.results.estimate import Estimate
from bayessearch.results.firms import draw_rows
from bayessearch.results.summary import SAMPLE_DIMS
from bayessearch.sampling.target import Target
from bayessearch.search.fit import SearchModel
from bayessearch.search.selection import first_cutoffs

# Of an end's distance from the centre. On a finer scale, its modes would differ greatly in width.
_FINEST = 0.4


def cutoff_range(spread: Array, firms: Array) -> tuple[float, float]:
    """Where cutoffs can lie: the first is below a quarter of the width, the last near 1/K of it."""
    return float(np.quantile(0.1 * spread / firms, 0.1)), float(0.3 * np.quantile(spread, 0.95))


def _possible_firms(firms: range) -> Array:
    if not firms or firms.step < 0 or firms[0] < 2 or firms[-1] > limits.FIRMS:
        raise InputError(
            f"A range of firms must rise, from 2 or more to at most {limits.FIRMS}; got {firms}."
        )
    return integers(firms)


class NonsequentialSearch(SearchModel[NonsequentialFit]):
    """Markets that share one search-cost distribution and differ in support and firms.

    Parameters
    ----------
    data, price_error, tick, grids
        As for any `Model`.
    search_cost : CostPrior, optional
        The prior on search costs: mixture (default) or hermite.
    firms : int, str or range, optional
        A number, a column, or a range if unknown. By default each market's count of prices.
    marginal_cost : float, str or (mean, sd), optional
        A number or a column, if it is known.
    marginal_cost_sd : float or str, optional
        Its standard deviation, if it is known only roughly.
    margin_prior : {"wide", "implied"}, optional
        Whether margins have a wide prior of their own (default), or the one that the prior on
        search costs implies (default for a parametric family).
    """

    name = "nonsequential"
    title = "Nonsequential search"
    fit_class: ClassVar[type[Fit]] = NonsequentialFit
    market_dim: ClassVar[str] = "market"
    unsaved_options = {"margin_prior": "implied"}
    search_cost: CostPrior

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firms: int | str | range | None = None,
        marginal_cost: float | str | tuple[Any, Any] | None = None,
        marginal_cost_sd: float | str | None = None,
        margin_prior: Literal["wide", "implied"] | None = None,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Grids | None = None,
    ) -> None:
        super().__init__(data, price_error=price_error, tick=tick, grids=grids, firms=firms)
        self.possible_firms = _possible_firms(firms) if isinstance(firms, range) else None
        self.firms = self.markets.firms(firms[-1] if isinstance(firms, range) else firms)
        own = self.scales
        self.scales = own.no_finer_than(
            _FINEST * (own.centre - own.low), _FINEST * (own.high - own.centre)
        )
        if marginal_cost_sd is not None:
            if marginal_cost is None or isinstance(marginal_cost, tuple | list):
                raise InputError(
                    "marginal_cost_sd needs a marginal_cost that is a number or a column."
                )
            marginal_cost = marginal_cost, marginal_cost_sd
        known = tuple(marginal_cost) if isinstance(marginal_cost, list) else marginal_cost
        self.known_cost = KnownCost.of(known, self.markets, own)
        prior = as_prior("search_cost", search_cost)
        self.search_cost = prior.scaled_to(*cutoff_range(own.spread, self.firms))
        usual = "wide" if prior.is_flexible else "implied"
        wide = one_of("margin_prior", margin_prior or usual, ("wide", "implied")) == "wide"
        typical = np.median(own.spread) * np.exp(first_cutoffs(int(np.median(self.firms)) - 1))
        self.level = Level(typical) if wide else None
        self._options.update(
            search_cost=self.search_cost, marginal_cost=known, margin_prior=margin_prior
        )

    @cached_property
    def costs(self) -> CostProcess:
        """Each market's G. A subclass may let it vary."""
        return Pooled(self.search_cost, level=self.level)

    def equations(self) -> None:
        costs, low, high = self._primitives()
        shares, cutoffs = self._equilibrium(costs, high - low, self._firms(costs, low, high))
        shares = self._name_search(shares, cutoffs, self.market_dim)
        cost = ops.implied_marginal_cost(shares, low, high)
        pm.Deterministic("marginal_cost", cost, dims=self.market_dim)
        pm.Potential("cost_knowledge", self.known_cost.log_factor(cost), dims=self.market_dim)
        self.observe(ops.price_laws(shares, low, high, self.firms.max()))

    def _primitives(self) -> tuple[CostTables, Tensor, Tensor]:
        """G, and the two ends of each market's prices."""
        costs, dim = self.costs.tables(), self.market_dim
        expression("search_cost_tables", costs.cdf if costs.row is None else costs.cdf[costs.row])
        expression("search_cost_scale", held(1.0) if costs.scale is None else costs.scale)
        low, high = self.observation.support_ends(self.scales, self.observation.tick, dim)
        return (
            costs,
            pm.Deterministic("lowest_price", low, dims=dim),
            pm.Deterministic("valuation", high, dims=dim),
        )

    def _equilibrium(
        self, costs: CostTables, width: Tensor, firms: Tensor, market: Tensor = slice(None)
    ) -> tuple[Tensor, Tensor]:
        """Scaling search costs and prices together changes no search share."""
        scale, row = 1.0 if costs.scale is None else costs.scale[market], costs.row
        if row is None:
            row = held(np.arange(len(self.markets)) * (not costs.cdf.broadcastable[0]))
        shares, cutoffs = ops.equilibrium_of(
            costs.cdf, self.search_cost.grid, width / scale, firms, self.firms.max(), row[market]
        )
        return shares, (cutoffs.T * scale).T

    def _firms(self, costs: CostTables, low: Tensor, high: Tensor) -> Tensor:
        """An unknown number of firms is a parameter of its market, with an even prior."""
        if self.possible_firms is None:
            return held(self.firms)
        _, chances = self._each_number(costs, low, high).summed_out(self.observation, self.records)
        pm.modelcontext(None).add_coord("firms", self.possible_firms)
        pm.Deterministic("firms_probability", chances, dims=(self.market_dim, "firms"))
        last = data("last_choice", self.possible_firms.size - 1)
        return held(self.possible_firms)[
            pm.DiscreteUniform("firms_choice", 0, last, dims=self.market_dim)
        ]

    def _each_number(self, costs: CostTables, low: Tensor, high: Tensor) -> Choices:
        """The equilibrium of each market with each number of firms that it may have."""
        each, numbers = np.arange(len(self.markets)), np.asarray(self.possible_firms)
        market = np.repeat(each, numbers.size)
        low, high, firms = low[held(market)], high[held(market)], held(np.tile(numbers, each.size))
        shares, _ = self._equilibrium(costs, high - low, firms, held(market))
        known = self.known_cost.log_factor(ops.implied_marginal_cost(shares, low, high), market)
        log_weights = known.reshape((-1, held(numbers.size))) - held(np.log(numbers.size))
        laws = ops.price_laws(shares, low, high, self.firms.max())
        return Choices(laws, log_weights, numbers.size, self.markets.counts, each)

    def _with_firms_summed_out(self) -> None:
        choices, given = self._each_number(*self._primitives()), (self.observation, self.records)
        by_market = choices.summed_out(*given)[0]
        observe_jointly("price", self.records.prices, by_market, choices.replicate(*given))

    def build(self) -> pm.Model:
        """A new PyMC model. An unknown number of firms is summed out, for the sake of NUTS."""
        known = self.possible_firms is None
        return self._stated(self.equations if known else self._with_firms_summed_out)

    @cached_property
    def graph(self) -> pm.Model:
        return self.build() if self.possible_firms is None else self._stated(self.equations)

    def target(self, market_step: bool = True) -> Target:
        usual = super().target()
        if self.possible_firms is None:
            return usual
        if market_step:
            return replace(usual, choices=self.possible_firms.size)
        return replace(usual, graph=self.build(), market_of={"price": np.arange(len(self.markets))})

    def complete(self, draws: xr.Dataset, seed: int = 0, prior: bool = False) -> xr.Dataset:
        if self.possible_firms is not None:
            dims, count = (*SAMPLE_DIMS, self.market_dim), self.possible_firms.size
            if prior:
                even = xr.DataArray(np.full(count, 1 / count), {"firms": self.possible_firms})
                draws = draws.assign(firms_probability=xr.ones_like(draws["firms_choice"]) * even)
            elif "firms_choice" not in draws:  # it was summed out
                draws = with_variables(self.graph, [self.graph["firms_probability"]], draws)
                choice = draw_rows(draws["firms_probability"].data, np.random.default_rng(seed))
                draws = draws.assign(firms_choice=(dims, choice))
        return super().complete(draws)

    def describe(self) -> list[str]:
        fewest, most = self.firms.min(), self.firms.max()
        source = " (each market's count of prices)" if self._options["firms"] is None else ""
        if self.possible_firms is not None:
            fewest = self.possible_firms[0]
            source = ", unknown and equally likely beforehand in each market"
        return [
            *self.costs.describe(),
            f"Firms: {fewest if fewest == most else f'{fewest} to {most}'}{source}.",
            self.known_cost.description,
            f"Lowest price and valuation: {self.observation.describe_ends()}.",
        ]

    @property
    def _known_firms(self) -> int | str | None:
        """The published estimators need one number, so a range gives way to the count of prices."""
        return self._options["firms"] if self.possible_firms is None else None

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Estimate]]:
        return {
            "SNP": partial(snp, self.data, firms=self._known_firms, seed=seed),
            "MLE": partial(mle, self.data, firms=self._known_firms, seed=seed),
        }
