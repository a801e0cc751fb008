"""Whole markets, with all their periods, as the units that bootstraps resample."""

import numpy as np
import pandas as pd

from bayessearch.data.markets import Markets
from bayessearch.numerics.jit import Array

_FEW = 10


def clusters_of(markets: Markets) -> Array:
    """A number for each of `markets.labels`, which the periods of one market share."""
    return pd.factorize(markets.column("market").iloc[markets.starts])[0]


def has_periods(clusters: Array) -> bool:
    """Whether there are several markets to draw from, and some have several periods."""
    return 1 < np.unique(clusters).size < clusters.size


def resample(clusters: Array, rng: np.random.Generator) -> Array:
    """The positions in as many clusters, drawn with replacement. One market gives its periods."""
    if not has_periods(clusters):
        return rng.integers(clusters.size, size=clusters.size)
    members = [*pd.Series(clusters).groupby(clusters).indices.values()]
    return np.concatenate([members[i] for i in rng.integers(len(members), size=len(members))])


def cluster_notes(clusters: Array) -> list[str]:
    if not has_periods(clusters):
        return []
    count = np.unique(clusters).size
    few = " With so few, its intervals are rough and too narrow." if count < _FEW else ""
    return [f"A bootstrap resamples the {count} markets with all their periods.{few}"]
