"""JSON documents and records as tables."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pandas as pd

from bayessearch.data.columns import plain_name
from bayessearch.errors import InputError
from bayessearch.reading.tables import Table, from_rows, numbered, typed_frame

_RECORDS_AT_ONCE = 20_000


def _flat(record: dict[str, Any], price: str, prefix: str = "") -> list[dict[str, Any]]:
    """Nested objects give columns such as `station.town`, and a list of prices a row for each."""
    rows: list[dict[str, Any]] = [{}]
    for key, value in record.items():
        name, inner = f"{prefix}{key}", None
        if isinstance(value, dict):
            inner = _flat(value, price, f"{name}.")
            if value.get("type") == "Point":  # in GeoJSON
                inner = [dict(zip(("longitude", "latitude"), value["coordinates"], strict=False))]
        elif isinstance(value, list) and f"{plain_name(price)}.".startswith(f"{plain_name(name)}."):
            inner = [row for each in value for row in _flat({key: each}, price, prefix)]
        rows = [
            row | more for row in rows for more in inner or [{name: None if inner == [] else value}]
        ]
    return rows


def records_frame(records: Iterable[Any], price: str) -> pd.DataFrame:
    blocks, remaining = [], iter(records)
    while some := list(islice(remaining, _RECORDS_AT_ONCE)):
        if not all(isinstance(each, dict) for each in some):
            raise InputError('Each record must be a JSON object, as in {"price": 1.85}.')
        if any({dict, list} & {*map(type, each.values())} for each in some):
            some = [row for each in some for row in _flat(each, price)]
        blocks.append(typed_frame(some))
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame()


def _lists_of_records(value: Any) -> Iterator[list[Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield value
    elif isinstance(value, dict):
        for inner in value.values():
            yield from _lists_of_records(inner)


def json_table(document: Any, price: str) -> Table:
    """Records, alone or within an object; or rows, or columns, as pandas writes them."""
    if isinstance(document, dict) and {"columns", "data"} <= document.keys():
        document = [document["columns"], *document["data"]]
    if isinstance(document, list) and all(isinstance(each, list) for each in document):
        rows = (["" if cell is None else cell for cell in row] for row in document)
        return from_rows(enumerate(rows), price)
    if isinstance(document, dict) and plain_name(price) in map(plain_name, document):
        is_columns = all(isinstance(each, list | dict) for each in document.values())
        return numbered(typed_frame(document) if is_columns else records_frame([document], price))
    frames = [records_frame(each, price) for each in _lists_of_records(document)]
    with_prices = [each for each in frames if plain_name(price) in map(plain_name, each)]
    if len(with_prices) > 1 or not frames:
        raise InputError(
            f"The JSON must hold one list of records with {price!r}, but has {len(with_prices)}."
        )
    return numbered(max(with_prices or frames, key=len))
