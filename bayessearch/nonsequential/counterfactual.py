"""New equilibria for posterior draws, holding valuations and marginal costs fixed."""

from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import expit

from bayessearch._text import listed
from bayessearch.data.cells import label
from bayessearch.errors import InputError
from bayessearch.nonsequential.kernels.fixed_point import cutoff_basis, solve_markets
from bayessearch.nonsequential.kernels.price_law import cost_ratio, demand_basis, unit_quantiles
from bayessearch.numerics.continuation import follow
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.quadrature import gauss_nodes
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.search.scenario import Scenario, search_outlay

if TYPE_CHECKING:
    from bayessearch.nonsequential.fit import NonsequentialFit

_MARKETS_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class _Markets:
    """Many markets, each with its row of `tables` and its `scale`, its firms and its margin."""

    tables: Array
    span: Array
    row: Array
    scale: Array
    firms: Array
    margin: Array

    def _solve(self, odds: Array, which: Array) -> tuple[Array, Array]:
        firms = np.maximum(self.firms, 2)
        width = floats(self.margin[which] * expit(odds) / self.scale[which])
        shares, cutoffs = solve_markets(
            self.tables,
            self.span,
            self.row[which],
            width,
            firms[which],
            cutoff_basis(int(firms.max())),
        )
        return shares, cutoffs * self.scale[which, None]

    def _pull(self, odds: Array, which: Array) -> Array:
        """Positive where consumers' response to this width would make firms widen it."""
        return -np.log(cost_ratio(self._solve(odds, which)[0])) - odds

    def continue_from(self, odds: Array) -> tuple[Array, Array, Array]:
        """Follow the pull to the nearest stable equilibrium. Returns shares, cutoffs, collapses."""
        odds, collapsed = follow(self._pull, odds, (self.firms > 1) & (self.margin > 0))
        collapsed |= self.firms == 1
        shares, cutoffs = np.full((2, odds.size, max(self.firms.max(), 2)), np.nan)
        shares[collapsed], cutoffs[collapsed] = np.eye(shares.shape[1])[0], 0
        solved = np.flatnonzero(np.isfinite(odds))
        shares[solved], cutoffs[solved] = self._solve(odds[solved], solved)
        return shares, cutoffs, collapsed

    def outcomes(self, shares: Array, cutoffs: Array, valuation: Array) -> dict[str, Array]:
        levels, weights = gauss_nodes(96, min(0.1, 2 / shares.shape[1]), 0.001)
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = unit_quantiles(shares, demand_basis(shares.shape[1], levels)) @ weights
            discount = np.where(
                shares[:, 0] == 1, 0, self.margin / (1 + cost_ratio(shares)) * (1 - unit)
            )
        profit = shares[:, 0] * self.margin
        costs = np.exp(self.span[0] + self.span[1] * np.arange(self.tables.shape[1]))
        by_row = np.split(cutoffs / self.scale[:, None], np.flatnonzero(np.diff(self.row)) + 1)
        outlay = self.scale * np.concatenate(
            [
                search_outlay(costs, table, own)
                for table, own in zip(self.tables, by_row, strict=True)
            ]
        )
        return {
            "mean posted price": valuation - discount,
            "mean price paid": valuation - self.margin + profit,
            "mean number of prices seen": shares @ np.arange(1, shares.shape[1] + 1),
            "spending on search": outlay + 0 * profit,  # the last term passes on a NaN
            "industry profit": profit,
            "profit of a firm": profit / self.firms,
            "consumer surplus": self.margin - profit - outlay,
        }


def _batch(
    draws: xr.Dataset,
    tables: Array,
    scale: Array,
    span: Array,
    scenario: Scenario,
    cost: float | None,
    cost_change: float,
) -> list[xr.Dataset]:
    """`tables` is over (draw, one row or each market, cost), and `scale` over (draw, market)."""

    def flat(name: str) -> Array:
        values = draws[name].to_numpy()[0]
        return values.reshape(-1, *values.shape[2:])

    shape = draws["valuation"].shape[1:]
    row = integers(
        np.broadcast_to(np.arange(tables[..., 0].size).reshape(tables.shape[:2]), shape).ravel()
    )
    tables, scale = floats(tables.reshape(-1, tables.shape[-1])), scale.ravel()
    valuation, shares, cutoffs = flat("valuation"), flat("search_share"), flat("cutoff")
    firms = integers(np.isfinite(cutoffs).sum(axis=1) + 1)
    new_cost = (flat("marginal_cost") if cost is None else cost) + cost_change
    old = _Markets(tables, span, row, scale, firms, valuation - flat("marginal_cost"))
    new = _Markets(
        tables,
        span + [np.log(scenario.search_cost_scale), 0],
        row,
        scale,
        scenario.new_firms(firms),
        valuation - new_cost,
    )
    new_shares, new_cutoffs, collapsed = new.continue_from(-np.log(cost_ratio(shares)))
    new_shares[new.margin <= 0] = np.nan
    flags = {"collapsed": collapsed, "failed": np.isnan(new_shares[:, 0])}
    return [
        xr.Dataset(
            {name: (("sample", "market"), values.reshape(shape)) for name, values in state.items()},
            {"market": draws["market"].data},
        )
        for state in (
            old.outcomes(shares, cutoffs, valuation),
            new.outcomes(new_shares, new_cutoffs, valuation),
            flags,
        )
    ]


def counterfactual(
    fit: "NonsequentialFit",
    market: Any,
    scenario: Scenario,
    cost: float | None,
    cost_change: float,
    draws: int | None,
    level: float,
) -> Counterfactual:
    chosen, names = fit.select(draws), [label(name) for name in fit.model.markets.labels]
    if market is not None and label(market) not in names:
        raise InputError(
            f"There is no {fit.model.market_noun} {market!r}. They are: {listed(names, 20)}."
        )
    markets = np.arange(len(names)) if market is None else np.array([names.index(label(market))])
    tables, scales = (fit.evaluate(f"search_cost_{name}", chosen) for name in ("tables", "scale"))
    results, size = [], max(_MARKETS_AT_ONCE // markets.size, 1)
    for first in range(0, chosen.sizes["draw"], size):
        results.append(
            _batch(
                chosen.isel(draw=slice(first, first + size), market=markets),
                np.array(
                    [each[markets] if len(each) > 1 else each for each in islice(tables, size)]
                ),
                np.array([np.resize(each, len(names))[markets] for each in islice(scales, size)]),
                fit.model.search_cost.grid.span,
                scenario,
                cost,
                cost_change,
            )
        )
    before, after, flags = (xr.concat(parts, "sample") for parts in zip(*results, strict=True))
    changes = [
        *scenario.changes(),
        *([f"marginal cost {cost:g}"] if cost is not None else []),
        *([f"marginal cost {cost_change:+g}"] if cost_change else []),
    ]
    caveat = "; ".join(filter(None, [fit.caveat, fit.weak_note]))
    return Counterfactual(
        ", ".join(changes) or "no change",
        before,
        after,
        flags["collapsed"],
        flags["failed"],
        caveat,
        level,
    )
