"""A mixture of fixed kernels with smoothly varying weights."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats
from scipy.special import ndtr

from bayessearch._checks import positive, whole_number
from bayessearch.costs.prior import CostPrior
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor
from bayessearch.numerics.jit import Array

_SUPPORT_LENGTH = 5.0
# About how well a few hundred prices fix one smooth shape of the log weights of firms' costs.
_RESOLUTION = 1.0
# The prior median of each atom's mass, relative to the kernels'.
_ATOM_MASS = 0.25
# A prior whose correlation length is half as long has sds that are half as large again.
# A far rougher prior lets G fit every cluster of prices, and each way of doing so is a mode.
_MOST_ROUGHNESS, _SD_POWER = 2.5, 0.6


def matern_factor(places: Array) -> Array:
    """A square root of the Matern 5/2 correlation, at places in units of the correlation length."""
    distance = np.sqrt(5) * np.abs(places[:, None] - places)
    values, vectors = np.linalg.eigh((1 + distance + distance**2 / 3) * np.exp(-distance))
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


@dataclass(frozen=True)
class Mixture(CostPrior):
    r"""Normal kernels in log cost at fixed places, and an atom at zero and at infinity.

    For firms' costs, whose support is bounded, the kernels are Beta densities and there are no
    atoms. The support then counts as five units long, and the process's own standard deviation is
    estimated.

    Parameters
    ----------
    components : int, default 20
        How many kernels there are. Their log weights are a Gaussian process.
    amplitude : float, default 2
        The standard deviation of that process.
    smoothness : float, default 1
        Its correlation length, in log cost.
    atom_sd : float, default 1.5
        The standard deviation of each atom's log weight, around the value that gives it a quarter
        of the kernels' mass.
    cost_range : (float, float), optional
        The costs between which the prior is flexible. By default they come from the prices.
    trend_sd : float, default 1.5
        For firms' costs, the standard deviation of the rise in log weights across the support.
    most_roughness : float, optional
        The roughness is estimated between 1 and this. It divides `smoothness`, and its power 0.6
        multiplies `amplitude` and `atom_sd`. By default this is 2.5 in the nonsequential model
        unless prices are exact, and 1 elsewhere.

    Notes
    -----
    .. math:: G(c) = w_0 + \sum_j w_j \, \Phi\big((\log c - \mu_j) / s\big)

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> model = bs.NonsequentialSearch(data, search_cost=bs.Mixture(smoothness=0.5))
    """

    components: int = 20
    amplitude: float = 2.0
    smoothness: float = 1.0
    atom_sd: float = 1.5
    trend_sd: float = field(default=1.5, kw_only=True)
    most_roughness: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "components", whole_number("components", self.components, 2, 200))
        for name in ("amplitude", "smoothness", "atom_sd"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        object.__setattr__(self, "trend_sd", positive("trend_sd", self.trend_sd, or_zero=True))
        if self.most_roughness is not None:
            if (most := positive("most_roughness", self.most_roughness)) < 1:
                raise InputError(f"most_roughness must be 1 or more; got {most:g}.")
            object.__setattr__(self, "most_roughness", most)

    def scaled_to(self, low: float, high: float, rough: bool = False) -> Self:
        most = self.most_roughness or (_MOST_ROUGHNESS if rough else 1.0)
        return replace(super().scaled_to(low, high), most_roughness=most)

    @property
    def is_flexible(self) -> bool:
        return True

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

    @property
    def _factor(self) -> Array:
        return self.amplitude * matern_factor(self._centres / self.smoothness)

    def _weighted(self, name: str, shape: Any, atoms: Any) -> Any:
        raw = pt.concatenate([shape / shape.sum(), _ATOM_MASS * pt.exp(self.atom_sd * atoms)])
        weights = pm.Deterministic(f"{name}_weight", raw / raw.sum())
        return weights @ pm.Data(f"{name}_kernels", self._kernels(self.grid.log_costs)[0])

    def _of_unknown_roughness(self, name: str) -> Tensor:
        """The process as a cosine series, with the spectrum of the Matern 5/2 correlation."""
        n, most = self.components, pm.Data(f"{name}_most_roughness", self.most_roughness)
        log_factor = pt.log(most) * pm.math.invprobit(pm.Normal(f"{name}_roughness_score"))
        pm.Deterministic(f"{name}_roughness", pt.exp(log_factor))
        waves = np.pi * np.arange(1, n) / n
        cosines = self.amplitude * np.sqrt(2) * np.cos(np.outer(np.arange(n) + 0.5, waves))
        frequency = waves * self.smoothness / (self._centres[1] - self._centres[0])
        falls = pm.Data(f"{name}_frequency", frequency) ** 2 * pt.exp(-2 * log_factor) / 5
        spectrum, size = (1 + falls) ** -3, pt.exp(_SD_POWER * log_factor)
        # The constant term changes no weight, but has its part of the variance.
        sds = size * pt.sqrt(spectrum / (0.5 + spectrum.sum()))
        logs = pm.Data(f"{name}_cosines", cosines) @ (sds * pm.Normal(f"{name}_score", shape=n - 1))
        return self._weighted(name, pt.exp(logs), size * pm.Normal(f"{name}_atom_score", shape=2))

    def table(self, name: str) -> Tensor:
        if (self.most_roughness or 1) > 1:
            return self._of_unknown_roughness(name)
        scores = pm.Normal(f"{name}_score", shape=self.components)
        atoms = pm.Normal(f"{name}_atom_score", shape=2)
        return self._weighted(name, pt.exp(pm.Data(f"{name}_factor", self._factor) @ scores), atoms)

    def variables(self, name: str) -> list[str]:
        return [f"{name}_weight"]

    def _log_cost_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        weights = draws[f"{name}_weight"].to_numpy()
        cdf, density = self._kernels(points)
        return weights @ cdf, weights @ density

    def describe(self) -> str:
        rough = (self.most_roughness or 1) > 1 and (
            f" An estimated roughness of 1 to {self.most_roughness:g} divides that length,"
            f" and its power {_SD_POWER:g} multiplies those sds."
        )
        return (
            f"Mixture of {self.components} lognormal kernels over {self._range_in_words()}; log "
            f"weights with sd {self.amplitude:g} and correlation length {self.smoothness:g}; atoms "
            f"at zero and infinity with log-weight sd {self.atom_sd:g}.{rough or ''}"
        )

    def _betas(self, points: Array) -> tuple[Array, Array]:
        """The Bernstein basis, whose even mixture is the uniform distribution."""
        k = np.arange(1, self.components + 1)[:, None]
        kernels = stats.beta(k, self.components + 1 - k)
        return kernels.cdf(points), kernels.pdf(points)

    @property
    def _roughness(self) -> tuple[float, float]:
        """Its prior median and log sd. Without a trend it has to supply any slope as well.

        Prices hardly tell a sharp lower edge from a thin tail, so needless roughness blurs it.
        """
        return (self.amplitude / 16, 1.5) if self.trend_sd else (self.amplitude / 4, 1.0)

    def bounded_table(self, name: str, points: Array, dims: str) -> Tensor:
        pm.modelcontext(None).add_coord(f"{name}_kernel", range(self.components))
        places = np.linspace(0, _SUPPORT_LENGTH, self.components) / self.smoothness
        sizes, shapes = np.linalg.eigh(matern_factor(places))
        median, sd = self._roughness
        roughness = pt.exp(pm.Normal(f"{name}_roughness", np.log(median), sd, dims=dims))
        # Far rougher weights fall on single kernels, and each choice of those is a mode.
        roughness /= 1 + roughness / (2 * self.amplitude)
        # A shape whose sd exceeds what the data allow is sampled on the data's scale. The prior is
        # the same, but a high roughness makes no funnel.
        sds = roughness[:, None] * pm.Data(f"{name}_sizes", sizes.clip(0))
        excess = pt.sqrt(1 + (sds / pm.Data(f"{name}_resolution", _RESOLUTION)) ** 2)
        scores = pm.Normal(f"{name}_score", 0, excess, dims=(dims, f"{name}_kernel"))
        logits = (scores * sds / excess) @ pm.Data(
            f"{name}_shapes", (shapes * np.sign(shapes[0])).T
        )
        if self.trend_sd:
            trend = pm.Data(
                f"{name}_trend", self.trend_sd * np.linspace(-0.5, 0.5, self.components)
            )
            logits += pm.Normal(f"{name}_trend_score", dims=dims)[:, None] * trend
        weights = pm.Deterministic(
            f"{name}_weight", pt.special.softmax(logits, axis=1), dims=(dims, f"{name}_kernel")
        )
        return weights @ pm.Data(f"{name}_kernels", self._betas(points)[0])

    def bounded_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        weights, (cdf, density) = draws[f"{name}_weight"].to_numpy(), self._betas(points)
        return np.minimum(weights @ cdf, 1), weights @ density

    def describe_bounded(self) -> str:
        median, sd = self._roughness
        trend = f"a linear trend (sd {self.trend_sd:g}), " if self.trend_sd else ""
        return (
            f"Mixture of {self.components} Beta kernels over the estimated support; log weights "
            f"with {trend}a lognormal sd (median {median:g}, log sd {sd:g}, held below "
            f"{2 * self.amplitude:g}) and a correlation length of "
            f"{self.smoothness / _SUPPORT_LENGTH:.0%} of the support."
        )
