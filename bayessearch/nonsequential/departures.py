"""Markets that depart from the common G in how many consumers compare prices.

Given its range of prices, that is the same as a departure in a market's margin. Two things predict
the log margin: the common G, and the other markets' margins. Each has an estimated sd, and the
prior is the normal that weighs the two by their precisions. The logit of the market's G is then
shifted to give that margin.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.costs.level import Level
from bayessearch.graphs.kernel_op import kernel_op, varying
from bayessearch.graphs.variables import Tensor, data
from bayessearch.nonsequential.kernels import margin
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.observation.scales import Scales

_SEARCH_MEDIAN, _SEARCH_SD = 0.1, 1.25
_LEAST_MARGIN_MEDIAN, _MARGIN_SD = 0.2, 1.0

_EACH = varying("markets")
gap_of = kernel_op(margin.gap_of, margin=_EACH, depth=_EACH, returns={"gap": _EACH})


@dataclass(frozen=True, eq=False)
class Departures:
    scales: Scales
    level: Level
    known_cost: KnownCost

    @property
    def _margin_median(self) -> float:
        """Markets of unlike products differ in their ranges of prices as much as in margins."""
        return max(float(np.log(self.scales.spread).std()), _LEAST_MARGIN_MEDIAN)

    def _prior(self, pooled: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and sd of each log margin, of which the common G predicts `pooled`."""
        scales = self.scales
        facts = [np.median(scales.spread), np.median(scales.centre - scales.low)]
        typical = data("typical_market", [*facts, self._margin_median])
        ratio = pt.exp(self.level.log_ratio())
        common = margin.log_margin(typical[0] * ratio, typical[1], pt)
        search = _SEARCH_MEDIAN * pt.exp(_SEARCH_SD * pm.Normal("search_spread_score"))
        alike = typical[2] * pt.exp(_MARGIN_SD * pm.Normal("margin_spread_score"))
        weight = pm.Deterministic("margin_pooling", search**2 / (search**2 + alike**2))
        sd = pm.Deterministic("margin_spread", alike * pt.sqrt(weight))
        return pooled + weight * (common - pooled), sd

    def _recorded(self, low: Tensor, depth: Tensor) -> tuple[Tensor, Tensor]:
        """Roughly, the log margin that a recorded cost gives and its precision, or zero."""
        known = self.known_cost
        sd = data("cost_sd", known.sd)
        gap = sd * (0.3 + pt.softplus((low - known.centre()) / sd))
        precision = (
            data("cost_is_known", 1.0 * known.known) / (sd * margin.margin_slope(gap, depth)) ** 2
        )
        return margin.log_margin(gap, depth, pt), precision

    def ratio(self, pooled_ratio: Tensor, low: Tensor, high: Tensor) -> Tensor:
        """Add the priors to the open model, and return each market's m."""
        depth = data("mean_price", self.scales.centre) - low
        mean, sd = self._prior(margin.log_margin(pooled_ratio * (high - low), depth, pt))
        if self.known_cost.mean is None:
            own = mean + sd * pm.Normal("margin_score", dims="market")
        else:
            # A known cost confines a margin to a thin shell. These coordinates follow the shell,
            # and leave the prior as it is.
            recorded, precision = self._recorded(low, depth)
            width = (precision + sd**-2) ** -0.5
            shift = (recorded - mean) * precision * width
            score = pm.Normal("margin_score", -shift, sd / width, dims="market")
            own = mean + width * (score + shift)
        return gap_of(own, depth) / (high - low)

    def describe(self) -> str:
        return (
            "Each market's G has its logit shifted too. Its log margin is normal around what the "
            f"common G implies (lognormal sd with median {_SEARCH_MEDIAN:g}, log sd "
            f"{_SEARCH_SD:g}) and around the markets' common margin (median "
            f"{self._margin_median:.2g}, log sd {_MARGIN_SD:g}), weighted by precision."
        )
