"""Finding a column by the name that a user types."""

from collections.abc import Sequence
from typing import Any

from bayessearch._text import listed
from bayessearch.errors import InputError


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


def free_name(name: object, taken: Any) -> str:
    free = str(name)
    while free in taken:
        free += "_original"
    return free
