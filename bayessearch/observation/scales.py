"""Robust summaries of each market's prices, to which priors and parameters are scaled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayessearch.data.outliers import far_outliers
from bayessearch.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class Scales:
    """One entry a market. `low`, `high` and the spacings next to them ignore far outliers."""

    centre: Array
    low: Array
    high: Array
    low_spacing: Array
    high_spacing: Array
    lowest: Array
    highest: Array

    @property
    def spread(self) -> Array:
        return self.high - self.low

    def no_finer_than(self, low: Any, high: Any) -> "Scales":
        """With spacings at the two ends of at least these sizes."""
        return replace(
            self,
            low_spacing=np.maximum(self.low_spacing, low),
            high_spacing=np.maximum(self.high_spacing, high),
        )

    @classmethod
    def of(cls, prices: Array, market: Array, tick: float) -> "Scales":
        """From prices sorted by market and then by price."""
        starts = np.flatnonzero(np.diff(market)) + 1
        far = far_outliers(prices, market, tick)
        rows = []
        for own, outlying in zip(np.split(prices, starts), np.split(far, starts), strict=True):
            usual = own[~outlying]
            if usual[0] == usual[-1]:
                usual = own
            # The wider of two windows: a scale too fine splits an end's posterior in two.
            steps = np.clip([4, usual.size // 4], 1, usual.size - 1)
            least = max(tick, 1e-4 * (usual[-1] - usual[0]))
            rows.append(
                (
                    usual.mean(),
                    usual[0],
                    usual[-1],
                    max(*(usual[steps] - usual[0]) / steps, least),
                    max(*(usual[-1] - usual[-1 - steps]) / steps, least),
                    own[0],
                    own[-1],
                )
            )
        return cls(*np.array(rows).T.copy())
