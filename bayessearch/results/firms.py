"""The posterior over an unknown number of firms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayessearch.numerics.jit import Array


def firms_table(
    posterior: Array, prior: Array, labels: Sequence[Any], firms: Array, dim: str, caveat: str
) -> xr.DataArray:
    """Probabilities over (`dim`, firms), with the `prior` and each row's `shift` away from it.

    The shift is the total variation distance: 0 where the data say nothing, near 1 where they
    settle the matter.
    """
    shift = 0.5 * np.abs(posterior - prior).sum(axis=-1)
    prior_dims = ("firms",) if prior.ndim == 1 else (dim, "firms")
    coords = {
        dim: list(labels),
        "firms": firms,
        "prior": (prior_dims, prior),
        "shift": (dim, shift),
    }
    return xr.DataArray(
        posterior, coords, (dim, "firms"), "probability", {"caveat": caveat} if caveat else {}
    )


def draw_rows(probabilities: Array, rng: np.random.Generator) -> Array:
    """One column number for each row of probabilities."""
    cumulative = probabilities.cumsum(axis=-1)
    return (cumulative < rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]).sum(
        axis=-1
    )
