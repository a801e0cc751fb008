"""Reading a file or a frame into a table of cells, indexed by the user's own row numbers."""

import codecs
import csv
import io
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from bayessearch import limits
from bayessearch._text import counted, listed
from bayessearch.errors import InputError

_SEPARATORS = (",", ";", "\t", "|")
_HEADER_SEARCH_ROWS = 50
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_Rows = list[tuple[int, list[Any]]]


@dataclass
class Table:
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    # Whether the cells came without types, so that numbers have to be recognised.
    untyped: bool = False
    separator: str | None = None


def plain_name(name: object) -> str:
    return " ".join(str(name).split()).casefold()


def find_column(columns: Sequence[Any], wanted: object) -> Any:
    """The column that `wanted` names: exactly, or else but for case and spaces."""
    matches = [name for name in columns if name == wanted] or [
        name for name in columns if plain_name(name) == plain_name(wanted)
    ]
    if not matches:
        raise InputError(
            f"There is no column {wanted!r}. The columns are: {listed(map(repr, columns), 60)}."
        )
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {wanted!r}. Rename all but one.")
    return matches[0]


def read_table(source: Any, price: str, *, encoding: str | None, sheet: str | int | None) -> Table:
    """Read `source`. The name of the price column helps to find the header row."""
    if isinstance(source, str | os.PathLike):
        table = _read_file(Path(source).expanduser(), price, encoding, sheet)
    elif isinstance(source, pd.DataFrame):
        named = [name for name in source.index.names if name not in (None, *source.columns)]
        table = Table(source.reset_index(named) if named else source.copy())
    elif hasattr(source, "to_dict") and type(source).__module__.startswith("polars"):
        table = Table(pd.DataFrame(source.to_dict(as_series=False)))
    else:
        raise InputError(f"Give a path or a DataFrame, not a {type(source).__name__}.")
    _check_rows(len(table.cells))
    if table.cells.empty:
        raise InputError("There are no rows of data.")
    if not table.cells.index.is_unique or isinstance(table.cells.index, pd.MultiIndex):
        table.cells = table.cells.reset_index(drop=True)
    return table


def _check_rows(count: int) -> None:
    if count > limits.ROWS:
        raise InputError(f"{count:,} rows exceed the limit of {limits.ROWS:,}. Split the data.")


def _read_file(path: Path, price: str, encoding: str | None, sheet: str | int | None) -> Table:
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise InputError(
                f"The file exceeds the limit of {limits.FILE_BYTES // 10**6} MB. Split it."
            )
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open the file: {error.strerror}. Check the path.") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        kind = "a workbook"
    elif content.startswith(b"PAR1"):
        kind = "Parquet"
    elif path.suffix.lower() == ".dta":
        kind = "Stata"
    else:
        return _read_text(content, price, encoding)
    stream = io.BytesIO(content)
    try:
        if kind == "a workbook":
            return _read_workbook(stream, price, sheet)
        frame = pd.read_parquet(stream) if kind == "Parquet" else pd.read_stata(stream)
    except InputError:
        raise
    except Exception as error:  # each reader has its own family of errors
        raise InputError(f"Cannot read the file as {kind} ({error}). Save it again.") from error
    frame = frame.reset_index(drop=frame.index.names == [None])
    return Table(frame.set_axis(range(1, len(frame) + 1)))


def _read_workbook(stream: io.BytesIO, price: str, sheet: str | int | None) -> Table:
    with pd.ExcelFile(stream) as book:
        names = book.sheet_names
        if isinstance(sheet, str) and sheet not in names:
            raise InputError(f"There is no sheet {sheet!r}. The sheets are: {listed(names)}.")
        sheets = {}
        for name in names if sheet is None else [sheet]:
            cells = pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False)
            sheets[name] = list(enumerate(cells.to_numpy().tolist(), start=1))
    with_prices = [name for name, rows in sheets.items() if _header_row(rows, price) is not None]
    if len(with_prices) > 1:
        raise InputError(
            f"Sheets {listed(with_prices)} all have a column {price!r}. Pick one with sheet= "
            "(--sheet)."
        )
    chosen = (with_prices or list(sheets))[0]
    table = _from_rows(sheets[chosen], price)
    if len(names) > 1:
        table.notes.append(f"Read sheet {chosen!r} of {len(names)}.")
    return table


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    if encoding is None:
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "")
        head = content[:2000]
        if not encoding and head.count(0) > len(head) // 4:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), []
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(
                f"Cannot read the file as {encoding} ({error}). Name its encoding with "
                "encoding= (--encoding)."
            ) from error
    note = (
        "The file is not UTF-8 and was read as Windows-1252. If names look wrong, give its "
        "code page with encoding= (--encoding)."
    )
    try:
        return content.decode("cp1252"), [note]
    except UnicodeError as error:
        raise InputError(
            "The file is neither UTF-8 nor Windows-1252 text. Name its encoding with encoding= "
            "(--encoding), or save it as CSV."
        ) from error


