"""Rounding to one grid or several.

A seller picks grid l with chance w_l and posts its nearest point. So a posted price p has the
probability: the sum over the grids that p lies on of w_l P(within half a step s_l of p). Densities
are that probability divided by the finest step.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayessearch._checks import finite, positive
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array


class Grid(NamedTuple):
    """The prices `offset` plus a multiple of `step`, which a share `weight` of sellers use."""

    step: float
    offset: float
    weight: float

    @property
    def in_words(self) -> str:
        if not self.offset:
            return f"multiples of {self.step:g}" if self.step else "no grid"
        first, second, third = self.offset % self.step + self.step * np.arange(3)
        return f"the series {first:g}, {second:g}, {third:g} and so on"


def as_grids(grids: Iterable[Any]) -> tuple[Grid, ...]:
    """Checked grids, the finest first, with weights that add to one."""
    try:
        given = sorted(Grid(*each) for each in grids)
    except TypeError:
        given = []
    if not given:
        raise InputError(f"grids must be a list of (step, offset, weight); got {grids!r}.")
    checked = [
        Grid(
            positive("A grid's step", step, or_zero=len(given) == 1),
            finite("A grid's offset", offset),
            positive("A grid's weight", weight),
        )
        for step, offset, weight in given
    ]
    total = sum(grid.weight for grid in checked)
    if abs(total - 1) < 1e-9:
        return tuple(checked)
    return tuple(grid._replace(weight=grid.weight / total) for grid in checked)


def lies_on(posted: Any, step: Any, offset: Any, finest: Any, xp: Any = np) -> Any:
    steps = (posted - offset) / step
    return abs(steps - xp.round(steps)) * step < 0.01 * finest


class Rounding(NamedTuple):
    """How each price was rounded, in NumPy or PyTensor arrays.

    A price is `shift` plus `scale` times the price as posted, which lies on `grids`: rows of step,
    offset and weight. Every price counts as lying on the first, and a step of zero rounds nothing.
    No bin is narrower than `least`.
    """

    least: Any
    shift: Any
    scale: Any
    grids: Any

    @classmethod
    def of(cls, grids: Iterable[Grid], count: int) -> "Rounding":
        """For `count` prices as they were posted."""
        return cls(np.zeros(count), np.zeros(count), np.ones(count), np.array(grids, dtype=float))

    def take(self, rows: Array) -> "Rounding":
        return Rounding(self.least[rows], self.shift[rows], self.scale[rows], self.grids)

    def _steps(self, xp: Any) -> Any:
        return xp.where(self.grids[:, 0] > 0, self.grids[:, 0], 1.0)

    def bins(self, prices: Any, xp: Any = np) -> tuple[Any, Any]:
        """Widths and weights, with a last axis of grids.

        A price's density is the weighted sum of the mean densities in these bins around it.
        """
        step, first = self._steps(xp), xp.arange(self.grids.shape[0]) < 1
        posted = ((prices - self.shift) / self.scale)[..., None]
        on = lies_on(posted, step, self.grids[:, 1], step[0], xp) | first
        weights = on * self.grids[:, 2] * step / step[0]
        widths, least = self.scale[..., None] * self.grids[:, 0], self.least[..., None]
        # The grids that are finer than `least` all get the same bin, so the first stands for them.
        own = (widths > least) & ~first
        weights = own * weights + first * (~own * weights).sum(axis=-1, keepdims=True)
        return xp.maximum(widths, least) * (weights > 0), weights

    def upper_edges(self, prices: Any, xp: Any = np) -> Any:
        """On each grid, the highest unrounded price that is recorded as `prices` or less."""
        step, offset = self._steps(xp), self.grids[:, 1]
        posted = ((prices - self.shift) / self.scale)[..., None]
        below = offset + step * xp.floor((posted - offset + 0.01 * step[0]) / step)
        below = xp.where(xp.arange(self.grids.shape[0]) < 1, posted, below)
        return self.shift[..., None] + self.scale[..., None] * (below + self.grids[:, 0] / 2)

    def rounded(self, prices: Any, uniform: Any, xp: Any = np) -> Any:
        """Each price on a grid that its `uniform` draw picks."""
        grid = (uniform[..., None] > xp.cumsum(self.grids[:-1, 2])).sum(axis=-1)
        step, offset = self._steps(xp)[grid], self.grids[:, 1][grid]
        posted = offset + step * xp.round(((prices - self.shift) / self.scale - offset) / step)
        return xp.where(self.grids[0, 0] > 0, self.shift + self.scale * posted, prices)
