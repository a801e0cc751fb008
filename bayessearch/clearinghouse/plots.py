"""Plots of a clearinghouse fit and of the two-step estimate."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

from bayessearch._style import (
    MAIN,
    OVERLAYS,
    finish,
    finish_panels,
    literal,
    new_axes,
    new_panels,
)
from bayessearch.clearinghouse.counterfactual import levels
from bayessearch.clearinghouse.quantities import FIRMS_PROBABILITY
from bayessearch.reporting.curves import point_overlays
from bayessearch.results.curves import band, interval_names
from bayessearch.results.estimate import Result

if TYPE_CHECKING:
    from bayessearch.clearinghouse.draws import ClearinghouseDraws


def plot_firms(fit: "ClearinghouseDraws", compare: Sequence[Result], level: float, ax: Any) -> Any:
    firms = fit.model.firms
    draws = fit.draws["firms_probability"].to_numpy().reshape(-1, firms.size)
    ax = new_axes(ax)
    ax.bar(firms, draws.mean(axis=0), color=MAIN, alpha=0.35, label=f"{fit.label} mean")
    ax.vlines(firms, *band(draws, level), color=MAIN, label=f"{100 * level:g}% interval")
    for values, style in point_overlays(compare, FIRMS_PROBABILITY, firms.tolist()):
        ax.plot(firms, values, marker="o", ms=4, lw=0.8, **style)
    ax.locator_params(axis="x", integer=True)
    return finish(
        ax, f"Number of firms in {fit.model.data.source}", "firms", "share of dates", fit.caveat
    )


def plot_mergers(fit: "ClearinghouseDraws", level: float, ax: Any) -> Any:
    table, ax = levels(fit, level), new_axes(ax)
    names = {
        "loyal_price": "loyals",
        "mean_paid_price": "all consumers",
        "shopper_price": "shoppers",
    }
    for (name, label), colour in zip(names.items(), cycle((MAIN, *OVERLAYS)), strict=False):
        rows = table[table["quantity"] == name]
        firms = rows["firms"].astype(int)
        ax.fill_between(
            firms, *(rows[limit] for limit in interval_names(level)), color=colour, alpha=0.25, lw=0
        )
        ax.plot(firms, rows["mean"], color=colour, marker=".", label=label)
    ax.locator_params(axis="x", integer=True)
    return finish(
        ax,
        f"Mean price paid, with {100 * level:g}% intervals",
        "firms",
        fit.model.data.price_label,
        fit.caveat,
    )


def plot_goodness_of_fit(estimate: Any, bootstrap: Any) -> Any:
    prices = estimate.price_grid
    figure, axes = new_panels(estimate.firms.size, 3, (2.7, 2.0))
    for ax, firms in zip(axes, estimate.firms, strict=True):
        if bootstrap is not None:
            limits = bootstrap.band(prices, curve="price_cdf", firms=firms)
            ax.fill_between(
                prices,
                limits["lower_95"],
                limits["upper_95"],
                color=OVERLAYS[0],
                alpha=0.2,
                lw=0,
                label="95% bootstrap band",
            )
        ax.plot(
            prices,
            estimate.price_cdf(prices, firms=firms),
            color=OVERLAYS[0],
            label="nonparametric",
        )
        ax.plot(prices, estimate.model_price_cdf(prices, firms=firms), color="black", label="model")
        ax.set_ylim(-0.2, 1.2)
        ax.set_xlabel(literal(estimate.price_label), fontsize=8)
        ax.set_title(f"{firms}{'+' if firms == estimate.firms[-1] else ''} firms", fontsize=9)
    return finish_panels(axes, "Two-step estimate of F(p | N)", estimate.caveat)
