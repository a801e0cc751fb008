"""Bounds on the population's search costs from each period's maximum-likelihood estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import one_of, true_or_false
from bayessearch._text import listed
from bayessearch.data.price_data import PriceData
from bayessearch.dynamic.frequentist.sales import SalesEstimate
from bayessearch.dynamic.identification import (
    adjacent_bounds,
    envelope,
    monotone_option,
    quantiles_of,
)
from bayessearch.dynamic.panel import Panel
from bayessearch.errors import InputError
from bayessearch.nonsequential.frequentist.market_likelihood import MarketLikelihood, mle
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import as_costs, over_costs
from bayessearch.results.estimate import Estimate

QUARTILES = (0.25, 0.5, 0.75)
_CARRYING = (
    "Each period's G is linear between its cutoffs and unknown beyond them, so a pair of periods "
    "bounds H only where the cutoffs of both reach. The envelope is then made monotone."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bounds(Estimate):
    """`search_cost_cdf` is the average of the two envelopes. `static` is the estimate by period.

    The bootstrap resamples prices within each period.
    """

    static: MarketLikelihood | SalesEstimate
    # Positions in `static` of the periods whose successor is the very next one.
    pairs: Array
    monotone: str | None
    # The number of active consumers in each period of `static`.
    sizes: pd.Series

    @cached_property
    def period_points(self) -> list[tuple[Array, Array]]:
        """Each period's cutoffs, rising, and its G at them."""
        return [
            (own["cutoff"].to_numpy()[::-1], own["cdf"].to_numpy()[::-1])
            for _, own in self.static.points.groupby("market", sort=False)
        ]

    def _period_cdf(self, period: int, costs: Array) -> Array:
        return np.interp(costs, *self.period_points[period], left=np.nan, right=np.nan)

    def _pair(self, period: int, costs: Array) -> tuple[Array, Array]:
        return adjacent_bounds(
            self._period_cdf(period, costs),
            self._period_cdf(period + 1, costs),
            monotone=self.monotone,
            growth=self.sizes.iloc[period + 1] / self.sizes.iloc[period],
        )

    def adjacent(self, cost: ArrayLike) -> xr.Dataset:
        """The `lower` and `upper` bound from each pair of periods, named by the later one."""
        costs = as_costs(cost)
        both = np.array([self._pair(t, costs) for t in self.pairs])
        coords = {"period": self.sizes.index[self.pairs + 1].tolist(), "cost": costs}
        return xr.Dataset(
            {name: (("period", "cost"), both[:, i]) for i, name in enumerate(("lower", "upper"))},
            coords,
        )

    def at_cutoffs(self) -> tuple[Array, Array, Array]:
        """Each pair's bounds at its later period's cutoffs: costs, lower and upper."""
        rows = [(costs := self.period_points[t + 1][0], *self._pair(t, costs)) for t in self.pairs]
        costs, lower, upper = np.concatenate(rows, axis=1)
        return costs, lower, upper

    @cached_property
    def _envelope(self) -> tuple[Array, Array, Array]:
        cutoffs = self.static.points["cutoff"]
        costs = np.unique(
            [
                *np.geomspace(cutoffs.min(), cutoffs.max(), 300),
                *cutoffs.quantile(np.linspace(0, 1, 300)),
            ]
        )
        both = np.array([self._pair(t, costs) for t in self.pairs])
        return costs, *envelope(both[:, 0], both[:, 1])

    def lower_cdf(self, cost: ArrayLike) -> xr.DataArray:
        costs, (grid, lower, _) = as_costs(cost), self._envelope
        return over_costs(np.interp(costs, grid, lower, left=0), costs, "lower")

    def upper_cdf(self, cost: ArrayLike) -> xr.DataArray:
        costs, (grid, _, upper) = as_costs(cost), self._envelope
        return over_costs(np.interp(costs, grid, upper, right=1), costs, "upper")

    def search_cost_cdf(self, cost: ArrayLike) -> xr.DataArray:
        return ((self.lower_cdf(cost) + self.upper_cdf(cost)) / 2).rename("search_cost_cdf")

    def search_cost_pdf(self, cost: ArrayLike) -> xr.DataArray:
        """The slope of the average envelope over 10% of the cost on either side."""
        costs = np.maximum(as_costs(cost), 1e-300)
        rise = self.search_cost_cdf(1.1 * costs).data - self.search_cost_cdf(0.9 * costs).data
        return over_costs(rise / (0.2 * costs), as_costs(cost), "search_cost_pdf")

    @property
    def crossings(self) -> pd.DataFrame:
        """The ranges of cost in which the lower envelope exceeds the upper."""
        costs, lower, upper = self._envelope
        edges = np.flatnonzero(np.diff(lower > upper, prepend=False, append=False)).reshape(-1, 2)
        rows = [(costs[a], costs[b - 1], (lower - upper)[a:b].max()) for a, b in edges]
        return pd.DataFrame(rows, columns=["from_cost", "to_cost", "largest_excess"])

    def quantiles(self, levels: ArrayLike = QUARTILES) -> pd.DataFrame:
        """Quantiles of each envelope and of their average, and over periods of the static ones.

        NaN marks a level that a curve does not reach.
        """
        at, (costs, lower, upper) = as_costs(levels), self._envelope
        static = pd.DataFrame([quantiles_of(*points, at) for points in self.period_points])
        curves = {
            "lower envelope": lower,
            "upper envelope": upper,
            "average envelope": (lower + upper) / 2,
        }
        columns = {name: quantiles_of(costs, curve, at) for name, curve in curves.items()}
        return pd.DataFrame(
            {
                "quantile": at,
                **columns,
                "static mean": static.mean(),
                "static median": static.median(),
                "periods that reach it": static.count(),
            }
        )

    def named_values(self) -> dict[str, xr.DataArray]:
        table = self.quantiles().set_index("quantile").drop(columns="periods that reach it")
        return {f"quantile of the {name}": xr.DataArray(column) for name, column in table.items()}

    def resampled(self, rng: np.random.Generator) -> "Bounds":
        static = self.static.resampled(rng)
        return replace(self, static=static, converged=static.converged, notes=())


