"""The level of G as a parameter of its own.

Prices fix the shape of G far better than its level, which decides the ratio

    m = (lowest price - marginal cost) / (valuation - lowest price)
      = (1 - G(c_1)) / (G(c_1) + the sum of G(c_k))

Under a flexible prior, m is a narrow by-product of many weights, and the draws follow a thin,
curved ridge. So m has its own prior, and the logit of the flexible prior's G is shifted until a
typical market has that m.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from bayessearch.costs import level_kernels
from bayessearch.graphs.kernel_op import kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, data
from bayessearch.numerics.jit import Array, integers
from bayessearch.numerics.table import CostGrid

# Where 95% of the default prior on m lies.
RATIOS = (0.01, 5.0)


def lift_cdf(cdf: Any, factor: Any) -> Any:
    """The CDF with its odds multiplied by `factor`. For NumPy and PyTensor alike."""
    return factor * cdf / (1 + (factor - 1) * cdf)


def lift_curves(cdf: Array, density: Array, lift: Array) -> tuple[Array, Array]:
    """A CDF and its density over (chain, draw, cost), with each draw's logit shifted by `lift`."""
    factor = np.exp(lift)[..., None]
    return lift_cdf(cdf, factor), factor * density / (1 + (factor - 1) * cdf) ** 2


lift_to_ratio = kernel_op(
    level_kernels.lift_to_ratio,
    cdf=varying("costs"),
    cutoffs=whole("cutoffs"),
    log_ratio=varying("one"),
    returns={"lifted": varying("costs"), "lift": varying("one")},
)


@dataclass(frozen=True, eq=False)
class Level:
    """A lognormal prior on m in a market with these `cutoffs`."""

    cutoffs: Array
    log_median: float = float(np.log(RATIOS).mean())
    log_sd: float = float(np.ptp(np.log(RATIOS))) / 3.92

    def log_ratio_at(self, score: Tensor) -> Tensor:
        return self.log_median + self.log_sd * score

    def log_ratio(self) -> Tensor:
        """Add the prior to the open PyMC model, unless it is there, and return log m."""
        model = pm.modelcontext(None)
        if "ratio_score" not in model.named_vars:
            data("ratio_prior", [self.log_median, self.log_sd])
            pm.Normal("ratio_score")
        return model["ratio_prior"][0] + model["ratio_prior"][1] * model["ratio_score"]

    def places(self, grid: CostGrid) -> Array:
        """Those of the cutoffs in a table."""
        return integers(np.abs(grid.log_costs - np.log(self.cutoffs)[:, None]).argmin(axis=1))

    def lifted(self, name: str, cdf: Tensor, grid: CostGrid, log_ratio: Tensor) -> Tensor:
        """The table `cdf` of the prior `name`, shifted to that ratio."""
        cutoffs = data(f"{name}_cutoff", self.places(grid))
        lifted, lift = lift_to_ratio(cdf, cutoffs, log_ratio[None])
        pm.Deterministic(f"{name}_lift", lift[0])
        return lifted

    def describe(self) -> str:
        low, high = np.exp(self.log_ratio_at(np.array([-1.96, 1.96])))
        return (
            "Its logit is shifted so that, in a typical market, the lowest price exceeds marginal "
            f"cost by {low:.2g} to {high:.2g} times the range of prices (lognormal, 95%)."
        )
