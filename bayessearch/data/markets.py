"""Prices grouped by market, in the sorted arrays that kernels take."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayessearch import limits
from bayessearch._checks import whole_number
from bayessearch._text import counted, listed
from bayessearch.data.cells import market_labels, to_labels, to_numbers
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.data.repeats import in_repeated_period
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, floats, integers

FEWEST_PRICES = 3


def unusable_markets(
    frame: pd.DataFrame, labels: pd.Series, tick: float, has_sellers: bool
) -> dict[str, list[Any]]:
    """The markets that show no price distribution, by the reason."""
    facts = frame["price"].groupby(labels).agg(["size", "min", "max"])
    few = facts["size"] < FEWEST_PRICES
    spread = facts["max"] - facts["min"] - 1e-12 * facts["max"].abs()
    reasons = {
        f"fewer than {FEWEST_PRICES} prices": few,
        "all prices equal": ~few & (spread <= 0),
        f"all prices within one tick of {tick:g}": ~few & (spread > 0) & (spread <= tick),
    }
    if has_sellers:
        reasons["one seller"] = (
            ~few & (spread > tick) & (frame["seller"].groupby(labels).nunique() < 2)
        )
    return {why: facts.index[found].tolist() for why, found in reasons.items() if found.any()}


@dataclass(frozen=True, eq=False)
class Markets:
    """Prices sorted by market and then by price, so that the order of rows cannot matter."""

    data: PriceData
    labels: list[Any]
    # One entry a price: its market's position in `labels`, and its row of `data.frame`.
    index: Array
    rows: Array
    prices: Array
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        data: PriceData,
        *,
        dispersed_only: bool = True,
        tick: float | None = None,
        repeats: bool = True,
    ) -> "Markets":
        """Group `data`, by default without the markets that show no price distribution.

        `tick` overrides the data's. The models that keep all markets take each price for a firm,
        so for them a seller keeps its last price. Without `repeats`, a period that only repeats
        the previous one is left out.
        """
        frame = require_price_data(data).frame
        labels = market_labels(frame)
        notes = []
        has_sellers = data.has("seller") and not data.counts_rows_as_firms
        if not dispersed_only and has_sellers:
            again = pd.concat([labels, frame["seller"]], axis=1).duplicated(keep="last")
            if again.any():
                frame = frame[~again]
                notes.append(
                    f"Left out {counted(again.sum(), 'earlier price')} of sellers that appear "
                    "again in a market, since this model takes one price a firm."
                )
        if not (repeats or data.keeps_repeated_periods):
            again = in_repeated_period(data.roles)
            if left := labels[again].unique().tolist():
                frame = frame[~again]
                notes.append(
                    f"Left out {counted(len(left), 'period')} in which no price changed: "
                    f"{listed(left)}."
                )
        if dispersed_only:
            least = 0 if data.keeps_narrow_markets else data.tick if tick is None else tick
            for why, left in unusable_markets(frame, labels, least, has_sellers).items():
                notes.append(
                    f"Left out {counted(len(left), 'market')} with {why} "
                    f"({counted(labels.isin(left).sum(), 'price')}): {listed(left)}."
                )
                frame = frame[~labels[frame.index].isin(left)]
            if frame.empty:
                raise InputError(
                    f"No market is left in {data.source}. {' '.join(notes)} The model needs "
                    "markets with dispersed prices: check the market column"
                    f"{', or join timestamps with period_unit=' if 'period' in frame else ''}."
                )
        frame = frame.sort_values([role for role in ("market", "period", "price") if role in frame])
        index, names = pd.factorize(labels[frame.index])
        return cls(
            data,
            names.tolist(),
            integers(index),
            integers(frame.index),
            floats(frame["price"]),
            tuple(notes),
        )

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.index)

    @cached_property
    def sellers(self) -> Array:
        """How many there are in each market. Without their names, each price is one."""
        if not self.data.has("seller") or self.data.counts_rows_as_firms:
            return self.counts
        return self.column("seller").groupby(self.index).nunique().to_numpy()

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    @property
    def lowest(self) -> Array:
        return self.prices[self.starts]

    @property
    def highest(self) -> Array:
        return self.prices[self.starts + self.counts - 1]

    def split(self, values: Array | None = None) -> list[Array]:
        """The prices, or other values whose last axis runs over prices, market by market."""
        return np.split(self.prices if values is None else values, self.starts[1:], axis=-1)

    @property
    def frame(self) -> pd.DataFrame:
        """The roles of the rows in use, in the order of `prices`."""
        return self.data.roles.iloc[self.rows]

    def column(self, name: str) -> pd.Series:
        return self.data.column(name).iloc[self.rows]

    def constant(self, name: str, *, numeric: bool = True) -> Array:
        """One value a market from a column that must not vary within markets."""
        values = self.column(name)
        values = to_numbers(values, name, []) if numeric else to_labels(values).replace("", None)
        groups = values.groupby(self.index)
        distinct = groups.nunique().to_numpy()
        if (distinct != 1).any():
            wrong = [self.labels[m] for m in np.flatnonzero(distinct != 1)]
            raise InputError(
                f"Column {name!r} must have one value in each market, but is blank or varies in "
                f"{listed(wrong)}."
            )
        return groups.first().to_numpy()

    def firms(self, firms: int | str | None) -> Array:
        """Each market's number of firms: a number, a column or, by default, its sellers."""
        if firms is None:
            numbers = self.sellers
        elif isinstance(firms, str):
            numbers = self.constant(firms)
        else:
            numbers = np.full(len(self), whole_number("firms", firms, 2, limits.FIRMS))
        wrong = np.flatnonzero((numbers % 1 != 0) | (numbers < 2) | (numbers > limits.FIRMS))
        if wrong.size:
            source = "its count of sellers" if firms is None else f"column {firms!r}"
            raise InputError(
                f"The number of firms must be a whole number from 2 to {limits.FIRMS}, but "
                f"{source} gives {numbers[wrong[0]]:g} for market {self.labels[wrong[0]]}. Set it "
                "with firms= (--firms)."
            )
        return integers(numbers)
