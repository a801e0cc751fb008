"""Which rows count: those that a filter keeps, without rows of totals."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import counted, listed
from bayessearch.data import cells
from bayessearch.data.columns import find_column, plain_name
from bayessearch.errors import InputError
from bayessearch.reading.periods import to_periods
from bayessearch.reading.tables import Table

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_DAY_OR_MONTH = re.compile(r"\d{4}-\d\d(?:-\d\d)?")
_TOTAL = (
    r"(?:grand |sub-? ?|overall )?(?:totals?|totale|totaal|sum|summe|gesamt(?:ergebnis)?|"
    r"insgesamt|suma|soma|razem|итого|всего|合計|合计|합계|average|avg|mean|moyenne|durchschnitt|"
    r"promedio|média)(?: g[eé]n[eé]rale?| geral| complessivo)?"
)


def as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def _number(name: str) -> float:
    if name.lower() in ("true", "false"):
        return float(name.lower() == "true")
    return float(name.replace(",", ".")) if _NUMBER.fullmatch(name) else np.nan


def _matches(distinct: pd.Series, wanted: str, column: str, dayfirst: bool | None) -> pd.Series:
    """The names that equal `wanted` as text, as a number or as a date."""
    same = distinct == wanted
    if not np.isnan(number := _number(wanted)):
        # 01 and 1 may be two codes, so a leading zero counts unless nothing else matches.
        equal, coded = distinct.map(_number) == number, distinct.str.match(r"0\d").astype(bool)
        plain = same if re.match(r"0\d", wanted) else equal & ~coded
        return plain if plain.any() else equal
    if _DAY_OR_MONTH.fullmatch(wanted):
        filled = distinct[distinct != ""]
        try:
            dates = to_periods(filled, column, [], dayfirst, as_dates=True)
        except InputError:
            if not same.any():
                raise
            return same
        if dates.dtype.kind == "M":
            days = pd.Series(np.datetime_as_string(dates.to_numpy(), "D"), filled.index)
            return days.str.startswith(wanted).reindex(distinct.index, fill_value=False)
    return same


def keep_matching(table: Table, where: Mapping[str, Any], dayfirst: bool | None) -> None:
    if not isinstance(where, Mapping):
        raise InputError("where must map columns to values, as in where={'fuel': 'petrol'}.")
    for name, wanted in where.items():
        values = cells.to_labels(table.cells[find_column(list(table.cells.columns), name)])
        distinct, options = values.drop_duplicates(), [cells.label(o) for o in as_list(wanted)]
        found = [distinct[_matches(distinct, option, name, dayfirst)] for option in options]
        keep = values.isin([each for some in found for each in some])
        if not keep.any():
            held = listed(map(repr, sorted(distinct)), 20)
            raise InputError(f"No row has {name}={wanted!r}. That column holds: {held}.")
        table.notes.append(f"Kept {keep.sum():,} of {len(keep):,} rows where {name}={wanted}.")
        if unmet := [repr(o) for o, some in zip(options, found, strict=True) if some.empty]:
            table.notes.append(f"No row has {name}={listed(unmet)}.")
        alike = distinct[distinct.map(plain_name).isin([plain_name(o) for o in options])]
        if len(near := values[~keep & values.isin(alike)]):
            table.notes.append(
                f"Not kept, though they differ only by case or spaces: {cells.name_rows(near)}."
            )
        table.cells = table.cells[keep]


def _says(values: pd.Series, pattern: str) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values) or values.dtype.kind == "M":
        return pd.Series(False, values.index)
    names = cells.to_labels(values)
    found = re.compile(pattern, re.IGNORECASE)
    return names.isin([name for name in names.unique() if found.fullmatch(name)])


def drop_totals(table: Table, price: Any, keys: list[Any], decimal: str | None) -> None:
    """Leave out rows that sum up others. `keys` are those of markets, periods and sellers.

    Total is also a brand of petrol, so the word alone is not enough.
    """
    rows = table.cells
    first = [rows.iloc[:, i] for i in range(min(rows.shape[1], 2))]
    exact, loose = f"{_TOTAL}:?", rf"{_TOTAL}(?:[ :].*)?|.* {_TOTAL}"
    says = [_says(each, loose) for each in [*(rows[key] for key in keys), *first]]
    if not (worded := pd.concat(says, axis=1).any(axis=1)).any():
        return
    prices = pd.Series(np.nan, rows.index)
    with suppress(InputError):  # reading the prices themselves will say what is wrong
        prices = cells.to_numbers(rows[price], price, [], decimal=decimal, invalid={})
    usual = prices[~worded]
    is_sum = (prices > 1.5 * usual.max()) & worded
    is_last = worded & (np.arange(len(rows)) >= len(rows) - 2) & (worded.sum() <= 2)
    above = usual.groupby(worded.cumsum()).agg(["sum", "mean", "size"])
    above = above.reindex(worded.cumsum() - 1).set_axis(rows.index)
    adds_up = worded & (above["size"] > 1) & np.isclose(prices, above["sum"], 1e-3)
    total = is_last & (
        np.isclose(prices, usual.sum(), 1e-3) | np.isclose(prices, usual.mean(), 1e-4)
    )
    # One price of the brand can be the mean of those above it, but hardly all of them.
    is_mean = (above["size"] > 1) & np.isclose(prices, above["mean"], 3e-3)
    total |= adds_up | (worded & (worded.sum() > 1) & is_mean[worded].all())
    for key, named in zip(keys, says, strict=False):
        names = cells.to_labels(rows[key])
        lone = ~(names == names.shift()) & ~(names == names.shift(-1))
        no_brand = _says(rows[key], exact) & (names.map(plain_name) != "total")
        total |= named & (is_sum | (lone & (no_brand | prices.isna())))
        total |= worded & (names == "")
    if not keys:
        total |= is_sum & _says(first[0], exact)
    if total.any():
        table.notes.append(
            f"Left out {counted(total.sum(), 'row')} of totals: row {listed(rows.index[total])}."
        )
        table.cells = rows[~total]
