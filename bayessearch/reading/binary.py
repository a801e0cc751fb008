"""Workbooks, Parquet, Stata, SPSS and R files, each through its established reader."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import openpyxl
import pandas as pd
from pyarrow import parquet

from bayessearch._text import listed
from bayessearch.data.columns import plain_name
from bayessearch.errors import InputError
from bayessearch.reading.streams import Stream, check_bytes
from bayessearch.reading.tables import (
    HEADER_SEARCH_ROWS,
    Row,
    Table,
    from_rows,
    header_row,
    numbered,
)


@dataclass
class BinaryFile:
    """`sheet` picks one of the tables of a file that has several."""

    kind: ClassVar[str]
    marks: ClassVar[tuple[bytes, ...]]

    stream: Stream
    price: str
    sheet: str | int | None

    def rows(self, exact: bool) -> int:
        """How many rows it has, or zero if only reading it would tell."""
        return 0

    def read(self) -> Table:
        raise NotImplementedError

    def _choose(self, has_prices: dict[str, bool], noun: str) -> tuple[str, list[str]]:
        names = list(has_prices)
        if self.sheet is not None:
            by_place = isinstance(self.sheet, int) and 0 <= self.sheet < len(names)
            if not by_place and self.sheet not in names:
                raise InputError(
                    f"There is no {noun} {self.sheet!r}. The {noun}s are: {listed(names)}."
                )
            found = [names[int(self.sheet)] if by_place else str(self.sheet)]
        elif len(found := [name for name in names if has_prices[name]] or names[:1]) > 1:
            raise InputError(
                f"{noun.capitalize()}s {listed(found)} all have a column {self.price!r}. Pick one "
                "with sheet= (--sheet)."
            )
        return found[0], [f"Read {noun} {found[0]!r} of {len(names)}."] * (len(names) > 1)


def _cell(stored: Any, typed: Any) -> Any:
    """A formula whose result is empty text has no value either, but has that type."""
    value = typed.value if stored.value is None and stored.data_type == "n" else stored.value
    return "" if value is None else value


class Workbook(BinaryFile):
    kind, marks = "a workbook", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

    def rows(self, exact: bool) -> int:
        """Those of all sheets. One sheet, or a workbook in the old format, is within the limit."""
        if self.sheet is not None or not self.stream.head().startswith(b"PK"):
            return 0
        with self.stream.open() as content, zipfile.ZipFile(content) as book:
            check_bytes(sum(each.file_size for each in book.infolist()), "expands past")
            names = [name for name in book.namelist() if name.startswith("xl/worksheets/sheet")]
            sheets = [Stream(name, partial(book.open, name)) for name in names]
            return sum(max(sheet.count(b"</row>", b":row>") - 1, 0) for sheet in sheets)

    def read(self) -> Table:
        with self.stream.open() as content, pd.ExcelFile(content) as book:
            rows = partial(self._rows, book)
            heads = {
                str(name): [*islice(rows(str(name)), HEADER_SEARCH_ROWS)]
                for name in book.sheet_names
            }
            chosen, notes = self._choose(
                {name: header_row(head, self.price) is not None for name, head in heads.items()},
                "sheet",
            )
            table = from_rows(rows(chosen), self.price)
        table.notes += notes
        return table

    def _rows(self, book: Any, name: str) -> Iterator[Row]:
        """An error, or a formula without a stored value, stays the text that it is.

        pandas would make those blank, and fill a sheet out to its farthest stray cell.
        """
        if book.engine != "openpyxl":
            cells = pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False)
            yield from enumerate(cells.fillna("#ERROR").to_numpy().tolist(), start=1)
            return
        with self.stream.open() as content:
            sheets = book.book[name], openpyxl.load_workbook(content, read_only=True)[name]
            for sheet in sheets:
                sheet.reset_dimensions()
            for number, pair in enumerate(zip(*(x.rows for x in sheets), strict=True), start=1):
                if pair[0]:
                    yield number, [*map(_cell, *pair)]


class Parquet(BinaryFile):
    kind, marks = "Parquet", (b"PAR1",)

    def rows(self, exact: bool) -> int:
        with self.stream.open() as content:
            return int(parquet.read_metadata(content).num_rows)

    def read(self) -> Table:
        with self.stream.open() as content:
            return numbered(parquet.read_table(content).to_pandas(integer_object_nulls=True))


class Stata(BinaryFile):
    kind, marks = "Stata", (b"<stata_dta>",)

    def rows(self, exact: bool) -> int:
        raw: Any = {"convert_categoricals": False, "convert_dates": False, "chunksize": 20_000}
        with self.stream.open() as content, pd.read_stata(content, **raw) as parts:
            return sum(map(len, parts))

    def read(self) -> Table:
        """pandas refuses a label that two codes share. Such a column keeps its codes."""
        with self.stream.open() as content:
            read = partial(lambda raw, **how: pd.read_stata(io.BytesIO(raw), **how), content.read())
        with suppress(ValueError):
            return numbered(read())
        frame, coded = read(convert_categoricals=False), []
        for name in frame:
            try:
                frame[name] = read(columns=[name])[name]
            except ValueError:
                coded.append(repr(name))
        note = f"Labels repeat in {listed(coded)}, so codes are kept."
        return Table(numbered(frame).cells, [note])


class Spss(BinaryFile):
    kind, marks = "SPSS", (b"$FL2", b"$FL3")

    def _read(self, **options: Any) -> tuple[pd.DataFrame, Any]:
        try:
            import pyreadstat
        except ImportError as error:
            raise InputError(
                "SPSS files need pyreadstat. Install it with: pip install 'bayessearch[spss]'"
            ) from error
        with self.stream.open() as content:
            return pyreadstat.read_sav(io.BytesIO(content.read()), **options)

    def rows(self, exact: bool) -> int:
        return int(self._read(metadataonly=True)[1].number_rows or 0)

    def read(self) -> Table:
        return numbered(self._read(apply_value_formats=True, formats_as_ordered_category=True)[0])


def _r_times(unit: str, values: Any, attributes: Any) -> Any:
    """In the column's own time zone, if it has one."""
    times = pd.to_datetime(pd.Series(values).astype(float), unit=unit)
    zone = str(next(iter(attributes.get("tzone", ())), ""))
    return (times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times).array


