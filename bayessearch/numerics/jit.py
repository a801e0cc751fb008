"""One set of compiler options for every kernel."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayessearch._internals import cached, without_reference_counts

Array = NDArray[Any]

# Everything that lets loops vectorise, but not "nnan" or "ninf": NaN and -inf are our sentinels.
_FASTMATH = {"arcp", "contract", "reassoc", "nsz"}
_OPTIONS: dict[str, Any] = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on first use and cache it on disk."""
    return cached(numba.njit(nogil=True, **_OPTIONS, **options)(function))


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel's helper that allocates nothing, and so needs no call and no reference counts."""
    return without_reference_counts(function, forceinline=True, **_OPTIONS)


def floats(values: ArrayLike) -> Array:
    """A fresh C-ordered array, so that a kernel compiles for one layout only."""
    return np.array(values, dtype=np.float64, order="C")


def integers(values: ArrayLike) -> Array:
    return np.array(values, dtype=np.int64, order="C")


@kernel
def check_rows(rows: Array, count: int) -> None:
    """Compiled code does not check bounds, so indices that come from users pass through here."""
    for row in rows:
        if not 0 <= row < count:
            raise IndexError("A market index is out of range")
