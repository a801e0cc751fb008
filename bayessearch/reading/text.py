"""Text files: delimited, JSON and JSON Lines."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import IO, Any

import pandas as pd

from bayessearch._text import listed
from bayessearch.data.columns import plain_name
from bayessearch.errors import InputError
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
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GUESSED = (
    "The file is not UTF-8 and was read as Windows-1252. If names look wrong, give its code page "
    "with encoding= (--encoding)."
)
_JSON = re.compile(r'\s*(?:\[\s*[\[{\]]|\{\s*["}])')
_HEAD, _RECORDS_AT_ONCE = 1_000_000, 20_000


def _marked_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    if not marked and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def _encoding(stream: Stream, given: str | None) -> tuple[str, list[str]]:
    given = given or _marked_encoding(stream.head(2000))
    for name in [given] if given else ["utf-8", "cp1252"]:
        try:
            if any("\0" in part for part in codecs.iterdecode(stream.chunks(), name)):
                break
            return name, [_GUESSED] if name == "cp1252" and not given else []
        except (UnicodeError, LookupError) as error:
            if given:
                raise InputError(
                    f"Cannot read the file as {given} ({error}). Name its encoding with encoding= "
                    "(--encoding)."
                ) from error
    if b"\0" in stream.head() or given:
        raise InputError(
            "The file has NUL bytes, so it is no plain text, and it is not an Excel, Stata, SPSS, "
            "R or Parquet file. Save it as CSV."
        )
    raise InputError(
        "The file is neither UTF-8 nor Windows-1252 text. Name its encoding with encoding= "
        "(--encoding), or save it as CSV."
    )


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader if row != ["\x1a"])
    except csv.Error as error:
        raise InputError(f"Row {reader.line_num}: {error}. Check its quotation marks.") from error


def _records_frame(records: Iterable[Any]) -> pd.DataFrame:
    """Nested objects give columns such as `station.town`."""
    blocks, remaining = [], iter(records)
    while some := list(islice(remaining, _RECORDS_AT_ONCE)):
        if not all(isinstance(each, dict) for each in some):
            raise InputError('Each record must be a JSON object, as in {"price": 1.85}.')
        nested = any(dict in map(type, each.values()) for each in some)
        blocks.append(pd.json_normalize(some) if nested else pd.DataFrame(some))
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame()


def _lists_of_records(value: Any) -> Iterator[list[Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield value
    elif isinstance(value, dict):
        for inner in value.values():
            yield from _lists_of_records(inner)


def _json_table(document: Any, price: str) -> Table:
    """Records, alone or within an object; or rows, or columns, as pandas writes them."""
    if isinstance(document, dict) and {"columns", "data"} <= document.keys():
        document = [document["columns"], *document["data"]]
    if isinstance(document, list) and all(isinstance(each, list) for each in document):
        return from_rows(
            enumerate(["" if cell is None else cell for cell in row] for row in document), price
        )
    if isinstance(document, dict) and plain_name(price) in map(plain_name, document):
        is_columns = all(isinstance(each, list | dict) for each in document.values())
        return numbered(pd.DataFrame(document) if is_columns else _records_frame([document]))
    frames = [_records_frame(each) for each in _lists_of_records(document)]
    with_prices = [each for each in frames if plain_name(price) in map(plain_name, each)]
    if len(with_prices) > 1 or not frames:
        raise InputError(
            f"The JSON must hold one list of records with {price!r}, but has {len(with_prices)}."
        )
    return numbered(max(with_prices or frames, key=len))


@dataclass
class TextFile:
    stream: Stream
    price: str
    given_encoding: str | None

    @cached_property
    def _decoding(self) -> tuple[str, list[str]]:
        return _encoding(self.stream, self.given_encoding)

    def _open(self) -> IO[str]:
        text = io.TextIOWrapper(self.stream.open(), self._decoding[0])
        if text.read(1) != "\ufeff":
            text.seek(0)
        return text

    @cached_property
    def _head(self) -> str:
        with self._open() as text:
            return text.read(_HEAD)

    @cached_property
    def kind(self) -> str:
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

    def mentions_price(self) -> bool:
        if self.kind != "text":
            return plain_name(self.price.split(".")[-1]) in plain_name(self._head)
        return header_row(self._first_rows(self._separator), self.price) is not None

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
                table = numbered(_records_frame(self._lines(text)))
            elif self.kind == "JSON":
                table = _json_table(json.load(text), self.price)
            else:
                table = from_rows(_split(text, self._separator), self.price, is_text=True)
                table.notes += self._swallowed_rows(table.cells)
        table.notes[:0] = self._decoding[1]
        return table

    def _swallowed_rows(self, cells: pd.DataFrame) -> list[str]:
        distinct = pd.unique(cells.to_numpy().ravel())
        long = [cell for cell in distinct if "\n" in cell and cell.count(self._separator) > 1]
        if not long:
            return []
        return [
            f"A quoted cell ending in row {listed(cells.index[cells.isin(long).any(axis=1)])} "
            "spans several lines. If a quotation mark was left open, its rows were not read."
        ]
