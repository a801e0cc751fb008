"""A CDF tabulated on an even grid, read by monotone cubic interpolation.

Slopes are harmonic means of neighbouring differences (Fritsch and Butland 1984), so the
curve is monotone and continuously differentiable. It is flat beyond the grid.
"""

from dataclasses import dataclass

import numpy as np

from bayessearch.numerics.jit import Array, inlined, kernel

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


@inlined
def _add_slope_pullback(table: Array, row: int, j: int, bar: float, table_bar: Array) -> None:
    left = max(table[row, j] - table[row, j - 1], 0.0)
    right = max(table[row, j + 1] - table[row, j], 0.0)
    scale = 1 / (left + right + _TINY)
    left_bar, right_bar = 2 * (right * scale) ** 2 * bar, 2 * (left * scale) ** 2 * bar
    table_bar[row, j - 1] -= left_bar
    table_bar[row, j] += left_bar - right_bar
    table_bar[row, j + 1] += right_bar


@kernel
def add_slopes_pullback(table: Array, slopes_bar: Array, table_bar: Array) -> None:
    for row in range(table.shape[0]):
        for j in range(1, table.shape[1] - 1):
            _add_slope_pullback(table, row, j, slopes_bar[row, j], table_bar)


@inlined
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


@inlined
def add_curve_pullback(
    table: Array, row: int, position: float, bar: float, table_bar: Array
) -> None:
    """The pullback of `interpolate` and of the two slopes that it read, for one row of a table."""
    j, t = _locate(table.shape[1], position)
    upper = t * t * (3 - 2 * t)
    table_bar[row, j] += bar * (1 - upper)
    table_bar[row, j + 1] += bar * upper
    if j > 0:
        _add_slope_pullback(table, row, j, bar * t * (1 - t) ** 2, table_bar)
    if j + 2 < table.shape[1]:
        _add_slope_pullback(table, row, j + 1, -bar * t * t * (1 - t), table_bar)
