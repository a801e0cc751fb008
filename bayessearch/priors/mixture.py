"""A mixture of fixed kernels with smoothly varying weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayessearch._checks import positive, whole_number
from bayessearch.numerics.jit import Array
from bayessearch.priors.base import CostPrior


@dataclass(frozen=True)
class Mixture(CostPrior):
    """Normal kernels in log cost at fixed places, and an atom at zero and at infinity.

    The kernels' log weights are a Gaussian process with standard deviation `amplitude` and
    correlation length `smoothness`, in log cost. Each atom's log weight has standard deviation
    `atom_sd`, around the value that gives it a quarter of the kernels' mass.
    """

    components: int = 20
    amplitude: float = 2.0
    smoothness: float = 1.0
    atom_sd: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "components", whole_number("components", self.components, 2, 200))
        for name in ("amplitude", "smoothness", "atom_sd"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))

    @property
    def _centres(self) -> Array:
        return np.linspace(*self.log_range, self.components)

    def _kernels(self, points: Array) -> tuple[Array, Array]:
        """Each component's CDF and density in log cost; the two atoms come last."""
        centres = self._centres
        sd = 0.8 * (centres[1] - centres[0])
        z = (points - centres[:, None]) / sd
        atoms = np.zeros((2, points.size))
        density = np.exp(-0.5 * z**2) / (sd * np.sqrt(2 * np.pi))
        return np.vstack([ndtr(z), atoms + [[1], [0]]]), np.vstack([density, atoms])

    def _factor(self, places: Array) -> Array:
        """A square root of the kernels' Matern 5/2 covariance."""
        distance = np.sqrt(5) * np.abs(places[:, None] - places) / self.smoothness
        correlation = (1 + distance + distance**2 / 3) * np.exp(-distance)
        values, vectors = np.linalg.eigh(correlation)
        return self.amplitude * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def table(self, name: str) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        scores = pm.Normal(f"{name}_score", shape=self.components)
        atoms = pm.Normal(f"{name}_atom_score", shape=2)
        shape = pt.exp(pm.Data(f"{name}_factor", self._factor(self._centres)) @ scores)
        raw = pt.concatenate([shape / shape.sum(), 0.25 * pt.exp(self.atom_sd * atoms)])
        weights = pm.Deterministic(f"{name}_weight", raw / raw.sum())
        return weights @ pm.Data(f"{name}_kernels", self._kernels(self.grid.log_costs)[0])

    def variables(self, name: str) -> list[str]:
        return [f"{name}_weight"]

    def _log_cost_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        weights = draws[f"{name}_weight"].to_numpy()
        cdf, density = self._kernels(points)
        return weights @ cdf, weights @ density

    def describe(self) -> str:
        return (
            f"Mixture of {self.components} lognormal kernels over {self._range_in_words()}; log "
            f"weights with sd {self.amplitude:g} and correlation length {self.smoothness:g}; atoms "
            f"at zero and infinity with log-weight sd {self.atom_sd:g}."
        )