def _split(text: str, separator: str, most: int | None = None) -> _Rows:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, row) for row in islice(reader, most)]
    except csv.Error as error:
        raise InputError(f"Row {reader.line_num}: {error}. Check its quotation marks.") from error
    return rows


def _read_text(content: bytes, price: str, encoding: str | None) -> Table:
    text, notes = _decode(content, encoding)
    if "\0" in text:
        raise InputError("This is not a text, Excel, Stata or Parquet file. Save it as CSV.")
    _check_rows(text.count("\n") - _HEADER_SEARCH_ROWS)

    def plausibility(separator: str) -> tuple[bool, int]:
        rows = _split(text[:100_000], separator, _HEADER_SEARCH_ROWS)
        header = _header_row(rows, price)
        return (False, _usual_width(rows)) if header is None else (True, len(rows[header][1]))

    # The last of equals wins, so that a lone column of decimal commas stays whole.
    separator = max(reversed(_SEPARATORS), key=plausibility)
    table = _from_rows(_split(text.rstrip("\x1a"), separator), price)
    swallowed = table.cells.apply(
        lambda column: column.str.contains("\n") & (column.str.count(f"[{separator}]") > 1)
    ).any(axis=1)
    if swallowed.any():
        notes.append(
            f"A quoted cell ending in row {listed(table.cells.index[swallowed])} spans several "
            "lines. If a quotation mark was left open, the rows inside it were not read."
        )
    return Table(table.cells, notes + table.notes, untyped=True, separator=separator)


def _filled(row: list[Any]) -> int:
    return sum(str(cell).strip() != "" for cell in row)


def _usual_width(rows: _Rows) -> int:
    widths = Counter(_filled(row) for _, row in rows[:_HEADER_SEARCH_ROWS] if _filled(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _header_row(rows: _Rows, price: str) -> int | None:
    """The fullest early row that holds the price column's name; a title may hold it too."""
    named = [
        position
        for position, (_, row) in enumerate(rows[:_HEADER_SEARCH_ROWS])
        if plain_name(price) in map(plain_name, row)
    ]
    return max(named, key=lambda position: _filled(rows[position][1]), default=None)


def _from_rows(rows: _Rows, price: str) -> Table:
    rows = [(number, row) for number, row in rows if any(str(cell).strip() for cell in row)]
    if not rows:
        raise InputError("The file is empty.")
    start = _header_row(rows, price)
    if start is None:
        width = _usual_width(rows)
        start = next(i for i, (_, row) in enumerate(rows) if _filled(row) >= width)
    notes = [f"Skipped {counted(start, 'row')} above the header."] if start else []
    header = rows[start][1]
    names = [str(cell).strip() or f"column {i + 1}" for i, cell in enumerate(header)]
    body = {}
    repeats = []
    for number, row in rows[start + 1 :]:
        if _filled(row[len(names) :]):
            raise InputError(
                f"Row {number} has {len(row)} cells but the header has {len(names)}. Put "
                "quotation marks around values that contain the separator."
            )
        if row == header:
            repeats.append(number)
        else:
            body[number] = row[: len(names)] + [""] * (len(names) - len(row))
    if repeats:
        notes.append(f"Skipped the repeated header in row {listed(repeats)}.")
    if not body:
        raise InputError("There are no rows of data below the header.")
    cells = pd.DataFrame(list(body.values()), index=list(body), columns=names, dtype=object)
    unused = [
        not str(name).strip() and not _filled(list(cells.iloc[:, i]))
        for i, name in enumerate(header)
    ]
    return Table(cells.loc[:, [not empty for empty in unused]], notes, untyped=True)
