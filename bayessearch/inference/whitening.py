"""A linear change of coordinates that makes the posterior roughly round before NUTS adapts.

NUTS learns its metric from draws, and its first few hundred are very slow on a posterior as
correlated as ours. The curvature near a mode costs far less, and needs only to be about right:
the sampler still adapts, and the map leaves the posterior itself unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayessearch.numerics.jit import Array

LogDensity = Callable[[Array], tuple[float, Array]]

_STEP = 1e-2
# Parameters have priors of about unit scale, so no direction is much flatter than this.
_LEAST_CURVATURE = 0.5


@dataclass(frozen=True, eq=False)
class Whitening:
    """point = centre + matrix @ white."""

    centre: Array
    matrix: Array

    @classmethod
    def at_mode(cls, log_density: LogDensity, start: Array) -> "Whitening":
        def objective(point: Array) -> tuple[float, Array]:
            logp, gradient = log_density(point)
            return (
                (-logp, -gradient)
                if np.isfinite(logp + gradient.sum())
                else (1e15, np.zeros(point.size))
            )

        mode = minimize(
            objective,
            start,
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": 600, "maxcor": 30, "ftol": 1e-7},
        ).x
        steps = _STEP * np.eye(start.size)
        curvature = np.array(
            [log_density(mode - step)[1] - log_density(mode + step)[1] for step in steps]
        ) / (2 * _STEP)
        if not np.isfinite(curvature).all():
            return cls(start, np.eye(start.size))
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # The symmetric root keeps each coordinate closest to itself, for the diagonal adaptation.
        return cls(
            mode, (vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))) @ vectors.T
        )

    def point(self, white: Array) -> Array:
        return self.centre + self.matrix @ white

    def white(self, point: Array) -> Array:
        return np.linalg.solve(self.matrix, point - self.centre)
