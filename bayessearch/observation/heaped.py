"""Prices with noise and a few strays, which sellers round to several grids."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayessearch.data.adjust import posted_prices
from bayessearch.data.markets import Markets, market_labels
from bayessearch.data.price_data import PriceData
from bayessearch.graphs.variables import Tensor
from bayessearch.numerics.jit import Array
from bayessearch.observation import widths
from bayessearch.observation.heaps import find_grids
from bayessearch.observation.robust import RobustPrices
from bayessearch.observation.rounding import Grid, Rounding, as_grids
from bayessearch.observation.scales import Scales

# In typical steps of the grids.
_LEAST_NOISE = 0.25
# If 95% of draws add less than this share of that noise, the prices would do better without it.
_HARDLY_ANY = 0.5


@dataclass(frozen=True)
class HeapedPrices(RobustPrices):
    """The robust model, in which each seller rounds its posted price to one of several grids."""

    name = "heaped"
    # Stray prices just beyond the others would otherwise pass for noise, which blurs the whole law
    # and overstates the shoppers. So most strays are near ones, and a few in a hundred are
    # plausible.
    stray_median, stray_sd = 0.002, 2.0
    stray_kinds = ((0.8, 0.75), (0.2, 3.0))

    posted_grids: tuple[Grid, ...]
    sees_detail: bool = False

    @classmethod
    def of(cls, data: PriceData, tick: float, grids: Iterable[Any] | None) -> Self:
        """`grids` are by default found in the data. A `tick` of the user's is their finest."""
        if grids is None:
            posted, scale = posted_prices(data)
            finest = None if tick == data.tick else tick / float(np.median(scale))
            grids = find_grids(posted, pd.factorize(market_labels(data.frame))[0], finest)
        return cls(tick, as_grids(grids))

    def pooled(self) -> Self:
        """So many prices show a law through their heaps, and any added blur would bias it."""
        return replace(self, sees_detail=True)

    @property
    def _is_coarse(self) -> bool:
        return len(self.grids) > 1 and not self.sees_detail

    @property
    def grids(self) -> tuple[Grid, ...]:
        return self.posted_grids

    @property
    def options(self) -> dict[str, Any]:
        return {"grids": self.grids}

    @property
    def least_noise(self) -> float:
        """Sellers who heap do not always take the nearest point of their grid.

        Without this allowance, spikes of the equilibrium can match tied prices in many ways, each
        of which is a narrow mode.
        """
        steps, _, weights = np.array(self.grids).T
        return _LEAST_NOISE * float(np.exp(weights @ np.log(steps))) if self._is_coarse else 0.0

    def warnings(self, noise: Array) -> list[str]:
        """`noise` has draws of the estimated scale in a typical market, in the unit of prices."""
        if np.quantile(noise, 0.95) >= _HARDLY_ANY * self.least_noise:
            return []
        return [
            f"The prices are sharper than the noise of {self.least_noise:.2g} that the model adds "
            "where they heap. That can make G too high and margins too low, by more than their "
            "intervals show. Compare a fit with price_error='sharp'."
        ]

    @property
    def cells(self) -> int:
        """Heaps hide the detail of a law, so half as many cells describe it."""
        return (super().cells - len(self.stray_kinds)) // 2 if self._is_coarse else super().cells

    def describe_ends(self) -> str:
        return super().describe_ends() + ("" if self.sees_detail else f"; {widths.IN_WORDS}")

    def support_ends(self, scales: Scales, step: float, dims: str) -> tuple[Tensor, Tensor]:
        low, high = super().support_ends(scales, step, dims)
        if not self.sees_detail:
            widths.tie(low, high, scales, dims)
        return low, high

    def noise_unit(self, low: Tensor, high: Tensor, spread: Tensor) -> Tensor:
        """Noise of a size taken from a market's few prices would fit them too well."""
        return spread if self.sees_detail else high - low

    def rounding(self, markets: Markets) -> Rounding:
        posted, scale = (part[markets.rows] for part in posted_prices(markets.data))
        return (
            super().rounding(markets)._replace(shift=markets.prices - scale * posted, scale=scale)
        )

    @property
    def _rounding_in_words(self) -> str:
        if len(self.grids) == 1:
            step = self.grids[0].step
            return f"{f'rounded to a tick of {step:g}' if step else 'not rounded'}, without heaps"
        shares = "; ".join(f"{grid.weight:.1%} to {grid.in_words}" for grid in self.grids)
        noise = f", with a further noise of {self.least_noise:.2g}" if self.least_noise else ""
        return f"rounded to {len(self.grids)} grids of posted prices ({shares}){noise}"


class SharpPrices(HeapedPrices):
    """Heaped prices whose sellers may always take the nearest point of their grid."""

    name = "sharp"
    advice = ("Without added noise, tied prices can make many modes. Try price_error='heaped'.",)

    @property
    def least_noise(self) -> float:
        return 0.0
