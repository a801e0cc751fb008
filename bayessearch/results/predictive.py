"""Predictive checks: observed distributions against replicated ones."""

from typing import NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.results.curves import band

_POINTS = 200


class Curves(NamedTuple):
    """One group's observed curve at some points, and the replicated ones over (draw, point)."""

    points: Array
    observed: Array
    replicated: Array


class Panel(NamedTuple):
    """The observed curve with the mean and band of the replicated ones, and its largest gap."""

    points: Array
    observed: Array
    mean: Array
    low: Array
    high: Array
    statistic: float
    p_value: float

    @classmethod
    def of(cls, curves: Curves, level: float) -> "Panel":
        points, observed, replicated = curves
        mean = replicated.mean(axis=0)
        gap = np.abs(observed - mean).max()
        as_far = np.sum(np.abs(replicated - mean).max(axis=1) >= gap - 1e-12)
        p_value = (as_far + 1) / (len(replicated) + 1)
        return cls(points, observed, mean, *band(replicated, level), gap, p_value)


def _shares_below(samples: Array, points: Array) -> Array:
    cells = np.searchsorted(points, samples) + (points.size + 1) * np.arange(len(samples))[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(samples) * (points.size + 1))
    return counts.reshape(len(samples), -1)[:, :-1].cumsum(axis=1) / samples.shape[1]


def empirical_cdfs(observed: Array, replicated: Array, tick: float, phase: float | None) -> Curves:
    """On a grid of prices the CDFs are read halfway between its points."""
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
    cdfs = _shares_below(np.vstack([observed, replicated]) - 1e-6 * tick, points)
    return Curves(points, cdfs[0], cdfs[1:])
