"""Search in markets where each firm draws a private cost y from H.

With q_k the share of consumers who see k prices, and W(s) the sum of k q_k s^(k-1):

    pricing     p(y) = y + the integral above y of W(1 - H), divided by W(1 - H(y))
    cutoffs     c_k = the integral of F (1 - F)^k over prices, where F(p(y)) = H(y)
    consumers   q_k = G(c_(k-1)) - G(c_k)
    sales       a firm's expected share is linear in q, given the rank of its price

Markets of one type share H and the two ends of their prices. All types share G.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch._checks import positive, whole_number
from bayessearch.costs.anchored import Anchored
from bayessearch.costs.prior import CostPrior, as_prior
from bayessearch.costs.process import name_cdf
from bayessearch.data.price_data import PriceData
from bayessearch.data.repeats import worth
from bayessearch.errors import InputError
from bayessearch.graphs.variables import expression, held
from bayessearch.modelling.model import Grids
from bayessearch.numerics.jit import Array
from bayessearch.observation.base import PriceLaws, Records
from bayessearch.observation.coordinates import cost_barrier
from bayessearch.observation.joint import observe_jointly
from bayessearch.observation.scales import Scales
from bayessearch.private_cost import ops
from bayessearch.private_cost.fit import PrivateCostFit
from bayessearch.private_cost.frequentist.estimator import two_step
from bayessearch.private_cost.kernels.pricing import COST_GRID
from bayessearch.private_cost.market_types import Types
from bayessearch.private_cost.sales import sales_model
from bayessearch.results.estimate import Estimate
from bayessearch.search.fit import SearchModel
from bayessearch.search.points import empirical_cutoffs

_FEWEST_BINS, _MOST_BINS, _PRICES_A_BIN = 48, 200, 12


class PrivateCostSearch(SearchModel[PrivateCostFit]):
    r"""Markets in which each firm draws a private cost.

    Parameters
    ----------
    data, price_error, tick, grids
        As for any `Model`.
    search_cost : CostPrior, optional
        The prior on search costs: mixture (default) or hermite.
    firm_cost : CostPrior, optional
        The prior on firms' costs: mixture (default) or hermite.
    market_type : str, optional
        A column. Markets of one type share their costs and their number of firms.
    firms : int or str, optional
        A number or a column, if some firms are not in the data.
    share_model : {"rank", "regression"}, optional
        How sales are explained. By default by rank, if every firm is seen and shares add to one.
    anchors : (float, float), optional
        The two costs at which the level of G is sampled directly. By default the outer cutoffs of
        the observed prices.
    exact_ranks : bool, default False
        Assume that buyers saw the firms in the order of the recorded prices, as exact prices do.
    bins : int, optional
        In about how many bins each type's prices are counted, or a list with a number for each
        type. By default there is one for every 12 prices, from 48 to 200.

    Notes
    -----
    A firm with cost r, drawn from H, sets the price (Myśliwski and others 2021)

    .. math:: r + \frac{\int_r^v W(1 - H(t)) \, dt}{W(1 - H(r))}, \quad W(s) = \sum_k k q_k s^{k-1}

    Examples
    --------
    >>> data, truth = bs.private_cost.simulate(seed=1)
    >>> fit = bs.PrivateCostSearch(data).sample(seed=1)
    >>> costs = fit.firm_costs()
    """

    name = "private-cost"
    title = "Search with private costs"
    market_dim = None
    fit_class = PrivateCostFit
    search_cost: Anchored

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firm_cost: CostPrior | None = None,
        market_type: str | None = None,
        firms: int | str | None = None,
        share_model: Literal["rank", "regression"] | None = None,
        anchors: tuple[float, float] | None = None,
        exact_ranks: bool = False,
        bins: int | None = None,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Grids | None = None,
    ) -> None:
        super().__init__(data, price_error=price_error, tick=tick, grids=grids)
        self.types = types = Types.of(data, market_type, firms)
        self.markets, self.firms = types.markets, types.firms[types.of_market]
        self.add_notes(*types.notes)
        self.sales = sales_model(types, share_model, exact_ranks or not self.observation.blurs)
        self._order = np.lexsort((self.markets.prices, types.of_price))
        self.scales = Scales.of(
            self.markets.prices[self._order], types.of_price[self._order], self.observation.tick
        )
        self.worth = worth(self.markets.frame, types.of_price)
        if bins is None:
            counts = (self.worth * np.bincount(types.of_price)).round().astype(int) // _PRICES_A_BIN
            bins = counts.clip(_FEWEST_BINS, _MOST_BINS).tolist()
        counts = np.array([whole_number("bins", each, 8, 1000) for each in np.ravel(bins)])
        if counts.size not in (1, len(types.labels)):
            raise InputError(f"bins must be one number, or one for each of the types; got {bins}.")
        width, centres = self._bins(counts)
        # Nothing finer than a bin can be learnt about an end.
        self.scales = self.scales.no_finer_than(width, width)
        self.records = Records(
            self.markets.prices,
            types.of_price,
            self.observation.rounding(self.markets),
            self.scales.centre,
            self.scales.spread,
        )
        self._binned = self.records.binned(centres, width[types.of_price]).take(self._order)
        # Cutoffs depend on the price distribution alone, so the data locate them well.
        usual = np.clip(
            self.markets.prices, self.scales.low[types.of_price], self.scales.high[types.of_price]
        )
        cutoffs = np.concatenate(
            [empirical_cutoffs(usual[types.of_price == t], k) for t, k in enumerate(types.firms)]
        )
        shape = as_prior("search_cost", search_cost).scaled_to(cutoffs.min() / 3, cutoffs.max() * 3)
        low, high = (cutoffs.min(), cutoffs.max()) if anchors is None else anchors
        self.search_cost = anchored = Anchored(
            shape, (positive("anchors", low), positive("anchors", high))
        )
        self.firm_cost = as_prior("firm_cost", firm_cost)
        if self.firm_cost.cost_range:
            raise InputError(
                "The support of firms' costs is estimated, so firm_cost takes no cost_range."
            )
        self._options.update(
            search_cost=shape,
            anchors=anchored.anchors,
            firm_cost=self.firm_cost,
            market_type=market_type,
            firms=firms,
            share_model=self.sales and self.sales.name,
            exact_ranks=bool(exact_ranks),
            bins=bins,
        )

    def coords(self) -> dict[str, Any]:
        return super().coords() | {"market_type": self.types.labels, "scaled_cost": COST_GRID}

    def equations(self) -> None:
        by_type, search_cdf = "market_type", self.search_cost.table("search_cost")
        name_cdf(search_cdf, self.search_cost.base)
        cost_cdf = self.firm_cost.bounded_table("firm_cost", COST_GRID, by_type)
        cost_cdf = pm.Deterministic("firm_cost_table", cost_cdf, dims=(by_type, "scaled_cost"))
        low, high = self.observation.support_ends(self.scales, self.observation.tick, by_type)
        low = pm.Deterministic("lowest_price", low, dims=by_type)
        high = pm.Deterministic("valuation", high, dims=by_type)

        grid, firms = self.search_cost.grid, self.types.firms
        shares, cutoffs = ops.search_equilibrium(search_cdf, grid, cost_cdf, high - low, firms)
        shares = self._name_search(shares, cutoffs, by_type)
        lowest_cost = high - (high - low) / ops.discount_table(shares, cost_cdf)[:, 0]
        pm.Deterministic("lowest_cost", lowest_cost, dims=by_type)
        pm.Potential("cost_barrier", cost_barrier(lowest_cost, self.scales.low))

        self.observe(ops.price_laws(shares, cost_cdf, low, high))
        if self.sales:
            self.sales.observe(shares, self.pooled_power)

    def observe(self, laws: PriceLaws) -> None:
        """Prices are scored in their bins, and market by market, as sales are."""
        family, arguments = self.observation.distribution(laws, self._binned)
        each = family.log_density(held(self._binned.prices), **arguments)
        market = held(self.markets.index[self._order])
        by_market = pt.inc_subtensor(held(np.zeros(len(self.markets)))[market], each)
        family, arguments = given = self.observation.distribution(laws, self.records)
        expression("stray_chance", given.stray_chance(self.records.prices))
        new = family.dist(**arguments)
        observe_jointly("price", self.records.prices, by_market, new, self.pooled_power)

    def _bins(self, count: Array) -> tuple[Array, Array]:
        """Each type's width of bins, and the centre of each price's bin.

        At the pole, unrounded prices would fix the valuation to a millionth of the support and
        tie it to the noise scale in a funnel that no sampler crosses. So noisy prices are counted
        in bins, with the highest usual price in the middle of one. Bins far finer than the prices
        can fill would make a mode of each price that sellers keep for a long time.
        """
        tick, scales, own = self.observation.tick, self.scales, self.types.of_price
        if not self.observation.blurs:
            return np.full(scales.spread.size, tick), self.markets.prices
        width = scales.spread / count
        if tick:
            width = tick * (2 * np.floor(width / tick / 2) + 1)
        centres = scales.high[own] + width[own] * np.round(
            (self.markets.prices - scales.high[own]) / width[own]
        )
        return width, np.where(width[own] > tick, centres, self.markets.prices)

    def describe(self) -> list[str]:
        sizes = ", ".join(
            f"{firms} ({label})"
            for label, firms in zip(self.types.labels, self.types.firms, strict=True)
        )
        return [
            f"Search costs: {self.search_cost.describe()}",
            f"Firms' costs: {self.firm_cost.describe_bounded()} The lowest cost is kept above "
            "zero by a smooth barrier.",
            f"Firms in a market, by type: {sizes}.",
            self.sales.description if self.sales else "Sales: none given.",
            f"The likelihood has the power {self.pooled_power:.2g}, as no model is exact.",
        ]

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Estimate]]:
        shared = {name: self._options[name] for name in ("market_type", "firms")}
        published = partial(two_step, self.data, **shared)
        # The paper prefers its fourth estimator of firms' costs, but the third errs less.
        return {
            "two-step": published,
            "two-step in logs": lambda: replace(published(estimator=3), label="two-step in logs"),
        }
