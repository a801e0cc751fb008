"""What is known about marginal cost from outside the prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayessearch._checks import positive
from bayessearch._text import listed
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.observation.coordinates import cost_barrier
from bayessearch.observation.scales import Scales

# Prices imply a cost, so an exact one would confine the sampler to a surface.
_SHARE_OF_MARGIN, _SHARE_OF_SPREAD = 0.02, 0.005


@dataclass(frozen=True, eq=False)
class KnownCost:
    """A normal measurement of each market's cost, or only that it is not negative.

    Without a `mean`, `sd` is the low price that scales the barrier.
    """

    mean: Array | None
    sd: Array
    description: str

    @classmethod
    def of(cls, option: Any, markets: Markets, scales: Scales) -> "KnownCost":
        if option is None:
            return cls(
                None,
                scales.low,
                "Marginal cost: implied by prices, and kept above zero by a smooth barrier.",
            )

        def by_market(name: str, value: Any) -> Array:
            if isinstance(value, str):
                return markets.constant(value)
            return np.full(len(markets), positive(name, value, or_zero=True))

        if isinstance(option, tuple | list):
            if len(option) != 2:
                raise InputError("marginal_cost must be a number, a column or (mean, sd).")
            mean, sd = by_market("marginal_cost", option[0]), by_market("Its sd", option[1])
            if (sd <= 0).any():
                raise InputError(
                    "The sd of marginal_cost must be positive. For a known cost, give the mean "
                    "alone."
                )
            too_high = mean - 2 * sd >= scales.low
            words = f"normal with mean {option[0]} and sd {option[1]}, in each market independently"
        else:
            mean = by_market("marginal_cost", option)
            sd = np.maximum(
                _SHARE_OF_MARGIN * (scales.low - mean), _SHARE_OF_SPREAD * scales.spread
            )
            too_high = mean >= scales.low
            words = (
                f"known ({option}), and held there with an sd of {sd.min():.2g} to {sd.max():.2g}"
            )
        if (mean < 0).any():
            raise InputError("marginal_cost must not be negative.")
        if too_high.any():
            raise InputError(
                "marginal_cost is not below the prices of "
                f"{listed(markets.labels[m] for m in np.flatnonzero(too_high))}. Check its unit."
            )
        return cls(mean, sd, f"Marginal cost: {words}.")

    def log_factor(self, cost: Tensor, market: Array | slice = slice(None)) -> Tensor:
        """The log density's term for the implied `cost` of each `market`."""
        if self.mean is None:
            return cost_barrier(cost, self.sd[market])
        return -0.5 * ((cost - held(self.mean[market])) / held(self.sd[market])) ** 2
