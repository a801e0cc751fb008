"""New equilibria for posterior draws, holding the distribution of firms' costs fixed."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.table import CostGrid
from bayessearch.private_cost.kernels.fixed_point import solve_types
from bayessearch.private_cost.kernels.pricing import COST_GRID, pricing
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.search.scenario import Scenario, nearest_equilibria, search_outlay
from bayessearch.search.selection import first_cutoffs, multiplicity

if TYPE_CHECKING:
    from bayessearch.private_cost.draws import PrivateCostDraws


@dataclass(frozen=True, eq=False)
class _Types:
    """Every type at each of the `draws`, in one flat list. `tables` has each draw's G."""

    draws: xr.Dataset
    tables: Array
    span: Array
    firms: Array

    @classmethod
    def fitted(cls, fit: "PrivateCostDraws", count: int | None) -> "_Types":
        draws, prior = fit.select(count), fit.model.search_cost
        tables = floats(prior.curves(draws, "search_cost", prior.grid.costs)[0][0])
        return cls(draws, tables, prior.grid.span, np.tile(fit.model.types.firms, len(tables)))

    def flat(self, name: str) -> Array:
        return floats(self.draws[name].data.reshape(-1, *self.draws[name].shape[3:]))

    def labelled(self, state: dict[str, Array]) -> xr.Dataset:
        dims, shape = ("sample", "market_type"), (len(self.tables), -1)
        return xr.Dataset(
            {name: (dims, values.reshape(shape)) for name, values in state.items()},
            {"market_type": self.draws["market_type"].data},
        )

    @property
    def cost_range(self) -> Array:
        return self.flat("valuation") - self.flat("lowest_cost")

    @property
    def fitted_odds(self) -> Array:
        return logit((self.flat("valuation") - self.flat("lowest_price")) / self.cost_range)

    def solve(self, odds: Array, which: Array, shift: float = 0.0) -> tuple[Array, Array]:
        return solve_types(
            self.tables,
            self.span,
            integers(which // self.draws.sizes["market_type"]),
            self.cost_range[which] * expit(odds),
            self.firms[which],
            self.flat("firm_cost_table")[which],
            COST_GRID,
            first_cutoffs(max(self.firms.max(), 2)) + shift,
        )

    def pull(self, odds: Array, which: Array) -> Array:
        shares, cdf = self.solve(odds, which)[0], self.flat("firm_cost_table")[which]
        return logit(pricing(shares, cdf, COST_GRID)[0][:, 0]) - odds

    def continue_from(self, odds: Array) -> tuple[Array, Array, Array, Array]:
        return nearest_equilibria(self.solve, self.pull, odds, self.firms)

    def outcomes(self, shares: Array, cutoffs: Array) -> xr.Dataset:
        cdf, valuation = self.flat("firm_cost_table"), self.flat("valuation")
        k, cost_range = np.arange(1, shares.shape[1] + 1), self.cost_range[:, None]
        discount = pricing(shares, cdf, COST_GRID)[0] * cost_range
        # The CDF of the cost of the firm that makes a sale.
        sold = 1 - sum(shares[:, [j]] * (1 - cdf) ** (j + 1) for j in range(k.size))
        saving = np.trapezoid(discount, sold)
        cost = np.trapezoid(cost_range * (1 - COST_GRID), sold)
        costs = np.exp(self.span[0] + self.span[1] * np.arange(self.tables.shape[1]))
        by_draw = zip(self.tables, np.split(cutoffs, len(self.tables)), strict=True)
        outlay = np.concatenate([search_outlay(costs, table, own) for table, own in by_draw])
        found = {
            "mean posted price": valuation - np.trapezoid(discount, cdf),
            "mean price paid": valuation - saving,
            "mean number of prices seen": shares @ k,
            "spending on search": outlay + 0 * saving,  # the last term passes on a NaN
            "industry profit": cost - saving,
            "profit of a firm": (cost - saving) / self.firms,
            "consumer surplus": saving - outlay,
        }
        return self.labelled(found)


def other_equilibria(fit: "PrivateCostDraws", count: int) -> xr.Dataset:
    """`selection.multiplicity` over (sample, market type)."""
    types = _Types.fitted(fit, count)
    found = multiplicity(lambda *at: types.solve(*at)[0], types.pull, types.fitted_odds)
    return types.labelled(found)


def _changed(old: _Types, before: xr.Dataset, odds: Array, scenario: Scenario) -> Counterfactual:
    span = old.span + [np.log(scenario.search_cost_scale), 0]
    new = replace(old, span=span, firms=scenario.new_firms(old.firms))
    _, shares, cutoffs, collapsed = new.continue_from(odds)
    flags = old.labelled({"collapsed": collapsed, "failed": np.isnan(shares[:, 0])})
    return Counterfactual(
        ", ".join(scenario.changes()) or "no change",
        before,
        new.outcomes(shares, cutoffs),
        flags["collapsed"],
        flags["failed"],
    )


def counterfactual(
    fit: "PrivateCostDraws", scenario: Scenario, count: int | None, level: float
) -> Counterfactual:
    old = _Types.fitted(fit, count)
    before = old.outcomes(old.flat("search_share"), old.flat("cutoff"))
    found = _changed(old, before, old.fitted_odds, scenario)
    return replace(found, caveat=fit.caveat, level=level)


def at_point(
    state: xr.Dataset, cdf: Array, grid: CostGrid, firms: Array, scenario: Scenario
) -> Counterfactual:
    """Estimates of G and H need not reproduce the prices, so the start is solved too."""
    old = _Types(state.expand_dims(["chain", "draw"]), floats(cdf[None]), grid.span, firms)
    odds, shares, cutoffs, collapsed = old.continue_from(old.fitted_odds)
    start = np.where(np.isfinite(odds), odds, old.fitted_odds)
    found = _changed(old, old.outcomes(shares, cutoffs), start, scenario)
    caveat = "the estimates imply no dispersion before the change" if collapsed.any() else ""
    return replace(found, caveat=caveat, failures=found.failures | np.isnan(shares[None, :, 0]))
