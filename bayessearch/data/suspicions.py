"""What looks wrong in prices that were read without an error."""

import re

import numpy as np
import pandas as pd

from bayessearch._text import counted, listed
from bayessearch.data.markets import FEWEST_PRICES, market_labels, unusable_markets
from bayessearch.data.outliers import far_outliers

# Tenfold, less the dispersion of prices.
_OTHER_UNIT = 8
_SELLER = re.compile(r"(?i)(seller|station|store|shop|firm|outlet|retailer|vendor)[ _]?(id|code)?")


class OfMarkets(str):
    """A note that holds only for the markets as they were defined when it was made."""


def _units(frame: pd.DataFrame) -> list[str]:
    prices = frame["price"]
    usual = prices.quantile(0.5, "lower")
    odd = prices[(prices > _OTHER_UNIT * usual) | (prices < usual / _OTHER_UNIT)]
    if odd.empty:
        return []
    places = listed((f"row {row} ({price:g})" for row, price in odd.items()), 20)
    return [
        f"{counted(len(odd), 'price')} differ about tenfold or more from the usual {usual:g}, and "
        f"may be in another unit: {places}. They are kept; price_range= (--price-range) leaves "
        "them out."
    ]


def _repeats(frame: pd.DataFrame, labels: pd.Series, has_sellers: bool) -> list[str]:
    def again(*columns: pd.Series) -> pd.Series:
        return pd.concat([labels, *columns], axis=1, ignore_index=True).duplicated()

    if has_sellers:
        rows = frame.index[again(frame["seller"])]
        return [
            f"A seller appears again in the same market in row {listed(rows)}. It counts as one "
            "firm, but each of its prices counts as a new draw. For one price each, use "
            "repeats='last' (--repeats)."
        ] * bool(len(rows))
    ties = frame["price"].groupby([labels, frame["price"]]).size().to_numpy()
    sellers = [name for name in frame if _SELLER.fullmatch(name)]
    sellers = [name for name in sellers if again(frame[name].astype(str)).mean() > 0.2]
    if not sellers and (ties.size < 4 or np.gcd.reduce(ties) == 1):
        return []
    why = (
        f"{sellers[0]!r} repeats within markets" if sellers else "every price occurs several times"
    )
    return [
        f"Rows look repeated: {why}. Each row counts as a firm unless seller= (--seller) names "
        "the sellers."
    ]


def market_suspicions(frame: pd.DataFrame, tick: float, has_sellers: bool) -> list[str]:
    labels, prices = market_labels(frame), frame["price"]
    notes = _repeats(frame, labels, has_sellers)
    far = far_outliers(prices.to_numpy(), pd.factorize(labels)[0], tick)
    if far.any():
        places = (f"{prices[row]:g} in {labels[row]} (row {row})" for row in frame.index[far][:20])
        more = f" and {far.sum() - 20:,} more" if far.sum() > 20 else ""
        notes.append(f"{counted(far.sum(), 'far outlier')}, kept: {listed(places, 20)}{more}.")
    unless = " (without panel=True)" if has_sellers and "period" in frame else ""
    for reason, markets in unusable_markets(frame, labels, tick, has_sellers).items():
        notes.append(
            f"{counted(len(markets), 'market')} with {reason}, which the nonsequential and "
            f"dynamic models leave out{unless}: {listed(markets)}."
        )
    return [OfMarkets(note) for note in notes]


def _timestamps(frame: pd.DataFrame) -> list[str]:
    if "period" not in frame or frame["period"].dtype.kind != "M":
        return []
    periods = frame["period"]
    few = frame.groupby(["market", "period"]).size().median() < FEWEST_PRICES
    return [
        "Periods have times of day, and few prices each. To join them, use period_unit='day' "
        "(--period-unit), 'week' or 'month'."
    ] * bool(few and (periods != periods.dt.normalize()).any())


def suspicions(frame: pd.DataFrame, tick: float, has_sellers: bool) -> list[str]:
    return [*_units(frame), *_timestamps(frame), *market_suspicions(frame, tick, has_sellers)]
