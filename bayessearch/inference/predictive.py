"""Predictive checks: observed distributions against replicated ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessearch.inference.curves import band
from bayessearch.numerics.jit import Array

_POINTS = 200


@dataclass(frozen=True, eq=False)
class Panel:
    """One group's observed curve, with the mean and band of the replicated ones."""

    points: Array
    observed: Array
    mean: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Check:
    """`table` has a row a group: its distance from the predicted curve, and the p-value.

    The p-value is the share of replicated data sets that lie at least as far from that curve.
    It is conservative, because the same data made the fit.
    """

    table: pd.DataFrame
    panels: dict[Any, Panel]
    level: float
    title: str
    axes_labels: tuple[str, str]
    caveat: str = ""

    def plot(self, markets: Sequence[Any] | None = None) -> Any:
        """A panel for each of `markets`: by default all, or the 16 that fit worst."""
        from bayessearch.reporting.checks import plot_check

        return plot_check(self, markets)

    def __repr__(self) -> str:
        caveat = f" ({self.caveat})" if self.caveat else ""
        return f"{self.title}{caveat}\n{self.table.to_string(index=False, max_rows=60)}"


def check_curves(
    curves: Mapping[Any, tuple[Array, Array, Array]],
    *,
    level: float,
    title: str,
    axes_labels: tuple[str, str],
    caveat: str,
) -> Check:
    """From each group's points, observed curve and replicated curves (draws, points)."""
    rows, panels = [], {}
    for name, (points, observed, replicated) in curves.items():
        mean = replicated.mean(axis=0)
        distance = np.abs(observed - mean).max()
        as_far = np.sum(np.abs(replicated - mean).max(axis=1) >= distance - 1e-12)
        rows.append((name, distance, (as_far + 1) / (len(replicated) + 1)))
        panels[name] = Panel(points, observed, mean, *band(replicated, level))
    table = pd.DataFrame(rows, columns=["market", "statistic", "p_value"])
    return Check(
        table.assign(note=caveat) if caveat else table, panels, level, title, axes_labels, caveat
    )


def _empirical_cdfs(samples: Array, points: Array) -> Array:
    cells = np.searchsorted(points, samples) + (points.size + 1) * np.arange(len(samples))[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(samples) * (points.size + 1))
    return counts.reshape(len(samples), -1)[:, :-1].cumsum(axis=1) / samples.shape[1]


def check_samples(
    samples: Mapping[Any, tuple[Array, Array]],
    *,
    tick: float,
    phase: float | None,
    level: float,
    title: str,
    axis: str,
    caveat: str,
) -> Check:
    """Compare empirical CDFs by their largest gap (the Kolmogorov-Smirnov distance).

    On a grid of prices the CDFs are read halfway between its points, where rounding has no
    effect.
    """
    curves = {}
    for name, (observed, replicated) in samples.items():
        low, high = np.quantile(replicated, [0.01, 0.99])
        low, high = min(low, observed.min()), max(high, observed.max())
        margin = 0.02 * (high - low) + tick
        # Points on both sides of each heap show it as a step.
        values, counts = np.unique(replicated[:200], return_counts=True)
        heaps = values[counts > max(0.005 * counts.sum(), 1)]
        points = np.concatenate(
            [
                heaps - tick / 2,
                heaps + tick / 2,
                np.linspace(low - margin, high + margin, _POINTS // 2),
                np.quantile(replicated[:50], np.linspace(0.005, 0.995, _POINTS // 2)),
            ]
        )
        if phase is not None:
            points = phase + tick * (np.floor((points - phase) / tick) + 0.5)
        points = np.unique(points)
        # A price exactly between two grid points counts below, whatever the floating-point error.
        cdfs = _empirical_cdfs(np.vstack([observed, replicated]) - 1e-6 * tick, points)
        curves[name] = points, cdfs[0], cdfs[1:]
    return check_curves(curves, level=level, title=title, axes_labels=(axis, "CDF"), caveat=caveat)
