"""From a table of cells to one row a price, with a column for each role."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayessearch import limits
from bayessearch._checks import finite, one_of
from bayessearch._text import counted, listed
from bayessearch.data import cells
from bayessearch.data.cells import market_labels
from bayessearch.data.columns import find_column, free_name
from bayessearch.data.price_data import ROLES
from bayessearch.data.suspicions import in_another_unit, pasted_rows
from bayessearch.errors import InputError
from bayessearch.reading.periods import UNITS, cut_to, in_order, to_periods
from bayessearch.reading.rows import drop_totals
from bayessearch.reading.tables import Table
from bayessearch.reading.wide import lengthen

_OR_DROP = "or leave those rows out with invalid='drop' (--invalid drop)"


@dataclass(frozen=True)
class Rules:
    """The options of `read_prices`. `columns` has the names that were given for each role."""

    columns: dict[str, list[Any]]
    decimal: str | None
    dayfirst: bool | None
    period_unit: str | None
    period_order: Any
    repeats: str | None
    invalid: str
    price_range: Sequence[float | None] | None
    merge_spellings: bool

    def __post_init__(self) -> None:
        if "price" not in self.columns:
            raise InputError("Name the price column with price=.")
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        if self.period_unit and one_of("period_unit", self.period_unit, UNITS):
            self._needs("period", "period_unit")
        if one_of("repeats", self.repeats or "keep", ("keep", "last", "first")) != "keep":
            self._needs("seller", f"repeats={self.repeats!r}")
        if self.period_order is not None:
            self._needs("period", "period_order")
            if not pd.api.types.is_list_like(self.period_order):
                one_of("period_order, unless a list,", self.period_order, ("file",))
        one_of("invalid", self.invalid, ("error", "drop"))
        for role in ("period", "seller", "owner", "share", "quantity"):
            is_wide = role in ("share", "quantity") and len(self.columns["price"]) > 1
            if len(self.columns.get(role, ())) > 1 and not is_wide:
                raise InputError(f"{role} takes one column; got {self.columns[role]}.")
        if self.ends[0] >= self.ends[1]:
            raise InputError(f"price_range must have low below high; got {self.price_range!r}.")

    def _needs(self, role: str, option: str) -> None:
        if role not in self.columns and not (role == "seller" and len(self.columns["price"]) > 1):
            raise InputError(f"{option} needs the {role} column. Name it with {role}= (--{role}).")

    @property
    def ends(self) -> tuple[float, float]:
        given = (None, None) if self.price_range is None else self.price_range
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(f"price_range must be (low, high); got {given!r}.")
        low, high = (
            end if value in (None, end) else finite("Each end of price_range", value)
            for value, end in zip(given, (-np.inf, np.inf), strict=True)
        )
        return low, high


def _leave_out(table: Table, rows: pd.Index, noun: str, why: str = "") -> None:
    if len(rows):
        table.notes.append(f"Left out {counted(len(rows), noun)}{why}: row {listed(rows)}.")
        table.cells = table.cells.drop(rows)


def _prices(table: Table, name: Any, rules: Rules) -> pd.Series:
    """NaN where blank. Rows with an invalid price, or one out of range, leave the table."""
    wrong: dict[str, pd.Series] = {}
    prices = cells.to_numbers(
        table.cells[name], name, table.notes, decimal=rules.decimal, invalid=wrong
    )
    low, high = rules.ends
    beyond = (prices < low) | (prices > high)
    wrong["not positive"] = prices[(prices <= 0) & ~beyond]
    problems = {
        "not numbers": f"Column {name!r} holds values that are not numbers:",
        "infinite": f"Column {name!r} holds infinite values:",
        "not positive": f"Prices must be positive, but column {name!r} has",
    }
    for cause, values in wrong.items():
        if len(values) and rules.invalid == "error":
            raise InputError(
                f"{problems[cause]} {cells.name_rows(values)}. Correct them, leave them blank, "
                f"{_OR_DROP}."
            )
        _leave_out(table, values.index, "price", f" ({cause})")
    _leave_out(table, prices.index[prices < low], "price", f" below price_range ({low:g})")
    _leave_out(table, prices.index[prices > high], "price", f" above price_range ({high:g})")
    if table.cells.empty:
        raise InputError(f"No price is left in column {name!r}. {' '.join(table.notes)}")
    prices = prices.loc[table.cells.index]
    if prices.isna().all():
        raise InputError(f"Every price in column {name!r} is blank, so nothing is left.")
    return prices


def _periods(table: Table, name: Any, rules: Rules) -> tuple[pd.Series, pd.Series]:
    """Each row's time, and the period that it falls in."""
    unit = rules.period_unit
    if rules.period_order is not None:
        return (in_order(table.cells[name], rules.period_order, name, table.notes),) * 2
    times = to_periods(table.cells[name], name, table.notes, rules.dayfirst, bool(unit))
    return times, cut_to(unit, times, name) if unit else times


def _count_empty(table: Table, priced: pd.Series, keys: dict[Any, str], rules: Rules) -> int:
    """How many markets, or markets in a period, are named in the file but have no price."""
    if not keys or priced.all():
        return 0
    names = pd.DataFrame({key: cells.to_labels(table.cells[key]) for key in keys})
    names = names[(names != "").all(axis=1)]
    for key in (key for key, role in keys.items() if role == "period" and rules.period_unit):
        names[key] = _periods(Table(table.cells.loc[names.index]), key, rules)[1]
    empty = len(names.drop_duplicates()) - len(names[priced[names.index]].drop_duplicates())
    if empty:
        table.notes.append(
            f"{counted(empty, 'market')} had blank prices only. The clearinghouse model counts "
            "them as dates without a listing."
        )
    return empty


