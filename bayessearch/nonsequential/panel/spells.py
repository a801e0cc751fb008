"""A panel's prices in spells: the runs of periods in which a seller posts one price."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessearch._text import counted
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError

# A name that appears in several markets is a different seller in each.
_SELLER = ["market", "seller"]
_KEYS = [*_SELLER, "period"]
# A price this many times further from its peers than nine in ten are is cut back to there.
_FAR = 4.0


def _checked(data: PriceData) -> pd.DataFrame:
    if missing := [role for role in ("seller", "period") if not data.has(role)]:
        named = " and ".join(f"{role}= (--{role})" for role in missing)
        raise InputError(
            "A panel follows sellers over periods, but the data have no "
            f"{' and no '.join(missing)} column. Give {named}."
        )
    frame = data.frame[[*_KEYS, "price"]]
    if frame.groupby("market")["period"].nunique().max() < 2:
        raise InputError("A panel needs several periods, but each market has one period.")
    if not frame.drop_duplicates(_KEYS).duplicated(_SELLER).any():
        raise InputError("A panel needs sellers with prices in several periods, but none has.")
    return frame


def _timed(frame: pd.DataFrame) -> pd.DataFrame:
    """With each period's place among its market's, and whether a price is the seller's last."""
    time = frame.groupby("market")["period"].transform(lambda own: pd.factorize(own, sort=True)[0])
    before = frame.groupby(_SELLER)["price"].shift()
    return frame.assign(time=time.astype(int), kept=np.isclose(frame["price"], before, 1e-9, 0))


def _within_reach(frame: pd.DataFrame, tick: float) -> pd.Series:
    """A gross error would otherwise spread to all prices of its seller and its period."""
    gap = frame["price"] - frame.groupby(["market", "time"])["price"].transform("median")
    by_seller = gap.groupby([frame[key] for key in _SELLER])
    gap -= by_seller.transform("median").where(by_seller.transform("size") > 4, 0)
    moved = gap.abs().where(gap != 0).groupby(frame["market"]).transform("quantile", 0.9)
    reach = _FAR * np.fmax(moved, tick)
    return frame["price"] - gap + gap.clip(-reach, reach)


@dataclass(frozen=True, eq=False)
class Spells:
    """Two frames, sorted by market, seller and time, and indexed by the rows of the data.

    `prices` has one price a seller and period. `starts` has the first price of each spell, with
    the spell's `length`, the price `tamed` of gross errors, and the `steps` in which the seller may
    have redrawn since its last spell. That is infinite for a seller's first.
    """

    prices: pd.DataFrame
    starts: pd.DataFrame
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: PriceData, tick: float) -> "Spells":
        frame, notes = _checked(data), []
        prices = _timed(frame.drop_duplicates(_KEYS, keep="last").sort_values(_KEYS))
        if again := len(frame) - len(prices):
            notes.append(
                f"Left out {counted(again, 'earlier price')} of sellers that appear again in a "
                "period, since a panel has one price a seller and period."
            )
        news = _timed(prices[~prices.groupby(["market", "time"])["kept"].transform("all")])
        news["tamed"] = _within_reach(news, tick)
        news["steps"] = news.groupby(_SELLER)["time"].diff().fillna(np.inf)
        news["length"] = news.groupby((~news["kept"]).cumsum())["price"].transform("size")
        if kept := int(prices["kept"].sum()):
            notes.append(
                f"{kept:,} of {len(prices):,} prices repeat their seller's last one, and count "
                "with it as one draw."
            )
        return cls(prices, news[~news["kept"]], tuple(notes))
