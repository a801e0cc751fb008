"""Checks of options, each with a message that names the option."""

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayessearch.errors import InputError


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {allowed}; got {value!r}.")


def whole_numbers(name: str, values: ArrayLike, least: int) -> NDArray[np.int64]:
    numbers = np.atleast_1d(values)
    if numbers.dtype.kind not in "iu" or numbers.min() < least:
        raise InputError(f"{name} must be whole numbers of at least {least}; got {values!r}.")
    return numbers.astype(np.int64)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isfinite(number) and (number > 0 or (or_zero and number == 0)):
            return number
    kind = "zero or a positive number" if or_zero else "a positive number"
    raise InputError(f"{name} must be {kind}; got {value!r}.")


def fraction(name: str, value: object) -> float:
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise InputError(f"{name} must lie strictly between 0 and 1; got {value!r}.")


def shares_range(name: str, value: object) -> tuple[float, float]:
    if isinstance(value, tuple | list) and len(value) == 2:
        low, high = (finite(f"Each end of {name}", end) for end in value)
        if 0 <= low < high <= 1:
            return low, high
    raise InputError(f"{name} must be (low, high) within 0 to 1, as in (0.9, 1); got {value!r}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def finite(name: str, value: object) -> float:
    if isinstance(value, Real) and np.isfinite(float(value)):
        return float(value)
    raise InputError(f"{name} must be a finite number; got {value!r}.")


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)
