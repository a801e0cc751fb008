"""Cost curves as labelled arrays, and the bands around them."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import fraction
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array


def as_costs(costs: ArrayLike) -> Array:
    try:
        values = np.atleast_1d(np.asarray(costs, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or np.isnan(values).any():
        raise InputError("Costs must be a number or a flat list of numbers, none of them NaN.")
    return values


def over_costs(
    values: Array, costs: Array, name: str, leading: tuple[str, ...] = ()
) -> xr.DataArray:
    return xr.DataArray(values, dims=(*leading, "cost"), coords={"cost": costs}, name=name)


def interval_names(level: float) -> tuple[str, str]:
    percent = f"{100 * fraction('level', level):.6g}"
    return f"lower_{percent}", f"upper_{percent}"


def band(draws: Array, level: float = 0.95, *, simultaneous: bool = False) -> tuple[Array, Array]:
    """Equal-tailed limits of curves (draws, points): at each point, or for whole curves.

    The simultaneous band is the rank envelope of Besag, Green, Higdon and Mengersen (1995).
    """
    tail = (1 - fraction("level", level)) / 2
    if not simultaneous:
        low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
        return low, high
    ranks = draws.argsort(axis=0).argsort(axis=0)
    depth = np.minimum(ranks, len(draws) - 1 - ranks).min(axis=1)
    outside = int(np.quantile(depth, 1 - level, method="lower"))
    ordered = np.sort(draws, axis=0)
    return ordered[outside], ordered[-1 - outside]
