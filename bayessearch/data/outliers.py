"""Prices far from the rest of their market."""

import numpy as np
import pandas as pd

from bayessearch.numerics.jit import Array


def far_outliers(prices: Array, market: Array, tick: float) -> Array:
    """Tukey's far fences: three interquartile ranges beyond the quartiles of the market.

    In a search equilibrium most prices may bunch, so a market's range is taken as no less than
    the typical one, relative to the price level, and no less than two ticks.
    """
    groups = pd.Series(prices).groupby(market)
    low, middle, high = (groups.transform("quantile", p).to_numpy() for p in (0.25, 0.5, 0.75))
    typical = np.median((high - low) / np.abs(middle)) * np.abs(middle)
    reach = 3 * np.maximum(np.maximum(high - low, typical), 2 * tick)
    return (reach > 0) & ((prices < low - reach) | (prices > high + reach))
