"""Listed prices by date, and in bins.

The lowest price moves with N, so a likelihood of exact densities would jump whenever it passes
a price. Probabilities of bins are continuous, and cost the same however many prices there are.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessearch import limits
from bayessearch._text import listed
from bayessearch.data.cells import market_labels
from bayessearch.data.markets import Markets
from bayessearch.data.outliers import far_outliers
from bayessearch.data.price_data import PriceData
from bayessearch.data.tick import grid_phase
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, integers


def dates_of(data: PriceData, click_fee: float) -> Markets:
    """Each market in each period is a date, and dates with one listing stay."""
    dates = Markets.of(data, dispersed_only=False)
    if data.has("seller"):
        pairs = pd.DataFrame({"seller": data.column("seller"), "date": market_labels(data.frame)})
        if len(twice := pairs[pairs.duplicated()]):
            raise InputError(
                "A seller is listed twice on a date: "
                f"{listed(f'{seller} on {date}' for seller, date in twice.to_numpy())}. Keep one "
                "price a seller with repeats='last' (--repeats), or name the product as the market."
            )
    if len(dates) < 2:
        raise InputError(
            "The clearinghouse model needs many dates. Name their column with period= (--period)."
        )
    if np.ptp(dates.prices) == 0:
        raise InputError(
            "All prices are equal, but listed prices are always dispersed in this model."
        )
    if 2 * click_fee >= dates.prices.max():
        raise InputError(
            f"A click fee of {click_fee:g} is too high for an equilibrium: two firms would list "
            "only if it were below half the margin, and the highest price is "
            f"{dates.prices.max():g}. Check its unit."
        )
    return dates


def usual_max_firms(most_listings: int) -> int:
    return min(max(2 * most_listings, 20), limits.FIRMS)


@dataclass(frozen=True, eq=False)
class Bins:
    """The occupied bins of an even grid. `cell` is each price's bin."""

    centres: Array
    width: float
    cell: Array

    @classmethod
    def of(cls, prices: Array, count: int, tick: float) -> "Bins":
        """About `count` bins across the usual prices, each a whole number of ticks."""
        usual = prices[~far_outliers(prices, np.zeros(prices.size), tick)]
        width = (np.ptp(usual) or np.ptp(prices)) / count
        # The highest usual price goes in the middle of a bin. Near an edge, the robust model's
        # blur into the next bin would bias the valuation.
        edge = usual.max() - width / 2
        if tick:
            ticks = max(round(width / tick), 1)
            top = usual.max()
            phase = grid_phase(prices, tick)
            top = top if phase is None else phase + tick * round((top - phase) / tick)
            width, edge = tick * ticks, top - tick * (ticks // 2 + 0.5)
        occupied, cell = np.unique(np.floor((prices - edge) / width + 1e-6), return_inverse=True)
        return cls(edge + width * (occupied + 0.5), float(width), integers(cell))

    def with_each(self, laws: int) -> tuple[Array, Array]:
        """Every pair of a bin and a law, as flat arrays that reshape to (laws, bins)."""
        return np.tile(self.centres, laws), np.repeat(np.arange(laws), self.centres.size)
