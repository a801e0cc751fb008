"""Nonsequential search, with one distribution G of search costs.

A consumer decides how many of the K prices to see, and buys at the lowest. With q_k the share who
see k prices, F the distribution of prices, v the valuation and r the marginal cost:

    cutoffs        c_k = the integral of F (1 - F)^k over prices
    consumers      q_k = G(c_(k-1)) - G(c_k)
    equal profit   (p - r) * the sum of k q_k (1 - F(p))^(k-1) = (v - r) q_1

Given G, a market's mean price and first cutoff fix q, F, v and r, and both are summed out. Exact
prices bound their support, so there each market's two ends are sampled instead.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from inspect import signature
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayessearch import limits
from bayessearch._checks import one_of, shares_range, true_or_false
from bayessearch.costs.covariates import Covariates
from bayessearch.costs.level import Level
from bayessearch.costs.prior import CostPrior, as_prior
from bayessearch.costs.process import CostProcess, Pooled
from bayessearch.costs.scaled import Scaled
from bayessearch.data.adjust import with_prices
from bayessearch.data.persistence import is_panel
from bayessearch.data.price_data import PriceData
from bayessearch.data.quality import remove_quality
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, data, expression, held
from bayessearch.markets.premiums import Premiums
from bayessearch.markets.summed import SummedMarkets
from bayessearch.modelling.fit import Fit
from bayessearch.modelling.model import Grids
from bayessearch.nonsequential import departures, ops
from bayessearch.nonsequential.consumers import Consumers
from bayessearch.nonsequential.fit import NonsequentialFit
from bayessearch.nonsequential.frequentist.market_likelihood import mle
from bayessearch.nonsequential.frequentist.pooled_series import snp
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.nonsequential.panel.fit import PanelFit, with_persistence
from bayessearch.nonsequential.panel.net_prices import NetPrices
from bayessearch.nonsequential.stated_margin import StatedMargin, cost_weights
from bayessearch.nonsequential.survey import Survey
from bayessearch.numerics.jit import Array, integers
from bayessearch.observation.base import Records
from bayessearch.observation.coordinates import cost_barrier
from bayessearch.observation.joint import Choices, observe_jointly
from bayessearch.observation.noise import CopiedPrices
from bayessearch.observation.scales import Scales
from bayessearch.results.estimate import Estimate
from bayessearch.results.summary import SAMPLE_DIMS
from bayessearch.sampling.target import Target
from bayessearch.search.fit import SearchModel
from bayessearch.search.selection import first_cutoffs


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
        Whether margins have a wide prior of their own, or the one that a parametric family of
        search costs implies. The second is the default for such a family.
    vary : bool, default False
        Let each market depart from the common G, in the scale of search costs and in how many
        consumers compare prices.
    covariates : sequence of str, optional
        Columns with one number or category a market, which shift search costs.
    premiums : sequence of str, optional
        Columns of sellers' characteristics, such as the brand, that shift their prices.
    survey : mapping, optional
        How many people saw 1, 2 or more prices, as in 1:120,2:50,3:30. The last class includes all
        above it. For surveys of some markets, map each market's name to its counts.
    search_dispersion : (low, high), optional
        A 95% prior range for the share of the variance of prices, net of premiums, that search
        explains. The papers assume that it is all, which is about 0.9:1.
    panel : bool, optional
        Follow sellers over periods, and allow for a cost that moves, for lasting premiums, and for
        prices that are not redrawn every period. It is the default wherever the data allow it.
        Otherwise each market in each period is a market of its own.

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
    sums_markets = estimates_roughness = True
    search_cost: CostPrior
    premiums: Premiums | None
    survey: Survey | None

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
        premiums: Sequence[str] | None = None,
        survey: Mapping[Any, Any] | None = None,
        search_dispersion: tuple[float, float] | None = None,
        panel: bool | None = None,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Grids | None = None,
    ) -> None:
        super().__init__(data, price_error=price_error, tick=tick, grids=grids, firms=firms)
        self.possible_firms = _possible_firms(firms) if isinstance(firms, range) else None
        self.net_prices = None
        if panel is None and self.takes("panel") and is_panel(data):
            try:
                self.net_prices = self._net_prices(marginal_cost, firms, covariates, vary, premiums)
            except InputError as error:
                self.add_notes(f"Each period is taken for a market of its own. {error}")
            panel = self.net_prices is not None
        elif panel is not None and true_or_false("panel", panel):
            self.net_prices = self._net_prices(marginal_cost, firms, covariates, vary, premiums)
        every = self.markets
        if net := self.net_prices:
            every, self.markets, self.scales = net.markets, net.quantiles, net.scales
            self.worth = 1.0
        self.firms = self.markets.firms(firms[-1] if isinstance(firms, range) else firms)
        self._add_evidence(premiums, survey, search_dispersion)
        own = self.scales
        if marginal_cost_sd is not None:
            if marginal_cost is None or isinstance(marginal_cost, tuple | list):
                raise InputError(
                    "marginal_cost_sd needs a marginal_cost that is a number or a column."
                )
            marginal_cost = marginal_cost, marginal_cost_sd
        known = tuple(marginal_cost) if isinstance(marginal_cost, list) else marginal_cost
        # The errors in a panel's net prices can take the lowest of them below cost.
        limit = replace(own, low=own.centre, high=own.centre + own.spread) if panel else own
        self.known_cost = KnownCost.of(known, other_costs, every, limit, self.observation.blurs)
        prior = as_prior("search_cost", search_cost)
        rough = self.estimates_roughness and isinstance(self.observation, CopiedPrices)
        self.search_cost = prior.scaled_to(*cutoff_range(own.spread, self.firms), rough)
        self.cost_weights = cost_weights(self.markets, own)
        self.margin = None if margin is None else StatedMargin.of(margin, self.cost_weights)
        self.covariates = Covariates.of(every, covariates) if covariates else None
        self.vary = true_or_false("vary", vary)
        if vary and len(self.markets) < 2:
            raise InputError("vary=True needs several markets, but there is one.")
        self.level = self._level(margin_prior)
        self._options.update(search_cost=self.search_cost, marginal_cost=known)
        self._options.update(margin_prior="wide" if self.level else "implied")
        # A subclass need not take the options that it does not use.
        names = list(self.covariates.names) if self.covariates else None
        extra: dict[str, Any] = {"other_costs": other_costs, "margin": margin, "covariates": names}
        extra |= {"vary": self.vary or None, "panel": None if panel is None else bool(panel)}
        self._options.update({name: each for name, each in extra.items() if each is not None})

    @classmethod
    def takes(cls, option: str) -> bool:
        """Whether the constructor has it. A subclass without `panel` takes periods as given."""
        options = signature(cls).parameters.values()
        return any(each.name == option or each.kind is each.VAR_KEYWORD for each in options)

    def _add_evidence(self, premiums: Any, survey: Any, dispersion: Any) -> None:
        """Set up the options that only a model with its markets summed out can use."""
        self.premiums = self.survey = None
        given = {"premiums": premiums or None, "survey": survey, "search_dispersion": dispersion}
        if not (named := [name for name, each in given.items() if each is not None]):
            return
        if not isinstance(self.observation, CopiedPrices):
            raise InputError(f"{named[0]}= needs price_error='heaped' or 'robust'.")
        if premiums:
            self.premiums = found = Premiums.of(self.markets, self.scales, premiums)
            net, market = self.markets.prices - found.expected, self.markets.index
            self.scales = Scales.of(net[np.lexsort([net, market])], market, self.observation.tick)
            self._options["premiums"] = list(found.names)
            self.add_notes(*found.notes)
        if survey is not None:
            self.survey = Survey.of(survey, self.markets.labels, self.firms)
            self._options["survey"] = self.survey.option
            self.add_notes(*self.survey.notes)
        if dispersion is not None:
            self._options["search_dispersion"] = ends = shares_range(
                "search_dispersion", dispersion
            )
            self.observation = replace(self.observation, dispersion=ends)

    def _net_prices(
        self, cost: Any, firms: Any, covariates: Any, vary: bool, premiums: Any
    ) -> NetPrices:
        """Or an error if the data or these options do not suit a panel."""
        if premiums:
            raise InputError(
                "The panel model gives each seller a premium of its own, and cannot take premiums=."
            )
        if not isinstance(self.observation, CopiedPrices):
            raise InputError(
                "A panel needs price_error='heaped' or 'robust', since prices net of estimated "
                "premiums are never exact."
            )
        column = cost[0] if isinstance(cost, tuple | list) and cost else cost
        net = NetPrices.of(self.data, self.observation.tick, column)
        if isinstance(firms, str):
            net.markets.constant(firms)
        if covariates:
            Covariates.of(net.markets, covariates)
        if vary and len(net.markets) < 2:
            raise InputError("vary=True needs several markets, but the panel has one.")
        return net

    def _level(self, margin_prior: str | None) -> Level | None:
        needed = self.vary or self.margin is not None or self.search_cost.is_flexible
        usual = "wide" if needed else "implied"
        if one_of("margin_prior", margin_prior or usual, ("wide", "implied")) == "implied":
            if needed:
                raise InputError(
                    "margin_prior='implied' is for a parametric family of search costs, without "
                    "vary=True or margin=. Leave it out."
                )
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

    def with_options(self, **changes: Any) -> Self:
        """The same model on the same data, with some options changed."""
        anew = {"margin_prior": None} if changes.keys() & {"search_cost", "vary", "margin"} else {}
        if changes.get("price_error") == "exact" and "search_dispersion" in self._options:
            anew["search_dispersion"] = None  # all of it is search
        return super().with_options(**anew | changes)

    @property
    def knows_costs(self) -> bool:
        """Whether anything but prices informs the margins."""
        return self.known_cost.mean is not None or bool(self.margin or self.survey)

    def on_prices_alone(self) -> Self:
        """This model without what it knows of costs and margins, under the wide prior."""
        known = {"marginal_cost", "other_costs", "margin", "survey"}
        unknown = dict.fromkeys(self._options.keys() & known)
        return self.with_options(**unknown, margin_prior="wide")

    def _sum(self, observation: CopiedPrices) -> SummedMarkets:
        count, possible = len(self.markets), self.possible_firms
        return SummedMarkets(
            observation,
            self.records,
            self.firms[:, None] if possible is None else np.tile(possible, (count, 1)),
            None if self.vary else self.costs.groups(count),
            self.markets.labels,
            self.worth,
            self.market_dim,
            known_costs=int(self.known_cost.known.sum()),
            error=self.net_prices.error if self.net_prices else None,
            premiums=self.premiums,
        )

    @property
    def held_cost(self) -> KnownCost:
        """`known_cost`, with the precision to which this model holds it."""
        known = self.known_cost
        return known.in_sum(self.summed, self.scales.centre) if self.summed else known

    def equations(self) -> None:
        consumers = Consumers.of(self.costs, self.firms, self.market_dim)
        self.known_cost.add_priors()
        if self.summed:
            self._with_markets_summed_out(consumers, self.summed)
        else:
            self._with_sampled_ends(consumers)

    def _with_markets_summed_out(self, consumers: Consumers, summed: SummedMarkets) -> None:
        most, own = self.firms.max(), None
        if self.vary:
            own = summed.own_laws(departures.scale_spread())
            consumers = self._departing(consumers, own.position, summed.lattice.own_scale)
        found = summed.sum_out(consumers.margin_laws, self.held_cost.recorded(), own)
        prior = cost_barrier(found.cost.mean(), self.scales.centre.mean())
        if self.margin:
            prior += self.margin.log_factor(found.cost, found.cost + found.lowest_margin)
        if survey := self.survey:
            seen = found.expect(lambda *law: survey.at_least(consumers.shares(*law)))
            prior += survey.log_likelihood(seen)

        # Each draw has markets of its own, from the sum's weights.
        consumers = consumers.named(found.departure)
        shares, cutoffs = consumers.search(found.first_cutoff, found.firms, by_cutoff=True)
        shares = self._name_search(shares, cutoffs, self.market_dim)
        low, high = self._name_ends(
            *ops.ends_of(shares, found.mean_price, found.first_cutoff, most)
        )
        self._name_cost(shares, low, high)
        shapes = summed.observe(found, ops.price_laws(shares, low, high, most), prior)
        if self.net_prices:  # the sum takes only some of a panel's prices
            net, sizes = self.net_prices.markets, (self.scales.centre, self.scales.spread)
            every = Records(net.prices, net.index, self.observation.rounding(net), *sizes)
            drawn = shapes.placed(found.mean_price, found.first_cutoff)
            expression("stray_chance", summed.observation.stray_chance_given(drawn, every))

    def _with_sampled_ends(self, consumers: Consumers) -> None:
        observation, dim, departure = self.observation, self.market_dim, None
        low, high = self._name_ends(*observation.support_ends(self.scales, observation.tick, dim))
        if self.vary:
            departure = pt.exp(departures.scale_spread() * pm.Normal("scale_score", dims=dim))
            consumers = self._departing(consumers, pt.log(high - low), self.scales.spread)
        consumers, firms, by_market = consumers.named(departure), held(self.firms), None
        if self.possible_firms is not None:
            by_market, firms, expected = self._sum_over_firms(consumers, low, high)
        shares = self._name_search(*consumers.search(high - low, firms), dim)
        cost = self._name_cost(shares, low, high)
        laws = ops.price_laws(shares, low, high, self.firms.max())
        if by_market is None:
            self.known_cost.add_factors(cost, dim)
            self.observe(laws)
        else:
            family, given = observation.distribution(laws, self.records)
            expression("price_log_density", family.log_density(held(self.records.prices), **given))
            by_market *= held(self.worth)
            observe_jointly("price", self.records.prices, by_market, family.dist(**given))
            cost = expected
        if self.margin:
            pm.Potential("margin_knowledge", self.margin.log_factor(cost, low))

    def _sum_over_firms(
        self, consumers: Consumers, low: Tensor, high: Tensor
    ) -> tuple[Tensor, ...]:
        """Each market's log likelihood, a draw of its number of firms, and its expected cost."""
        each, numbers = np.arange(len(self.markets)), np.asarray(self.possible_firms)
        market, dim = np.repeat(each, numbers.size), self.market_dim
        low, high, shape = low[held(market)], high[held(market)], (-1, held(numbers.size))
        shares = consumers.search(high - low, held(np.tile(numbers, each.size)), held(market))[0]
        cost = ops.implied_marginal_cost(shares, low, high)
        weights = self.known_cost.log_factor(cost, market).reshape(shape) - np.log(numbers.size)
        laws = ops.price_laws(shares, low, high, self.firms.max())
        choices = Choices(laws, weights, numbers.size, self.markets.counts, each)
        by_market, chances = choices.summed_out(self.observation, self.records)
        pm.modelcontext(None).add_coord("firms", numbers)
        chances = pm.Deterministic("firms_probability", chances, dims=(dim, "firms"))
        level = pm.math.invprobit(pm.Normal("firms_score", dims=dim))[:, None]
        choice = (level > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        firms = held(numbers)[pm.Deterministic("firms_choice", choice, dims=dim)]
        return by_market, firms, (chances * cost.reshape(shape)).sum(axis=1)

    def _departing(self, consumers: Consumers, log_size: Tensor, sizes: Array) -> Consumers:
        """`log_size` measures the spread of each market's prices, and `sizes` estimate it."""
        cutoff = np.median(self.scales.spread) * np.exp(first_cutoffs(1)[0])
        relative = log_size - data("typical_log_size", np.log(sizes).mean())
        return consumers.lifted(departures.odds(consumers.cdf, consumers.grid, cutoff, relative))

    def _name_ends(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        return (
            pm.Deterministic("lowest_price", low, dims=self.market_dim),
            pm.Deterministic("valuation", high, dims=self.market_dim),
        )

    def _name_cost(self, shares: Tensor, low: Tensor, high: Tensor) -> Tensor:
        cost = ops.implied_marginal_cost(shares, low, high)
        return pm.Deterministic("marginal_cost", cost, dims=self.market_dim)

    def target(self) -> Target:
        usual = super().target()
        own = {"premium_score": 0.0} if self.premiums else {}
        return Target(usual.graph, [{**start, **own} for start in usual.starts])

    def assumption_variants(self) -> dict[str, dict[str, Any]]:
        if not self.summed or not self.takes("search_dispersion"):
            return {}
        if "search_dispersion" in self._options:
            return {"any share is search": {"search_dispersion": None}}
        return {"nearly all is search": {"search_dispersion": (0.9, 1.0)}}

    def complete(self, draws: xr.Dataset, seed: int = 0, prior: bool = False) -> xr.Dataset:
        if prior and (numbers := self.possible_firms) is not None:
            shape = draws.sizes["chain"], draws.sizes["draw"], len(self.markets)
            choice = np.random.default_rng([seed, 1]).integers(numbers.size, size=shape)
            draws = draws.assign(firms_choice=((*SAMPLE_DIMS, self.market_dim), choice))
            even = xr.DataArray(np.full(numbers.size, 1 / numbers.size), {"firms": numbers})
            draws = draws.assign(firms_probability=xr.ones_like(draws["firms_choice"]) * even)
        draws = super().complete(draws, seed, prior)
        if self.net_prices and not prior:
            return with_persistence(draws, self.net_prices, seed)
        return draws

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
        evidence = self.net_prices, self.premiums, self.margin, self.survey
        return [
            *self.costs.describe(),
            *(each.describe() for each in evidence if each),
            *[departures.IN_WORDS] * self.vary,
            f"Firms: {fewest if fewest == most else f'{fewest} to {most}'}{source}.",
            self.held_cost.description,
            *[f"Lowest price and valuation: {self.observation.describe_ends()}."]
            * (not self.summed),
        ]

    @property
    def _known_firms(self) -> int | str | None:
        """The published estimators need one number, so a range gives way to the count of prices."""
        return self._options["firms"] if self.possible_firms is None else None

    def _net_of_premiums(self) -> PriceData:
        """For the published estimators, which cannot estimate them."""
        if not self.premiums:
            return self.data
        net = self.data.frame["price"].to_numpy(copy=True)
        net[self.markets.rows] -= self.premiums.expected
        note, table = "Prices are net of a regression's premiums.", self.premiums.terms
        return with_prices(self.data, net, note, {"Premiums": table})

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Estimate]]:
        known = {name: self._options.get(name) for name in ("marginal_cost", "other_costs")}

        def run(estimator: Callable[..., Estimate]) -> Estimate:
            prices = remove_quality(self.data) if self.net_prices else self._net_of_premiums()
            return estimator(prices, firms=self._known_firms, seed=seed, **known)

        return {"SNP": lambda: run(snp), "MLE": lambda: run(mle)}
