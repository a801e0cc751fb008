"""A table of cells, indexed by the user's own row numbers, and how rows become one."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain, islice
from typing import Any

import numpy as np
import pandas as pd

from bayessearch import limits
from bayessearch._text import counted, listed
from bayessearch.data.columns import free_name, plain_name
from bayessearch.errors import InputError

HEADER_SEARCH_ROWS = 50
_REMEMBERED_CELLS = 20_000

Row = tuple[int, list[Any]]


@dataclass
class Table:
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    # Whether the cells came without types, so that numbers have to be recognised.
    untyped: bool = False


def check_rows(count: int) -> None:
    if count > limits.ROWS:
        raise InputError(f"{count:,} rows exceed the limit of {limits.ROWS:,}. Split the data.")


def typed_frame(values: Any) -> pd.DataFrame:
    """Whole numbers beside blanks stay whole, since a float would lose the end of a long id."""
    cells = pd.DataFrame(values, dtype=object)
    return cells.apply(
        lambda x: x if pd.api.types.infer_dtype(x) == "integer" and x.hasnans else x.infer_objects()
    )


def frame_table(frame: Any) -> Table:
    """That of a pandas or polars frame."""
    is_polars = hasattr(frame, "to_dict") and type(frame).__module__.startswith("polars")
    if not (is_polars or isinstance(frame, pd.DataFrame)):
        raise InputError(f"Give a path or a DataFrame, not a {type(frame).__name__}.")
    check_rows(len(frame))
    if is_polars:
        narrow = [name for name, kind in frame.schema.items() if str(kind) == "Float32"]
        cells = typed_frame(frame.to_dict(as_series=False))
        return Table(cells.astype(dict.fromkeys(narrow, np.float32)))
    named = [name for name in frame.index.names if name not in (None, *frame.columns)]
    cells = frame.reset_index(named) if named else frame.copy()
    plain = cells.index.is_unique and cells.index.nlevels == 1
    return Table(cells if plain else cells.reset_index(drop=True))


def numbered(frame: pd.DataFrame) -> Table:
    """A typed file's frame, with rows counted from one."""
    frame = frame.reset_index(drop=frame.index.names == [None])
    return Table(frame.set_axis(range(1, len(frame) + 1)))


def stacked(tables: dict[str, Table]) -> Table:
    """One below the other, with each one's name in the column `file`."""
    spelling: dict[str, Any] = {}
    frames, said = [], defaultdict(list)
    for name, table in tables.items():
        cells = table.cells.rename(
            columns={own: spelling.setdefault(plain_name(own), own) for own in table.cells}
        )
        if cells.columns.has_duplicates:
            twice = listed(map(repr, cells.columns[cells.columns.duplicated()]))
            raise InputError(f"{name} has several columns called {twice}. Rename all but one.")
        if "file" in cells:
            cells = cells.rename(columns={"file": free_name("file", cells)})
        frames.append(cells.assign(file=name).set_axis(cells.index.astype(str) + f" of {name}"))
        for note in table.notes:
            said[note].append(name)
    cells = pd.concat(frames)
    for name, frame in zip(tables, frames, strict=True):
        if lacking := [repr(each) for each in cells if each not in frame]:
            said[f"There is no column {listed(lacking)}, so it is blank here."].append(name)
    notes = [f"{listed(names)}: {note}" for note, names in said.items()]
    if len(tables) > 1:
        notes.append(f"Stacked {len(tables):,} files; the column 'file' has their names.")
    return Table(cells, notes, any(table.untyped for table in tables.values()))


def _filled(row: Iterable[Any]) -> int:
    return sum(str(cell).strip() != "" for cell in row)


def usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(_filled(row) for _, row in rows if _filled(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def header_row(rows: Sequence[Row], price: str) -> int | None:
    """The fullest of these rows that holds the price column's name; a title may hold it too."""
    named = [i for i, (_, row) in enumerate(rows) if plain_name(price) in map(plain_name, row)]
    for i in range(1, len(rows) * (not named)):
        names = _with_groups([str(cell).strip() for cell in rows[i][1]], rows[i - 1][1])
        named += [i] * (plain_name(price) in map(plain_name, names))
    return max(named, key=lambda position: _filled(rows[position][1]), default=None)


def _body(rows: Iterable[Row], header: list[Any], is_text: bool) -> tuple[pd.DataFrame, list[int]]:
    """The cells, and the rows that repeat the header.

    Equal cells of text become one object and no row is kept, so that large files fit in memory.
    """
    width, numbers, repeats = len(header), [], []
    cells: list[Any] = []
    seen: dict[str, str] = {}
    for number, row in rows:
        if row == header:
            repeats.append(number)
            continue
        if len(row) != width:
            if _filled(row[width:]):
                raise InputError(
                    f"Row {number} has {len(row)} cells but the header has {width}. Put quotation "
                    "marks around values that contain the separator."
                )
            row = row[:width] + [""] * (width - len(row))
        if len(seen) > _REMEMBERED_CELLS:
            seen.clear()
        numbers.append(number)
        cells += map(seen.setdefault, row, row) if is_text else row
    if not numbers:
        raise InputError("There are no rows of data below the header.")
    table = np.fromiter(cells, object, len(cells)).reshape(-1, width)
    return pd.DataFrame(table, numbers, dtype=object), repeats


def _with_groups(names: list[str], above: list[Any]) -> list[str]:
    """Repeated names take the heading above them or, if cells are merged, to its left."""
    cells = [str(cell).strip() for cell in above] + [""] * len(names)
    groups = accumulate(cells, lambda left, own: own or left, initial="")
    pairs = zip(islice(groups, 1, None), names, strict=False)
    return [f"{group} {name}".strip() if names.count(name) > 1 else name for group, name in pairs]


def from_rows(rows: Iterable[Row], price: str, is_text: bool = False) -> Table:
    """The table of a text file or a sheet. The price column's name helps to find the header."""
    filled = (each for each in rows if "".join(map(str, each[1])).strip())
    head = list(islice(filled, HEADER_SEARCH_ROWS))
    if not head:
        raise InputError("The file is empty.")
    start = header_row(head, price)
    if start is None:
        start = next(i for i, (_, row) in enumerate(head) if _filled(row) >= usual_width(head))
    notes = [f"Skipped {counted(start, 'row')} above the header."] if start else []
    header = head[start][1]
    cells, repeats = _body(chain(head[start + 1 :], filled), header, is_text)
    if repeats:
        notes.append(f"Skipped the repeated header in row {listed(repeats)}.")
    used = [bool(str(name).strip() or _filled(cells[i].unique())) for i, name in enumerate(header)]
    names = [str(cell).strip() or f"column {i + 1}" for i, cell in enumerate(header)]
    if start and len(set(names)) < len(names):
        names = _with_groups(names, head[start - 1][1])
    return Table(cells.set_axis(names, axis=1).loc[:, used], notes, untyped=True)
