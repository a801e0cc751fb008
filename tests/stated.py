"""Fits whose parameters are stated, for comparing a likelihood with an independent one."""

import numpy as np
import xarray as xr

from bayessearch.graphs.evaluation import labelled


def stated_fit(model, **values):
    """A made-up fit of one draw, in which the named variables have these values."""
    variables = {
        name: labelled(model.graph, name, np.array([[value]], dtype=float), ("chain", "draw"))
        for name, value in values.items()
    }
    return model.make_fit(
        xr.Dataset(variables, {"chain": [0], "draw": [0]}), None, {"kind": "prior"}
    )
