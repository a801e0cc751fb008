"""How the search-cost distribution G differs between markets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm

from bayessearch.costs.level import Level
from bayessearch.costs.prior import CostPrior
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array


class CostTables(NamedTuple):
    """Market m has G_m(c) = `cdf[row[m]]` at c / `scale[m]`.

    Parameters
    ----------
    cdf : tensor
        Over (row, cost), at the costs of the prior's `grid`.
    row : tensor, optional
        By default there is one row for all markets, or one for each.
    scale : tensor, optional
        A factor on each market's search costs.

    Examples
    --------
    >>> costs = bs.CostGrid(0.01, 100).costs
    >>> tables = bs.CostTables(1 - np.exp(-costs[None]), scale=np.array([1.0, 2.0]))
    """

    cdf: Tensor
    row: Tensor | None = None
    scale: Tensor | None = None


@dataclass(frozen=True, eq=False)
class CostProcess(ABC):
    """Each market's distribution of search costs.

    Parameters
    ----------
    prior : CostPrior
        That of the common distribution. A fit reports its variables `search_cost`.
    level : Level, optional
        A prior on how many consumers compare prices, which `common_table` applies.

    Examples
    --------
    >>> class Common(bs.CostProcess):
    ...     def tables(self):
    ...         return bs.CostTables(self.common_table()[None])
    """

    # The name of the distribution that has the level.
    shifted: ClassVar[str] = "search_cost"

    prior: CostPrior
    level: Level | None = field(default=None, kw_only=True)

    def common_table(self) -> Tensor:
        """Add the prior's variables to the open PyMC model, and return the common G."""
        cdf = self.prior.table("search_cost")
        if self.level is None:
            return cdf
        return self.level.lifted("search_cost", cdf, self.prior.grid, self.level.log_ratio())

    @abstractmethod
    def tables(self) -> CostTables:
        """Add the variables to the open PyMC model, and return each market's G."""

    def groups(self, markets: int) -> Array:
        """A number for each market. Markets with the same one have the same G."""
        return np.arange(markets)

    def describe(self) -> list[str]:
        """The assumptions in words, with their numbers."""
        level = f" {self.level.describe()}" if self.level else ""
        return [f"Search costs: {self.prior.describe()}{level}"]


class Pooled(CostProcess):
    """All markets have one G."""

    def tables(self) -> CostTables:
        return CostTables(self.common_table()[None, :])

    def groups(self, markets: int) -> Array:
        return np.zeros(markets, int)


def name_cdf(cdf: Tensor, prior: CostPrior) -> None:
    """Add a CDF on the prior's grid to the open model, so that ArviZ can draw its band."""
    (low, high), costs = np.exp(prior.log_range), prior.grid.costs
    inside = np.flatnonzero((low <= costs) & (costs <= high))
    pm.modelcontext(None).add_coord("cost", costs[inside])
    pm.Deterministic("search_cost_cdf", cdf[held(inside)], dims="cost")
