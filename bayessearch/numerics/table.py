"""A CDF tabulated on an even grid, read by monotone cubic interpolation.

Slopes are harmonic means of neighbouring differences (Fritsch and Butland 1984), so the
curve is monotone and continuously differentiable. It is flat beyond the grid.
"""

from dataclasses import dataclass

import numpy as np

from bayessearch.numerics.jit import Array, kernel

_TINY = 1e-150


@dataclass(frozen=True)
class CostGrid:
    """Costs from `low` to `high`, evenly spaced in their logarithm."""

    low: float
    high: float
    size: int = 128

    @property
    def log_costs(self) -> Array:
        return np.linspace(np.log(self.low), np.log(self.high), self.size)

    @property
    def costs(self) -> Array:
        return np.exp(self.log_costs)

    @property
    def span(self) -> Array:
        """The first log cost and the step, as kernels take them."""
        return np.array([np.log(self.low), np.log(self.high / self.low) / (self.size - 1)])


@kernel
def table_slopes(table: Array) -> Array:
    slopes = np.zeros(table.shape)
    for row in range(table.shape[0]):
        for j in range(1, table.shape[1] - 1):
            left = max(table[row, j] - table[row, j - 1], 0.0)
            right = max(table[row, j + 1] - table[row, j], 0.0)
            slopes[row, j] = 2 * left * right / (left + right + _TINY)
    return slopes


@kernel
def add_slopes_pullback(table: Array, slopes_bar: Array, table_bar: Array) -> None:
    for row in range(table.shape[0]):
        for j in range(1, table.shape[1] - 1):
            left = max(table[row, j] - table[row, j - 1], 0.0)
            right = max(table[row, j + 1] - table[row, j], 0.0)
            total = left + right + _TINY
            left_bar = 2 * (right / total) ** 2 * slopes_bar[row, j]
            right_bar = 2 * (left / total) ** 2 * slopes_bar[row, j]
            table_bar[row, j - 1] -= left_bar
            table_bar[row, j] += left_bar - right_bar
            table_bar[row, j + 1] += right_bar


@kernel
def _locate(size: int, position: float) -> tuple[int, float]:
    clipped = min(position, size - 1.0) if position > 0 else 0.0
    cell = min(int(clipped), size - 2)
    return cell, clipped - cell


@kernel
def interpolate(values: Array, slopes: Array, position: float) -> tuple[float, float]:
    """The curve and its slope at a position counted in grid steps."""
    j, t = _locate(values.size, position)
    rise = values[j + 1] - values[j]
    square = 3 * rise - 2 * slopes[j] - slopes[j + 1]
    cube = slopes[j] + slopes[j + 1] - 2 * rise
    return (
        values[j] + t * (slopes[j] + t * (square + t * cube)),
        slopes[j] + t * (2 * square + 3 * t * cube),
    )


@kernel
def add_interpolate_pullback(
    position: float, bar: float, values_bar: Array, slopes_bar: Array
) -> None:
    j, t = _locate(values_bar.size, position)
    upper = t * t * (3 - 2 * t)
    values_bar[j] += bar * (1 - upper)
    values_bar[j + 1] += bar * upper
    slopes_bar[j] += bar * t * (1 - t) ** 2
    slopes_bar[j + 1] -= bar * t * t * (1 - t)
