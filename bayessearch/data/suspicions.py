"""What looks wrong in prices that were read without an error."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import counted, listed
from bayessearch.data.cells import market_labels, to_labels
from bayessearch.data.columns import plain_name
from bayessearch.data.markets import FEWEST_PRICES, unusable_markets
from bayessearch.data.outliers import far_outliers
from bayessearch.data.price_data import ROLES
from bayessearch.numerics.jit import Array

# Tenfold, less the dispersion of prices.
_OTHER_UNIT, _GAP = 8, 4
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


def _is_apart(prices: pd.Series, groups: Any) -> pd.Series:
    """Far from their group's median, and at or beyond a wide gap on that side of it."""
    ratio, group = prices / groups.transform("median"), groups.ngroup()
    apart = pd.Series(False, prices.index)
    for distance in (ratio, 1 / ratio):
        ordered = distance.sort_values()
        steps = (ordered / ordered.groupby(group).shift()).where(ordered > _OTHER_UNIT, 1)
        apart |= steps.groupby(group).cummax() > _GAP
    return apart & (groups.transform("size") >= FEWEST_PRICES)


def in_another_unit(frame: pd.DataFrame) -> pd.Series:
    """Prices about tenfold or more from their market's, unless a column marks another product."""
    prices, markets = frame["price"], market_labels(frame)
    # A date with one or two prices is judged with its market's other dates.
    few = prices.groupby(markets).transform("size") < FEWEST_PRICES
    own, whole = (prices.groupby(each) for each in (markets, frame["market"]))
    odd = _is_apart(prices, own).where(~few, _is_apart(prices, whole) if few.any() else False)
    for name in frame.columns.difference(ROLES) if odd.any() else ():
        # A product has several prices at a level of its own.
        own = prices.groupby([markets, to_labels(frame[name])])
        alike = own.transform("max") < _OTHER_UNIT * own.transform("min")
        if name != "file" and (alike & (own.transform("size") >= FEWEST_PRICES))[odd].all():
            return prices[:0]
    return prices[odd]


def pasted_rows(
    cells: pd.DataFrame, markets: pd.Series, keys: list[Any], roles: Mapping[str, Any]
) -> pd.Index:
    """Rows that equal an earlier one in every column, and cannot be another seller's equal price.

    That is so if a column names each seller of a market once, or if a whole market comes again.
    Without periods, a named seller's equal price may be from another visit.
    """
    codes = pd.DataFrame(
        {
            i: pd.factorize(to_labels(own))[0]
            for i, (name, own) in enumerate(cells.items())
            if name != "file" or name in keys
        },
        cells.index,
    )
    if not (again := codes.duplicated()).any():
        return cells.index[:0]
    first, market = codes[~again], pd.Series(pd.factorize(markets)[0], cells.index)
    names = [
        i
        for i in codes
        if _SELLER.search(str(cells.columns[i])) or "name" in plain_name(cells.columns[i])
    ]
    is_named = any(not first[[i]].assign(market=market).duplicated().any() for i in names)
    if "period" in roles if "seller" in roles else is_named:
        return cells.index[again]

    def is_copy(rows: pd.Series) -> Array:
        own = rows.to_numpy()
        for size in np.flatnonzero(own == own[0])[1:] if len(set(own)) > FEWEST_PRICES else ():
            if not own.size % size and (own[size:] == own[:-size]).all():
                return np.arange(own.size) >= size
        return np.zeros(own.size, bool)

    return cells.index[codes.groupby([*codes]).ngroup().groupby(market).transform(is_copy) > 0]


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
    unless = " (unless they are part of a panel)" if has_sellers and "period" in frame else ""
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
