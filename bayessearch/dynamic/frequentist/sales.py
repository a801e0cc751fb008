"""Each period's G from sales, where they are recorded (the paper's section 2.5)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import nnls

from bayessearch._text import listed
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, floats
from bayessearch.private_cost.ranks import regression_rows, share_dearer
from bayessearch.search.points import CutoffEstimate, cutoff_points, empirical_cutoffs

_METHOD = (
    "Each period's search shares are fitted to its sales by least squares, and its cutoffs come "
    "from its empirical CDF. Standard errors come from the bootstrap."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SalesEstimate(CutoffEstimate):
    """`periods` holds each one's prices and sales, in two rows."""

    periods: list[Array]

    @classmethod
    def of(cls, markets: Markets, firms: int | str | None) -> "SalesEstimate":
        role = next(filter(markets.data.has, ("quantity", "share")), None)
        if role is None:
            raise InputError(
                "sales=True needs a column of sales. Name it with quantity= or share=."
            )
        periods = markets.split(np.array([markets.prices, floats(markets.column(role))]))
        if unusable := [m for m, own in enumerate(periods) if not _informs(own)]:
            raise InputError(
                "sales=True needs sales at two or more prices in each period, but has none in "
                f"{listed(markets.labels[m] for m in unusable)}."
            )
        return cls(
            label="static",
            converged=True,
            notes=(*markets.notes, _METHOD),
            points=pd.concat(map(_points, markets.labels, periods, markets.firms(firms))),
            periods=periods,
        )

    def named_values(self) -> dict[str, xr.DataArray]:
        return {}

    def resampled(self, rng: np.random.Generator) -> "SalesEstimate":
        """Sellers within each period, each with its price and its sales."""
        cutoffs = self.points.groupby("market", sort=False).size()
        periods = []
        for own in self.periods:
            while not _informs(drawn := rng.choice(own, own.shape[1], axis=1)):
                pass
            periods.append(drawn)
        points = pd.concat(map(_points, cutoffs.index, periods, cutoffs + 1))
        return replace(self, points=points, periods=periods)


def _informs(period: Array) -> bool:
    return np.unique(period[0, period[1] > 0]).size > 1


def _points(label: object, period: Array, firms: int) -> pd.DataFrame:
    """The shares are scaled to add to one, so the unit of sales does not matter."""
    (prices, sales), known = period, np.isfinite(period[1])
    rows = regression_rows(share_dearer(prices), firms)
    shares = nnls(rows[known], sales[known] / sales[known].mean(), maxiter=100 * firms)[0]
    unknown = np.full((firms, firms), np.nan)
    return cutoff_points(label, shares / shares.sum(), empirical_cutoffs(prices, firms), unknown)
