"""G in one market, or in a new one, from a fit's draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayessearch.costs.level import lift_cdf
from bayessearch.costs.process import Pooled
from bayessearch.costs.scaled import Scaled
from bayessearch.nonsequential.draws import NonsequentialDraws
from bayessearch.numerics.jit import Array
from bayessearch.numerics.table import CostGrid


def _read(tables: Array, grid: CostGrid, costs: Array) -> tuple[Array, Array]:
    """The CDF and density of each draw's table, at that draw's own `costs`."""
    logs = np.log(np.clip(costs, grid.low, grid.high))
    cell = np.clip((logs - grid.span[0]) // grid.span[1], 0, grid.size - 2).astype(int)
    cubics = np.moveaxis(PchipInterpolator(grid.log_costs, tables, axis=-1).c, 1, -1)
    a, b, c, d = (np.take_along_axis(each, cell, axis=-1) for each in cubics)
    t, inside = logs - grid.log_costs[cell], (costs > grid.low) & (costs < grid.high)
    cdf = np.where(np.isposinf(costs), 1.0, np.clip(d + t * (c + t * (b + t * a)), 0, 1))
    return cdf * (costs >= 0), (c + t * (2 * b + 3 * t * a)) * inside / np.exp(logs)


def _fitted(fit: NonsequentialDraws, market: int) -> tuple[Array, Array]:
    """A market's table of G and its scale, over (chain, draw)."""
    draws, prior = fit.draws, fit.model.search_cost
    ones = np.ones(draws["valuation"].shape[:2])
    if type(fit.model.costs) not in (Pooled, Scaled):
        tables, scales = (
            np.array([np.atleast_1d(each)[market % len(np.atleast_1d(each))] for each in found])
            for found in (fit.evaluate(f"search_cost_{n}", draws) for n in ("tables", "scale"))
        )
        return tables.reshape(*ones.shape, -1), scales.reshape(ones.shape)
    scale, odds = (
        draws[name].data[..., market] if name in draws else ones
        for name in ("market_scale", "market_odds")
    )
    return lift_cdf(prior.curves(draws, "search_cost", prior.grid.costs)[0], odds[..., None]), scale


def _new(fit: NonsequentialDraws) -> tuple[Array, Array]:
    """The same for a new market with average covariates. It departs as one of the others does."""
    draws, prior, rng = fit.draws, fit.model.search_cost, np.random.default_rng(0)
    tables = prior.curves(draws, "search_cost", prior.grid.costs)[0]
    if "market_odds" not in draws:
        return tables, np.ones(tables.shape[:2])
    like = rng.integers(len(fit.model.markets), size=(*tables.shape[:2], 1))
    scale = np.exp(draws["scale_spread"].data * rng.standard_normal(tables.shape[:2]))
    return lift_cdf(tables, np.take_along_axis(draws["market_odds"].data, like, axis=-1)), scale


def market_curves(
    fit: NonsequentialDraws, costs: Array, market: Any, values: Mapping[str, Any] | None
) -> tuple[Array, Array, float]:
    """The CDF and density over (chain, draw, cost), and the typical scale of search costs."""
    place = None if market is None else fit.market_position(market)
    tables, scale = _new(fit) if place is None else _fitted(fit, place)
    if values:
        covariates = fit.covariates()
        design = covariates.design
        row = design.mean().to_frame().T if place is None else design.iloc[[place]]
        scale = scale * np.exp(fit.draws["effect"].data @ covariates.changed(row, values, {})[0])
    cdf, density = _read(tables, fit.model.search_cost.grid, costs / scale[..., None])
    return cdf, density / scale[..., None], float(np.median(scale))
