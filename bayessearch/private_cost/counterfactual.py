"""New equilibria for posterior draws, holding the distribution of firms' costs fixed."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayessearch.numerics.continuation import follow
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.private_cost.kernels.fixed_point import solve_types
from bayessearch.private_cost.kernels.pricing import COST_GRID, pricing
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.search.scenario import Scenario, search_outlay

if TYPE_CHECKING:
    from bayessearch.private_cost.fit import PrivateCostFit


def counterfactual(
    fit: "PrivateCostFit", scenario: Scenario, count: int | None, level: float
) -> Counterfactual:
    draws, grid = fit.select(count), fit.model.search_cost.grid
    shape = draws["valuation"].shape[1:]

    def flat(name: str) -> Array:
        return floats(draws[name].data.reshape(-1, *draws[name].shape[3:]))

    tables = floats(fit.model.search_cost.curves(draws, "search_cost", grid.costs)[0][0])
    row = integers(np.repeat(np.arange(shape[0]), shape[1]))
    old_firms = np.tile(fit.model.types.firms, shape[0])
    cdf, valuation = flat("firm_cost_table"), flat("valuation")
    cost_range, new_firms = valuation - flat("lowest_cost"), scenario.new_firms(old_firms)
    span, most = grid.span + [np.log(scenario.search_cost_scale), 0], max(new_firms.max(), 2)

    def solve(odds: Array, which: Array) -> tuple[Array, Array]:
        return solve_types(
            tables,
            span,
            row[which],
            cost_range[which] * expit(odds),
            new_firms[which],
            cdf[which],
            COST_GRID,
            np.zeros(most),
        )

    def pull(odds: Array, which: Array) -> Array:
        return logit(pricing(solve(odds, which)[0], cdf[which], COST_GRID)[0][:, 0]) - odds

    def outcomes(shares: Array, cutoffs: Array, firms: Array, scale: float) -> xr.Dataset:
        k = np.arange(1, shares.shape[1] + 1)
        discount = pricing(shares, cdf, COST_GRID)[0] * cost_range[:, None]
        # The CDF of the cost of the firm that makes a sale.
        sold = 1 - sum(shares[:, [j]] * (1 - cdf) ** (j + 1) for j in range(k.size))
        saving = np.trapezoid(discount, sold)
        cost = np.trapezoid(cost_range[:, None] * (1 - COST_GRID), sold)
        outlay = np.concatenate(
            [
                search_outlay(scale * grid.costs, table, own)
                for table, own in zip(tables, cutoffs.reshape(*shape, -1), strict=True)
            ]
        )
        found = {
            "mean posted price": valuation - np.trapezoid(discount, cdf),
            "mean price paid": valuation - saving,
            "mean number of prices seen": shares @ k,
            "spending on search": outlay + 0 * saving,  # the last term passes on a NaN
            "industry profit": cost - saving,
            "profit of a firm": (cost - saving) / firms,
            "consumer surplus": saving - outlay,
        }
        return xr.Dataset({name: labelled(values) for name, values in found.items()})

    def labelled(values: Array) -> xr.DataArray:
        return xr.DataArray(
            values.reshape(shape),
            {"market_type": fit.model.types.labels},
            ("sample", "market_type"),
        )

    odds, collapsed = follow(
        pull, logit((valuation - flat("lowest_price")) / cost_range), new_firms > 1
    )
    collapsed |= new_firms == 1
    shares, cutoffs = np.full((2, row.size, most), np.nan)
    shares[collapsed], cutoffs[collapsed] = np.eye(most)[0], 0
    solved = np.flatnonzero(np.isfinite(odds))
    shares[solved], cutoffs[solved] = solve(odds[solved], solved)
    return Counterfactual(
        ", ".join(scenario.changes()) or "no change",
        outcomes(flat("search_share"), flat("cutoff"), old_firms, 1.0),
        outcomes(shares, cutoffs, new_firms, scenario.search_cost_scale),
        labelled(collapsed),
        labelled(np.isnan(shares[:, 0])),
        fit.caveat,
        level,
    )
