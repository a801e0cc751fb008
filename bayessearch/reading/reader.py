"""`read_prices`: from files or a frame to `PriceData`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayessearch._text import listed
from bayessearch.data.cells import market_labels
from bayessearch.data.columns import plain_name
from bayessearch.data.price_data import PriceData
from bayessearch.data.suspicions import suspicions
from bayessearch.data.tick import find_tick
from bayessearch.errors import InputError
from bayessearch.reading.files import paths_of, read_table, source_name
from bayessearch.reading.rows import as_list, keep_matching
from bayessearch.reading.tables import Table
from bayessearch.reading.tidy import Rules, tidy


@dataclass(frozen=True)
class AlreadyRead:
    """Some rows of a `source`, for a caller that reads it once and makes several data sets."""

    source: Any
    table: Table


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Errors within this name the files."""
    files = listed(paths_of(source), 2)
    try:
        yield
    except InputError as error:
        raise InputError(f"{files}: {error}" if files else str(error)) from error.__cause__


def read_prices(
    source: Any,
    *,
    price: str | Sequence[str],
    market: str | Sequence[str] | None = None,
    period: str | None = None,
    seller: str | None = None,
    owner: str | None = None,
    share: str | Sequence[str] | None = None,
    quantity: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    period_unit: str | None = None,
    period_order: str | Sequence[Any] | None = None,
    repeats: str | None = None,
    invalid: str = "error",
    price_range: tuple[float | None, float | None] | None = None,
    merge_spellings: bool = False,
    unit: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> PriceData:
    """Read prices from files or a frame.

    Parameters
    ----------
    source : path, list of paths, or a pandas or polars DataFrame
        Text, JSON, JSON Lines, Excel, Stata, SPSS, R or Parquet, plain or compressed. Several files
        are stacked, with their names in a column `file` that any role may use.
    price : str or list of str
        Several columns mean a wide table, with one column a seller.
    market : str or list of str, optional
        Several columns are combined.
    period, seller, owner : str, optional
        The owner of each seller is for mergers, and may be blank.
    share, quantity : str or list of str, optional
        In a wide table, one column for each price column.
    where : mapping, optional
        Keep the rows in which each named column has the given value, or one of a list. A number
        matches however it is stored, and a day such as "2026-03-04" matches its timestamps.
    period_unit : {"day", "week", "month"}, optional
        Cut dates and timestamps to this unit.
    period_order : "file" or list, optional
        The order of periods whose names give none: that of their first rows, or that of the list.
    repeats : {"keep", "last", "first"}, optional
        Which of a seller's prices in one market and period to keep. It is one firm in any case. By
        default all are kept, except rows that were pasted twice.
    invalid : {"error", "drop"}, default "error"
        What to do with a row whose price is text, not positive or in another unit, or whose market,
        period or seller is blank.
    price_range : (low, high), optional
        Keep the prices within it, and leave out the others. Either end may be None.
    merge_spellings : bool, default False
        Join markets, or sellers, whose names differ only by case, spaces or punctuation.
    unit : str, optional
        That of prices, for labels.
    decimal, dayfirst, encoding, sheet : optional
        They settle what a file leaves ambiguous. An error says when one is needed.

    Returns
    -------
    PriceData
        Its `notes` list what was detected, left out or suspected.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": "Asti", "eur": ["1,85", "1,89", "1,86"]})
    >>> bs.read_prices(frame, price="eur", market="town").frame["price"].tolist()
    [1.85, 1.89, 1.86]
    """
    table = replace(source.table) if isinstance(source, AlreadyRead) else None
    source = source.source if table else source
    roles = {"price": price, "market": market, "period": period, "seller": seller}
    roles |= {"share": share, "quantity": quantity, "owner": owner}
    columns = {role: as_list(given) for role, given in roles.items() if as_list(given)}
    with naming(source):
        times, rows = (dayfirst, period_unit, period_order), (repeats, invalid, price_range)
        rules = Rules(columns, decimal, *times, *rows, merge_spellings)
        asked = [*(where or ()), *(name for names in columns.values() for name in names)]
        named = "file" in map(plain_name, asked)
        table = table or read_table(
            source, str(columns["price"][0]), encoding=encoding, sheet=sheet, named=named
        )
        table.notes = list(table.notes)
        keep_matching(table, where or {}, dayfirst)
        frame, names, empty = tidy(table, rules)
    tick, tick_note = find_tick(frame["price"].to_numpy(), pd.factorize(market_labels(frame))[0])
    return PriceData(
        frame.reset_index(drop=True),
        names,
        (*table.notes, tick_note, *suspicions(frame, tick, "seller" in names)),
        tick=tick,
        unit=unit,
        empty_markets=empty or None,
        source=source_name(source),
    )
