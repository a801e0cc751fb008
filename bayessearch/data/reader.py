"""`read_prices`: from a table of cells to `PriceData`."""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayessearch import limits
from bayessearch._checks import one_of
from bayessearch._text import counted, listed
from bayessearch.data import cells
from bayessearch.data.markets import market_labels, unusable_markets
from bayessearch.data.outliers import far_outliers
from bayessearch.data.price_data import ROLES, PriceData
from bayessearch.data.tables import Table, find_column, plain_name, read_table
from bayessearch.data.tick import find_tick
from bayessearch.errors import InputError


def read_prices(
    source: Any,
    *,
    price: str | Sequence[str],
    market: str | Sequence[str] | None = None,
    period: str | None = None,
    seller: str | None = None,
    share: str | None = None,
    quantity: str | None = None,
    where: Mapping[str, Any] | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> PriceData:
    """Read prices from a text, Excel, Stata or Parquet file, or a pandas or polars frame.

    `price`, `market`, `period`, `seller`, `share` and `quantity` name columns. Several market
    columns are combined. Several price columns mean a wide table with one column a seller.
    `where` keeps the rows in which each named column has the given value, or one of a list.
    `unit` labels plots. `decimal`, `dayfirst`, `encoding` and `sheet` settle what a file
    leaves ambiguous; an error says when one is needed.
    """
    is_file = isinstance(source, str | os.PathLike)
    prices, markets = _as_list(price), _as_list(market)
    try:
        if not prices:
            raise InputError("Name the price column with price=.")
        if decimal is not None:
            one_of("decimal", decimal, (".", ","))
        table = read_table(source, prices[0], encoding=encoding, sheet=sheet)
        keep_matching(table, where or {})
        others = {"period": period, "seller": seller, "share": share, "quantity": quantity}
        named = {role: name for role, name in others.items() if name is not None}
        frame, names, empty = _tidy(table, prices, markets, named, decimal, dayfirst)
    except InputError as error:
        raise InputError(f"{source}: {error}" if is_file else str(error)) from error.__cause__
    codes = pd.factorize(market_labels(frame))[0]
    tick, tick_note = find_tick(frame["price"].to_numpy(), codes)
    return PriceData(
        frame.reset_index(drop=True),
        names,
        (*table.notes, tick_note, *_suspicions(frame, tick)),
        tick=tick,
        unit=unit,
        empty_markets=empty or None,
        source=Path(source).name if is_file else "a DataFrame",
    )


def _as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def keep_matching(table: Table, where: Mapping[str, Any]) -> None:
    if not isinstance(where, Mapping):
        raise InputError("where must map columns to values, as in where={'fuel': 'petrol'}.")
    for name, wanted in where.items():
        values = cells.to_labels(table.cells[find_column(list(table.cells.columns), name)])
        options = [cells.label(option) for option in _as_list(wanted)]
        keep = values.isin(options)
        if not keep.any():
            raise InputError(
                f"No row has {name}={wanted!r}. That column holds: "
                f"{listed(map(repr, sorted(values.unique())), 20)}."
            )
        table.notes.append(f"Kept {keep.sum():,} of {len(keep):,} rows where {name}={wanted}.")
        near = values[~keep & values.map(plain_name).isin([plain_name(o) for o in options])]
        if len(near):
            table.notes.append(
                f"Not kept, though they differ only by case or spaces: {cells.name_rows(near)}."
            )
        table.cells = table.cells[keep]


def _tidy(
    table: Table,
    prices: list[Any],
    markets: list[Any],
    named: dict[str, Any],
    decimal: str | None,
    dayfirst: bool | None,
) -> tuple[pd.DataFrame, dict[str, str], int]:
    columns = list(table.cells.columns)
    prices = [find_column(columns, name) for name in prices]
    markets = [find_column(columns, name) for name in markets]
    named = {role: find_column(columns, name) for role, name in named.items()}
    if set(prices) & {*markets, *named.values()}:
        raise InputError("The price column cannot serve a second role.")
    if len(prices) > 1:
        markets = _lengthen(table, prices, markets, named)
        prices = ["price"]

    def numbers(name: Any, percent: bool = False) -> pd.Series:
        return cells.to_numbers(
            table.cells[name],
            name,
            table.notes,
            decimal=decimal,
            separator=table.separator,
            percent=percent,
        )

    tidy = {"price": _valid_prices(numbers(prices[0]), prices[0], table.notes)}
    empty = _count_empty(
        table, tidy["price"].index, [*markets, *([named["period"]] if "period" in named else [])]
    )
    table.cells = table.cells.loc[tidy["price"].index]
    tidy["market"] = _market_column(table, markets)
    for role, name in named.items():
        if role == "period":
            tidy[role] = cells.to_periods(_filled(table, name), name, dayfirst)
        elif role == "seller":
            tidy[role] = _label_column(table, name)
        else:
            tidy[role] = numbers(name, percent=role == "share")
    frame = pd.DataFrame({role: tidy[role] for role in ROLES if role in tidy})
    if "share" in frame and 2 < frame["share"].groupby(market_labels(frame)).sum().median() <= 105:
        frame["share"] /= 100
        table.notes.append(
            f"Column {named['share']!r} was recognised as percent, and divided by 100."
        )
    renamed = {*prices, *named.values(), *(markets if len(markets) == 1 else [])}
    _add_other_columns(frame, table, renamed)
    names = {"price": str(prices[0]), **{role: str(name) for role, name in named.items()}}
    if markets:
        names["market"] = " / ".join(map(str, markets))
    return frame, names, empty


def _count_empty(table: Table, priced: pd.Index, keys: list[Any]) -> int:
    """How many markets, or markets in a period, are named in the file but have no price."""
    if not keys or len(priced) == len(table.cells):
        return 0
    names = pd.concat([cells.to_labels(table.cells[key]) for key in keys], axis=1)
    empty = len(names[(names != "").all(axis=1)].drop_duplicates()) - len(
        names.loc[priced].drop_duplicates()
    )
    if empty > 0:
        table.notes.append(
            f"{counted(empty, 'market')} had blank prices only. The clearinghouse model counts "
            "them as dates without a listing."
        )
    return max(empty, 0)


def _lengthen(
    table: Table, prices: list[Any], markets: list[Any], named: dict[str, Any]
) -> list[Any]:
    """Stack a wide table. Returns its market columns: without any, each row is a market."""
    if named.keys() - {"period"}:
        raise InputError("A wide table has one column a seller, and no seller, share or quantity.")
    wide = table.cells.rename(columns={"price": "price_column", "seller": "seller_column"})
    prices = [f"{name}_column" if name in ("price", "seller") else name for name in prices]
    if not markets and "period" not in named:
        wide, markets = wide.assign(table_row=wide.index), ["table_row"]
    rest = [name for name in wide.columns if name not in prices]
    long = wide.melt(rest, prices, var_name="seller", value_name="price", ignore_index=False)
    table.cells = long.set_axis(
        [f"{row}, column {name}" for row, name in zip(long.index, long["seller"], strict=True)]
    )
    table.notes.append(f"Read as a wide table with {counted(len(prices), 'seller')}.")
    named["seller"] = "seller"
    return markets


def _valid_prices(prices: pd.Series, column: Any, notes: list[str]) -> pd.Series:
    if (prices <= 0).any():
        raise InputError(
            f"Prices must be positive, but column {column!r} has "
            f"{cells.name_rows(prices[prices <= 0])}. Correct them or leave them blank."
        )
    blank = prices.index[prices.isna()]
    if len(blank) == len(prices):
        raise InputError(f"Every price in column {column!r} is blank, so nothing is left.")
    if len(blank):
        notes.append(f"Left out {counted(len(blank), 'blank price')}: row {listed(blank)}.")
    return prices.dropna()


def _filled(table: Table, name: Any) -> pd.Series:
    blank = table.cells.index[cells.to_labels(table.cells[name]) == ""]
    if len(blank):
        raise InputError(
            f"Column {name!r} is blank in row {listed(blank)}. Fill it in or remove those rows. "
            "(pandas reads a name such as NA as blank unless keep_default_na=False.)"
        )
    return table.cells[name]


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def _label_column(table: Table, name: Any) -> pd.Series:
    values = _filled(table, name)
    labels = cells.to_labels(values)
    padded = sorted(
        {cell for cell in values.tolist() if isinstance(cell, str) and cell != cell.strip()}
    )
    if padded:
        table.notes.append(f"Removed spaces around {listed(map(repr, padded))} in {name!r}.")
    distinct = pd.Series(labels.unique())
    for _, alike in distinct.groupby(distinct.map(_letters)):
        if len(alike) > 1:
            table.notes.append(
                f"In column {name!r}, {listed(map(repr, alike))} differ only by case, spaces "
                "or punctuation and are kept apart. Make them equal if they mean the same."
            )
    if table.untyped or pd.api.types.is_numeric_dtype(values):
        return cells.recognise(values, decimals=False)
    return labels


def _market_column(table: Table, markets: list[Any]) -> pd.Series:
    if not markets:
        return pd.Series("all", index=table.cells.index, dtype=object)
    parts = pd.concat([_label_column(table, name) for name in markets], axis=1)
    labels = parts.iloc[:, 0]
    for position in range(1, len(markets)):
        labels = labels.astype(str) + " / " + parts.iloc[:, position].astype(str)
    count = labels.nunique()
    if count != len(parts.drop_duplicates()):
        raise InputError("Two markets get one name when joined by ' / '. Rename one of them.")
    if count > limits.MARKETS:
        raise InputError(
            f"{count:,} markets exceed the limit of {limits.MARKETS:,}. Check the market column, "
            "or split the data."
        )
    return labels


def _add_other_columns(frame: pd.DataFrame, table: Table, renamed: set[Any]) -> None:
    for position, name in enumerate(table.cells.columns):
        if name in renamed:
            continue
        free = str(name)
        while free in frame.columns:
            free += "_original"
        if free != str(name):
            table.notes.append(f"Column {name!r} is kept as {free!r}, because its name is taken.")
        values = table.cells.iloc[:, position]
        frame[free] = cells.recognise(values) if table.untyped else values


def _suspicions(frame: pd.DataFrame, tick: float) -> list[str]:
    notes = []
    labels = market_labels(frame)
    far = far_outliers(frame["price"].to_numpy(), labels.to_numpy(), tick)
    if far.any():
        places = (
            f"{frame['price'][row]:g} in {labels[row]} (row {row})" for row in frame.index[far]
        )
        notes.append(f"{counted(far.sum(), 'far outlier')}, kept: {listed(places, 20)}.")
    for reason, markets in unusable_markets(frame["price"], labels, tick).items():
        notes.append(
            f"{counted(len(markets), 'market')} with {reason}, which the nonsequential and "
            f"dynamic models leave out: {listed(markets)}."
        )
    if "seller" in frame:
        repeats = frame.index[pd.concat([labels, frame["seller"]], axis=1).duplicated()]
        if len(repeats):
            notes.append(f"A seller appears again in the same market in row {listed(repeats)}.")
    return notes
