"""What every prior on a cost distribution offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayessearch._checks import positive
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.numerics.table import CostGrid


@dataclass(frozen=True)
class CostPrior(ABC):
    """`cost_range` is where the prior is flexible. Left out, a model takes it from the prices."""

    cost_range: tuple[float, float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.cost_range is not None:
            ends = tuple(
                positive("Each end of cost_range", end) for end in np.ravel(self.cost_range)
            )
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise InputError(f"cost_range must be (low, high); got {self.cost_range!r}.")
            object.__setattr__(self, "cost_range", ends)

    def scaled_to(self, low: float, high: float) -> Self:
        """This prior over the given costs, unless it has a range of its own."""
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

    @abstractmethod
    def table(self, name: str) -> Any:
        """Add the prior's variables to the open PyMC model; return the CDF on `grid`."""

    def tilted_table(self, name: str, log_tilt: Any) -> Any:
        """`table`, for data that fix the density divided by exp(`log_tilt`), given on `grid`.

        The prior is the same. A family may use the tilt to choose easier coordinates.
        """
        return self.table(name)

    @abstractmethod
    def variables(self, name: str) -> list[str]:
        """The variables that `curves` needs."""

    @abstractmethod
    def _log_cost_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        """The CDF and density of log cost, over (chain, draw, point)."""

    @abstractmethod
    def describe(self) -> str:
        """The prior in words, with its numbers."""

    @abstractmethod
    def bounded_table(self, name: str, points: Array, dims: str) -> Any:
        """Like `table`, for a cost scaled to [0, 1]: the CDF at `points`, a row for each of
        `dims`.
        """

    @abstractmethod
    def bounded_variable(self, name: str) -> str:
        """The variable that `bounded_curves` needs."""

    @abstractmethod
    def bounded_curves(self, draws: xr.Dataset, name: str, points: Array) -> tuple[Array, Array]:
        """The CDF and density of the scaled cost, over (chain, draw, row, point)."""

    @abstractmethod
    def describe_bounded(self) -> str:
        """The prior on a bounded cost in words, with its numbers."""

    def curves(self, draws: xr.Dataset, name: str, costs: Array) -> tuple[Array, Array]:
        """The CDF and the density of cost, over (chain, draw, cost). The density omits atoms."""
        safe = np.clip(costs, 1e-300, 1e300)
        cdf, density = self._log_cost_curves(draws, name, np.log(safe))
        cdf = np.where(np.isposinf(costs), 1.0, np.clip(cdf, 0, 1))
        return np.where(costs < 0, 0.0, cdf), np.where(costs <= 0, 0.0, density / safe)

    def _range_in_words(self) -> str:
        if self.cost_range is None:
            return "a range taken from the prices"
        return f"costs {self.cost_range[0]:.3g} to {self.cost_range[1]:.3g}"
