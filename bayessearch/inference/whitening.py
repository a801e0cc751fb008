"""Starting points for chains, and coordinates in which the posterior is roughly round.

Early tuning from arbitrary points is slow, and now and then ends in a local mode of negligible
mass. Optimising from several arbitrary points costs far less and shows which modes matter. The
curvature at the best one needs only to be about right: NUTS still adapts, and a linear change
of coordinates leaves the posterior itself unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

LogDensity = Callable[[Array], tuple[float, Array]]

STARTS = 8
# A mode this much lower in log density holds 0.25% of the mass, if its volume is the same.
_NEGLIGIBLE = 6.0
_STEP = 1e-2
_MOST_LOCAL = 600
_IMPOSSIBLE = 1e15
# Parameters have priors of about unit scale, so no direction is much flatter than this.
_LEAST_CURVATURE = 0.5


def find_modes(log_density: LogDensity, start: Array, count: int, seed: int) -> list[Array]:
    """Local modes that could hold real mass, the highest first."""

    def objective(point: Array) -> tuple[float, Array]:
        logp, gradient = log_density(point)
        return (
            (-logp, -gradient)
            if np.isfinite(logp + gradient.sum())
            else (_IMPOSSIBLE, np.zeros(point.size))
        )

    rng = np.random.default_rng(seed)
    starts = [start, *(start + rng.uniform(-1, 1, (count - 1, start.size)))]
    options = {"maxfun": 500, "maxcor": 30, "ftol": 1e-7}
    fits = sorted(
        (minimize(objective, x, jac=True, method="L-BFGS-B", options=options) for x in starts),
        key=lambda fit: fit.fun,
    )
    if not fits[0].fun < _IMPOSSIBLE:
        raise InputError(
            "The data are impossible under the model at every start. Check the options, or use "
            "price_error='robust'."
        )
    fits = [fit for fit in fits if fit.fun <= fits[0].fun + _NEGLIGIBLE]
    if len(fits) > STARTS:
        # Count each height once, or the mode that is easiest to reach would get every chain.
        first = np.unique([int(fit.fun - fits[0].fun) for fit in fits], return_index=True)[1]
        fits = [fits[i] for i in first]
    return [fit.x for fit in fits]


@dataclass(frozen=True, eq=False)
class Whitening:
    """point = modes[0] + white, times `matrix` in the coordinates `mixed` and `scale` elsewhere."""

    modes: list[Array]
    mixed: Array | slice
    matrix: Array
    scale: Array | float = 1.0

    @classmethod
    def of(cls, log_density: LogDensity, modes: list[Array], local: Array) -> "Whitening":
        """`local` marks the coordinates of single markets, which have about unit scale already.

        In a large model they are left alone, so that time and memory stay linear in the markets.
        """
        mixed = slice(None) if local.sum() <= _MOST_LOCAL else np.flatnonzero(~local)
        rows = []
        for position in np.arange(local.size)[mixed]:
            step = _STEP * (np.arange(local.size) == position)
            change = log_density(modes[0] - step)[1] - log_density(modes[0] + step)[1]
            rows.append(change[mixed] / (2 * _STEP))
        curvature = np.array(rows)
        if not np.isfinite(curvature).all():
            return cls(modes, mixed, np.eye(len(rows)))
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # The symmetric root keeps each coordinate closest to itself, for the diagonal adaptation.
        root = (vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))) @ vectors.T
        return cls(modes, mixed, root)

    def times(self, vector: Array) -> Array:
        """The matrix is symmetric, so this serves points and gradients alike."""
        product = vector * self.scale
        product[self.mixed] = self.matrix @ vector[self.mixed]
        return product

    def point(self, white: Array) -> Array:
        return self.modes[0] + self.times(white)

    def white(self, point: Array) -> Array:
        offset = point - self.modes[0]
        white = offset / self.scale
        white[self.mixed] = np.linalg.solve(self.matrix, offset[self.mixed])
        return white

    def start(self, seed: int) -> Array:
        """Near any of the modes, not only the best, so that R-hat can show a split posterior."""
        rng = np.random.default_rng(seed)
        white = self.white(self.modes[rng.integers(len(self.modes))])
        return white + rng.uniform(-1, 1, white.size)