def _r_integers(values: Any, _: Any) -> Any:
    """The package bit64 keeps them in the bits of floats. The lowest stands for a blank."""
    whole = np.asarray(values, float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _r_frames(found: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(found, pd.DataFrame):
        yield name or "data", found.rename(columns=str)
    elif isinstance(found, dict | list):
        for key, each in found.items() if isinstance(found, dict) else enumerate(found, 1):
            yield from _r_frames(each, f"{name}${key}" if name else str(key))


class RData(BinaryFile):
    kind, marks = "an R file", (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")

    def read(self) -> Table:
        import rdata

        classes: dict[Any, Any] = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "Date": partial(_r_times, "D"),
        }
        classes |= {"POSIXct": partial(_r_times, "s"), "integer64": _r_integers}
        extension = ".rda" if self.stream.head().startswith(b"RD") else ".rds"
        with self.stream.open() as content, warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(content.read(), extension=extension)
            found = rdata.conversion.convert(parsed, classes)
        frames = dict(_r_frames(found, ""))
        if not frames:
            raise InputError("This R file holds no data frame.")
        wanted = plain_name(self.price)
        chosen, notes = self._choose(
            {name: wanted in map(plain_name, each) for name, each in frames.items()}, "data frame"
        )
        return Table(numbered(frames[chosen].reset_index(drop=True)).cells, notes)


def binary_format(stream: Stream) -> type[BinaryFile] | None:
    """Stata's older formats have no mark but their suffix."""
    head = stream.head(16)
    found = [each for each in BinaryFile.__subclasses__() if head.startswith(each.marks)]
    return found[0] if found else Stata if ".dta" in Path(stream.name.lower()).suffixes else None
