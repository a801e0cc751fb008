"""What every prior on a cost distribution offers."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import xarray as xr
from scipy.interpolate import PchipInterpolator

from bayessearch._checks import one_of, positive
from bayessearch.costs.level import lift_curves
from bayessearch.errors import InputError
from bayessearch.graphs.evaluation import Evaluator
from bayessearch.graphs.variables import Tensor
from bayessearch.numerics.jit import Array
from bayessearch.numerics.table import CostGrid
from bayessearch.registry import PRIORS


@dataclass(frozen=True)
class CostPrior(ABC):
    """A prior on a distribution of costs.

    A prior of your own is a frozen dataclass that defines `table`, and whose fields are its
    options. Its `name` is that of its class, in lower case.

    Parameters
    ----------
    cost_range : (float, float), optional
        The costs between which the prior is flexible. By default they come from the prices.

    Examples
    --------
    >>> class Exponential(bs.CostPrior):
    ...     def table(self, name):
    ...         return 1 - pm.math.exp(-self.grid.costs / pm.LogNormal(f"{name}_mean"))
    """

    name: ClassVar[str]
    cost_range: tuple[float, float] | None = field(default=None, kw_only=True)

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lower())

    def __post_init__(self) -> None:
        if self.cost_range is not None:
            ends = tuple(
                positive("Each end of cost_range", end) for end in np.ravel(self.cost_range)
            )
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise InputError(f"cost_range must be (low, high); got {self.cost_range!r}.")
            object.__setattr__(self, "cost_range", ends)

    def scaled_to(self, low: float, high: float, rough: bool = False) -> Self:
        """This prior with its defaults resolved: for these costs, and a G that may be `rough`."""
        return self if self.cost_range else replace(self, cost_range=(low, high))

    @property
    def log_range(self) -> tuple[float, float]:
        if self.cost_range is None:
            raise InputError("Outside a built-in model a prior needs cost_range=(low, high).")
        return float(np.log(self.cost_range[0])), float(np.log(self.cost_range[1]))

    @property
    def grid(self) -> CostGrid:
        """The costs at which `table` gives the CDF, with room for cutoffs beyond the range."""
        low, high = np.exp(self.log_range)
        return CostGrid(low / 100, high * 10)

    @property
    def is_flexible(self) -> bool:
        """Whether a model may shift the CDF's logit. A parametric family would lose its form."""
        return False

    @abstractmethod
    def table(self, name: str) -> Tensor:
        """Add the prior's variables to the open PyMC model; return the CDF on `grid`."""

    def _alone(self, name: str) -> tuple[pm.Model, Tensor]:
        with pm.Model(model=None) as graph:
            return graph, self.table(name)

    def variables(self, name: str) -> list[str]:
        """The variables that `curves` needs."""
        return [each.name for each in self._alone(name)[0].free_RVs]

    def _log_cost_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        """The CDF and density of log cost, over (chain, draw, point). By default, from `table`."""
        graph, table = self._alone(name)
        return self._interpolated(Evaluator(graph, [table], draws.data_vars)(draws)[0], points)

    def _interpolated(self, tables: Array, points: Array) -> tuple[Array, Array]:
        grid = self.grid.log_costs
        curve, inside = PchipInterpolator(grid, tables, axis=-1), points.clip(grid[0], grid[-1])
        return curve(inside), curve(inside, 1) * (inside == points)

    def describe(self) -> str:
        """The prior in words, with its numbers."""
        return f"{self!r}."

    def bounded_table(self, name: str, points: Array, dims: str) -> Tensor:
        """Like `table`, for a cost scaled to [0, 1]: the CDF at `points`, with a row a `dims`."""
        raise InputError(f"{type(self).__name__} has no bounded_table, which firms' costs need.")

    def bounded_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        """The CDF and density of the scaled cost, over (chain, draw, row, point)."""
        raise InputError(f"{type(self).__name__} has no bounded_curves, which firms' costs need.")

    def describe_bounded(self) -> str:
        """The prior on a bounded cost in words, with its numbers."""
        return self.describe()

    def curves(self, draws: xr.Dataset, name: str, costs: Array) -> tuple[Array, Array]:
        """The CDF and the density of cost, over (chain, draw, cost). The density omits atoms."""
        safe = np.clip(costs, 1e-300, 1e300)
        if f"{name}_table" in draws:
            cdf, density = self._interpolated(draws[f"{name}_table"].to_numpy(), np.log(safe))
        else:
            cdf, density = self._log_cost_curves(draws, name, np.log(safe))
            if f"{name}_lift" in draws:
                cdf, density = lift_curves(cdf, density, draws[f"{name}_lift"].to_numpy())
        cdf = np.where(np.isposinf(costs), 1.0, np.clip(cdf, 0, 1))
        return np.where(costs < 0, 0.0, cdf), np.where(costs <= 0, 0.0, density / safe)

    def _range_in_words(self) -> str:
        if self.cost_range is None:
            return "a range taken from the prices"
        return f"costs {self.cost_range[0]:.3g} to {self.cost_range[1]:.3g}"


def as_prior(name: str, prior: object) -> CostPrior:
    """A prior from an option: None for the default, an instance, a name, or its saved form."""
    if isinstance(prior, CostPrior):
        return prior
    if prior is None or isinstance(prior, str):
        prior = {"kind": prior or "mixture"}
    if not (isinstance(prior, dict) and "kind" in prior):
        raise InputError(f"{name} must be a prior, such as bayessearch.Mixture(); got {prior!r}.")
    kind, settings = PRIORS[prior["kind"]], {k: v for k, v in prior.items() if k != "kind"}
    for key in settings:
        one_of(f"An option of {kind.__name__}", key, [each.name for each in fields(kind)])
    return kind(**settings)


def saved_form(prior: CostPrior) -> dict[str, Any]:
    return {"kind": prior.name, **asdict(prior)}
