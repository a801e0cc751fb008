"""The table of densities that the sum reads, and how it is made from the laws' CDFs.

A row serves the prices that have one law, one shift and much the same bins. It holds only the run
of points that those prices read.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.lanes import LANES
from bayessearch.observation.noise import POINTS, STEP

# In steps on either side of a price. A bin wider than the first holds nearly the whole law.
WIDEST, _NARROW = 50, 4


class Bins(NamedTuple):
    """For each kind of price, the `widths` of its bin on each grid and their `shares`."""

    widths: Array
    shares: Array


class Table(NamedTuple):
    """The table has `size` entries, and each read begins at its entry of `starts`.

    Each row of `terms` has a place in the table, a place in the flattened CDFs and a length. That
    run of the CDFs is multiplied by the term's entry of `factors`, and added to the table.
    """

    size: int
    starts: Array
    terms: Array
    factors: Array

    @classmethod
    def of(cls, reads: pd.DataFrame, bins: Bins, reach: int) -> "Table":
        """`reads` has a row for each node and price.

        Its columns are the `law`, the `log_scale`, the price's `kind`, the `first` point that it
        reads and the `end`, its `shift` from those points, and a further half width, `sweep`.
        Every row has `reach` more points on either side, for prices that move.
        """
        kind, per_step = reads["kind"], np.exp(-reads["log_scale"]) / (2 * STEP)
        widest = bins.widths.max(axis=1)[kind] * per_step
        # Narrow bins count as one bin of their variance, whatever grids they come from.
        half = np.sqrt((bins.shares * bins.widths**2).sum(axis=1))[kind] * per_step
        half = np.hypot(half, reads["sweep"])
        size = np.where(widest > _NARROW, np.log1p(widest) / 0.15, np.log1p(half**2 / 4) / 0.4)
        reads = reads.assign(kind=kind.where(widest > _NARROW, -1), size=size.round(), half=half)
        grouped = reads.groupby(["law", "kind", "size", "shift"])
        columns = {"first": "min", "end": "max", "log_scale": "mean", "half": "mean"}
        rows = grouped.agg(columns).reset_index()
        rows = rows.assign(first=rows["first"] - reach, end=rows["end"] + reach)
        rows["length"] = -((rows["first"] - rows["end"]) // LANES) * LANES
        rows["start"] = rows["length"].cumsum() - rows["length"]
        index = (rows["start"] - rows["first"]).to_numpy()[grouped.ngroup()] + reads["first"]
        return cls(int(rows["length"].sum()), integers(index), *_terms(rows, bins))


def _terms(rows: pd.DataFrame, bins: Bins) -> tuple[Array, Array]:
    """A bin's mean density is a difference of the CDF, interpolated between two points."""
    kind, step = rows["kind"].to_numpy(), STEP * np.exp(rows[["log_scale"]].to_numpy())
    half = np.where(kind[:, None] < 0, rows[["half"]], bins.widths[kind] / (2 * step)).clip(0.5)
    density, row = bins.shares[kind] / (2 * half * STEP), np.indices(half.shape)[0]
    parts = []
    for side in (1, -1):
        end = rows[["shift"]].to_numpy() + side * np.minimum(half, WIDEST) - 0.5
        below = np.floor(end)
        for offset, share in ((below, 1 - end + below), (below + 1, end - below)):
            parts.append([row.ravel(), offset.ravel(), (side * share * density).ravel()])
    row, offset, factor = np.concatenate(parts, axis=1)
    merged = pd.Series(factor).groupby([integers(row), integers(offset)]).sum()
    merged = merged[merged != 0]
    own = rows.iloc[merged.index.get_level_values(0)]
    first = own["first"] + merged.index.get_level_values(1).to_numpy()
    if first.min() < 0 or (first + own["length"]).max() > POINTS:  # kernels do not check
        raise IndexError("A bin reaches beyond the table")
    terms = np.column_stack([own["start"], own["law"] * POINTS + first, own["length"]])
    return integers(terms), floats(merged)
