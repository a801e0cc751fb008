"""Simulated listings with known truth. The defaults are the paper's size and estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch import limits
from bayessearch._checks import whole_number
from bayessearch.clearinghouse.equilibrium import Equilibrium, solve
from bayessearch.clearinghouse.primitives import Primitives, listed_quantile
from bayessearch.clearinghouse.quantities import FIRMS_PROBABILITY, MEAN_FIRMS, identified
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.observation.simulated import record_prices, simulated_data
from bayessearch.results.estimate import PointValues


@dataclass(frozen=True, eq=False)
class Truth(PointValues):
    """`firms` is the number of firms on each date, with or without listings."""

    primitives: Primitives
    click_fee: float
    equilibria: dict[int, Equilibrium]
    firms_probability: xr.DataArray
    firms: Array
    label: str = "truth"

    def named_values(self) -> dict[str, xr.DataArray]:
        named = {
            name: xr.DataArray(value)
            for name, value in identified(self.primitives, self.click_fee).items()
        }
        chances = self.firms_probability
        return {**named, MEAN_FIRMS: (chances * chances["firms"]).sum(), FIRMS_PROBABILITY: chances}


def simulate(
    *,
    dates: int = 1591,
    firms: ArrayLike = tuple(range(2, 16)),
    firms_probability: ArrayLike | None = None,
    valuation: float = 452.75,
    marginal_cost: float = 86.34,
    listing_fee: float = 4.82,
    conversion: float = 0.076,
    loyals: float = 25.84,
    shoppers: float = 12.75,
    click_fee: float = 0.2,
    record_empty: bool = False,
    noise: float = 0.0,
    stray_share: float = 0.0,
    tick: float = 0.0,
    grids: Sequence[tuple[float, float, float]] | None = None,
    seed: int | None = None,
) -> tuple[PriceData, Truth]:
    """Draw each date's number of firms, and then its listings. The defaults are the paper's.

    Parameters
    ----------
    dates : int, default 1591
    firms : array_like, default 2 to 15
    firms_probability : array_like, optional
        By default all `firms` are equally likely.
    valuation, marginal_cost, listing_fee, conversion, loyals, shoppers, click_fee : float, optional
        As for `solve`.
    record_empty : bool, default False
        Whether the data count the dates without a listing.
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
    >>> data, truth = bs.clearinghouse.simulate(dates=100, firms=[2, 5], tick=1, seed=1)
    """
    numbers = [
        whole_number("firms", count, 2, limits.FIRMS) for count in np.atleast_1d(firms).tolist()
    ]
    chances = (
        np.ones(len(numbers))
        if firms_probability is None
        else np.asarray(firms_probability, dtype=float)
    )
    if chances.shape != (len(numbers),) or not (chances.min() >= 0 and chances.sum() > 0):
        raise InputError(
            "firms_probability needs a weight, none negative, for each value of firms."
        )
    chances = chances / chances.sum()
    equilibria = {
        count: solve(
            valuation=valuation,
            marginal_cost=marginal_cost,
            listing_fee=listing_fee,
            conversion=conversion,
            loyals=loyals,
            shoppers=shoppers,
            click_fee=click_fee,
            firms=count,
        )
        for count in numbers
    }
    primitives, rng = equilibria[numbers[0]].primitives, np.random.default_rng(seed)
    present = rng.choice(numbers, whole_number("dates", dates, 1, limits.MARKETS), p=chances)
    listings = rng.binomial(present, primitives.listing_probability(present))
    date = np.repeat(np.arange(dates), listings)
    if not date.size:
        raise InputError("No firm listed on any date. Simulate more dates or lower the fees.")
    prices = listed_quantile(rng.random(date.size), *primitives.law_arguments(present[date]))
    frame = pd.DataFrame(
        {
            "period": date + 1,
            "price": record_prices(
                prices, rng, noise=noise, stray_share=stray_share, tick=tick, grids=grids
            ),
        }
    )
    data = simulated_data(frame.assign(seller=frame.groupby("period").cumcount() + 1))
    if record_empty:
        data = replace(data, empty_markets=int((listings == 0).sum()))
    return data, Truth(
        primitives, click_fee, equilibria, xr.DataArray(chances, {"firms": numbers}), present
    )
