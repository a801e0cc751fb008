"""Plots of a dynamic fit."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._style import MAIN, OVERLAYS, finish, literal, log_x_axis, new_axes
from bayessearch.dynamic.draws import DynamicDraws
from bayessearch.dynamic.frequentist.envelope import Bounds
from bayessearch.reporting.curves import overlays
from bayessearch.results.curves import band, interval_names
from bayessearch.results.estimate import Result, point_estimate
from bayessearch.results.summary import Quantity, moments
from bayessearch.search.fit import round_costs


def plot_bounds(fit: DynamicDraws, compare: Sequence[Result], level: float, ax: Any) -> Any:
    low, high = fit.identified_range
    costs, ax = np.geomspace(low, high, 100), new_axes(ax)
    limits = fit.bounds(costs, draws=500)
    curves = [
        (fit.search_cost_cdf(costs), "H: the population", MAIN),
        (limits["lower"], "bounds on H", OVERLAYS[1]),
        (limits["upper"], None, OVERLAYS[1]),
        (
            fit.period_cost_cdf(costs, draws=200).mean("period"),
            "G: the average period",
            OVERLAYS[2],
        ),
    ]
    for curve, label, colour in curves:
        draws = curve.to_numpy().reshape(-1, costs.size)
        if curve.name in limits:  # these bands are wide, and filled they would hide the others
            ax.plot(costs, np.transpose(band(draws, level)), "--", color=colour, lw=0.6)
        else:
            ax.fill_between(costs, *band(draws, level), color=colour, alpha=0.18, lw=0)
        ax.plot(costs, draws.mean(axis=0), color=colour, label=label)
    dashes = cycle(["-.", ":", "-"])
    for result, name, _ in overlays(compare):
        estimate, means = point_estimate(result), result.values_at("", [*costs], "search_cost_cdf")
        if isinstance(estimate, Bounds):
            ax.plot(
                costs,
                estimate.lower_cdf(costs),
                color=OVERLAYS[0],
                lw=1,
                label="estimated lower envelope",
            )
            ax.plot(
                costs,
                estimate.upper_cdf(costs),
                ":",
                color=OVERLAYS[0],
                label="estimated upper envelope",
            )
        elif result.label == "truth":
            ax.plot(costs, means, "k--", label=name)
        else:
            ax.plot(costs, means, color="0.35", ls=next(dashes), label=name)
    ax.set_ylim(-0.02, 1.02)
    log_x_axis(ax)
    title = f"Between the bounds the prior decides (means and {100 * level:g}% bands)"
    return finish(
        ax, title, f"search cost ({fit.model.data.unit_label})", "share of consumers", fit.caveat
    )


def plot_search_shares(fit: DynamicDraws, level: float, ax: Any) -> Any:
    title = "How many prices consumers see"
    return _over_time(fit, fit.consumer_types(level), level, title, "share of consumers", ax)


def plot_periods(fit: DynamicDraws, cost: Any, level: float, ax: Any) -> Any:
    costs = round_costs(*fit.identified_range, count=3) if cost is None else cost
    curves = fit.period_cost_cdf(costs)
    each = [
        Quantity(f"cost below {c:g}", curves.sel(cost=c, drop=True)) for c in curves["cost"].data
    ]
    title = f"Active consumers' search costs ({fit.model.data.unit_label})"
    return _over_time(fit, moments(each, level), level, title, "G: share of consumers", ax)


def _over_time(
    fit: DynamicDraws, table: pd.DataFrame, level: float, title: str, ylabel: str, ax: Any
) -> Any:
    """`table` has a block of rows for each quantity, one row a period. Lines break at gaps."""
    ax, step = new_axes(ax), fit.model.panel.step
    clock = np.arange(step[-1] + 1)
    for (name, rows), colour in zip(
        table.groupby("quantity", sort=False), cycle((MAIN, *OVERLAYS)), strict=False
    ):
        even = rows.set_index(step).reindex(clock)
        ax.fill_between(
            clock, *(even[limit] for limit in interval_names(level)), color=colour, alpha=0.2, lw=0
        )
        ax.plot(clock, even["mean"], color=colour, marker=".", ms=2, label=literal(name))
    shown = np.unique(np.linspace(0, step.size - 1, 5).round().astype(int))
    ax.set_xticks(step[shown], [literal(fit.model.markets.labels[t]) for t in shown], fontsize=9)
    ax.set_ylim(0, 1)
    return finish(
        ax,
        f"{title}: means and {100 * level:g}% intervals",
        fit.model.data.names["period"],
        ylabel,
        fit.caveat,
    )