def _refuse_blanks(table: Table, name: Any, rules: Rules) -> None:
    blank = table.cells.index[cells.to_labels(table.cells[name]) == ""]
    if len(blank) and (rules.invalid == "error" or len(blank) == len(table.cells)):
        raise InputError(
            f"Column {name!r} is blank in row {listed(blank)}. Fill it in, {_OR_DROP}. "
            "(pandas reads a name such as NA as blank unless keep_default_na=False.)"
        )
    _leave_out(table, blank, "row", f" with a blank {name!r}")


def _market_column(table: Table, markets: list[Any], merge: bool) -> pd.Series:
    if not markets:
        return pd.Series("all", index=table.cells.index, dtype=object)
    parts = [cells.to_names(table.cells[x], table.notes, table.untyped, merge) for x in markets]
    labels = reduce(lambda left, right: left.astype(str) + " / " + right.astype(str), parts)
    if labels.nunique() != len(pd.concat(parts, axis=1).drop_duplicates()):
        raise InputError("Two markets get one name when joined by ' / '. Rename one of them.")
    limits.check_markets(labels.nunique())
    return labels


def _add_other_columns(frame: pd.DataFrame, table: Table, used: set[Any], mark: str | None) -> None:
    for position, name in enumerate(table.cells.columns):
        if name in used:
            continue
        if (free := free_name(name, frame)) != str(name):
            table.notes.append(f"Column {name!r} is kept as {free!r}, because its name is taken.")
        if free == "period":
            table.notes.append(
                "By its name, column 'period' makes each market in each period a market of its "
                "own. Name it with period= (--period) if it holds times, or rename it to pool them."
            )
        values = table.cells.iloc[:, position]
        numbers = cells.with_decimal_mark(values, mark) if mark else None
        if numbers is not None:
            frame[free] = numbers
        else:
            frame[free] = cells.recognise(values) if table.untyped else values


def _one_price_a_seller(
    frame: pd.DataFrame, times: pd.Series | None, keep: Any, notes: list[str]
) -> pd.DataFrame:
    keys = frame[[role for role in ("market", "period", "seller") if role in frame]]
    if times is not None:
        keys = keys.loc[times[keys.index].sort_values(kind="stable").index]
    if len(again := keys.index[keys.duplicated(keep=keep)]):
        notes.append(
            f"Kept each seller's {keep} price in a market, and left out "
            f"{counted(len(again), 'repeated row')}."
        )
    return frame.drop(again)


def tidy(table: Table, rules: Rules) -> tuple[pd.DataFrame, dict[str, str], int]:
    """The frame, the user's name for each role, and how many markets have blank prices only."""
    known = list(table.cells.columns)
    columns = {
        role: [find_column(known, name) for name in names] for role, names in rules.columns.items()
    }
    if any(set(columns["price"]) & set(own) for role, own in columns.items() if role != "price"):
        raise InputError("The price column cannot serve a second role.")
    if twice := [name for own in columns.values() for name in own if own.count(name) > 1]:
        raise InputError(f"Column {twice[0]!r} is named twice for one role.")
    keyed = [name for role in ("market", "period", "seller") for name in columns.get(role, ())]
    merge = rules.merge_spellings
    drop_totals(table, columns["price"][0], keyed, rules.decimal)
    if len(columns["price"]) > 1:
        columns = lengthen(table, columns)
    markets = columns.pop("market", [])
    named = {role: names[0] for role, names in columns.items()}
    keys = dict.fromkeys(markets, "market") | {named[r]: r for r in ("period",) if r in named}

    prices = _prices(table, named["price"], rules)
    commas = cells.COMMAS.format(named["price"]) in table.notes
    empty = _count_empty(table, prices.notna(), keys, rules)
    _leave_out(table, prices.index[prices.isna()], "blank price")
    for name in [*keys, *([named["seller"]] if "seller" in named else [])]:
        _refuse_blanks(table, name, rules)
    found = {"price": prices[table.cells.index], "market": _market_column(table, markets, merge)}
    times = None
    for role, name in named.items():
        if role == "period":
            times, found[role] = _periods(table, name, rules)
        elif role in ("seller", "owner"):
            found[role] = cells.to_names(table.cells[name], table.notes, table.untyped, merge)
        elif role != "price":
            found[role] = cells.to_numbers(
                table.cells[name], name, table.notes, decimal=rules.decimal, percent=role == "share"
            )
    frame = pd.DataFrame({role: found[role] for role in ROLES if role in found})
    used = {*named.values(), *(markets if len(markets) == 1 else [])}
    _add_other_columns(frame, table, used, rules.decimal or ("," if commas else None))
    if rules.repeats is None:
        again = pasted_rows(table.cells, market_labels(frame), [*keys], named)
        frame = frame.drop(again)
        _leave_out(table, again, "duplicate", " of earlier rows (repeats='keep' keeps them)")
    if rules.price_range is None and len(odd := in_another_unit(frame)):
        if rules.invalid == "error":
            raise InputError(
                f"In column {named['price']!r}, {cells.name_rows(odd)} may be in another unit than "
                "the rest of the market. Correct such prices, keep them with price_range=(0, None) "
                f"(--price-range 0:), {_OR_DROP}."
            )
        frame = frame.drop(odd.index)
        _leave_out(table, odd.index, "price", " (perhaps in another unit)")
    if rules.repeats in ("first", "last"):
        frame = _one_price_a_seller(frame, times, rules.repeats, table.notes)
    if "share" in named and 2 < frame["share"].groupby(market_labels(frame)).sum().median() <= 105:
        frame["share"] /= 100
        table.notes.append(
            f"Column {named['share']!r} was recognised as percent, and divided by 100."
        )
    names = {role: str(name) for role, name in named.items()}
    return frame, names | ({"market": " / ".join(map(str, markets))} if markets else {}), empty
