"""The truth behind a simulation, in a form that plots and `compare` take."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch.numerics.distributions import as_cdf
from bayessearch.results.curves import as_costs, over_costs
from bayessearch.results.estimate import PointValues


@dataclass(frozen=True, eq=False)
class TrueSearchCost(PointValues):
    """The search costs behind a simulation, answering the same curve methods as a fit."""

    search_cost: Any

    @property
    def label(self) -> str:
        return "truth"

    def search_cost_cdf(self, cost: ArrayLike) -> xr.DataArray:
        costs = as_costs(cost)
        return over_costs(
            as_cdf("search_cost_cdf", self.search_cost)(costs), costs, "search_cost_cdf"
        )

    def search_cost_pdf(self, cost: ArrayLike) -> xr.DataArray:
        costs = as_costs(cost)
        if hasattr(self.search_cost, "pdf"):
            return over_costs(self.search_cost.pdf(costs), costs, "search_cost_pdf")
        step = 1e-5 * np.maximum(costs, 1e-12)
        rise = (
            self.search_cost_cdf(costs + step).data
            - self.search_cost_cdf(np.maximum(costs - step, 0)).data
        )
        return over_costs(rise / (2 * step), costs, "search_cost_pdf")
