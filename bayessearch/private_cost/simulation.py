"""Simulated prices and sales with known truth. The defaults are the paper's design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from bayessearch import limits
from bayessearch._checks import whole_number
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.observation.simulated import numbered, record_prices, simulated_data
from bayessearch.private_cost.equilibrium import Equilibrium, solve
from bayessearch.private_cost.quantities import LEVELS, type_number, type_quantities
from bayessearch.private_cost.ranks import tied_rank_rows
from bayessearch.results.curves import as_costs, over_costs
from bayessearch.search.truth import TrueSearchCost

paper_search_cost, paper_firm_cost = stats.powerlaw(0.5), stats.uniform(0, 1)


@dataclass(frozen=True, eq=False)
class Truth(TrueSearchCost):
    """`equilibria` and `firm_cost` by market type; `costs` has one entry a row of the data."""

    equilibria: dict[Any, Equilibrium]
    firm_cost: dict[Any, Any]
    costs: np.ndarray

    def _type(self, market_type: Any) -> Any:
        return list(self.equilibria)[type_number(list(self.equilibria), market_type)]

    def firm_cost_cdf(self, cost: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        costs = as_costs(cost)
        return over_costs(
            self.firm_cost[self._type(market_type)].cdf(costs), costs, "firm_cost_cdf"
        )

    def firm_cost_pdf(self, cost: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        costs = as_costs(cost)
        return over_costs(
            self.firm_cost[self._type(market_type)].pdf(costs), costs, "firm_cost_pdf"
        )

    def pricing_function(self, cost: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        costs = as_costs(cost)
        return over_costs(self.equilibria[self._type(market_type)].price(costs), costs, "price")

    def named_values(self) -> dict[str, xr.DataArray]:
        levels = (np.arange(2000) + 0.5) / 2000
        return type_quantities(
            {
                label: {
                    "shares": each.search_shares,
                    "cutoffs": each.cutoffs,
                    "quantiles": each.cost_quantile(LEVELS),
                    "markup": np.mean(each.quantile(levels) - each.cost_quantile(levels)),
                    "lowest_cost": each.lowest_cost,
                    "valuation": each.valuation,
                }
                for label, each in self.equilibria.items()
            }
        )


def simulate(
    search_cost_cdf: Any = paper_search_cost,
    *,
    firm_cost: Any = paper_firm_cost,
    firms: int | Sequence[int] = 3,
    markets: int = 333,
    buyers: int | None = 100,
    quality: ArrayLike | None = None,
    noise: float = 0.0,
    stray_share: float = 0.0,
    tick: float = 0.0,
    grids: Sequence[tuple[float, float, float]] | None = None,
    seed: int | None = None,
) -> tuple[PriceData, Truth]:
    """Draw prices and sales. The defaults are the design of Myśliwski and others (2021).

    Parameters
    ----------
    search_cost_cdf : callable or frozen SciPy distribution, optional
    firm_cost : frozen SciPy distribution, or one a market type, optional
    firms : int, or one a market type, default 3
    markets : int, default 333
        Of each type.
    buyers : int or None, default 100
        In each market. None gives no sales.
    quality : array_like, optional
        A value for each seller, which is added to its cost and its price.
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
    >>> len(bs.private_cost.simulate(markets=50, seed=1)[0])
    150
    """
    laws, sizes = (
        list(given) if isinstance(given, list | tuple) else [given] for given in (firm_cost, firms)
    )
    count = max(len(laws), len(sizes))
    if {len(laws), len(sizes)} - {1, count}:
        raise InputError("firm_cost and firms must have one entry, or one for each market type.")
    labels = numbered("type", count) if count > 1 else ["all"]
    rng = np.random.default_rng(seed)
    markets = whole_number("markets", markets, 1, limits.MARKETS // count)
    costs = dict(zip(labels, laws * (count // len(laws)), strict=True))
    equilibria = {}
    frames: list[pd.DataFrame] = []
    for label, size in zip(labels, sizes * (count // len(sizes)), strict=True):
        found = equilibria[label] = solve(search_cost_cdf, firm_cost=costs[label], firms=size)
        premium = np.zeros(size) if quality is None else np.asarray(quality, dtype=float)
        if premium.shape != (size,):
            raise InputError(f"quality needs one value for each of the {size} sellers.")
        levels = np.sort(rng.random((markets, size)), axis=1)
        sellers = rng.permuted(np.tile(np.arange(size), (markets, 1)), axis=1).ravel()
        prices = found.quantile(levels)
        frame = pd.DataFrame(
            {
                "market": np.repeat(np.arange(markets), size) + 1 + len(frames) * markets,
                "seller": sellers + 1,
                "market_type": label,
            }
        )
        frame["price"] = record_prices(
            prices.ravel() + premium[sellers],
            rng,
            noise=noise,
            stray_share=stray_share,
            tick=tick,
            grids=grids,
        )
        if buyers is not None:
            chances = tied_rank_rows(prices, size) @ found.search_shares
            frame["quantity"] = rng.multinomial(
                whole_number("buyers", buyers, 1), chances / chances.sum(axis=1, keepdims=True)
            ).ravel()
            frame["share"] = frame["quantity"] / buyers
        frames.append(frame.assign(cost=found.cost_quantile(levels).ravel() + premium[sellers]))
    frame = pd.concat(frames, ignore_index=True)
    return simulated_data(frame.drop(columns="cost")), Truth(
        search_cost_cdf, equilibria, costs, frame["cost"].to_numpy()
    )
