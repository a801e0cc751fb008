"""The first step: P(A | N) and F(p | N) without a model, from a second price as an instrument."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.stats import binom

from bayessearch._text import counted
from bayessearch.data.cells import to_numbers
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, floats
from bayessearch.numerics.simplex import simplex_fit


def _eigenvectors(ratio: Array) -> Array:
    """Mean prices fall as N rises, which orders the columns."""
    values, vectors = np.linalg.eig(ratio)
    upper = np.triu(vectors.real[:, np.argsort(-values.real)])
    sums = upper.sum(axis=0)
    return np.where(np.abs(sums) > 1e-12, upper / np.where(sums == 0, 1, sums), np.eye(len(ratio)))


def _constrained(
    joint: Array, price_moments: Array, start: Array, low: float, high: float
) -> Array:
    """Columns that are probabilities, and mean prices in range, that best fit H = G D G^-1 B.

    That is the eigendecomposition multiplied through by B, whose inverse would amplify noise.
    """
    size = len(joint)
    upper = np.triu_indices(size)
    scaled = (price_moments - low * joint) / (high - low)

    def matrix(x: Array) -> Array:
        raw = np.zeros((size, size))
        raw[upper] = x[size:]
        return raw

    def residuals(x: Array) -> Array:
        raw = matrix(x)
        gaps = scaled - (raw * x[:size]) @ solve_triangular(raw, joint)
        return np.concatenate([size**2 * gaps.ravel(), raw.sum(axis=0) - 1])

    floor = np.concatenate([np.zeros(size), 1e-3 * (upper[0] == upper[1])])
    means = np.clip(scaled.sum(axis=1) / joint.sum(axis=1), 0, 1)
    firms = np.arange(2, size + 2)
    guesses = [
        np.clip(start, 0.01, 1),
        *(binom.pmf(firms[:, None], firms, chance) for chance in (0.5, 0.8)),
    ]
    fits = [
        least_squares(
            residuals,
            np.clip([*means, *(guess / np.triu(guess).sum(axis=0))[upper]], floor, 1),
            bounds=(floor, 1),
            ftol=1e-6,
            gtol=1e-12,
            max_nfev=100,
        )
        for guess in guesses
    ]
    best = matrix(min(fits, key=lambda fit: fit.cost).x)
    return best / best.sum(axis=0)


def decompose(
    joint: Array, price_moments: Array, constrained: bool, low: float, high: float
) -> Array:
    """P(A | N, A >= 2) from B = P(A, Z) and H = E(p | A, Z) P(A, Z)."""
    rank = np.linalg.matrix_rank(joint)
    if rank < len(joint):
        raise InputError(
            "The rank condition fails: the table of listings against the instrument has rank "
            f"{rank}, not {len(joint)}. Some counts of listings are too rare, or prices too tied. "
            "Pool more with a lower max_firms."
        )
    vectors = _eigenvectors(price_moments @ np.linalg.inv(joint))
    return _constrained(joint, price_moments, vectors, low, high) if constrained else vectors


@dataclass(frozen=True, eq=False)
class Instrument:
    """A date's instrument is its price of the lowest `rank`. `levels` cut these into classes."""

    rank: Array | None = None
    levels: Array | None = None

    @classmethod
    def of(cls, dates: Markets, column: str | None, levels: ArrayLike | None) -> "Instrument":
        rank = None if column is None else floats(to_numbers(dates.column(column), column, []))
        if rank is not None and np.isnan(rank).any():
            raise InputError(
                f"The instrument column {column!r} has no number in "
                f"{counted(np.isnan(rank).sum(), 'row')}."
            )
        cuts = None if levels is None else floats(levels).ravel()
        if cuts is not None and not (np.diff(cuts, prepend=0, append=1) > 0).all():
            raise InputError(f"instrument_levels must rise between 0 and 1; got {cuts.tolist()}.")
        return cls(rank, cuts)

    def at(self, rows: Array) -> "Instrument":
        return self if self.rank is None else replace(self, rank=self.rank[rows])

    def rows(self, counts: Array, rng: np.random.Generator) -> Array:
        starts = np.cumsum(counts) - counts
        if self.rank is None:
            return starts + rng.integers(counts)
        date = np.repeat(np.arange(counts.size), counts)
        return np.lexsort((rng.random(date.size), self.rank, date))[starts]

    def edges(self, instruments: Array, classes: int) -> Array:
        levels = np.arange(1, classes) / classes if self.levels is None else self.levels
        if levels.size != classes - 1:
            raise InputError(
                f"With listings pooled at {classes + 1}, instrument_levels needs "
                f"{counted(classes - 1, 'level')}; got {levels.size}."
            )
        return np.quantile(instruments, levels)


@dataclass(frozen=True, eq=False)
class FirstStep:
    """From dates with two or more listings. Rows and columns run over 2 to the pooled count."""

    joint: Array
    matrix: Array
    # Every price that is not the instrument, with its cell of `joint` and its weight.
    prices: Array
    cell: Array
    weight: Array
    dates: int

    @classmethod
    def of(
        cls,
        prices: Array,
        counts: Array,
        most: int,
        constrained: bool,
        rng: np.random.Generator,
        instrument: Instrument,
    ) -> "FirstStep":
        size = most - 1
        used = counts >= 2
        chosen = instrument.rows(counts, rng)[used]
        edges = instrument.edges(prices[chosen], size)
        cell = np.zeros(counts.size, dtype=int)
        cell[used] = (np.minimum(counts[used], most) - 2) * size + np.searchsorted(
            edges, prices[chosen]
        )
        date = np.repeat(np.arange(counts.size), counts)
        # The paper averages over the instrument too, which would tie the two together.
        others = used[date]
        others[chosen] = False
        weight = 1 / ((counts[date[others]] - 1) * used.sum())

        def table(values: Array) -> Array:
            return np.bincount(cell[date[others]], values, size * size).reshape(size, size)

        joint = table(weight)
        matrix = decompose(
            joint, table(weight * prices[others]), constrained, prices.min(), prices.max()
        )
        return cls(joint, matrix, prices[others], cell[date[others]], weight, int(used.sum()))

    @property
    def firms_given_two(self) -> Array:
        """P(N | A >= 2)."""
        return simplex_fit(self.matrix, self.joint.sum(axis=1))

    @property
    def strong_directions(self) -> int:
        """How many singular values of `joint` exceed what sampling noise alone would give."""
        noise = (
            np.sqrt(self.joint.sum(axis=0).max()) + np.sqrt(self.joint.sum(axis=1).max())
        ) / np.sqrt(self.dates)
        return int((np.linalg.svd(self.joint, compute_uv=False) > noise).sum())

    def price_cdfs(self, points: Array) -> Array:
        """F(p | N) over (points, firms). It is noisy, and need not be monotone or within [0, 1]."""
        size = len(self.joint)
        left, right = np.linalg.pinv(self.matrix, 1e-8), np.linalg.solve(self.joint, self.matrix)
        tables = np.array(
            [
                np.bincount(self.cell, self.weight * (self.prices <= point), size * size)
                for point in points
            ]
        )
        return np.einsum("na,paz,zn->pn", left, tables.reshape(-1, size, size), right)
