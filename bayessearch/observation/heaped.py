"""Prices with noise and a few strays, which sellers round to several grids."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayessearch.data.adjust import posted_prices
from bayessearch.data.cells import market_labels
from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData
from bayessearch.data.repeats import is_kept
from bayessearch.observation.heaps import find_grids
from bayessearch.observation.robust import RobustPrices
from bayessearch.observation.rounding import Grid, Rounding, as_grids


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

    @classmethod
    def of(cls, data: PriceData, tick: float, grids: Iterable[Any] | None) -> Self:
        """`grids` are by default found in the data. A `tick` of the user's is their finest."""
        if grids is None:
            posted, scale = posted_prices(data)
            finest = None if tick == data.tick else tick / float(np.median(scale))
            # A price that is kept is no new evidence for its grid.
            new = ~is_kept(data.roles.assign(price=posted)).to_numpy()
            grids = find_grids(posted[new], pd.factorize(market_labels(data.frame))[0][new], finest)
        return cls(tick, as_grids(grids))

    @property
    def grids(self) -> tuple[Grid, ...]:
        return self.posted_grids

    @property
    def options(self) -> dict[str, Any]:
        return {"grids": self.grids}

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
        return f"rounded to {len(self.grids)} grids of posted prices ({shares})"
