"""The prior on the purchase policy: smooth in log cost, and changing over time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtr

from bayessearch.costs.mixture import matern_factor
from bayessearch.costs.prior import CostPrior
from bayessearch.dynamic.kernels import cell_costs
from bayessearch.graphs.variables import data
from bayessearch.numerics.jit import Array

_RAMPS = 4
_LEVEL_SD, _LEVEL_CHANGE_SD = 1.0, 0.7
_SLOPE_CHANGE_SD = 0.4


@dataclass(frozen=True, eq=False)
class Policy:
    """At each of a few knots in time, the logit of buying is a level plus smooth ramps in log cost.

    Between knots the chance of buying is interpolated, which keeps a decreasing policy decreasing.
    """

    kind: str
    knots: int
    steps: int
    prior: CostPrior

    def ramps(self, costs: Array) -> Array:
        edges = np.linspace(*self.prior.log_range, _RAMPS + 1)
        centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        return np.vstack(
            [np.ones(costs.size), ndtr(2 * (np.log(costs) - centres[:, None]) / width) - 0.5]
        )

    @property
    def cell_ramps(self) -> Array:
        return self.ramps(cell_costs(self.prior.grid.costs))

    @property
    def in_time(self) -> Array:
        """The weight of each knot at each step."""
        position = np.linspace(0, self.knots - 1, self.steps)
        return np.maximum(1 - np.abs(position[:, None] - np.arange(self.knots)), 0)

    @staticmethod
    def chances(terms: Any, ramps: Any, in_time: Any, xp: Any = np) -> Any:
        """The chance of buying over (steps, costs)."""
        return in_time @ (1 / (1 + xp.exp(-(terms @ ramps))))

    def _slopes(self, change: Any) -> Any:
        """A steeper fall would let most consumers never buy, and the first G rule the panel."""
        free = pm.Normal("policy_slope_score", shape=_RAMPS) + _SLOPE_CHANGE_SD * change
        return -pt.softplus(free) if self.kind == "decreasing" else free

    def variable(self) -> tuple[Any, Any]:
        """Add the prior to the open model. Return the chances (steps, cells) and their mean."""
        pm.modelcontext(None).add_coords(
            {"knot": range(self.knots), "policy_term": range(_RAMPS + 1)}
        )
        factor = data(
            "policy_factor", matern_factor(np.arange(self.knots) / 1.5) * (self.knots > 1)
        )
        change = factor @ pm.Normal("policy_change_score", dims=("knot", "policy_term"))
        level = _LEVEL_SD * pm.Normal("policy_level_score") + _LEVEL_CHANGE_SD * change[:, 0, None]
        slopes = self._slopes(change[:, 1:])
        terms = pm.Deterministic(
            "policy_terms", pt.concatenate([level, slopes], axis=1), dims=("knot", "policy_term")
        )
        ramps = data("policy_ramps", self.cell_ramps)
        return (
            self.chances(terms, ramps, data("policy_in_time", self.in_time), pt),
            self.chances(terms, ramps, data("policy_on_average", self.in_time.mean(axis=0)), pt),
        )

    def describe(self) -> str:
        slopes = {
            "free": "each rises or falls by a standard normal amount",
            "decreasing": "each falls by the softplus of a standard normal amount",
        }[self.kind]
        time = (
            f"It changes between {self.knots} knots in time (sd {_LEVEL_CHANGE_SD:g} for the "
            f"level, {_SLOPE_CHANGE_SD:g} for the ramps)"
            if self.knots > 1
            else "It is constant over time"
        )
        return (
            f"Purchase policy ({self.kind}): its logit is a level (sd {_LEVEL_SD:g}) plus "
            f"{_RAMPS} ramps in log cost; {slopes}. {time}."
        )