def bounds(
    data: PriceData,
    *,
    firms: int | str | None = None,
    monotone: bool | str = False,
    starts: int = 3,
    outliers: str = "keep",
    sales: bool = False,
    market_size: str | None = None,
    seed: int | None = 0,
) -> Bounds:
    """Estimate each period's G by maximum likelihood, and bound H from adjacent periods.

    Parameters
    ----------
    data : PriceData
        For seller types, pass them through `remove_quality` first.
    firms : int or str, optional
        A number or a column. By default each market's count of sellers.
    monotone : bool or str, default False
        As for `adjacent_bounds`.
    starts : int, default 3
    outliers : {"keep", "drop"}, default "keep"
        Whether to use the prices that `read_prices` lists as far out.
    sales : bool, default False
        Estimate each period's G from the data's quantities or shares, and all its prices.
    market_size : str, optional
        A column with each period's number of active consumers. By default that is constant.
    seed : int or None, default 0

    Returns
    -------
    Bounds
        An `Estimate` with `lower_cdf`, `upper_cdf`, `crossings` and `quantiles()`.

    Examples
    --------
    >>> data, truth = bs.dynamic.simulate(periods=6, firms=5, seed=1)
    >>> lower = bs.dynamic.bounds(data, firms=5).lower_cdf([2, 5])
    """
    panel, option = Panel.of(data), monotone_option(monotone)
    periods = panel.markets
    sizes = np.ones(len(periods)) if market_size is None else periods.constant(market_size)
    if not (sizes > 0).all():
        raise InputError(f"Column {market_size!r} must be positive, but has {sizes.min():g}.")
    static: MarketLikelihood | SalesEstimate
    if true_or_false("sales", sales):
        if one_of("outliers", outliers, ("keep", "drop")) == "drop":
            raise InputError("outliers='drop' applies to the likelihood, not to sales=True.")
        static = SalesEstimate.of(periods, firms)
    else:
        static = mle(data, firms=firms, starts=starts, outliers=outliers, seed=seed)
        static = replace(static, label="static")
    used = static.points["market"].unique()
    step = pd.Series(panel.step, periods.labels)[used].to_numpy()
    pairs = np.flatnonzero(np.diff(step) == 1)
    if not pairs.size:
        raise InputError(
            "No two usable periods are adjacent, so there is no bound. "
            f"{' '.join([*static.notes, *panel.notes])}"
        )
    found = Bounds(
        label="bounds average",
        converged=static.converged,
        on_boundary=static.on_boundary,
        static=static,
        pairs=pairs,
        monotone=option,
        sizes=pd.Series(sizes, periods.labels)[used],
    )
    notes = [
        f"The policy is {f'decreasing ({option} bound)' if option else 'unrestricted'}.",
        _CARRYING,
        *([f"The market's size follows {market_size!r}."] if market_size else []),
        *panel.notes,
        *static.notes,
    ]
    if len(crossings := found.crossings):
        ranges = (f"{row.from_cost:.3g} to {row.to_cost:.3g}" for row in crossings.itertuples())
        notes.insert(
            1,
            f"The bounds cross, by up to {crossings['largest_excess'].max():.2f}, at costs "
            f"{listed(ranges)}.",
        )
    return replace(found, notes=tuple(notes))
