"""Means and intervals, market by market."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from bayessearch.inference.curves import band
from bayessearch.inference.summary import Quantity
from bayessearch.reporting.style import MAIN, OVERLAYS, finish, literal, new_axes

_MOST_NAMES = 40


def plot_intervals(
    fit: Any,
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
    finish(ax, f"{title}: means and {100 * level:g}% intervals", xlabel, "", fit.caveat)
    ax.legend(fontsize=8, frameon=False, ncols=3, loc="upper center")
    return ax
