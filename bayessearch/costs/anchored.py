"""A prior on G with its levels at two costs as parameters of their own.

Sales fix G tightly at a few nearby cutoffs. Under a plain prior those are thin, curved
constraints on many weights, which NUTS follows badly. Here the levels at the outer cutoffs are
sampled directly, and the underlying prior gives the shape. Beyond them the same shape is bent
smoothly so that G stays within [0, 1].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayessearch.costs.prior import CostPrior
from bayessearch.graphs.variables import Tensor
from bayessearch.numerics.jit import Array
from bayessearch.numerics.table import CostGrid

_MASS_SD = 1.5


def _bend(shape: Any, first: Any, last: Any, mass: Any, xp: Any) -> tuple[Any, Any]:
    """G and dG/dshape, from the shape's CDF at the anchors and the masses below, between, above."""
    below, between, above = (mass[..., i, None] for i in range(3))
    slope = between / (last - first + 1e-300)
    rise = slope * (shape - first)
    under, over = xp.exp(xp.minimum(rise, 0) / below), xp.exp(xp.minimum(between - rise, 0) / above)
    inside = xp.where(rise < between, below + rise, 1 - above * over)
    return xp.where(rise < 0, below * under, inside), slope * under * over


@dataclass(frozen=True, eq=False)
class Anchored:
    """It offers what a model needs of a `CostPrior`. The anchors snap to points of the grid."""

    base: CostPrior
    anchors: tuple[float, float]

    @property
    def grid(self) -> CostGrid:
        return self.base.grid

    @property
    def cost_range(self) -> tuple[float, float] | None:
        return self.base.cost_range

    @property
    def _ends(self) -> Array:
        nearest = np.abs(self.grid.log_costs - np.log(self.anchors)[:, None]).argmin(axis=1)
        first = min(nearest[0], self.grid.size - 2)
        return np.array([first, max(nearest[1], first + 1)])

    def table(self, name: str) -> Tensor:
        shape, ends = self.base.table(name), pm.Data(f"{name}_anchor", self._ends)
        outer = pt.exp(_MASS_SD * pm.Normal(f"{name}_mass_score", shape=2))
        mass = pm.Deterministic(
            f"{name}_mass", pt.stack([outer[0], 1.0, outer[1]]) / (1 + outer.sum())
        )
        return _bend(shape, shape[ends[0]], shape[ends[1]], mass, pt)[0]

    def curves(self, draws: xr.Dataset, name: str, costs: Array) -> tuple[Array, Array]:
        shape, density = self.base.curves(draws, name, costs)
        ends = self.base.curves(draws, name, self.grid.costs[self._ends])[0]
        cdf, slope = _bend(
            shape, ends[..., :1], ends[..., 1:], draws[f"{name}_mass"].to_numpy(), np
        )
        return np.where(costs < 0, 0, np.where(np.isposinf(costs), 1, cdf)), slope * density

    def describe(self) -> str:
        low, high = self.grid.costs[self._ends]
        return (
            f"{self.base.describe()} That gives the shape; the masses below {low:.3g} and above "
            f"{high:.3g}, relative to that between, are lognormal (median 1, log sd {_MASS_SD:g})."
        )
