"""The linear part of a panel: price = the period's level + the seller's premium + a draw.

Levels are free. Premiums have `ratio` times the variance of a draw. A seller whose price changes
keeps its draw with some chance, so its draws correlate by that chance to the power of the steps
between them. Only these second moments are used, which hold whatever the law of the draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import SuperLU, splu, spsolve_triangular
from scipy.special import expit, softmax

from bayessearch.numerics.jit import Array
from bayessearch.results.firms import draw_rows

LOG_RATIOS = np.arange(-8, 6.01, 0.25)
# The chances of keeping one's place at which the likelihood is computed, and interpolated.
_KNOTS, CHANCES = np.sin(np.linspace(0, 1.3, 12)), np.arange(0.005, 0.96, 0.01)
# The sds that the log ratio may have across markets.
_SPREADS = np.array([0.25, 0.5, 1.0, 2.0])
_DRAWS, _APART = 4000, 256


class Split(NamedTuple):
    """Each price's `level`, `premium` and `leverage`, and the sd of a draw.

    What is left of a price, divided by one less its leverage, is its own draw plus an error that is
    uncorrelated with it. The error's variance is leverage / (1 - leverage) times a draw's.
    """

    level: Array
    premium: Array
    leverage: Array
    sd: float


class _Reduced(NamedTuple):
    """The design's cross-products with the periods eliminated, since their `own` block is sparse.

    `levels` regress the other columns on the periods. `log_det` is that of the draws' correlation
    and of that block.
    """

    own: SuperLU
    levels: Array
    rest: Array
    log_det: float


def _diagonal_of_inverse(own: SuperLU) -> Array:
    """Periods that lie `_APART` hardly correlate, so one solve serves them all."""
    every = np.arange(own.shape[0])
    return own.solve(np.eye(min(every.size, _APART))[every % _APART])[every, every % _APART]


@dataclass(frozen=True, eq=False)
class Effects:
    """One market's rows of `Spells.starts`."""

    starts: pd.DataFrame

    @cached_property
    def _columns(self) -> tuple[Array, Array, int]:
        """Each price's period and seller as columns of the design, and the number of periods."""
        period, seller = (
            pd.factorize(self.starts[role], sort=True)[0] for role in ("time", "seller")
        )
        return period, seller + period.max() + 1, period.max() + 1

    @property
    def freedom(self) -> int:
        return len(self.starts) - self._columns[2]

    @cached_property
    def _design(self) -> sparse.csr_array:
        """Periods, sellers and, in the last column, the prices less their period's mean."""
        period, seller, _ = self._columns
        rows, ones = np.arange(period.size), np.ones(period.size)
        columns = np.concatenate([period, seller, np.full(period.size, seller.max() + 1)])
        values = np.concatenate([ones, ones, self.starts["tamed"] - self._means])
        return sparse.csr_array((values, (np.tile(rows, 3), columns)))

    @cached_property
    def _means(self) -> Array:
        return self.starts.groupby("time")["tamed"].transform("mean").to_numpy()

    def _news(self, chance: float) -> tuple[sparse.csr_array, Array]:
        """The matrix that takes from a draw what the last one predicts, and the variance left."""
        carried, size = chance ** self.starts["steps"].to_numpy(), len(self.starts)
        taken = sparse.diags_array([np.ones(size), -carried[1:]], offsets=[0, -1], format="csr")
        return taken, 1 - carried**2

    def _without_periods(self, chance: float) -> "_Reduced":
        taken, left = self._news(chance)
        white, periods = sparse.diags_array(left**-0.5) @ taken @ self._design, self._columns[2]
        products = (white.T @ white).tocsc()
        own, between = splu(products[:periods, :periods]), products[:periods, periods:].toarray()
        levels = own.solve(between)
        rest = products[periods:, periods:].toarray() - between.T @ levels
        return _Reduced(own, levels, rest, np.log(left).sum() + np.log(abs(own.U.diagonal())).sum())

    def _log_likelihood(self, chance: float) -> Array:
        _, _, rest, log_det = self._without_periods(chance)
        values, vectors = np.linalg.eigh(rest[:-1, :-1])
        ratios = np.exp(LOG_RATIOS)[:, None]
        growth = 1 + ratios * values.clip(0)
        squares = rest[-1, -1] - (ratios * (rest[-1, :-1] @ vectors) ** 2 / growth).sum(axis=1)
        return -(self.freedom * np.log(squares) + np.log(growth).sum(axis=1) + log_det) / 2

    def log_likelihood(self) -> Array:
        """The restricted normal likelihood over (`CHANCES`, `LOG_RATIOS`), up to a constant."""
        return CubicSpline(_KNOTS, [*map(self._log_likelihood, _KNOTS)])(CHANCES)

    def split(self, chance: float, ratio: float) -> Split:
        """The best linear prediction of the levels and premiums."""
        (period, seller, periods), (own, levels, rest, _) = (
            self._columns,
            self._without_periods(chance),
        )
        inverse, seller = (
            np.linalg.inv(rest[:-1, :-1] + np.eye(len(rest) - 1) / ratio),
            seller - periods,
        )
        premiums, slopes = inverse @ rest[-1, :-1], levels[:, :-1]
        between = slopes @ inverse
        of_period = _diagonal_of_inverse(own) + (between * slopes).sum(axis=1)
        leverage = of_period[period] - 2 * between[period, seller] + inverse[seller, seller]
        variance = (rest[-1, -1] - premiums @ rest[-1, :-1]) / self.freedom
        level = self._means + (levels[:, -1] - slopes @ premiums)[period]
        return Split(level, premiums[seller], leverage, np.sqrt(variance))

    def worth(self, chance: float, weights: Array) -> float:
        """The number of independent draws whose mean is as precise as this weighted one."""
        carried = spsolve_triangular(self._news(chance)[0], weights)
        return float(weights.sum() ** 2 / (weights @ (2 * carried - weights)))


class Persistence(NamedTuple):
    """Independent posterior draws of the `chance`, and of each market's `ratio`."""

    chance: Array
    ratio: Array

    @classmethod
    def of(cls, markets: Sequence[Effects]) -> "Persistence":
        """By sums over grids. Markets' log ratios are normal around a common one.

        The premiums' share of the variance there has Jeffreys's prior, and the chance an even one.
        """
        gaps = (LOG_RATIOS[:, None] - LOG_RATIOS) / _SPREADS[:, None, None]
        given = softmax(-(gaps**2) / 2, axis=-1).reshape(-1, LOG_RATIOS.size)
        likelihoods = [softmax(each.log_likelihood()) + 1e-300 for each in markets]
        logs = np.tile(np.log(expit(LOG_RATIOS) * expit(-LOG_RATIOS)) / 2, _SPREADS.size)
        for each in likelihoods:
            logs = logs + np.log(each @ given.T)
        # The draws depend on the data alone, so that a saved fit finds them again.
        rng = np.random.default_rng(0)
        picked = rng.choice(logs.size, _DRAWS, p=softmax(logs).ravel())
        chance, common = np.divmod(picked, len(given))
        weights = (each[chance] * given[common] for each in likelihoods)
        own = np.transpose([draw_rows(w / w.sum(axis=1, keepdims=True), rng) for w in weights])

        def within_cells(grid: Array, cells: Array) -> Array:
            return grid[cells] + (grid[1] - grid[0]) * (rng.random(cells.shape) - 0.5)

        return cls(within_cells(CHANCES, chance), np.exp(within_cells(LOG_RATIOS, own)))
