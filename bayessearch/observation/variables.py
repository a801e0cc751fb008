"""Priors for the ends of each market's price support and for the noise.

The likelihood changes sharply as an end passes the outermost price and slowly beyond it. Both
observation models therefore sample an end on a scale that is fine near that price and
logarithmic away from it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.numerics.jit import Array
from bayessearch.observation.scales import Scales
from bayessearch.observation.settings import (
    NOISE_MEDIAN,
    NOISE_SD,
    REACH_SD,
    STRAY_MEDIAN,
    STRAY_SD,
)

# In noise scales: how far an end's wall is smeared.
_BLUR = 4.0


def data(name: str, values: Any, dims: str | None = None) -> Any:
    """Data as a shared variable: baked in as a constant, it would defeat the compile cache."""
    return pm.Data(name, np.asarray(values), dims=dims)


def _log_reach(position: Any, fineness: Any) -> Any:
    return pt.arcsinh(fineness * pt.sinh(position))


def _position_logp(position: Any, fineness: Any) -> Any:
    stretched = fineness * pt.sinh(position)
    jacobian = pt.log(fineness * pt.cosh(position)) - 0.5 * pt.log1p(stretched**2)
    return pm.logp(pm.Normal.dist(0, REACH_SD), pt.arcsinh(stretched)) + jacobian


def _position_draw(fineness: Any, size: Any) -> Any:
    return pt.arcsinh(pt.sinh(pm.Normal.dist(0, REACH_SD, size=fineness.shape)) / fineness)


def _robust_reach(name: str, distance: Any, spacing: Any, dims: str) -> Any:
    """A lognormal distance from the market's centre, with the observed distance as its median."""
    fineness = data(f"{name}_fineness", np.minimum(spacing / distance, 1.0), dims)
    position = pm.CustomDist(
        f"{name}_position", fineness, dist=_position_draw, logp=_position_logp, dims=dims
    )
    return data(f"{name}_distance", distance, dims) * pt.exp(_log_reach(position, fineness))


def _gap(name: str, spread: Any, spacing: Any, dims: str) -> Any:
    """A gap beyond the outermost price: flat near zero, with a heavy tail."""
    relative = pm.HalfStudentT(
        f"{name}_gap", nu=3, sigma=1, dims=dims, initval=np.minimum(spacing / spread, 0.1)
    )
    return relative * data(f"{name}_scale", spread, dims)


def support_ends(scales: Scales, robust: bool, tick: float, dims: str) -> tuple[Any, Any]:
    """The lowest price and the valuation of each market."""
    if robust:
        centre = data("centre", scales.centre, dims)
        low = centre - _robust_reach("low", scales.centre - scales.low, scales.low_spacing, dims)
        high = centre + _robust_reach(
            "high", scales.high - scales.centre, scales.high_spacing, dims
        )
    else:
        # The support has to reach into the outermost bins, not to cover them.
        inset = np.minimum(tick / 2, (scales.highest - scales.lowest) / 2)
        low = data("low_wall", scales.lowest + inset, dims) - _gap(
            "low", scales.spread, scales.low_spacing, dims
        )
        high = data("high_wall", scales.highest - inset, dims) + _gap(
            "high", scales.spread, scales.high_spacing, dims
        )
    return low, high


def noise_variables() -> tuple[Any, Any]:
    """`noise`, as a share of each market's price spread, and `stray_share`."""
    noise = pm.Normal("noise_score")
    stray = pm.Normal("stray_score")
    return (
        pm.Deterministic("noise", NOISE_MEDIAN * pt.exp(NOISE_SD * noise)),
        pm.Deterministic("stray_share", pt.sigmoid(np.log(STRAY_MEDIAN) + STRAY_SD * stray)),
    )


def coarsen_ends(model: pm.Model, noise: Array) -> bool:
    """Sample the ends on a scale no finer than the `noise` blurs them. Returns whether it changed.

    This changes coordinates, not the prior. A scale that is fine where the likelihood is smooth
    bends the posterior for nothing, and halves the sampler's steps.
    """
    changed = False
    for side in ("low", "high"):
        fineness, distance = (model[f"{side}_{name}"] for name in ("fineness", "distance"))
        wanted = np.clip(_BLUR * noise / distance.get_value(), fineness.get_value(), 1.0)
        if np.median(wanted / fineness.get_value()) > 1.5:
            fineness.set_value(wanted)
            changed = True
    return changed
