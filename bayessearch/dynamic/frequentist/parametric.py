"""A parametric population that violates the bounds least: the paper's equation (10)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import brentq, least_squares
from scipy.special import expit

from bayessearch._checks import whole_number
from bayessearch._text import listed
from bayessearch.data.price_data import PriceData
from bayessearch.dynamic.frequentist.envelope import Bounds, bounds
from bayessearch.errors import InputError
from bayessearch.numerics.distributions import Blend
from bayessearch.numerics.jit import Array
from bayessearch.parallel.replication import resolve_seed
from bayessearch.results.curves import as_costs, over_costs
from bayessearch.results.estimate import Estimate

_REACH = 10.0


def _member(family: Any, x: Array, unit: float) -> tuple[Blend, dict[str, float]]:
    """A distribution and its parameters from unconstrained values.

    Scales are relative to `unit`.
    """
    if family == "mixture":
        order = np.argsort(x[:2])
        means, weights = unit * np.exp(x[:2])[order], np.array([expit(x[2]), expit(-x[2])])[order]
        named = {"low mean": means[0], "high mean": means[1], "weight of the low mean": weights[0]}
        return Blend([stats.expon(scale=mean) for mean in means], weights.tolist()), named
    named = {**dict(zip(_shapes(family), np.exp(x[1:]), strict=True)), "scale": unit * np.exp(x[0])}
    return Blend([family(**named)], [1.0]), named


def _shapes(family: Any) -> list[str]:
    return family.shapes.replace(" ", "").split(",") if family.shapes else []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parametric(Estimate):
    """`distribution` has `cdf` and `pdf`, and `criterion` is the sum of squared violations."""

    distribution: Blend
    parameters: dict[str, float]
    criterion: float
    family: Any
    bounds: Bounds

    def search_cost_cdf(self, cost: ArrayLike) -> xr.DataArray:
        return over_costs(self.distribution.cdf(as_costs(cost)), as_costs(cost), "search_cost_cdf")

    def search_cost_pdf(self, cost: ArrayLike) -> xr.DataArray:
        return over_costs(self.distribution.pdf(as_costs(cost)), as_costs(cost), "search_cost_pdf")

    def quantile(self, level: float) -> float:
        ends = [float(part.ppf(level)) for part in self.distribution.parts]
        if np.ptp(ends) <= 1e-9 * max(ends):
            return ends[0]
        return brentq(lambda cost: self.distribution.cdf(cost) - level, min(ends), max(ends))

    @property
    def moments(self) -> dict[str, float]:
        weights, parts = self.distribution.weights, self.distribution.parts
        mean, square = (
            float(np.dot(weights, [part.moment(order) for part in parts])) for order in (1, 2)
        )
        return {"mean": mean, "median": self.quantile(0.5), "variance": square - mean**2}

    def named_values(self) -> dict[str, xr.DataArray]:
        quartiles = xr.DataArray(
            [self.quantile(level) for level in (0.25, 0.5, 0.75)], {"level": [0.25, 0.5, 0.75]}
        )
        return {
            **{name: xr.DataArray(value) for name, value in self.parameters.items()},
            "quantile of H": quartiles,
        }

    def resampled(self, rng: np.random.Generator) -> "Parametric":
        return _fit(self.bounds.resampled(rng), self.family, 4, rng)


def _fit(found: Bounds, family: Any, starts: int, rng: np.random.Generator) -> Parametric:
    costs, lower, upper = found.at_cutoffs()
    unit = float(np.quantile(costs, 0.9))

    def violations(x: Array) -> Array:
        cdf = np.nan_to_num(_member(family, x, unit)[0].cdf(costs), nan=2.0)
        return np.concatenate([np.maximum(lower - cdf, 0), np.maximum(cdf - upper, 0)])

    size = 3 if family == "mixture" else 1 + len(_shapes(family))
    fits = [
        least_squares(violations, guess, bounds=(-_REACH, _REACH), ftol=1e-7)
        for guess in rng.normal(0, 1.5, (starts, size)).clip(-5, 5)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    distribution, parameters = _member(family, best.x, unit)
    name = "two exponentials" if family == "mixture" else family.name
    notes = [
        f"Family: {name}, with {listed(f'{key} {value:.4g}' for key, value in parameters.items())}."
    ]
    bounded = bool(np.abs(best.x).max() > _REACH - 1)
    if bounded:
        notes.append("A parameter is at the boundary of its range.")
    if best.cost < 1e-12:
        notes.append(
            "No bound is violated, so other parameters fit equally well: they are not identified."
        )
    return Parametric(
        label="NLS",
        converged=bool(best.success) and found.converged,
        on_boundary=bounded,
        notes=tuple(notes),
        distribution=distribution,
        parameters=parameters,
        criterion=2 * float(best.cost),
        family=family,
        bounds=found,
    )


def nls(
    data: PriceData | Bounds,
    *,
    family: Any = "mixture",
    starts: int = 8,
    seed: int | None = 0,
    **options: Any,
) -> Parametric:
    """Fit H by least squares on the violations of the adjacent-period bounds.

    Parameters
    ----------
    data : PriceData or Bounds
        The result of `bounds` is reused.
    family : {"exponential", "mixture"} or a SciPy family, default "mixture"
        The mixture is of two exponentials. Of a family such as `scipy.stats.gamma`, the scale and
        the positive shapes are fitted.
    starts : int, default 8
    seed : int or None, default 0
    **options
        Keywords of `bounds`.

    Returns
    -------
    Parametric
        An `Estimate` with `parameters`, `moments` and `search_cost_cdf`.

    Examples
    --------
    >>> data, truth = bs.dynamic.simulate(periods=6, firms=5, seed=1)
    >>> moments = bs.dynamic.nls(data, family="exponential", firms=5).moments
    """
    family = stats.expon if family == "exponential" else family
    if family != "mixture" and not isinstance(family, stats.rv_continuous):
        raise InputError(
            "family must be 'exponential', 'mixture' or a SciPy family such as "
            f"scipy.stats.gamma; got {family!r}."
        )
    if isinstance(data, Bounds) and options:
        raise InputError(
            f"These bounds are already estimated, so {listed(options)} cannot apply. Pass it to "
            "bounds."
        )
    found = data if isinstance(data, Bounds) else bounds(data, seed=seed, **options)
    return _fit(
        found, family, whole_number("starts", starts, 1), np.random.default_rng(resolve_seed(seed))
    ).announced()
