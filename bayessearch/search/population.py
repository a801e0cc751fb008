"""Each market's consumers, as a table of G: what they spend, and what a policy does to them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bayessearch.numerics.jit import Array, floats

# The solver's cubic reads this many entries on each side of a cutoff, so they are left alone.
_READ = 2
_DOUBLING = np.log(2)


@dataclass(frozen=True, eq=False)
class Population:
    """Market m has G(c) = `tables[m]` at c / `scale[m]`, on the grid of log costs of `span`."""

    tables: Array
    span: Array
    scale: Array

    @property
    def _log_costs(self) -> Array:
        return self.span[0] + self.span[1] * np.arange(self.tables.shape[1])

    def changed(self, scale: Array, informed: Array) -> "Population":
        tables = informed[:, None] + (1 - informed[:, None]) * self.tables
        return Population(floats(tables), self.span, self.scale * scale)

    def outlay(self, cutoffs: Array) -> Array:
        """What consumers spend on search. Everyone below a cutoff pays once for that step."""
        costs = np.exp(self._log_costs)
        paid_below = cumulative_trapezoid(np.broadcast_to(costs, self.tables.shape), self.tables)
        rows = zip(cutoffs / self.scale[:, None], paid_below, strict=True)
        return self.scale * [np.interp(own, costs[1:], paid, 0).sum() for own, paid in rows]

    def quantiles(self, levels: Array) -> Array:
        """Search costs over (market, level). They are zero or infinite beyond the table."""
        logs = self._log_costs
        found = [np.interp(levels, table, logs, -np.inf, np.inf) for table in self.tables]
        return self.scale[:, None] * np.exp(found)

    def _places(self, costs: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(costs) - self.span[0]) / self.span[1]

    def reach(self, cutoffs: Array) -> Array:
        """The lowest and the highest cutoff, as places in the table, over (market, end)."""
        places = self._places(np.where(cutoffs > 0, cutoffs, np.nan) / self.scale[:, None])
        return np.column_stack([np.fmin.reduce(places, 1), np.fmax.reduce(places, 1)])

    def at_extremes(self, informed: Array, turn: Array) -> "Population":
        """With other costs for the consumers beyond the `informed` places.

        Prices tell how many consumers lie beyond the outermost cutoffs, but not how far beyond.
        So on each side the draws take turns. One keeps the prior's guess, the next puts those
        consumers out of reach, and the third puts them all within a factor of two of the cutoff.
        """
        tables, places = self.tables, np.arange(self.tables.shape[1])
        for side, limit, kind in [(0, 0.0, turn // 3 % 3), (1, 1.0, turn % 3)]:
            outward = 2 * side - 1
            edge = outward * (np.ceil(outward * informed[:, [side]]) + _READ - 1)
            edge = np.nan_to_num(edge).clip(0, places[-1]).astype(int)
            beyond = outward * (places - edge) * self.span[1] / _DOUBLING
            last = np.take_along_axis(tables, edge, 1)
            share = np.sin(np.pi / 2 * beyond.clip(0, 1)) ** 2
            near = tables + share * (limit - tables)
            extreme = np.where(kind[:, None] == 1, last, near)
            tables = np.where((beyond > 0) & (kind[:, None] > 0), extreme, tables)
        return replace(self, tables=floats(tables))


def expected_spending(mean_price: Array, cutoffs: Array, costs: Array) -> Array:
    """On the good and on search, at search `costs` over (market, consumer).

    Each further price saves its cutoff, and is worth asking for if it costs less.
    """
    spending = mean_price[:, None] + np.zeros(costs.shape)
    for cutoff in cutoffs.T:
        spending -= np.maximum(cutoff[:, None] - costs, 0)
    return spending
