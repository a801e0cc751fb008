"""Simulated prices with known truth. The defaults are the design of the 2013 supplement."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.stats import lognorm

from bayessearch import limits
from bayessearch._checks import whole_number
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.nonsequential.counterfactual import MixedMarkets, at_point
from bayessearch.nonsequential.equilibrium import Equilibrium, solve
from bayessearch.nonsequential.panel.process import PanelDesign
from bayessearch.nonsequential.quantities import equilibrium_quantities
from bayessearch.numerics.distributions import Blend
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.table import CostGrid
from bayessearch.observation.simulated import numbered, record_prices, simulated_data
from bayessearch.policy.result import Counterfactual
from bayessearch.search.population import Population
from bayessearch.search.truth import TrueSearchCost

paper_search_cost = Blend([lognorm(10, scale=np.exp(2)), lognorm(0.5, scale=np.exp(3))], [0.5, 0.5])


@dataclass(frozen=True, eq=False)
class Truth(TrueSearchCost):
    equilibria: dict[Any, Equilibrium]
    panel: PanelDesign | None = field(default=None, kw_only=True)

    def named_values(self) -> dict[str, xr.DataArray]:
        panel = self.panel.named_values(self.equilibria.values()) if self.panel else {}
        return equilibrium_quantities(self.equilibria) | panel

    def _market_cdfs(self, costs: Array) -> Array:
        return np.tile(self.search_cost_cdf(costs), (len(self.equilibria), 1))

    def counterfactual(self, **changes: Any) -> Counterfactual:
        """The true effect of the `changes` that a fit's `counterfactual` takes, but `merge`."""
        laws = self.equilibria.values()
        firms, top, cost, cutoff = np.transpose(
            [(each.firms, each.valuation, each.marginal_cost, each.cutoffs[0]) for each in laws]
        )
        grid = CostGrid(1e-9 * cutoff.min(), 1e3 * (top - cost).max(), 4096)
        consumers = Population(floats(self._market_cdfs(grid.costs)), grid.span, np.ones(len(laws)))
        markets = MixedMarkets.at(consumers, integers(firms), top, cutoff)
        found = at_point(markets, [*self.equilibria], **changes)
        draws = found.draws.assign(beyond=found.draws["beyond"] & False)
        return replace(found, draws=draws, label=self.label)


def simulate(
    search_cost_cdf: Any = paper_search_cost,
    *,
    valuation: ArrayLike = tuple(range(90, 451, 40)),
    marginal_cost: ArrayLike = 50,
    firms: ArrayLike = 35,
    prices: ArrayLike | None = None,
    noise: float = 0.0,
    skewed_noise: float = 0.0,
    stray_share: float = 0.0,
    copying: float = 0.0,
    tick: float = 0.0,
    grids: Sequence[tuple[float, float, float]] | None = None,
    periods: int | None = None,
    cost_sd: float = 0.0,
    premium_sd: float = 0.0,
    keep_price: float = 0.0,
    keep_place: float = 0.0,
    absent_share: float = 0.0,
    seed: int | None = None,
) -> tuple[PriceData, Truth]:
    """Draw prices from the equilibrium of each of several markets.

    Parameters
    ----------
    search_cost_cdf : callable or frozen SciPy distribution
        G. By default it is that of the 2013 supplement.
    valuation, marginal_cost, firms : number, or one a market
        By default there are ten markets, with valuations of 90 to 450, a cost of 50 and 35 firms.
    prices : int, or one a market, optional
        How many prices a market has; in a panel, how many sellers. By default one a firm.
    noise : float, default 0
        The scale of Student-t noise, in money.
    skewed_noise : float, default 0
        The sd of further noise, which is exponential upwards and has a mean of zero.
    stray_share : float, default 0
        The share of prices that are moved beyond the others.
    copying : float, default 0
        The odds with which a seller copies a given earlier price of its market.
    tick : float, default 0
        The step to which prices are rounded.
    grids : sequence of (step, offset, weight), optional
        Several grids to round to, in place of `tick`.
    periods : int, optional
        Make a panel of that many periods, with the columns `period`, `seller` and `cost`.
    cost_sd : float, default 0
        In a panel, the sd of a step in each market's cost, in money. Valuations move with it.
    premium_sd : float, default 0
        In a panel, the sd of sellers' lasting premiums, in money. A seller's cost includes it.
    keep_price : float, default 0
        In a panel, the chance that a seller posts its last price again.
    keep_place : float, default 0
        Otherwise, the chance that it only passes on the change in cost.
    absent_share : float, default 0
        In a panel, the share of prices that are not seen.
    seed : int, optional

    Returns
    -------
    data : PriceData
    truth : Truth
        With `equilibria` by market. Plots and `compare` take it.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(periods=4, premium_sd=5, keep_price=0.5, seed=1)
    >>> len(data)
    1400
    """
    try:
        design = np.broadcast_arrays(
            *map(
                np.atleast_1d,
                (valuation, marginal_cost, firms, firms if prices is None else prices),
            )
        )
    except ValueError as error:
        raise InputError(
            "valuation, marginal_cost, firms and prices must be numbers or have one length."
        ) from error
    rng = np.random.default_rng(seed)
    panel = PanelDesign.of(periods, cost_sd, premium_sd, keep_price, keep_place, absent_share)
    if panel and copying:
        raise InputError("copying is for prices of one period. In a panel, give keep_price.")
    record = partial(
        record_prices,
        rng=rng,
        noise=noise,
        skewed_noise=skewed_noise,
        stray_share=stray_share,
        copying=copying,
        tick=tick,
        grids=grids,
    )
    solved, equilibria, frames = cache(partial(solve, search_cost_cdf)), {}, []
    for name, v, r, k, count in zip(
        numbered("market", design[0].size), *(a.tolist() for a in design), strict=True
    ):
        law = equilibria[name] = solved(valuation=v, marginal_cost=r, firms=k)
        count = whole_number("prices", count, 1, limits.ROWS)
        own = (
            panel.simulate(name, law, count, record, rng)
            if panel
            else {"price": record(law.quantile(rng.random(count)))}
        )
        frames.append(pd.DataFrame({"market": name, **own, "firms": k}))
    truth = Truth(search_cost_cdf, equilibria, panel=panel)
    return simulated_data(pd.concat(frames, ignore_index=True)), truth
