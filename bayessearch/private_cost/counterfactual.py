"""The private-cost model's types of market, as a counterfactual changes them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayessearch._text import listed
from bayessearch.errors import InputError
from bayessearch.numerics.continuation import follow
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.table import CostGrid
from bayessearch.policy import assumptions
from bayessearch.policy.changes import Changes
from bayessearch.policy.markets import sizes
from bayessearch.policy.result import Counterfactual
from bayessearch.private_cost.kernels.fixed_point import solve_types
from bayessearch.private_cost.kernels.pricing import COST_GRID, pricing
from bayessearch.search.counterfactual import Batch, Prices, SearchMarkets, solve_batches
from bayessearch.search.population import Population
from bayessearch.search.selection import first_cutoffs, multiplicity

if TYPE_CHECKING:
    from bayessearch.private_cost.draws import PrivateCostDraws


@dataclass(frozen=True, eq=False)
class _Types(SearchMarkets):
    """A position is the log odds of the range of prices to the range of costs."""

    lowest_cost: Array
    cost_cdf: Array

    @classmethod
    def of(cls, draws: xr.Dataset, tables: Array, span: Array, firms: Array) -> Self:
        """Every type at each of the `draws`. `tables` has each draw's G."""
        top, low, cost, cdf = (
            floats(draws[name].data.reshape(-1, *draws[name].shape[3:]))
            for name in ("valuation", "lowest_price", "lowest_cost", "firm_cost_table")
        )
        consumers = Population(floats(tables.repeat(firms.size, 0)), span, np.ones(top.size))
        start = logit((top - low) / (top - cost))
        return cls(consumers, np.tile(firms, len(tables)), top, start, cost, cdf)

    @classmethod
    def fitted(cls, fit: "PrivateCostDraws", count: int | None) -> Self:
        draws, prior = fit.select(count), fit.model.search_cost
        tables = prior.curves(draws, "search_cost", prior.grid.costs)[0][0]
        return cls.of(draws, tables, prior.grid.span, fit.model.types.firms)

    def solve(self, position: Array, which: Array, shift: float = 0.0) -> tuple[Array, Array]:
        scale = self.consumers.scale[which]
        shares, cutoffs = solve_types(
            self.consumers.tables,
            self.consumers.span,
            integers(which),
            (self.valuation - self.lowest_cost)[which] * expit(position) / scale,
            self.firms[which],
            self.cost_cdf[which],
            COST_GRID,
            first_cutoffs(max(self.firms.max(), 2)) + shift,
        )
        return shares, cutoffs * scale[:, None]

    def pull(self, position: Array, which: Array) -> Array:
        shares = self.solve(position, which)[0]
        return logit(pricing(shares, self.cost_cdf[which], COST_GRID)[0][:, 0]) - position

    def with_costs(self, changes: Changes) -> Self:
        """The dearest firm charges its cost, so the highest price moves with it."""
        low, high = changes.new_cost(self.lowest_cost), changes.new_cost(self.valuation)
        return replace(self, lowest_cost=low, valuation=high)

    def prices(self, shares: Array) -> Prices:
        cdf, top, cost_range = self.cost_cdf, self.valuation, self.valuation - self.lowest_cost
        discount = pricing(shares, cdf, COST_GRID)[0] * cost_range[:, None]
        # The CDF of the cost of the firm that makes a sale.
        sold = 1 - sum(shares[:, [j]] * (1 - cdf) ** (j + 1) for j in range(shares.shape[1]))
        mean, cost = np.trapezoid(discount, cdf), cost_range * np.trapezoid(1 - COST_GRID, sold)
        sd = np.sqrt(np.trapezoid((discount - mean[:, None]) ** 2, cdf))
        return Prices(top - mean, top - np.trapezoid(discount, sold), top - cost, sd)


def other_equilibria(fit: "PrivateCostDraws", count: int) -> xr.Dataset:
    """`selection.multiplicity` over (sample, market type)."""
    types, labels = _Types.fitted(fit, count), fit.draws["market_type"].data
    found = multiplicity(lambda *at: types.solve(*at)[0], types.pull, types.start)
    return xr.Dataset(
        {
            name: (("sample", "market_type"), x.reshape(-1, labels.size))
            for name, x in found.items()
        },
        {"market_type": labels},
    )


def _result(
    types: _Types, labels: list[Any], is_posterior: bool, weights: Any = None, **options: Any
) -> Counterfactual:
    changes, count = Changes.of(labels, **options), len(labels)
    each = changes.take(np.tile(np.arange(count), types.firms.size // count))
    negative = (each.new_cost(types.valuation) <= 0).reshape(-1, count).any(axis=0)
    if negative.any():
        raise InputError(f"That leaves no positive cost in {listed(np.array(labels)[negative])}.")
    reach = types.consumers.reach(types.search(types.start)[1]).reshape(-1, 2 * count)
    informed = np.column_stack([np.fmin.reduce(reach, 1), np.fmax.reduce(reach, 1)])
    turn = np.arange(types.firms.size) // count if is_posterior else None
    batch = Batch(types, each, informed.repeat(count, 0), turn)
    found = solve_batches([batch], labels, sizes(weights, labels))
    said = assumptions.of_private_costs(changes)
    return Counterfactual(str(changes), assumptions=said, dim="market_type", **found)


def counterfactual(fit: "PrivateCostDraws", count: int | None, **options: Any) -> Counterfactual:
    return _result(_Types.fitted(fit, count), list(fit.model.types.labels), True, **options)


def at_point(
    state: xr.Dataset, cdf: Array, grid: CostGrid, firms: Array, **options: Any
) -> Counterfactual:
    """Estimates of G and H need not reproduce the prices, so the start is solved too."""
    types = _Types.of(state.expand_dims(["chain", "draw"]), cdf[None], grid.span, firms)
    path = follow(None, types.pull, types.start, np.ones(firms.size, dtype=bool))
    labels = state["market_type"].data.tolist()
    found = _result(replace(types, start=path.position), labels, False, **options)
    caveat = "the estimates imply no dispersion before the change" * bool(path.collapsed.any())
    return replace(found, caveat=caveat)
