"""Priors for the ends of a price support, and the coordinates in which they are sampled.

The likelihood changes sharply as an end passes the outermost price and slowly beyond it. An end is
therefore sampled on a scale that is fine near that price and logarithmic away from it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayessearch.graphs.variables import Tensor, data, held
from bayessearch.numerics.jit import Array


class _Bend(Transform):
    """A hyperbola whose slope falls from one to `slope` as a variable passes `knee`."""

    name = "bent"

    def __init__(self, knee: float, slope: float) -> None:
        self._knee, self._mean, self._half = knee, (1 + slope) / 2, (1 - slope) / 2

    def backward(self, value: Tensor, *_: Any) -> Tensor:
        return self._knee + self._mean * value - self._half * (pt.sqrt(value**2 + 1) - 1)

    def forward(self, value: Tensor, *_: Any) -> Tensor:
        height, slope = value - self._knee - self._half, self._mean**2 - self._half**2
        return (self._mean * height + self._half * pt.sqrt(height**2 + slope)) / slope

    def log_jac_det(self, value: Tensor, *_: Any) -> Tensor:
        return pt.log(self._mean - self._half * value / pt.sqrt(value**2 + 1))


def bent_score(name: str, knee: float, slope: float) -> Tensor:
    """A standard normal that the data fix well above `knee`, and leave to its prior below.

    It is sampled on a scale that is stretched above the knee, so that one step size suits both.
    """
    return pm.Normal(name, default_transform=_Bend(knee, slope))


def _position_logp(position: Tensor, fineness: Tensor, sd: Tensor) -> Tensor:
    stretched = fineness * pt.sinh(position)
    jacobian = pt.log(fineness * pt.cosh(position)) - 0.5 * pt.log1p(stretched**2)
    return pm.logp(pm.Normal.dist(0, sd), pt.arcsinh(stretched)) + jacobian


def _position_draw(fineness: Tensor, sd: Tensor, size: Tensor) -> Tensor:
    return pt.arcsinh(pt.sinh(pm.Normal.dist(0, sd, size=fineness.shape)) / fineness)


def reach(name: str, distance: Array, spacing: Array, sd: float, dims: str) -> Tensor:
    """A lognormal distance from the market's centre, with the observed `distance` as its median.

    Near that median it is sampled on a scale as fine as `spacing`, which leaves the prior as it is.
    """
    fineness = data(f"{name}_fineness", np.minimum(spacing / distance, 1.0), dims)
    position = pm.CustomDist(
        f"{name}_position", fineness, sd, dist=_position_draw, logp=_position_logp, dims=dims
    )
    return held(distance) * pt.exp(pt.arcsinh(fineness * pt.sinh(position)))


def cost_barrier(cost: Tensor, low_price: Array | float) -> Tensor:
    """A log-density term that keeps a cost above zero, smoothly within 2% of the lowest price."""
    return -pt.logaddexp(0, -cost / held(0.02 * low_price))
