"""The semi-nonparametric Hermite series as a prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayessearch._checks import positive, whole_number
from bayessearch.numerics.jit import Array, floats
from bayessearch.priors.base import CostPrior
from bayessearch.priors.hermite_kernels import hermite_law

_SCALE_MEDIAN, _SCALE_SD = 0.8, 0.5


def series_curves(
    points: Array, location: Array, scale: Array, theta: Array
) -> tuple[Array, Array]:
    """CDF and density at `points` of location + scale * X. Leading axes of the parameters stay."""
    x = (points - location[..., None]) / scale[..., None]
    cdf, density = hermite_law(
        floats(x.reshape(-1, x.shape[-1])), floats(theta.reshape(-1, theta.shape[-1]))
    )
    return cdf.reshape(x.shape), density.reshape(x.shape) / scale[..., None]


def series_cdf_variable(x: Any, theta: Any) -> Any:
    """The same CDF as a PyTensor expression, at standardised points `x`."""
    from bayessearch.numerics.kernel_op import KernelOp

    op = KernelOp.wrapping(hermite_law, "(b,j),(b,n)->(b,j),(b,j)", "dd")
    return op(x[None, :], theta[None, :])[0][0]  # type: ignore[index]


@dataclass(frozen=True)
class Hermite(CostPrior):
    """A squared Hermite series of the given `degree` times a normal density, in log cost.

    The first coefficient is one and the n-th has standard deviation `shrinkage / n`. As in
    `Mixture`, atoms at zero and at infinity hold the consumers whose costs prices cannot
    locate; `atom_sd=None` leaves them out.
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

    def _coefficients(self, name: str) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        scores = pm.Normal(f"{name}_score", shape=self.degree)
        shrunk = scores * self.shrinkage / np.arange(1, self.degree + 1)
        return pm.Deterministic(f"{name}_theta", pt.concatenate([[1.0], shrunk]))

    def table(self, name: str) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        low, high = self.log_range
        frame = pm.Data(f"{name}_frame", np.array([low + 0.6 * (high - low), (high - low) / 4]))
        location = pm.Deterministic(
            f"{name}_location", frame[0] + frame[1] * pm.Normal(f"{name}_location_score")
        )
        scale = pm.Deterministic(
            f"{name}_scale", _SCALE_MEDIAN * pt.exp(_SCALE_SD * pm.Normal(f"{name}_scale_score"))
        )
        points = pm.Data(f"{name}_log_costs", self.grid.log_costs)
        cdf = series_cdf_variable((points - location) / scale, self._coefficients(name))
        if self.atom_sd is None:
            return cdf
        raw = 0.25 * pt.exp(self.atom_sd * pm.Normal(f"{name}_atom_score", shape=2))
        atoms = pm.Deterministic(f"{name}_atom", raw / (1 + raw.sum()))
        return atoms[0] + (1 - atoms.sum()) * cdf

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
        return atoms[0][..., :1] + mass * cdf, mass * density

    def describe(self) -> str:
        atoms = (
            "no atoms"
            if self.atom_sd is None
            else f"atoms at zero and infinity with log-weight sd {self.atom_sd:g}"
        )
        return (
            f"Hermite series of degree {self.degree} in log cost, located within "
            f"{self._range_in_words()}, with a lognormal scale (median {_SCALE_MEDIAN:g}, log sd "
            f"{_SCALE_SD:g}); coefficient n with sd {self.shrinkage:g}/n; {atoms}."
        )
