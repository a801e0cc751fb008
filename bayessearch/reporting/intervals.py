"""Plots of reported quantities: intervals market by market, and histograms."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from bayessearch._style import (
    MAIN,
    OVERLAYS,
    finish,
    finish_panels,
    literal,
    new_axes,
    new_panels,
)
from bayessearch.reporting.curves import point_overlays
from bayessearch.results.curves import band
from bayessearch.results.estimate import Result
from bayessearch.results.summary import Quantity

_MOST_NAMES = 40


def plot_intervals(
    fit: Result,
    series: Mapping[str, xr.DataArray],
    level: float,
    title: str,
    xlabel: str,
    ax: Any = None,
) -> Any:
    """A row for each label of the series' one dimension besides (chain, draw)."""
    quantities = [Quantity(name, values) for name, values in series.items()]
    labels = quantities[0].labels
    named = len(labels) <= _MOST_NAMES
    ax = new_axes(ax, (7.0, 1.9 + 0.3 * min(len(labels), 25)))
    rows = np.arange(len(labels))
    offsets = 0.22 * (np.arange(len(series)) - (len(series) - 1) / 2)
    for quantity, offset, colour in zip(
        quantities, offsets, cycle((MAIN, *OVERLAYS)), strict=False
    ):
        draws = quantity.columns.reshape(-1, len(labels))
        ax.hlines(rows + offset, *band(draws, level), color=colour, lw=1.5 if named else 0.5)
        ax.plot(
            draws.mean(axis=0),
            rows + offset,
            "o",
            color=colour,
            ms=4 if named else 2,
            label=literal(quantity.name),
        )
    shown = rows[:: -(-len(labels) // _MOST_NAMES)]
    ax.set_yticks(shown, [literal(labels[row]) for row in shown], fontsize=9 if named else 7)
    ax.set_ylim(len(labels) - 0.4, -0.6 - 0.08 * len(labels) - 0.3)
    legend = {"frameon": False, "ncols": 3, "loc": "upper center"}
    return finish(
        ax, f"{title}: means and {100 * level:g}% intervals", xlabel, "", fit.caveat, **legend
    )


def plot_histograms(
    fit: Result, quantities: Sequence[Quantity], compare: Sequence[Result], title: str
) -> Any:
    """A panel for each quantity that varies."""
    varying = [q for q in quantities if np.ptp(q.columns) > 1e-9 * np.abs(q.columns).max()]
    shown = varying or quantities
    _, axes = new_panels(len(shown), 3, (2.9, 2.0))
    for ax, quantity in zip(axes, shown, strict=True):
        draws = quantity.columns.ravel()
        ax.hist(
            draws,
            30,
            range=np.quantile(draws, [0.002, 0.998]),
            color=MAIN,
            alpha=0.5,
            label=fit.label,
        )
        for values, style in point_overlays(compare, quantity.name, quantity.labels):
            ax.axvline(values[0], **style)
        ax.set_title(
            literal(quantity.name) + (f"\n({quantity.note})" if quantity.note else ""), fontsize=8
        )
        ax.set_yticks([])
        ax.locator_params(axis="x", nbins=4)
        ax.tick_params(labelsize=8)
    return finish_panels(axes, title, fit.caveat, 4)
