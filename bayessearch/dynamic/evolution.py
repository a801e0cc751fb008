"""The active consumers' search costs over time, for given primitives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import whole_number
from bayessearch.dynamic.identification import quantiles_of
from bayessearch.dynamic.kernels import cell_costs, motion
from bayessearch.errors import InputError
from bayessearch.numerics.distributions import as_cdf
from bayessearch.numerics.jit import Array, floats
from bayessearch.results.curves import as_costs

DECILES = tuple(np.arange(1, 10) / 10)
_POINTS, _MOST_PERIODS = 2000, 20_000


@dataclass(frozen=True, eq=False)
class Evolution:
    """G_t for periods 0 (the start) to `periods - 1`, and H, at `costs`."""

    costs: Array
    table: Array
    population: Array

    def period_cdf(self, period: int, cost: ArrayLike) -> Array:
        return np.interp(
            np.log(np.maximum(floats(cost), 1e-300)), np.log(self.costs), self.table[period]
        )

    def cdf(self, cost: ArrayLike) -> xr.DataArray:
        """G_t over (period, cost)."""
        costs, periods = as_costs(cost), range(len(self.table))
        return xr.DataArray(
            [self.period_cdf(t, costs) for t in periods], {"period": periods, "cost": costs}
        )

    def quantiles(self, levels: ArrayLike = DECILES) -> xr.DataArray:
        """Quantiles of G_t over (period, level)."""
        at = as_costs(levels)
        return xr.DataArray(
            [quantiles_of(self.costs, row, at) for row in self.table],
            {"period": np.arange(len(self.table)), "level": at},
        )

    def bias(self, levels: ArrayLike = DECILES) -> xr.DataArray:
        """What a static estimate gets wrong: quantiles of G_t less those of H."""
        return self.quantiles(levels) - quantiles_of(self.costs, self.population, as_costs(levels))


def _grid(cdfs: Sequence[Any]) -> Array:
    """Costs that are dense wherever one of the distributions has mass."""
    wide = np.geomspace(1e-12, 1e12, 4001)
    blend = np.mean([cdf(wide) for cdf in cdfs], axis=0) + np.linspace(0, 0.5, wide.size)
    return np.exp(np.interp(np.linspace(blend[0], blend[-1], _POINTS), blend, np.log(wide)))


def _chances(policy: Any, costs: Array) -> Array:
    try:
        values = policy(costs) if callable(policy) else policy
    except (TypeError, ValueError):
        values = np.vectorize(policy, otypes=[float])(costs)
    chances = np.broadcast_to(floats(values), costs.shape)
    if not np.all((chances >= 0) & (chances <= 1)):
        raise InputError("A policy is a chance of buying, so it must lie between 0 and 1.")
    return chances


def _with_size(policies: Array, market_size: ArrayLike) -> Array:
    """Growth dilutes those who stay, as if more had bought."""
    sizes = floats(market_size)
    if sizes.shape != policies.shape[:1] or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"market_size needs {len(policies)} positive numbers, one a period.")
    return 1 - (1 - policies) * np.append(sizes[:-1] / sizes[1:], 1)[:, None]


def evolve(
    population_cdf: Any,
    policy: Any,
    *,
    start_cdf: Any = None,
    periods: int = 100,
    costs: ArrayLike | None = None,
    market_size: ArrayLike | None = None,
) -> Evolution:
    """Follow G_t while buyers are replaced by draws from the population.

    Parameters
    ----------
    population_cdf : callable or frozen SciPy distribution
    policy : float, callable or list
        The chance of buying: a number, a function of the cost, or a list of those with one entry
        for each of the `periods - 1` steps.
    start_cdf : callable or frozen SciPy distribution, optional
        By default the population's.
    periods : int, default 100
    costs : array_like, optional
        The grid. By default it is dense wherever a distribution has mass.
    market_size : array_like, optional
        The number of active consumers in each period. Entrants make up those who do not stay.

    Returns
    -------
    Evolution
        With `cdf(cost)`, `quantiles()` and `bias()`.

    Examples
    --------
    >>> path = bs.dynamic.evolve(stats.expon(), lambda cost: 1 / (1 + cost), periods=20)
    >>> bool(path.bias([0.5])[-1] > 0)
    True
    """
    periods = whole_number("periods", periods, 1, _MOST_PERIODS)
    cdfs = [
        as_cdf("population_cdf", population_cdf),
        as_cdf("start_cdf", population_cdf if start_cdf is None else start_cdf),
    ]
    grid = _grid(cdfs) if costs is None else np.unique(as_costs(costs))
    if grid[0] <= 0:
        raise InputError("costs must be positive.")
    if isinstance(policy, list | tuple | np.ndarray):
        if len(policy) < periods - 1:
            raise InputError(f"{periods} periods need {periods - 1} policies; got {len(policy)}.")
        rows = [_chances(each, cell_costs(grid)) for each in [*policy[: periods - 1], 0]]
    else:
        rows = [_chances(policy, cell_costs(grid))] * periods
    population, start = (floats(cdf(grid)) for cdf in cdfs)
    if market_size is None:
        return Evolution(grid, motion(population, start, floats(rows))[0], population)
    policies = _with_size(floats(rows), market_size)
    table = motion(population, start, policies)[0]
    staying = (np.diff(table, prepend=0, append=1) * (1 - policies)).sum(axis=1)[:-1]
    if (staying > 1 + 1e-9).any():
        raise InputError(
            f"market_size falls by more than the buyers who leave period {(staying > 1).argmax()}."
        )
    return Evolution(grid, table, population)
