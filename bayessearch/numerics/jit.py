"""One set of compiler options for every kernel."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

# Everything that lets loops vectorise, but not "nnan" or "ninf": NaN and -inf are our sentinels.
_FASTMATH = {"arcp", "contract", "reassoc", "nsz"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use and cache it on disk."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FASTMATH)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel's helper that allocates nothing, and so needs no call and no reference counts."""
    return numba.njit(forceinline=True, _nrt=False, error_model="numpy", fastmath=_FASTMATH)(
        function
    )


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
