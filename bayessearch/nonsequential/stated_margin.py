"""The average of (price - marginal cost) / price over posted prices, and a prior range for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayessearch._checks import fraction
from bayessearch.costs.level import RATIOS
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.observation.scales import Scales


def cost_weights(markets: Markets, scales: Scales) -> Array:
    """The average margin is one less these times the markets' costs. Far outliers are clipped."""
    prices = markets.prices.clip(scales.low[markets.index], scales.high[markets.index])
    return np.bincount(markets.index, 1 / prices) / prices.size


@dataclass(frozen=True, eq=False)
class StatedMargin:
    """A lognormal prior with 95% between `low` and `high`."""

    low: float
    high: float
    weights: Array

    @classmethod
    def of(cls, option: Any, weights: Array) -> "StatedMargin":
        if not isinstance(option, tuple | list) or len(option) != 2:
            raise InputError(f"margin must be (low, high), as in (0.05, 0.12); got {option!r}.")
        low, high = (fraction("Each end of margin, a share of the price,", end) for end in option)
        if low >= high:
            raise InputError(f"margin must be (low, high), with low below high; got {option!r}.")
        return cls(low, high, weights)

    def log_ratio(self, scales: Scales) -> float:
        """Roughly the log m that it implies, on which the wide prior on m is then centred."""
        excess = np.sqrt(self.low * self.high) - 1 + self.weights @ scales.low
        return float(np.log(max(excess / (self.weights @ scales.spread), RATIOS[0])))

    def log_factor(self, cost: Tensor, lowest_price: Tensor) -> Tensor:
        """The log density's term. The Jacobian is that from log m, whose own prior is wide."""
        weights, ends = held(self.weights), np.log([self.low, self.high])
        average = 1 - (weights * cost).sum()
        score = (pt.log(average) - held(ends.mean())) / held(np.ptp(ends) / 3.92)
        slope = (weights * (lowest_price - cost)).sum() / average
        return pt.log(slope) - 0.5 * score**2

    def describe(self) -> str:
        return (
            f"Margin: on average {100 * self.low:g}% to {100 * self.high:g}% of the posted price "
            "(lognormal, 95%)."
        )
