"""Nonsequential search, with one distribution G of search costs.

A consumer decides how many of the K prices to see, and buys at the lowest. With q_k the share who
see k prices, F the distribution of prices, v the valuation and r the marginal cost:

    cutoffs        c_k = the integral of F (1 - F)^k over prices
    consumers      q_k = G(c_(k-1)) - G(c_k)
    equal profit   (p - r) * the sum of k q_k (1 - F(p))^(k-1) = (v - r) q_1

Given G, a market's mean price and first cutoff fix q, F, v and r, and both are summed out. Markets
that vary, panels, and prices that are not "heaped" have their two ends sampled instead.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayessearch import limits
from bayessearch._checks import one_of, true_or_false
from bayessearch.costs.covariates import Covariates
from bayessearch.costs.level import Level, lift_cdf
from bayessearch.costs.prior import CostPrior, as_prior
from bayessearch.costs.process import CostProcess, CostTables, Pooled
from bayessearch.costs.scaled import Scaled
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.graphs.evaluation import with_variables
from bayessearch.graphs.variables import Coordinates, Tensor, data, expression, held
from bayessearch.markets.summed import SummedMarkets
from bayessearch.modelling.fit import Fit
from bayessearch.modelling.model import Grids
from bayessearch.nonsequential import ops
from bayessearch.nonsequential.departures import Departures, ratio_without_lift
from bayessearch.nonsequential.fit import NonsequentialFit
from bayessearch.nonsequential.frequentist.market_likelihood import mle
from bayessearch.nonsequential.frequentist.pooled_series import snp
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.nonsequential.panel.fit import PanelFit, with_persistence
from bayessearch.nonsequential.panel.net_prices import NetPrices
from bayessearch.nonsequential.stated_margin import StatedMargin, cost_weights
from bayessearch.numerics.jit import Array, integers
from bayessearch.observation.base import Distribution, PriceLaws
from bayessearch.observation.coordinates import cost_barrier
from bayessearch.observation.joint import Choices, observe_jointly
from bayessearch.observation.noise import CopiedPrices, Standardised
from bayessearch.observation.robust import RobustPrices
from bayessearch.registry import OBSERVATIONS
from bayessearch.results.estimate import Estimate
from bayessearch.results.firms import draw_rows
from bayessearch.results.summary import SAMPLE_DIMS
from bayessearch.sampling.target import Target
from bayessearch.search.fit import SearchModel
from bayessearch.search.selection import first_cutoffs

# Of an end's distance from the centre. On a finer scale, its modes would differ greatly in width.
_FINEST = 0.4
# A climb can end where skewed noise stands in for search, in a mode of no weight.
_STARTS = 6


def cutoff_range(spread: Array, firms: Array) -> tuple[float, float]:
    """Where cutoffs can lie: the first is below a quarter of the width, the last near 1/K of it."""
    return float(np.quantile(0.1 * spread / firms, 0.1)), float(0.3 * np.quantile(spread, 0.95))


def _possible_firms(firms: range) -> Array:
    if not firms or firms.step < 0 or firms[0] < 2 or firms[-1] > limits.FIRMS:
        raise InputError(
            f"A range of firms must rise, from 2 or more to at most {limits.FIRMS}; got {firms}."
        )
    return integers(firms)


class _Primitives(NamedTuple):
    """G and the ends of each market's prices. Markets that vary also have their own `ratio` m."""

    costs: CostTables
    low: Tensor
    high: Tensor
    ratio: Tensor = None


