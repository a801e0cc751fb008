"""Small pieces of wording that messages share."""

import math
from collections.abc import Iterable
from typing import SupportsInt


def listed(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}" + ("" if count == 1 else "s")


def rounded(*values: float, beside: float | None = None) -> list[str]:
    """An estimate and any limits, to two digits of the interval's width or three of the estimate.

    A number `beside` them follows, with the same decimals but no more than six digits.
    """
    known = [each for each in values if math.isfinite(each)]
    largest = max(map(abs, known), default=0.0)
    width = max(known, default=0.0) - min(known, default=0.0)
    last = max(width / 10, largest / 1e5) if width > 1e-9 * largest else largest / 100

    def written(value: float, last: float) -> str:
        decimals = min(max(-math.floor(math.log10(last)), 0), 9) if last > 1e-12 else 0
        return f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else ""

    found = [written(each, last) for each in values]
    if beside is None:
        return found
    return [
        *found,
        written(beside, max(last, abs(beside) / 1e5) if last > 1e-12 else abs(beside) / 1e3),
    ]
