"""A CDF tabulated on an even grid, read by monotone cubic interpolation.

Slopes are harmonic means of neighbouring differences (Fritsch and Butland 1984), so the
curve is monotone and continuously differentiable. It is flat beyond the grid. A position is
counted in steps of the grid, and each lane reads the row that starts at its `first` entry.
"""

from dataclasses import dataclass

import numpy as np

from bayessearch.numerics.jit import Array, inlined
from bayessearch.numerics.lanes import (
    Lanes,
    choose,
    gather,
    in_lane,
    larger,
    load,
    magnitude,
    repeat,
    store,
    sum_lanes,
    truncate,
)

_TINY = 1e-150


@dataclass(frozen=True)
class CostGrid:
    """Costs from `low` to `high`, evenly spaced in their logarithm.

    Parameters
    ----------
    low, high : float
        In the unit of prices.
    size : int, default 128

    Examples
    --------
    >>> bs.CostGrid(0.01, 100).costs.size
    128
    """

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


# What is remembered of each cutoff: one more than its cell, and four coefficients.
PIECE = 5


@inlined
def _locate(table: Array, position: Lanes) -> tuple[Lanes, Lanes]:
    top = table.shape[1] - 1.0
    position = choose(repeat(0.0) < position, choose(position < top, position, top), 0.0)
    cell = truncate(choose(position < top - 1, position, top - 1))
    return cell, position - cell


@inlined
def _cubic(table: Array, first: Lanes, cell: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The curve in one cell of the rows that start at `first`.

    It finds the two slopes that it needs, since a panel's tables are mostly never read.
    """
    at = first + cell
    start, end = gather(table, at), gather(table, at + 1)
    before = larger(start - gather(table, larger(at - 1, first)), 0.0)
    after = larger(gather(table, choose(cell < table.shape[1] - 2.0, at + 2, at + 1)) - end, 0.0)
    rise = end - start
    middle = larger(rise, 0.0)
    left = 2 * before * middle / (before + middle + _TINY)
    right = 2 * after * middle / (after + middle + _TINY)
    return start, left, 3 * rise - 2 * left - right, left + right - 2 * rise


@inlined
def table_slope(table: Array, first: Lanes, position: Lanes) -> Lanes:
    cell, t = _locate(table, position)
    _, left, square, cube = _cubic(table, first, cell)
    return left + t * (2 * square + 3 * t * cube)


@inlined
def read_table(table: Array, first: Lanes, position: Lanes, pieces: Array, k: int) -> Lanes:
    """Cutoff k soon stays in one cell, so `pieces` remembers that cell and its cubic."""
    (cell, t), at = _locate(table, position), PIECE * k
    if sum_lanes(magnitude(first + cell + 1 - load(pieces, at))):
        store(pieces, at, first + cell + 1)
        start, left, square, cube = _cubic(table, first, cell)
        store(pieces, at + 1, start)
        store(pieces, at + 2, left)
        store(pieces, at + 3, square)
        store(pieces, at + 4, cube)
    rest = load(pieces, at + 2) + t * (load(pieces, at + 3) + t * load(pieces, at + 4))
    return load(pieces, at + 1) + t * rest


@inlined
def _add_slope_pullback(table: Array, row: int, j: int, bar: float, table_bar: Array) -> None:
    left = max(table[row, j] - table[row, j - 1], 0.0)
    right = max(table[row, j + 1] - table[row, j], 0.0)
    scale = 1 / (left + right + _TINY)
    left_bar, right_bar = 2 * (right * scale) ** 2 * bar, 2 * (left * scale) ** 2 * bar
    table_bar[row, j - 1] -= left_bar
    table_bar[row, j] += left_bar - right_bar
    table_bar[row, j + 1] += right_bar


@inlined
def add_read_pullback(
    table: Array, row: int, position: Lanes, lane: int, bar: float, table_bar: Array
) -> None:
    """The pullback of `read_table` for one lane."""
    cells, places = _locate(table, position)
    j, t = int(in_lane(cells, lane)), in_lane(places, lane)
    upper = t * t * (3 - 2 * t)
    table_bar[row, j] += bar * (1 - upper)
    table_bar[row, j + 1] += bar * upper
    if j > 0:
        _add_slope_pullback(table, row, j, bar * t * (1 - t) ** 2, table_bar)
    if j + 2 < table.shape[1]:
        _add_slope_pullback(table, row, j + 1, -bar * t * t * (1 - t), table_bar)
