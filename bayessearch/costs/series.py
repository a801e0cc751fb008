"""One Hermite-series distribution of costs, as frequentist estimators fit it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from bayessearch.costs.hermite_kernels import hermite_law, hermite_law_pullback
from bayessearch.numerics.jit import Array, floats


def series_curves(
    points: Array, location: Array, scale: Array, theta: Array
) -> tuple[Array, Array]:
    """CDF and density at `points` of location + scale * X. Leading axes of the parameters stay."""
    x = (points - location[..., None]) / scale[..., None]
    cdf, density = hermite_law(
        floats(x.reshape(-1, x.shape[-1])), floats(theta.reshape(-1, theta.shape[-1]))
    )
    return cdf.reshape(x.shape), density.reshape(x.shape) / scale[..., None]


@dataclass(frozen=True, eq=False)
class Series:
    """`parameters` are the location and the log scale of log cost, then theta_1 to theta_N."""

    parameters: Array

    @property
    def degree(self) -> int:
        return self.parameters.size - 2

    @property
    def theta(self) -> Array:
        return np.concatenate([[1.0], self.parameters[2:]])

    def curves(self, costs: Array) -> tuple[Array, Array]:
        """The CDF and the density at `costs`."""
        safe = np.clip(costs, 1e-300, 1e300)
        cdf, density = series_curves(
            np.log(safe), self.parameters[:1], np.exp(self.parameters[1:2]), self.theta[None]
        )
        return np.where(costs > 0, cdf[0].clip(0, 1), 0.0), np.where(
            costs > 0, density[0] / safe, 0.0
        )

    def _standardised(self, log_costs: Array) -> Array:
        return (log_costs - self.parameters[0]) * np.exp(-self.parameters[1])

    def table(self, log_costs: Array) -> Array:
        return hermite_law(self._standardised(log_costs)[None], self.theta[None])[0]

    def pullback(self, log_costs: Array, cdf_bar: Array) -> Array:
        """The parameters' gradient for each row of `cdf_bar`; `log_costs` has the same shape."""
        x, theta = floats(self._standardised(log_costs)), np.tile(self.theta, (len(log_costs), 1))
        x_bar, theta_bar = hermite_law_pullback(
            x, theta, *hermite_law(x, theta), floats(cdf_bar), np.zeros(x.shape)
        )
        location = -x_bar.sum(axis=1) * np.exp(-self.parameters[1])
        return np.column_stack([location, -(x_bar * x).sum(axis=1), theta_bar[:, 1:]])


def series_through(
    costs: Array, cdf: Array, degree: int, rng: np.random.Generator, starts: int = 4
) -> tuple[Series, bool]:
    """The least-squares series through points of a CDF, and whether the optimiser converged."""
    z = np.log(costs)
    reach = np.ptp(z) + 5
    bounds = np.array(
        [[z.min() - reach, -3, *[-20] * degree], [z.max() + reach, 3, *[20] * degree]]
    )
    # A slight ridge picks one series where several pass through all the points.
    ridge = 1e-3 * np.eye(degree + 2)[2:]
    centre = np.array([z[np.abs(cdf - 0.5).argmin()], np.log(z.std() + 0.3), *np.zeros(degree)])
    fits = [
        least_squares(
            lambda p: np.concatenate([Series(p).table(z)[0] - cdf, ridge @ p]),
            np.clip(centre + (start > 0) * rng.normal(0, 0.3, centre.size), *bounds),
            lambda p: np.vstack([Series(p).pullback(z[:, None], np.ones((z.size, 1))), ridge]),
            bounds=bounds,
            ftol=1e-4,
            x_scale="jac",
            max_nfev=500,
        )
        for start in range(starts)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return Series(best.x), bool(best.success)
