"""New equilibria for posterior draws, holding valuations and marginal costs fixed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import expit

from bayessearch._checks import finite, positive
from bayessearch.errors import InputError
from bayessearch.nonsequential.kernels.fixed_point import solve_markets, solver_settings
from bayessearch.nonsequential.kernels.price_law import cost_ratio, demand_basis, unit_quantiles
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.quadrature import gauss_nodes
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.search.scenario import Scenario, nearest_equilibria, search_outlay
from bayessearch.search.selection import multiplicity

if TYPE_CHECKING:
    from bayessearch.nonsequential.draws import NonsequentialDraws

_MARKETS_AT_ONCE = 4000
_LEVELS = np.linspace(0, 1, 21)


@dataclass(frozen=True, eq=False)
class Equilibria:
    """Many markets, each with its row of `tables` and its `scale`, its firms and its margin."""

    tables: Array
    span: Array
    row: Array
    scale: Array
    firms: Array
    margin: Array

    def solve(self, odds: Array, which: Array, shift: float = 0.0) -> tuple[Array, Array]:
        firms = np.maximum(self.firms, 2)
        width = floats(self.margin[which] * expit(odds) / self.scale[which])
        basis, start, tolerances = solver_settings(int(firms.max()))
        shares, cutoffs = solve_markets(
            self.tables,
            self.span,
            self.row[which],
            width,
            firms[which],
            basis,
            start + shift,
            tolerances,
        )
        return shares, cutoffs * self.scale[which, None]

    def _pull(self, odds: Array, which: Array) -> Array:
        """Positive where consumers' response to this width would make firms widen it."""
        return -np.log(cost_ratio(self.solve(odds, which)[0])) - odds

    def multiplicity(self, odds: Array) -> dict[str, Array]:
        return multiplicity(lambda *at: self.solve(*at)[0], self._pull, odds)

    def continue_from(self, odds: Array) -> tuple[Array, Array, Array, Array]:
        return nearest_equilibria(self.solve, self._pull, odds, self.firms, self.margin > 0)

    def quantiles(self, shares: Array, valuation: Array, levels: Array) -> Array:
        """Posted prices, over (market, level)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = unit_quantiles(shares, demand_basis(shares.shape[1], levels))
            discount = (self.margin / (1 + cost_ratio(shares)))[:, None] * (1 - unit)
        return valuation[:, None] - np.where(shares[:, :1] == 1, 0, discount)

    def outcomes(self, shares: Array, cutoffs: Array, valuation: Array) -> dict[str, Array]:
        levels, weights = gauss_nodes(96, min(0.1, 2 / shares.shape[1]), 0.001)
        prices = self.quantiles(shares, valuation, np.append(levels, 0.5))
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
            "mean posted price": valuation - (valuation[:, None] - prices[:, :-1]) @ weights,
            "mean price paid": valuation - self.margin + profit,
            "mean number of prices seen": shares @ np.arange(1, shares.shape[1] + 1),
            "spending on search": outlay + 0 * profit,  # the last term passes on a NaN
            "industry profit": profit,
            "profit of a firm": profit / self.firms,
            "consumer surplus": self.margin - profit - outlay,
            "median posted price": prices[:, -1],
        }


def _flat(draws: xr.Dataset, name: str) -> Array:
    values = draws[name].to_numpy()[0]
    return values.reshape(-1, *values.shape[2:])


def _labelled(draws: xr.Dataset, state: dict[str, Array]) -> xr.Dataset:
    shape = draws["valuation"].shape[1:]
    return xr.Dataset(
        {name: (("sample", "market"), values.reshape(shape)) for name, values in state.items()},
        {"market": draws["market"].data},
    )


def _batches(
    fit: "NonsequentialDraws", count: int | None, markets: Array
) -> Iterator[tuple[xr.Dataset, Equilibria]]:
    """A few draws at a time, with their `markets` as they were fitted."""
    chosen, size = fit.select(count), max(_MARKETS_AT_ONCE // markets.size, 1)
    tables, scales = (fit.evaluate(f"search_cost_{name}", chosen) for name in ("tables", "scale"))
    for first in range(0, chosen.sizes["draw"], size):
        draws = chosen.isel(draw=slice(first, first + size), market=markets)
        # Over (draw, one row or each market, cost).
        cdf = np.array([each[markets] if len(each) > 1 else each for each in islice(tables, size)])
        scale = [np.resize(each, len(fit.model.markets))[markets] for each in islice(scales, size)]
        row = np.arange(cdf[..., 0].size).reshape(cdf.shape[:2])
        yield (
            draws,
            Equilibria(
                floats(cdf.reshape(-1, cdf.shape[-1])),
                fit.model.search_cost.grid.span,
                integers(np.broadcast_to(row, np.shape(scale)).ravel()),
                np.ravel(scale),
                integers(np.isfinite(_flat(draws, "cutoff")).sum(axis=1) + 1),
                _flat(draws, "valuation") - _flat(draws, "marginal_cost"),
            ),
        )


def other_equilibria(fit: "NonsequentialDraws", count: int) -> xr.Dataset:
    """`selection.multiplicity` over (sample, market)."""
    found = [
        _labelled(draws, markets.multiplicity(-np.log(cost_ratio(_flat(draws, "search_share")))))
        for draws, markets in _batches(fit, count, np.arange(len(fit.model.markets)))
    ]
    return xr.concat(found, "sample")


@dataclass(frozen=True)
class Changes:
    """A scenario, with marginal cost and covariates set to new values or changed by amounts."""

    scenario: Scenario
    cost: float | None
    cost_change: float
    covariates: Mapping[str, Any]
    covariate_changes: Mapping[str, float]

    def __post_init__(self) -> None:
        if self.cost is not None:
            positive("marginal_cost", self.cost, or_zero=True)
        finite("marginal_cost_change", self.cost_change)

    def check(self, draws: xr.Dataset) -> None:
        cost = (draws["marginal_cost"] if self.cost is None else self.cost) + self.cost_change
        if (cost >= draws["valuation"]).mean(("chain", "draw")).max() > 0.5:
            raise InputError(
                "That marginal cost exceeds a market's valuation, so nothing would be sold."
            )

    def in_words(self) -> str:
        parts = [
            *self.scenario.changes(),
            *([f"marginal cost {self.cost:g}"] if self.cost is not None else []),
            *([f"marginal cost {self.cost_change:+g}"] if self.cost_change else []),
            *(f"{name} {value}" for name, value in self.covariates.items()),
            *(f"{name} {change:+g}" for name, change in self.covariate_changes.items()),
        ]
        return ", ".join(parts) or "no change"


def changed(
    draws: xr.Dataset, old: Equilibria, changes: Changes, design_change: Array | None
) -> list[xr.Dataset]:
    """The outcomes before and after, and then the failures, collapses and price quantiles."""
    scenario, cost = changes.scenario, changes.cost
    effect = 0.0 if design_change is None else (draws["effect"].data[0] @ design_change.T).ravel()
    valuation, shares, cutoffs = (_flat(draws, n) for n in ("valuation", "search_share", "cutoff"))
    new_cost = (_flat(draws, "marginal_cost") if cost is None else cost) + changes.cost_change
    new = replace(
        old,
        span=old.span + [np.log(scenario.search_cost_scale), 0],
        scale=old.scale * np.exp(effect),
        firms=scenario.new_firms(old.firms),
        margin=valuation - new_cost,
    )
    _, new_shares, new_cutoffs, collapsed = new.continue_from(-np.log(cost_ratio(shares)))
    new_shares[new.margin <= 0] = np.nan
    flags = {"collapsed": collapsed, "failed": np.isnan(new_shares[:, 0])}
    states = (old, shares, cutoffs), (new, new_shares, new_cutoffs)
    before, after = (_labelled(draws, each.outcomes(q, c, valuation)) for each, q, c in states)
    quantiles = np.array([each.quantiles(q, valuation, _LEVELS) for each, q, _ in states])
    rest = _labelled(draws, flags).assign_coords(state=["before", "after"], level=_LEVELS)
    dims = "state", "sample", "market", "level"
    return [
        before,
        after,
        rest.assign(quantiles=(dims, quantiles.reshape([rest.sizes[d] for d in dims]))),
    ]


def counterfactual(
    fit: "NonsequentialDraws", market: Any, changes: Changes, draws: int | None, level: float
) -> Counterfactual:
    markets, change = np.arange(len(fit.model.markets)), None
    if market is not None:
        markets = markets[[fit.market_position(market)]]
    if changes.covariates or changes.covariate_changes:
        covariates = fit.covariates()
        rows = covariates.design.iloc[markets]
        change = covariates.changed(rows, changes.covariates, changes.covariate_changes)
    results = [changed(*batch, changes, change) for batch in _batches(fit, draws, markets)]
    before, after, flags = (xr.concat(parts, "sample") for parts in zip(*results, strict=True))
    caveat = "; ".join(filter(None, [fit.caveat, fit.weak_note]))
    return Counterfactual(
        changes.in_words(),
        before,
        after,
        flags["collapsed"],
        flags["failed"],
        caveat,
        level,
        price_quantiles=flags["quantiles"],
    )
