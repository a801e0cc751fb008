"""A simulated price panel with known truth. The defaults have the paper's size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit

from bayessearch import limits
from bayessearch._checks import whole_number
from bayessearch.data.price_data import PriceData
from bayessearch.dynamic.evolution import Evolution, evolve
from bayessearch.errors import InputError
from bayessearch.nonsequential.equilibrium import solve
from bayessearch.nonsequential.simulation import Truth as StaticTruth
from bayessearch.numerics.distributions import Blend
from bayessearch.numerics.jit import Array
from bayessearch.observation.simulated import record_prices, simulated_data

example_population = Blend([stats.expon(scale=0.01), stats.lognorm(0.9, scale=4)], [0.15, 0.85])


def example_policy(period: int, costs: Array) -> Array:
    """Dearer searchers buy less readily, and everyone's readiness swings every 30 periods."""
    return expit(np.sin(2 * np.pi * period / 30) - 0.8 * np.log1p(costs / 2) + 0.8)


@dataclass(frozen=True, eq=False)
class Truth(StaticTruth):
    """`search_cost` is the population's, and `equilibria` are by period."""

    evolution: Evolution

    def _market_cdfs(self, costs: Array) -> Array:
        return np.array([self.evolution.period_cdf(t, costs) for t in range(len(self.equilibria))])


def simulate(
    population_cdf: Any = example_population,
    policy: Any = None,
    *,
    start_cdf: Any = None,
    periods: int = 236,
    prices: int = 50,
    firms: int = 15,
    valuation: ArrayLike = 150,
    marginal_cost: ArrayLike = 50,
    noise: float = 0.0,
    stray_share: float = 0.0,
    tick: float = 0.0,
    grids: Sequence[tuple[float, float, float]] | None = None,
    seed: int | None = None,
) -> tuple[PriceData, Truth]:
    """Draw each period's prices from the equilibrium of its active consumers.

    Parameters
    ----------
    population_cdf, policy, start_cdf : optional
        As for `evolve`. The default policy decreases in the search cost and varies over time.
    periods : int, default 236
    prices : int, default 50
        In each period.
    firms : int, default 15
    valuation, marginal_cost : float, or one a period, default 150 and 50
    noise, stray_share, tick, grids : optional
        How prices are recorded, as in `nonsequential.simulate`. By default they are exact.
    seed : int, optional

    Returns
    -------
    data : PriceData
    truth : Truth
        Plots and `compare` take it.

    Examples
    --------
    >>> len(bs.dynamic.simulate(periods=4, seed=1)[0])
    200
    """
    periods = whole_number("periods", periods, 1, limits.MARKETS)
    count = whole_number("prices", prices, 1, limits.ROWS)
    if {np.size(valuation), np.size(marginal_cost)} - {1, periods}:
        raise InputError("valuation and marginal_cost must be numbers or have one value a period.")
    policy = [partial(example_policy, t) for t in range(periods)] if policy is None else policy
    evolution = evolve(population_cdf, policy, start_cdf=start_cdf, periods=periods)
    rng = np.random.default_rng(seed)
    equilibria, recorded = {}, []
    for t, (v, r) in enumerate(
        zip(
            np.resize(valuation, periods).tolist(),
            np.resize(marginal_cost, periods).tolist(),
            strict=True,
        )
    ):
        found = equilibria[str(t + 1)] = solve(
            partial(evolution.period_cdf, t), valuation=v, marginal_cost=r, firms=firms
        )
        recorded.append(
            record_prices(
                found.quantile(rng.random(count)),
                rng,
                noise=noise,
                stray_share=stray_share,
                tick=tick,
                grids=grids,
            )
        )
    frame = pd.DataFrame(
        {
            "period": np.repeat(np.arange(1, periods + 1), count),
            "price": np.concatenate(recorded),
            "firms": firms,
        }
    )
    return simulated_data(frame), Truth(population_cdf, equilibria, evolution)
