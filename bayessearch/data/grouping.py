"""Splitting prices into groups, such as products, that are fitted separately."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bayessearch import limits
from bayessearch.data import cells
from bayessearch.data.cells import market_labels
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.data.suspicions import suspicions
from bayessearch.data.tick import find_tick
from bayessearch.errors import InputError


def group_labels(values: pd.Series, by: Any) -> pd.Series:
    """Each row's group as text."""
    labels = cells.to_labels(values)
    if (labels == "").any():
        raise InputError(
            f"Column {by!r} is blank in {(labels == '').sum():,} rows, which would belong to no "
            "group. Fill it in or remove those rows."
        )
    if labels.nunique() > limits.MARKETS:
        raise InputError(
            f"Column {by!r} has {labels.nunique():,} values, beyond the limit of "
            f"{limits.MARKETS:,} groups. Check the column."
        )
    return labels


def split(data: PriceData, by: str) -> dict[str, PriceData]:
    """The prices of each value of a column. Each group has its own tick."""
    labels = group_labels(require_price_data(data).column(by), by)
    groups = {}
    for label, frame in data.frame.groupby(labels):
        notes = [
            f"Kept the {len(frame):,} prices where {by}={label}. The notes on the whole file "
            "are left out, since they name other groups' rows."
        ]
        tick = data.tick
        if not data.is_adjusted:  # adjusted prices no longer show their tick
            codes = pd.factorize(market_labels(frame))[0]
            tick, tick_note = find_tick(frame["price"].to_numpy(), codes)
            notes.append(tick_note)
        if data.empty_markets:
            notes.append("Markets with blank prices only belong to no group, and are not counted.")
        groups[label] = replace(
            data,
            _frame=frame.reset_index(drop=True),
            _notes=(*notes, *suspicions(frame, tick, data.has("seller"))),
            # Empty tables still say how the prices were adjusted.
            _tables={title: table[:0] for title, table in data.tables.items()},
            tick=tick,
            empty_markets=None,
        )
    return groups