class NonsequentialSearch(SearchModel[NonsequentialFit]):
    r"""Markets that differ in support and firms, around one search-cost distribution.

    Parameters
    ----------
    data, price_error, tick, grids
        As for any `Model`.
    search_cost : CostPrior, optional
        The prior on search costs: mixture (default) or hermite.
    firms : int, str or range, optional
        A number, a column, or a range if unknown. By default each market's count of sellers.
    marginal_cost : float, str or (mean, sd), optional
        A number or a column, if it is known. A column may differ by seller, and have blanks.
    marginal_cost_sd : float or str, optional
        Its standard deviation, if it is known only roughly.
    other_costs : float or (mean, sd), optional
        What is added to a recorded cost to give marginal cost. It is the same in all markets.
    margin : (low, high), optional
        A 95% prior range for the average of (price - marginal cost) / price, as in 0.05:0.12.
    margin_prior : {"wide", "implied"}, optional
        Whether margins have a wide prior of their own (default), or the one that the prior on
        search costs implies (default for a parametric family).
    vary : bool, default False
        Let each market depart from the common G, in the scale of search costs and in how many
        consumers compare prices.
    covariates : sequence of str, optional
        Columns with one number or category a market, which shift search costs.
    panel : bool, default False
        With sellers and periods: allow for a cost that moves, for sellers' lasting premiums, and
        for prices that are not redrawn every period.

    Notes
    -----
    With :math:`q_k` the share who see k prices, every price earns the same
    (Moraga-González, Sándor and Wildenbeest 2013):

    .. math:: (p - r) \sum_k k q_k (1 - F(p))^{k-1} = q_1 (v - r)

    Consumers ask for another price while it saves more than it costs:

    .. math:: q_k = G(c_{k-1}) - G(c_k), \qquad c_k = \int F (1 - F)^k \, dp

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> fit = bs.NonsequentialSearch(data).sample(seed=1)
    >>> band = fit.search_cost_band([5, 10, 20])
    >>> cheaper = fit.counterfactual(search_cost_scale=0.8, draws=20)
    """

    name = "nonsequential"
    title = "Nonsequential search"
    fit_class: ClassVar[type[Fit]] = NonsequentialFit
    market_dim: ClassVar[str] = "market"
    unsaved_options = {"margin_prior": "implied"}
    sums_markets: ClassVar[bool] = True
    search_cost: CostPrior

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firms: int | str | range | None = None,
        marginal_cost: float | str | tuple[Any, Any] | None = None,
        marginal_cost_sd: float | str | None = None,
        other_costs: float | tuple[float, float] | None = None,
        margin: tuple[float, float] | None = None,
        margin_prior: Literal["wide", "implied"] | None = None,
        vary: bool = False,
        covariates: Sequence[str] | None = None,
        panel: bool = False,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Grids | None = None,
    ) -> None:
        super().__init__(data, price_error=price_error, tick=tick, grids=grids, firms=firms)
        self.possible_firms = _possible_firms(firms) if isinstance(firms, range) else None
        self.net_prices = self._net_prices(marginal_cost) if true_or_false("panel", panel) else None
        if self.net_prices:
            self.markets, self.scales = self.net_prices.markets, self.net_prices.scales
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
        # The errors in a panel's net prices can take the lowest of them below cost.
        limit = replace(own, low=own.centre, high=own.centre + own.spread) if panel else own
        self.known_cost = KnownCost.of(
            known, other_costs, self.markets, limit, self.observation.blurs
        )
        prior = as_prior("search_cost", search_cost)
        if self.sums_markets and not (vary or panel) and price_error in ("heaped", "sharp"):
            self.observation = CopiedPrices(self.observation.tick, self.observation.grids)
            prior = prior.adaptive()
        self.search_cost = prior.scaled_to(*cutoff_range(own.spread, self.firms))
        self.cost_weights = cost_weights(self.markets, own)
        self.margin = None if margin is None else StatedMargin.of(margin, self.cost_weights)
        self.covariates = Covariates.of(self.markets, covariates) if covariates else None
        self.vary = true_or_false("vary", vary)
        if vary and len(self.markets) < 2:
            raise InputError("vary=True needs several markets, but there is one.")
        self.level = self._level(margin_prior)
        self._options.update(
            search_cost=self.search_cost, marginal_cost=known, margin_prior=margin_prior
        )
        # A subclass need not take the options that it does not use.
        names = list(self.covariates.names) if self.covariates else None
        extra: dict[str, Any] = {"other_costs": other_costs, "margin": margin, "covariates": names}
        extra |= {"vary": self.vary or None, "panel": bool(panel) or None}
        self._options.update({name: each for name, each in extra.items() if each is not None})

    def _net_prices(self, cost: Any) -> NetPrices:
        if not isinstance(self.observation, RobustPrices):
            raise InputError(
                "panel=True needs price_error='heaped' or 'robust', since prices net of estimated "
                "premiums are never exact."
            )
        if self.possible_firms is not None:
            raise InputError("With panel=True, firms must be a number or a column, not a range.")
        column = cost[0] if isinstance(cost, tuple | list) and cost else cost
        return NetPrices.of(self.data, self.observation.tick, column)

    def _level(self, margin_prior: str | None) -> Level | None:
        needed = self.vary or self.margin is not None
        usual = "wide" if needed or self.search_cost.is_flexible else "implied"
        if one_of("margin_prior", margin_prior or usual, ("wide", "implied")) == "implied":
            if needed:
                raise InputError("vary=True and margin= need margin_prior='wide'.")
            return None
        unit = np.exp(first_cutoffs(int(np.median(self.firms)) - 1))
        level = Level(np.median(self.scales.spread) * unit)
        return (
            replace(level, log_median=self.margin.log_ratio(self.scales)) if self.margin else level
        )

    @cached_property
    def costs(self) -> CostProcess:
        """Each market's G. A subclass may let it vary in other ways."""
        if self.covariates:
            return Scaled(self.search_cost, self.covariates, level=self.level)
        return Pooled(self.search_cost, level=self.level)

    @property
    def departures(self) -> Departures | None:
        if not self.vary:
            return None
        if self.costs.level is None:
            raise InputError("vary=True needs a cost process that is made with level=model.level.")
        return Departures(self.scales, self.markets.counts, self.costs.level, self.known_cost)

    @property
    def knows_costs(self) -> bool:
        """Whether anything but prices informs the margins."""
        return self.known_cost.mean is not None or self.margin is not None

    def on_prices_alone(self) -> Self:
        """This model without what it knows of costs and margins, under the wide prior."""
        unknown = dict.fromkeys(self._options.keys() & {"marginal_cost", "other_costs", "margin"})
        return self.with_options(**unknown, margin_prior="wide")

    @cached_property
    def summed(self) -> SummedMarkets | None:
        """The sum over each market's location and scale, unless its ends are sampled."""
        if not isinstance(self.observation, CopiedPrices):
            return None
        count, possible = len(self.markets), self.possible_firms
        firms = self.firms[:, None] if possible is None else np.tile(possible, (count, 1))
        given = self.observation, self.records, firms, self.costs.groups(count), self.markets.labels
        return SummedMarkets(*given, known_costs=int(self.known_cost.known.sum()))

    @property
    def held_cost(self) -> KnownCost:
        """`known_cost`, with the precision to which this model holds it."""
        known = self.known_cost
        return known.in_sum(self.summed, self.scales.centre) if self.summed else known

    def with_sampled_ends(self) -> Self:
        """This model as fits of formats 1 and 2 have it, with each market's ends as parameters."""
        model = copy.copy(self)
        vars(model).pop("summed", None)
        if isinstance(own := self.observation, CopiedPrices):
            model.observation = OBSERVATIONS[self._options["price_error"]](own.tick, own.grids)
        return model

    def of_draws(self, draws: xr.Dataset) -> Self:
        return self if "copying" in draws else self.with_sampled_ends()

    def equations(self) -> None:
        if self.summed is None:
            return self._with_sampled_ends()
        costs, most, dim = self.costs.tables(), self.firms.max(), self.market_dim
        solve = partial(self._solve, costs, by_cutoff=True)
        self.known_cost.add_priors()
        found = self.summed.sum_out(
            lambda *market: ops.margin_laws(solve(*market)[0], most),
            self.held_cost.recorded(),
        )
        known = cost_barrier(found.cost.mean(), self.scales.centre.mean())
        if self.margin:
            known += self.margin.log_factor(found.cost, found.cost + found.lowest_margin)

        shares, cutoffs = solve(found.first_cutoff, found.firms)
        shares = self._name_search(shares, cutoffs, dim)
        low, high = ops.ends_of(shares, found.mean_price, found.first_cutoff, most)
        low = pm.Deterministic("lowest_price", low, dims=dim)
        high = pm.Deterministic("valuation", high, dims=dim)
        pm.Deterministic("marginal_cost", ops.implied_marginal_cost(shares, low, high), dims=dim)
        self._name_costs(costs)
        self._name_cdf(costs)
        self.summed.observe(found, Standardised.of(ops.price_laws(shares, low, high, most)), known)

    def _name_cdf(self, costs: CostTables) -> None:
        """The common G as a variable, at the costs of its table at which the prior is flexible."""
        if costs.cdf.broadcastable[0]:
            grid, (low, high) = self.search_cost.grid.costs, np.exp(self.search_cost.log_range)
            inside = np.flatnonzero((low <= grid) & (grid <= high))
            pm.modelcontext(None).add_coord("cost", grid[inside])
            pm.Deterministic("search_cost_cdf", costs.cdf[0, held(inside)], dims="cost")

    def _name_costs(self, costs: CostTables, odds: Tensor = None) -> None:
        tables = costs.cdf if costs.row is None else costs.cdf[costs.row]
        if odds is not None:
            odds = pm.Deterministic("market_odds", odds, dims=self.market_dim)
            tables = lift_cdf(tables, odds[:, None])
        expression("search_cost_tables", tables)
        expression("search_cost_scale", held(1.0) if costs.scale is None else costs.scale)
        if self.vary or self.covariates:
            pm.Deterministic("market_scale", costs.scale, dims=self.market_dim)

    def _with_sampled_ends(self) -> None:
        given, dim = self._primitives(), self.market_dim
        costs, low, high, _ = given
        shares, cutoffs, *odds = self._equilibrium(given, self._firms(given))
        self._name_costs(costs, *odds)
        shares = self._name_search(shares, cutoffs, dim)
        cost = ops.implied_marginal_cost(shares, low, high)
        pm.Deterministic("marginal_cost", cost, dims=dim)
        pm.Potential("cost_knowledge", self.known_cost.log_factor(cost), dims=dim)
        if self.margin:
            pm.Potential("margin_knowledge", self.margin.log_factor(cost, low))
        self.observe(ops.price_laws(shares, low, high, self.firms.max()))

    def _distribution(self, laws: PriceLaws) -> Distribution:
        if self.net_prices:
            return self.net_prices.distribution(self.observation, laws)
        return super()._distribution(laws)

    def _primitives(self) -> _Primitives:
        costs, dim = self.costs.tables(), self.market_dim
        self.known_cost.add_priors()
        low, high = self.observation.support_ends(self.scales, self.observation.tick, dim)
        low = pm.Deterministic("lowest_price", low, dims=dim)
        given = _Primitives(costs, low, pm.Deterministic("valuation", high, dims=dim))
        if departures := self.departures:
            # A margin must not depend on the unknown number of firms, which is summed out.
            firms = self.firms if self.possible_firms is None else [np.median(self.possible_firms)]
            spread = data("price_spread", self.scales.spread)
            seen = _Primitives(costs, 0.0, spread, departures.typical_ratio())
            shares, _, odds = self._equilibrium(seen, held(integers(firms)))
            pooled = ratio_without_lift(shares, odds)
            scale = departures.scale(1.0 if costs.scale is None else costs.scale, given.high - low)
            ratio = departures.ratio(pooled, low, given.high)
            given = given._replace(costs=costs._replace(scale=scale), ratio=ratio)
        return given

    def _equilibrium(
        self, given: _Primitives, firms: Tensor, market: Tensor = slice(None)
    ) -> tuple[Tensor, ...]:
        ratio = None if given.ratio is None else given.ratio[market]
        return self._solve(
            given.costs, (given.high - given.low)[market], firms, market, ratio=ratio
        )

    def _solve(
        self,
        costs: CostTables,
        size: Tensor,
        firms: Tensor,
        market: Tensor = slice(None),
        **options: Any,
    ) -> tuple[Tensor, ...]:
        """Scaling search costs and prices together changes no search share."""
        scale, row = 1.0 if costs.scale is None else costs.scale[market], costs.row
        if row is None:
            row = held(np.arange(len(self.markets)) * (not costs.cdf.broadcastable[0]))
        shares, cutoffs, *odds = ops.equilibrium_of(
            costs.cdf,
            self.search_cost.grid,
            size / scale,
            firms,
            self.firms.max(),
            row[market],
            **options,
        )
        return shares, (cutoffs.T * scale).T, *odds

    def _firms(self, given: _Primitives) -> Tensor:
        """An unknown number of firms is a parameter of its market, with an even prior."""
        if self.possible_firms is None:
            return held(self.firms)
        pm.modelcontext(None).add_coord("firms", self.possible_firms)
        last = data("last_choice", self.possible_firms.size - 1)
        choice = pm.DiscreteUniform("firms_choice", 0, last, dims=self.market_dim)
        if self.margin and not self.vary:  # it ties the markets' numbers together
            chances = pt.eq(choice[:, None], pt.arange(last + 1)).astype("float64")
        else:
            chances = self._each_number(given).summed_out(self.observation, self.records)[1]
        pm.Deterministic("firms_probability", chances, dims=(self.market_dim, "firms"))
        return held(self.possible_firms)[choice]

    def _each_number(self, given: _Primitives) -> Choices:
        """The equilibrium of each market with each number of firms that it may have."""
        each, numbers = np.arange(len(self.markets)), np.asarray(self.possible_firms)
        market = np.repeat(each, numbers.size)
        shares = self._equilibrium(given, held(np.tile(numbers, each.size)), held(market))[0]
        low, high = given.low[held(market)], given.high[held(market)]
        known = self.known_cost.log_factor(ops.implied_marginal_cost(shares, low, high), market)
        log_weights = known.reshape((-1, held(numbers.size))) - held(np.log(numbers.size))
        laws = ops.price_laws(shares, low, high, self.firms.max())
        return Choices(laws, log_weights, numbers.size, self.markets.counts, each)

    def _with_firms_summed_out(self) -> None:
        if self.margin:
            raise InputError(
                "With margin=, an unknown number of firms cannot be summed out market by market. "
                "Use the default sampler, or give firms=."
            )
        choices, given = self._each_number(self._primitives()), (self.observation, self.records)
        by_market = choices.summed_out(*given)[0]
        observe_jointly("price", self.records.prices, by_market, choices.replicate(*given))

    def build(self) -> pm.Model:
        """A new PyMC model, in which an unknown number of firms is summed out."""
        return self._stated(self._with_firms_summed_out if self._samples_firms else self.equations)

    @property
    def _samples_firms(self) -> bool:
        return self.possible_firms is not None and self.summed is None

    @cached_property
    def graph(self) -> pm.Model:
        return self._stated(self.equations) if self._samples_firms else self.build()

    def _coordinates(self) -> Coordinates | None:
        """Whatever fixes the ratio m makes it the better coordinate."""
        level = self.costs.level
        if level is None or level.is_narrowed or self.knows_costs or self.vary:
            return None
        found = self.search_cost.coordinates(self.costs.shifted, level)
        free = {each.name for each in self.graph.free_RVs}
        return found if found and free.issuperset(found.variables) else None

    def target(self, market_step: bool = True) -> Target:
        if self.summed:
            return Target(self.graph, starts=_STARTS, hurried=("noise_score",), tune=300, draws=500)
        usual = replace(
            super().target(),
            tied=self.margin is not None,
            apart=("scale_score", "margin_score") if self.vary else (),
            along="stray_score",
            hurried=("noise_score", "stray_score"),
            scouted="noise_score",
            coordinates=self._coordinates(),
        )
        if self.possible_firms is None:
            return usual
        if market_step:
            return replace(usual, choices=self.possible_firms.size)
        return replace(usual, graph=self.build(), market_of={"price": np.arange(len(self.markets))})

    def complete(self, draws: xr.Dataset, seed: int = 0, prior: bool = False) -> xr.Dataset:
        if self.summed and prior:
            own = [each for each in self.graph.deterministics if each.name.startswith("log_scale")]
            draws = with_variables(self.graph, own, draws)
            draws = self.summed.from_prior(draws, seed)
        if self.summed is None and self.possible_firms is not None:
            dims, count = (*SAMPLE_DIMS, self.market_dim), self.possible_firms.size
            if prior:
                even = xr.DataArray(np.full(count, 1 / count), {"firms": self.possible_firms})
                draws = draws.assign(firms_probability=xr.ones_like(draws["firms_choice"]) * even)
            elif "firms_choice" not in draws:  # it was summed out
                draws = with_variables(self.graph, [self.graph["firms_probability"]], draws)
                choice = draw_rows(draws["firms_probability"].data, np.random.default_rng(seed))
                draws = draws.assign(firms_choice=(dims, choice))
        draws = super().complete(draws)
        return (
            with_persistence(draws, self.net_prices, seed)
            if self.net_prices and not prior
            else draws
        )

    def make_fit(
        self, draws: xr.Dataset, stats: xr.Dataset | None, run: dict[str, Any]
    ) -> NonsequentialFit:
        return (
            PanelFit(self, draws, stats, run)
            if self.net_prices
            else super().make_fit(draws, stats, run)
        )

    def describe(self) -> list[str]:
        fewest, most = self.firms.min(), self.firms.max()
        counted = "sellers" if (self.markets.sellers < self.markets.counts).any() else "prices"
        source = f" (each market's count of {counted})" if self._options["firms"] is None else ""
        if source and self.net_prices:
            source = " (each market's most sellers in a period)"
        if self.possible_firms is not None:
            fewest = self.possible_firms[0]
            source = ", unknown and equally likely beforehand in each market"
        return [
            *self.costs.describe(),
            *(each.describe() for each in (self.net_prices, self.departures, self.margin) if each),
            f"Firms: {fewest if fewest == most else f'{fewest} to {most}'}{source}.",
            self.held_cost.description,
            self.summed.describe()
            if self.summed
            else f"Lowest price and valuation: {self.observation.describe_ends()}.",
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
