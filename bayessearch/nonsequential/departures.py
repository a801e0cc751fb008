"""Markets that depart from the common G in the scale of search costs and in how many compare.

Given its range of prices, the second is the same as a departure in a market's margin. Two things
predict the log margin: the common G, and a margin that all markets share. The prior is normal
around their weighted mean, with an estimated weight and sd. The logit of the market's G is then
shifted to give that margin.

Nothing here reads a tensor's shape. PyMC rewrites shapes in a likelihood but not in a potential,
and the equilibrium would then be solved once for each.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.costs.level import Level
from bayessearch.graphs.kernel_op import kernel_op, varying
from bayessearch.graphs.variables import Tensor, data, held
from bayessearch.nonsequential.kernels import margin
from bayessearch.nonsequential.known_cost import KnownCost
from bayessearch.numerics.jit import Array
from bayessearch.observation.scales import Scales

# The lognormal priors on the two sds, as medians and log sds.
_OF_SCALE, _OF_MARGIN = (0.2, 0.8), (0.15, 0.7)
_WEIGHT_SD = 2.0
# Roughly how much one price says about a market's log scale. It affects only the coordinates.
_PRECISION_OF_A_PRICE = 0.15

_EACH = varying("markets")
gap_of = kernel_op(margin.gap_of, margin=_EACH, depth=_EACH, returns={"gap": _EACH})


def _spread(name: str, median: float, log_sd: float) -> Tensor:
    return pm.Deterministic(name, median * pt.exp(log_sd * pm.Normal(f"{name}_score")))


def _normal(name: str, mean: Tensor, sd: Tensor, guess: Tensor, precision: Tensor) -> Tensor:
    """A normal for each market, which the data put near a `guess` with about that `precision`.

    Its coordinates are those in which the posterior would then be a standard normal. They leave the
    prior as it is, and avoid both the funnel of a small sd and the thin shell of precise data.
    """
    width = (precision + sd**-2) ** -0.5
    shift = (guess - mean) * precision * width
    return mean + width * (pm.Normal(name, -shift, sd / width, dims="market") + shift)


def ratio_without_lift(shares: Tensor, odds: Tensor) -> Tensor:
    """The m that the common G gives at the cutoffs which gave these `shares` under those `odds`.

    The common G's own equilibrium would be more exact, but it jumps where G is steep.
    """
    more = pt.cumsum(shares[:, :0:-1], axis=1)[:, ::-1]
    total = more + odds[:, None] * pt.cumsum(shares[:, :-1], axis=1)
    plain = more / total
    return odds * shares[:, 0] / total[:, 0] / (plain[:, 0] + plain.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Departures:
    scales: Scales
    counts: Array
    level: Level
    known_cost: KnownCost

    def scale(self, expected: Tensor, width: Tensor) -> Tensor:
        """Add the prior to the open model, and return the factor on each market's search costs.

        Prices inform their range over that factor, so it follows a market's ends between modes.
        """
        typical = data("typical_log_range", np.log(self.scales.spread).mean())
        precision = data("scale_precision", _PRECISION_OF_A_PRICE * self.counts)
        sd, guess = _spread("scale_spread", *_OF_SCALE), pt.log(width) - typical
        return pt.exp(_normal("scale_score", pt.log(expected), sd, guess, precision))

    def typical_ratio(self) -> Tensor:
        """The prior's own m, for each market."""
        return pt.exp(self.level.log_ratio()) * data("each_market", np.ones(self.counts.size))

    def _expected_margin(self, pooled_ratio: Tensor, depth: Tensor) -> Tensor:
        """The average follows the prior's own m. In the common G it would be a curved ridge."""
        ranges = [self.scales.spread, self.scales.centre - self.scales.low]
        seen, typical = data("seen_ranges", ranges), held(np.exp(np.log(ranges).mean(axis=1)))
        common = margin.log_margin(typical[0] * pt.exp(self.level.log_ratio()), typical[1], pt)
        gap = pooled_ratio * seen[0]
        average = margin.log_margin(gap, seen[1], pt).sum() / held(float(self.counts.size))
        own = margin.log_margin(gap, depth, pt) - average
        weight = pt.sigmoid(_WEIGHT_SD * pm.Normal("margin_pooling_score"))
        return common + (1 - pm.Deterministic("margin_pooling", weight)) * own

    def _recorded(self, low: Tensor, depth: Tensor) -> tuple[Tensor, Tensor]:
        """Roughly, the log margin that a recorded cost gives and its precision, or zero."""
        if (known := self.known_cost).mean is None:
            return 0.0, 0.0
        sd, is_known = data("cost_sd", known.sd), data("cost_is_known", 1.0 * known.known)
        gap = sd * (0.3 + pt.softplus((low - known.centre()) / sd))
        error = sd * margin.margin_slope(gap, depth)
        return margin.log_margin(gap, depth, pt), is_known / error**2

    def ratio(self, pooled_ratio: Tensor, low: Tensor, high: Tensor) -> Tensor:
        """Add the prior to the open model, and return each market's m.

        `pooled_ratio` is the m that the common G gives to the observed range of prices.
        """
        depth = data("mean_price", self.scales.centre) - low
        mean, sd = self._expected_margin(pooled_ratio, depth), _spread("margin_spread", *_OF_MARGIN)
        own = _normal("margin_score", mean, sd, *self._recorded(low, depth))
        return gap_of(own, depth) / (high - low)

    def describe(self) -> str:
        scale, own = (f"median {each[0]:g}, log sd {each[1]:g}" for each in (_OF_SCALE, _OF_MARGIN))
        return (
            "Markets vary. Their log search costs depart by normal amounts (lognormal sd with "
            f"{scale}). Their G has its logit shifted so that log margins are normal (lognormal sd "
            f"with {own}) around a weighted mean of what the common G implies and of a common "
            f"margin (logit-normal weight with sd {_WEIGHT_SD:g})."
        )
