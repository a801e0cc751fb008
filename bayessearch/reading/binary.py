"""Workbooks, Parquet, Stata, SPSS and R files, each through its established reader."""

import io
import shutil
import tempfile
import warnings
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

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

            def rows(name: str, most: int | None = None) -> list[Row]:
                options: dict[str, Any] = {"dtype": object, "keep_default_na": False, "nrows": most}
                cells = pd.read_excel(book, name, header=None, **options)
                return list(enumerate(cells.to_numpy().tolist(), start=1))

            names = [str(name) for name in book.sheet_names]
            heads = {name: rows(name, HEADER_SEARCH_ROWS) for name in names}
            chosen, notes = self._choose(
                {name: header_row(head, self.price) is not None for name, head in heads.items()},
                "sheet",
            )
            table = from_rows(rows(chosen), self.price)
        table.notes += notes
        return table


class Parquet(BinaryFile):
    kind, marks = "Parquet", (b"PAR1",)

    def rows(self, exact: bool) -> int:
        from pyarrow import parquet

        with self.stream.open() as content:
            return int(parquet.read_metadata(content).num_rows)

    def read(self) -> Table:
        with self.stream.open() as content:
            return numbered(pd.read_parquet(io.BytesIO(content.read())))


class Stata(BinaryFile):
    kind, marks = "Stata", (b"<stata_dta>",)

    def rows(self, exact: bool) -> int:
        raw: dict[str, Any] = {"convert_categoricals": False, "convert_dates": False}
        with (
            self.stream.open() as content,
            pd.read_stata(content, chunksize=20_000, **raw) as parts,
        ):
            return sum(map(len, parts))

    def read(self) -> Table:
        with self.stream.open() as content:
            return numbered(pd.read_stata(content))


class Spss(BinaryFile):
    kind, marks = "SPSS", (b"$FL2", b"$FL3")

    def _read(self, **options: Any) -> tuple[pd.DataFrame, Any]:
        try:
            import pyreadstat
        except ImportError as error:
            raise InputError(
                "SPSS files need pyreadstat. Install it with: pip install 'bayessearch[spss]'"
            ) from error
        with tempfile.TemporaryDirectory() as folder, self.stream.open() as content:
            with (path := Path(folder, "prices.sav")).open("wb") as copy:
                shutil.copyfileobj(content, copy)
            return pyreadstat.read_sav(str(path), **options)

    def rows(self, exact: bool) -> int:
        return int(self._read(metadataonly=True)[1].number_rows or 0)

    def read(self) -> Table:
        return numbered(self._read(apply_value_formats=True, formats_as_ordered_category=True)[0])


class RData(BinaryFile):
    kind, marks = "an R file", (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")

    def read(self) -> Table:
        import rdata

        def time(unit: str) -> Any:
            return lambda values, _: (
                pd.to_datetime(pd.Series(values).astype(float), unit=unit).array
            )

        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": time("D"), "POSIXct": time("s")}
        extension = ".rda" if self.stream.head().startswith(b"RD") else ".rds"
        with self.stream.open() as content, warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(content.read(), extension=extension)
            found = rdata.conversion.convert(parsed, classes)
        frames = {
            str(name): each.rename(columns=str)
            for name, each in (found if isinstance(found, dict) else {"data": found}).items()
            if isinstance(each, pd.DataFrame)
        }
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
    return found[0] if found else Stata if stream.name.lower().endswith(".dta") else None
