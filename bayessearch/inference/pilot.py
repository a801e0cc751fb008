"""Coordinates for a large model, learnt from short pilot chains.

With hundreds of markets, a chain's own warm-up has too few draws for a low-rank metric, and
mistakes noise for correlation. The pilot pools all chains and correlates only the coordinates that
markets share.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayessearch.inference.whitening import LogDensity, Whitening
from bayessearch.numerics.jit import Array

_MOST_LOCAL_WITHOUT = 120
_LEAST_TUNE = 100
# Each round's tuning steps and draws, as shares of the whole warm-up.
_ROUNDS = ((0.12, 0.12), (0.06, 0.25))
PILOT_DEPTH = 5
# The old coordinates count as this many draws for each shared coordinate.
_OLD_WEIGHT = 0.5


def pilot_rounds(local: Array, tune: int) -> list[tuple[int, int]]:
    """The tuning steps and draws of each round; none for a small model or a short warm-up."""
    if local.sum() <= _MOST_LOCAL_WITHOUT or tune < _LEAST_TUNE:
        return []
    return [(round(tune * tuning), round(tune * drawing)) for tuning, drawing in _ROUNDS]


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def learn_whitening(
    log_density: LogDensity, old: Whitening, draws: Array, local: Array
) -> Whitening:
    """From `draws` over (chain, draw, coordinate).

    The covariance taken is the geometric mean of the draws' own and the inverse of their
    gradients'. For a normal posterior it is exact even if the chains have not mixed.
    """
    points = draws.reshape(-1, local.size)
    gradients = np.array([log_density(point)[1] for point in points])
    shared = np.flatnonzero(~local)
    rows = old.matrix[np.searchsorted(np.arange(local.size)[old.mixed], shared)]
    before, weight = rows @ rows.T, _OLD_WEIGHT * shared.size / len(points)
    spread = np.cov(points[:, shared].T) + weight * before
    steepness = np.cov(gradients[:, shared].T) + weight * np.linalg.inv(before)
    root, inverse_root = _power(steepness, 0.5), _power(steepness, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(points.std(axis=0) / gradients.std(axis=0))
    scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
    return Whitening([points.mean(axis=0)], shared, _power(covariance, 0.5), scale)


@dataclass(frozen=True, eq=False)
class Starts:
    """Gives each chain a start by its seed, which is all that nutpie tells of a chain."""

    choose: Callable[[int], Array]
    seeds: set[int]

    def __call__(self, seed: int) -> Array:
        self.seeds.add(seed)
        return self.choose(seed)

    def continued(self, ends: list[Array]) -> "Starts":
        """Every chain goes on from its own end, so that none in another mode is lost."""
        order = {seed: i for i, seed in enumerate(sorted(self.seeds))}
        return Starts(lambda seed: ends[order.get(seed, seed) % len(ends)], set())
