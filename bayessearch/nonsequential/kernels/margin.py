"""The scale on which markets' margins are compared.

It is mostly the log margin of the mean price. A part of it is the log margin of the lowest price,
the `gap`, so that any value on it keeps marginal cost below all prices.
"""

from typing import Any

import numpy as np

from bayessearch.numerics.jit import Array, kernel

_OF_LOWEST, _STEPS = 0.2, 40


def log_margin(gap: Any, depth: Any, xp: Any = np) -> Any:
    """`depth` is the mean price less the lowest."""
    return _OF_LOWEST * xp.log(gap) + (1 - _OF_LOWEST) * xp.log(gap + depth)


def margin_slope(gap: Any, depth: Any) -> Any:
    """That of `log_margin` in the gap."""
    return _OF_LOWEST / gap + (1 - _OF_LOWEST) / (gap + depth)


@kernel
def gap_of(margin: Array, depth: Array) -> tuple[Array]:
    """The inverse of `log_margin`. It is convex in the log gap, so Newton's method converges."""
    gap = np.empty(margin.size)
    for m in range(margin.size):
        log_gap = margin[m]
        for _ in range(_STEPS):
            gap[m] = np.exp(log_gap)
            error = _OF_LOWEST * log_gap + (1 - _OF_LOWEST) * np.log(gap[m] + depth[m]) - margin[m]
            if not abs(error) > 1e-13:
                break
            log_gap -= error / (_OF_LOWEST + (1 - _OF_LOWEST) * gap[m] / (gap[m] + depth[m]))
    return (gap,)


@kernel
def gap_of_pullback(margin: Array, depth: Array, gap: Array, gap_bar: Array) -> tuple[Array, Array]:
    margin_bar, depth_bar = np.empty(gap.size), np.empty(gap.size)
    for m in range(gap.size):
        of_mean = (1 - _OF_LOWEST) / (gap[m] + depth[m])
        margin_bar[m] = gap_bar[m] / (_OF_LOWEST / gap[m] + of_mean)
        depth_bar[m] = -margin_bar[m] * of_mean
    return margin_bar, depth_bar
