"""Text files: delimited, JSON and JSON Lines."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import IO, Any

from bs4 import UnicodeDammit

from bayessearch.data.columns import plain_name
from bayessearch.errors import InputError
from bayessearch.reading.records import json_table, records_frame
from bayessearch.reading.streams import Stream
from bayessearch.reading.tables import (
    HEADER_SEARCH_ROWS,
    Row,
    Table,
    from_rows,
    header_row,
    numbered,
    usual_width,
)

_SEPARATORS = (",", ";", "\t", "|")
_JSON = re.compile(r'\s*(?:\[\s*[\[{\]]|\{\s*["}])')
_HEAD = 1_000_000


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader if row != ["\x1a"])
    except csv.Error as error:
        raise InputError(f"Row {reader.line_num}: {error}. Check its quotation marks.") from error


@dataclass
class TextFile:
    stream: Stream
    price: str
    given_encoding: str | None

    @cached_property
    def _encoding(self) -> Any:
        if self.given_encoding:
            return self.given_encoding
        with self.stream.open() as content:
            text = UnicodeDammit(content.read(), user_encodings=["utf-8", "cp1252"])
        return text.original_encoding

    def _open(self) -> IO[str]:
        text = io.TextIOWrapper(self.stream.open(), self._encoding)
        if text.read(1) != "\ufeff":
            text.seek(0)
        return text

    @cached_property
    def _head(self) -> str:
        with self._open() as text:
            return text.read(_HEAD)

    @cached_property
    def kind(self) -> str:
        if "\0" in self._head:
            raise InputError(
                "The file has NUL bytes, and is not an Excel, Stata, SPSS, R or Parquet file. Save "
                "it as CSV, or name its encoding, such as utf-16-le, with encoding= (--encoding)."
            )
        if self._head.lstrip().startswith(("<?xml", "<!DOCTYPE", "<html")):
            raise InputError(
                "The file is XML or HTML. Read it with pandas.read_xml or read_html and pass that "
                "frame, or save it as CSV."
            )
        if not _JSON.match(self._head):
            return "text"
        return "JSON Lines" if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", self._head) else "JSON"

    def _first_rows(self, separator: str) -> list[Row]:
        rows = _split(io.StringIO(self._head[:100_000]), separator)
        return list(islice((each for each in rows if "".join(each[1]).strip()), HEADER_SEARCH_ROWS))

    @cached_property
    def _separator(self) -> str:
        def plausibility(separator: str) -> tuple[bool, int]:
            header = header_row(rows := self._first_rows(separator), self.price)
            return (False, usual_width(rows)) if header is None else (True, len(rows[header][1]))

        # The last of equals wins, so that a lone column of decimal commas stays whole.
        return max(reversed(_SEPARATORS), key=plausibility)

    def may_hold_prices(self) -> bool:
        """Whether it names the price, or is a table whose columns can be compared with others'."""
        if self.kind != "text":
            return plain_name(self.price.split(".")[-1]) in plain_name(self._head)
        rows = self._first_rows(self._separator)
        is_table = len({len(row) for _, row in rows}) == 1 < min(len(rows), usual_width(rows))
        return is_table or header_row(rows, self.price) is not None

    def rows(self, exact: bool) -> int:
        """How many rows it has. Unless `exact`, the count may be a little high."""
        if self.kind == "JSON":
            return self.stream.count(json.dumps(self.price.split(".")[-1]).encode())
        if not exact:
            return self.stream.count(b"\n", b"\r") + 1
        with self._open() as text:
            if self.kind == "JSON Lines":
                return sum(1 for line in text if line.strip())
            above = header_row(self._first_rows(self._separator), self.price) or 0
            return sum(map(any, csv.reader(text, delimiter=self._separator))) - above - 1

    def _lines(self, text: IO[str]) -> Iterator[Any]:
        for number, line in enumerate(text, 1):
            try:
                if line.strip():
                    yield json.loads(line)
            except ValueError as error:
                raise InputError(f"Line {number} is not valid JSON: {error}.") from error

    def read(self) -> Table:
        with self._open() as text:
            if self.kind == "JSON Lines":
                table = numbered(records_frame(self._lines(text), self.price))
            elif self.kind == "JSON":
                table = json_table(json.load(text), self.price)
            else:
                table = from_rows(self._closed(_split(text, self._separator)), self.price, True)
        if not (self.given_encoding or self._encoding.startswith("utf")):
            table.notes.append(
                f"The file is not UTF-8 and was read as {self._encoding}. If names look wrong, "
                "give its code page with encoding= (--encoding)."
            )
        return table

    def _closed(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Refuse a cell of several lines that, without its quotation marks, is rows of prices."""
        head, previous = self._first_rows(self._separator), 0
        header = [*map(plain_name, head[header_row(head, self.price) or 0][1])] if head else []
        place = header.index(name) if (name := plain_name(self.price)) in header else 0
        for number, row in rows:
            if number > previous + 1:
                lines = [x.split(self._separator) for x in self._separator.join(row).splitlines()]
                forms = [re.sub(r"\d+", "0", x[place]) for x in lines if len(x) >= len(header)]
                if len(forms) > len(set(forms)) and "0" in forms[-1]:
                    raise InputError(
                        f"A quotation mark in row {previous + 1} is left open, so the rows up to "
                        f"{number} would be read as one. Close it or remove it."
                    )
            previous = number
            yield number, row
