"""Priors for the ends of a price support, and the coordinates in which they are sampled.

The likelihood changes sharply as an end passes the outermost price and slowly beyond it. An end is
therefore sampled on a scale that is fine near that price and logarithmic away from it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayessearch.numerics.jit import Array


def data(name: str, values: Any, dims: str | None = None) -> Any:
    """Data as a shared variable: baked in as a constant, it would defeat the compile cache."""
    return pm.Data(name, np.asarray(values), dims=dims)


class _Bend(Transform):
    """A hyperbola whose slope falls from one to `slope` as a variable passes `knee`."""

    name = "bent"

    def __init__(self, knee: float, slope: float) -> None:
        self._knee, self._mean, self._half = knee, (1 + slope) / 2, (1 - slope) / 2

    def backward(self, value: Any, *_: Any) -> Any:
        return self._knee + self._mean * value - self._half * (pt.sqrt(value**2 + 1) - 1)

    def forward(self, value: Any, *_: Any) -> Any:
        height, slope = value - self._knee - self._half, self._mean**2 - self._half**2
        return (self._mean * height + self._half * pt.sqrt(height**2 + slope)) / slope

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return pt.log(self._mean - self._half * value / pt.sqrt(value**2 + 1))


def bent_score(name: str, knee: float, slope: float) -> Any:
    """A standard normal that the data fix well above `knee`, and leave to its prior below.

    It is sampled on a scale that is stretched above the knee, so that one step size suits both.
    """
    return pm.Normal(name, default_transform=_Bend(knee, slope))


def _position_logp(position: Any, fineness: Any, sd: Any) -> Any:
    stretched = fineness * pt.sinh(position)
    jacobian = pt.log(fineness * pt.cosh(position)) - 0.5 * pt.log1p(stretched**2)
    return pm.logp(pm.Normal.dist(0, sd), pt.arcsinh(stretched)) + jacobian


def _position_draw(fineness: Any, sd: Any, size: Any) -> Any:
    return pt.arcsinh(pt.sinh(pm.Normal.dist(0, sd, size=fineness.shape)) / fineness)


def reach(name: str, distance: Array, spacing: Array, sd: float, dims: str) -> Any:
    """A lognormal distance from the market's centre, with the observed `distance` as its median.

    Near that median it is sampled on a scale as fine as `spacing`, which leaves the prior as it is.
    """
    median = data(f"{name}_distance", distance, dims)
    fineness = data(f"{name}_fineness", np.minimum(spacing / distance, 1.0), dims)
    position = pm.CustomDist(
        f"{name}_position", fineness, sd, dist=_position_draw, logp=_position_logp, dims=dims
    )
    factor = pt.exp(pt.arcsinh(fineness * pt.sinh(position)))
    return pm.Deterministic(f"{name}_reach", median * factor, dims=dims)


def gap(name: str, spread: Array, spacing: Array, dims: str) -> Any:
    """A gap beyond the outermost price: flat near zero, with a heavy tail."""
    relative = pm.HalfStudentT(
        f"{name}_gap", nu=3, sigma=1, dims=dims, initval=np.minimum(spacing / spread, 0.1)
    )
    return relative * data(f"{name}_scale", spread, dims)
