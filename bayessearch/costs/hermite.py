"""The semi-nonparametric Hermite series as a prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import ndtri
from scipy.stats import norm

from bayessearch._checks import positive, whole_number
from bayessearch.costs import hermite_kernels
from bayessearch.costs.prior import CostPrior
from bayessearch.costs.series import series_curves
from bayessearch.graphs.kernel_op import kernel_op, varying
from bayessearch.graphs.variables import Tensor
from bayessearch.numerics.jit import Array

_SCALE_MEDIAN, _SCALE_SD = 0.8, 0.5
_TAIL = 0.025


# F(x) is the integral up to x of (sum of theta_n He_n / sqrt(n!))^2 phi, over the sum of theta_n^2.
hermite_law = kernel_op(
    hermite_kernels.hermite_law,
    x=varying("laws", "points"),
    theta=varying("laws", "terms"),
    returns={"cdf": varying("laws", "points"), "density": varying("laws", "points")},
)


def _probit(points: Array) -> Array:
    """Leaving out the normal's tails keeps a bounded cost's density finite at its ends."""
    return ndtri(_TAIL + (1 - 2 * _TAIL) * points)


def _truncated(cdf: Any) -> tuple[Any, Any]:
    """The CDF rescaled to run from 0 to 1 along its last axis, and the mass that it had."""
    mass = cdf[..., -1, None] - cdf[..., 0, None]
    return (cdf - cdf[..., 0, None]) / mass, mass


@dataclass(frozen=True)
class Hermite(CostPrior):
    r"""A squared Hermite series times a normal density, in log cost.

    As in `Mixture`, atoms at zero and at infinity hold the consumers whose costs prices cannot
    locate. A broad normal component keeps the density positive at the series' roots, which
    would otherwise split the posterior into modes.

    Parameters
    ----------
    degree : int, default 4
    shrinkage : float, default 0.25
        The first coefficient is one, and the n-th has the standard deviation `shrinkage / n`.
    atom_sd : float or None, default 1.5
        That of each atom's log weight. None leaves out the atoms and the broad component.
    cost_range : (float, float), optional
        The costs between which the prior is flexible. By default they come from the prices.

    Notes
    -----
    With z the standardised log cost, the series has the density

    .. math:: g(z) \propto \Big( \sum_n a_n H_n(z) \Big)^2 \phi(z)

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> model = bs.NonsequentialSearch(data, search_cost=bs.Hermite(degree=6))
    """

    degree: int = 4
    shrinkage: float = 0.25
    atom_sd: float | None = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "degree", whole_number("degree", self.degree, 1, 20))
        object.__setattr__(self, "shrinkage", positive("shrinkage", self.shrinkage))
        if self.atom_sd is not None:
            object.__setattr__(self, "atom_sd", positive("atom_sd", self.atom_sd))

    @property
    def is_flexible(self) -> bool:
        return self.atom_sd is not None

    @property
    def _coefficient_sds(self) -> Array:
        return self.shrinkage / np.arange(1, self.degree + 1)

    def _coefficients(self, name: str) -> Tensor:
        scores = pm.Normal(f"{name}_score", shape=self.degree)
        shrunk = scores * self._coefficient_sds
        return pm.Deterministic(f"{name}_theta", pt.concatenate([[1.0], shrunk]))

    def _broad(self, points: Array) -> tuple[Array, Array]:
        low, high = self.log_range
        law = norm((low + high) / 2, (high - low) / 3)
        return law.cdf(points), law.pdf(points)

    def table(self, name: str) -> Tensor:
        low, high = self.log_range
        frame = pm.Data(f"{name}_frame", np.array([low + 0.6 * (high - low), (high - low) / 4]))
        location = pm.Deterministic(
            f"{name}_location", frame[0] + frame[1] * pm.Normal(f"{name}_location_score")
        )
        scale = pm.Deterministic(
            f"{name}_scale", _SCALE_MEDIAN * pt.exp(_SCALE_SD * pm.Normal(f"{name}_scale_score"))
        )
        points = pm.Data(f"{name}_log_costs", self.grid.log_costs)
        cdf = hermite_law(
            ((points - location) / scale)[None, :], self._coefficients(name)[None, :]
        )[0][0]
        if self.atom_sd is None:
            return cdf
        raw = 0.25 * pt.exp(self.atom_sd * pm.Normal(f"{name}_atom_score", shape=3))
        atoms = pm.Deterministic(f"{name}_atom", raw / (1 + raw.sum()))
        broad = pm.Data(f"{name}_broad", self._broad(self.grid.log_costs)[0])
        return atoms[0] + atoms[2] * broad + (1 - atoms.sum()) * cdf

    def variables(self, name: str) -> list[str]:
        parts = ["location", "scale", "theta"] + ([] if self.atom_sd is None else ["atom"])
        return [f"{name}_{part}" for part in parts]

    def _log_cost_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        location, scale, theta, *atoms = (
            draws[variable].to_numpy() for variable in self.variables(name)
        )
        cdf, density = series_curves(points, location, scale, theta)
        if not atoms:
            return cdf, density
        mass = 1 - atoms[0].sum(axis=-1, keepdims=True)
        broad_cdf, broad_density = (atoms[0][..., 2:] * curve for curve in self._broad(points))
        return atoms[0][..., :1] + broad_cdf + mass * cdf, broad_density + mass * density

    def describe(self) -> str:
        atoms = (
            "nothing else"
            if self.atom_sd is None
            else "a broad component, and atoms at zero and infinity, with log-weight sd "
            f"{self.atom_sd:g}"
        )
        return (
            f"Hermite series of degree {self.degree} in log cost, located within "
            f"{self._range_in_words()}, with a lognormal scale (median {_SCALE_MEDIAN:g}, log sd "
            f"{_SCALE_SD:g}); coefficient n with sd {self.shrinkage:g}/n; {atoms}."
        )

    def bounded_table(self, name: str, points: Array, dims: str) -> Tensor:
        pm.modelcontext(None).add_coords(
            {f"{name}_order": range(1, self.degree + 1), f"{name}_term": range(self.degree + 1)}
        )
        shrunk = pm.Normal(f"{name}_score", dims=(dims, f"{name}_order")) * self._coefficient_sds
        ones = pt.ones((shrunk.shape[0], 1))
        theta = pm.Deterministic(
            f"{name}_theta", pt.concatenate([ones, shrunk], axis=1), dims=(dims, f"{name}_term")
        )
        return _truncated(hermite_law(ones * _probit(points), theta)[0])[0]

    def bounded_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        theta, x = draws[f"{name}_theta"].to_numpy(), _probit(np.concatenate([[0], points, [1]]))
        cdf, density = series_curves(
            x, np.zeros(theta.shape[:-1]), np.ones(theta.shape[:-1]), theta
        )
        cdf, mass = _truncated(cdf)
        stretch = (1 - 2 * _TAIL) * np.sqrt(2 * np.pi) * np.exp(x**2 / 2)
        return cdf[..., 1:-1].clip(0, 1), (density * stretch / mass)[..., 1:-1]

    def describe_bounded(self) -> str:
        return (
            f"Hermite series of degree {self.degree} in the normal quantile of the scaled cost, "
            f"centred on the uniform distribution; coefficient n with sd {self.shrinkage:g}/n."
        )
