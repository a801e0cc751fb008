"""An unknown number of firms in each market, with an even prior over a range."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayessearch import limits
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.summed import sum_out, sum_out_op
from bayessearch.observation.base import Records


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
    def groups(self) -> tuple[Array, Array, Array]:
        """The index arguments of `sum_out`."""
        return (
            np.arange(self.markets.prices.size),
            integers(self.markets.counts),
            np.arange(len(self.markets)),
        )

    def records(self, by_market: Records) -> Records:
        """All prices once for each value. Ties stay next to each other."""
        law = self.markets.index * self.count + np.arange(self.count)[:, None]
        repeated = by_market.take(np.tile(np.arange(law.shape[1]), self.count), law.ravel())
        return replace(
            repeated, centre=by_market.centre[self.market], spread=by_market.spread[self.market]
        )

    def summed(self, density: Any, log_weights: Any) -> Any:
        """In the open PyMC model, the joint log density of each market's prices.

        `density` is that of `records`, and `log_weights` has an entry a row.
        """
        import pytensor.tensor as pt

        from bayessearch.observation.variables import data

        count = data("candidate_count", self.count)
        names = ("price_number", "price_count", "market_number")
        return sum_out_op()(
            density.reshape((count, -1)).T,
            log_weights.reshape((-1, count)) - pt.log(count),
            *(data(name, part) for name, part in zip(names, self.groups, strict=True)),
        )[0]

    def posterior(self, density: Array, log_weights: Array) -> Array:
        """P(firms) over (markets, values), from the arguments of `summed` at one draw."""
        by_value = floats(density.reshape(self.count, -1).T)
        return sum_out(by_value, floats(log_weights.reshape(self.firms.shape)), *self.groups)[1]
