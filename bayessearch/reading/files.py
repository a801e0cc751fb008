"""One table from a frame, a file or several files. Limits are checked before anything is held."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayessearch import limits
from bayessearch._files import as_path
from bayessearch._text import listed
from bayessearch.data.columns import find_column, plain_name
from bayessearch.errors import InputError
from bayessearch.reading.binary import BinaryFile, binary_format
from bayessearch.reading.streams import unpacked
from bayessearch.reading.tables import Table, check_rows, frame_table, stacked
from bayessearch.reading.text import TextFile

_NO_DATA = (".md", ".pdf", ".html", ".htm", ".doc", ".docx", ".png", ".jpg", ".xml")


def paths_of(source: Any) -> list[Path]:
    """No path means a frame."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of files is empty.")
    is_file = all(isinstance(each, str | os.PathLike) for each in sources)
    return [as_path(each) for each in sources] if is_file else []


def source_name(source: Any) -> str:
    return listed((path.name for path in paths_of(source)), 2) or "a DataFrame"


def _names(paths: list[Path]) -> list[str]:
    """Their own names, or as much of their paths as tells them apart."""
    whole = [path.resolve() for path in paths]
    if twice := [path for path in set(whole) if whole.count(path) > 1]:
        raise InputError(f"{twice[0].name} is given twice, so its prices would count twice.")
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    return [path.relative_to(os.path.commonpath(whole)).as_posix() for path in whole]


@contextmanager
def _explained(name: str, file: BinaryFile | TextFile | None = None) -> Iterator[None]:
    """`name` is that of one among several files."""
    place = f"{name}: " if name else ""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{error}") from error.__cause__
    except MemoryError:
        raise
    except Exception as error:  # each reader has its own family of errors
        if isinstance(error, OSError) and error.filename:
            problem = f"Cannot open the file: {error.strerror}. Check the path."
        elif isinstance(file, TextFile) and isinstance(error, UnicodeError | LookupError):
            problem = f"Cannot read the text ({error}). Name its encoding: encoding= (--encoding)."
        else:
            kind = file.kind if file else "a compressed file"
            problem = f"Cannot read the file as {kind} ({error}). Save it again."
        raise InputError(place + problem) from error


def _open_all(
    paths: list[Path], price: str, encoding: str | None, sheet: str | int | None, notes: list[str]
) -> dict[str, BinaryFile | TextFile]:
    files: dict[str, BinaryFile | TextFile] = {}
    for name, path in zip(_names(paths), paths, strict=True):
        with _explained(name * (len(paths) > 1)):
            streams = unpacked(path)
            other = [s for s in streams if s.member and s.name.lower().endswith(_NO_DATA)]
            notes += [f"Skipped {listed(s.name for s in other)} in {name}."] * bool(other)
            if not (streams := [s for s in streams if s not in other]):
                raise InputError("The archive holds no file of data.")
            for stream in streams:
                inner = f"{name}/{stream.name}" if len(paths) > 1 else stream.name
                kind = binary_format(stream)
                files[inner if len(streams) > 1 else name] = (
                    kind(stream, price, sheet) if kind else TextFile(stream, price, encoding)
                )
    return files


def read_table(
    source: Any, price: str, *, encoding: str | None, sheet: str | int | None, named: bool = False
) -> Table:
    """The cells of `source`. If `named`, even a single file gives the column `file`."""
    if not (paths := paths_of(source)):
        table = frame_table(source)
    else:
        notes: list[str] = []
        files = _open_all(paths, price, encoding, sheet, notes)
        several = len(files) > 1

        def rows(exact: bool) -> Iterator[int]:
            for name, file in files.items():
                with _explained(name * several, file):
                    yield file.rows(exact)

        if sum(rows(False)) > limits.ROWS:
            check_rows(sum(rows(True)))
        tables, skipped = {}, {}
        for name, file in files.items():
            with _explained(name * several, file):
                optional = several and file.stream.member
                is_prose = optional and isinstance(file, TextFile) and not file.may_hold_prices()
                table = Table(pd.DataFrame()) if is_prose else file.read()
                if optional and plain_name(price) not in map(plain_name, table.cells):
                    skipped[name] = {*map(plain_name, table.cells)}
                    continue
                if several:
                    find_column(list(table.cells), price)
                tables[name] = table
        if not tables:
            raise InputError(f"None of {listed(files)} has a column {price!r}.")
        others = {*map(plain_name, (table := [*tables.values()][0]).cells)} - {plain_name(price)}
        for name, own in skipped.items():
            renamed = own > others and (others or len(own) == 1)
            if renamed or any(plain_name(price) in column for column in own):
                raise InputError(
                    f"{name} is like the other files, but has no column {price!r}. Its columns are "
                    f"{listed(map(repr, sorted(own)))}. Rename one, or take the file out."
                )
        notes += [f"Skipped {listed(skipped)}, without a column {price!r}."] * bool(skipped)
        lacks_name = named and "file" not in map(plain_name, table.cells)
        if several or lacks_name or isinstance(source, list | tuple):
            table = stacked(tables)
        table.notes += notes
    check_rows(len(table.cells))
    if table.cells.empty:
        raise InputError("There are no rows of data.")
    return table
