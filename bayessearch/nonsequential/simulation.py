"""Simulated prices with known truth. The defaults are the design of the 2013 supplement."""

from collections.abc import Sequence
from dataclasses import dataclass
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
from bayessearch.nonsequential.equilibrium import Equilibrium, solve
from bayessearch.nonsequential.quantities import equilibrium_quantities
from bayessearch.numerics.distributions import Blend
from bayessearch.observation.simulated import numbered, record_prices, simulated_data
from bayessearch.search.truth import TrueSearchCost

paper_search_cost = Blend([lognorm(10, scale=np.exp(2)), lognorm(0.5, scale=np.exp(3))], [0.5, 0.5])


@dataclass(frozen=True, eq=False)
class Truth(TrueSearchCost):
    equilibria: dict[Any, Equilibrium]

    def named_values(self) -> dict[str, xr.DataArray]:
        return equilibrium_quantities(self.equilibria)


def simulate(
    search_cost_cdf: Any = paper_search_cost,
    *,
    valuation: ArrayLike = tuple(range(90, 451, 40)),
    marginal_cost: ArrayLike = 50,
    firms: ArrayLike = 35,
    prices: ArrayLike | None = None,
    noise: float = 0.0,
    stray_share: float = 0.0,
    tick: float = 0.0,
    grids: Sequence[tuple[float, float, float]] | None = None,
    seed: int | None = None,
) -> tuple[PriceData, Truth]:
    """Draw `prices` prices (by default, one a firm) in each market; return them and the truth.

    `valuation`, `marginal_cost`, `firms` and `prices` are numbers or have one value a market.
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
    equilibria, frames = {}, []
    for name, v, r, k, count in zip(
        numbered("market", design[0].size), *(a.tolist() for a in design), strict=True
    ):
        equilibria[name] = solve(search_cost_cdf, valuation=v, marginal_cost=r, firms=k)
        drawn = equilibria[name].quantile(rng.random(whole_number("prices", count, 1, limits.ROWS)))
        recorded = record_prices(
            drawn, rng, noise=noise, stray_share=stray_share, tick=tick, grids=grids
        )
        frames.append(pd.DataFrame({"market": name, "price": recorded, "firms": k}))
    return simulated_data(pd.concat(frames, ignore_index=True)), Truth(search_cost_cdf, equilibria)
