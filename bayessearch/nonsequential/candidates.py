"""An unknown number of firms in each market, summed out under an even prior over a range."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayessearch import limits
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.nonsequential.equilibrium import MarketLaws
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.summed import sum_out
from bayessearch.observation.recorded import RecordedPrices


@dataclass(frozen=True, eq=False)
class Candidates:
    """Every pair of a market and a number of firms it may have, as one row of a kernel's arrays.

    With known firms there is one row a market.
    """

    markets: Markets
    firms: Array  # (markets, values)

    @classmethod
    def of(cls, markets: Markets, firms: int | str | range | None) -> "Candidates":
        if not isinstance(firms, range):
            return cls(markets, markets.firms(firms)[:, None])
        if not firms or firms.step < 0 or firms[0] < 2 or firms[-1] > limits.FIRMS:
            raise InputError(
                f"A range of firms must rise, from 2 or more to at most {limits.FIRMS}; got "
                f"{firms}."
            )
        return cls(markets, np.tile(integers(firms), (len(markets), 1)))

    @property
    def count(self) -> int:
        return self.firms.shape[1]

    @cached_property
    def market(self) -> Array:
        """Each row's market."""
        return np.repeat(np.arange(len(self.markets)), self.count)

    @cached_property
    def prices(self) -> tuple[Array, Array]:
        """All prices once for each value, and their rows. Ties stay next to each other."""
        rows = self.markets.index * self.count + np.arange(self.count)[:, None]
        return np.tile(self.markets.prices, self.count), rows.ravel()

    @cached_property
    def groups(self) -> tuple[Array, Array, Array]:
        """The index arguments of `sum_out`."""
        return (
            np.arange(self.markets.prices.size),
            integers(self.markets.counts),
            np.arange(len(self.markets)),
        )

    def recorded(self, by_market: RecordedPrices) -> RecordedPrices:
        return replace(
            by_market, centre=by_market.centre[self.market], spread=by_market.spread[self.market]
        )

    def posterior(
        self, recorded: RecordedPrices, laws: MarketLaws, draw: dict[str, Any], log_weights: Array
    ) -> Array:
        """P(firms) over (markets, values) at one draw of the other parameters."""
        density = (
            self.recorded(recorded).density(laws, draw, *self.prices).reshape(self.count, -1).T
        )
        return sum_out(
            floats(density), floats(log_weights.reshape(self.firms.shape)), *self.groups
        )[1]
