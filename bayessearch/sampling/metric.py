"""Coordinates in which the posterior is roughly round, learnt from the draws of all chains.

The shared parameters are correlated with each other. A market's own parameters have a scale each,
and follow the shared ones linearly. Time and memory therefore grow only in proportion to the
markets.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array, floats, kernel
from bayessearch.sampling.compiled import CompiledModel, State

# Parameters have priors of about unit scale, so no direction is much flatter than this.
_LEAST_CURVATURE = 0.5
# The old coordinates count as this many draws for each shared parameter.
_OLD_WEIGHT = 0.5
# And as this many for a market's own.
_OLD_OWN_WEIGHT = 10
_MOST_STIFFNESS = 3.5
# A hurried number moves by so many of its local sds in a step, and by at most so many in unit time.
_HURRIED_STEP, _MOST_HURRY = 0.6, 5.0
_FEW_OWN = 30
# Large beside the solvers' errors.
_NUDGE = 1e-2


@kernel
def _move(
    moved: Array, root: Array, scale: Array, follow: Array, point: Array, white: Array
) -> Array:
    new, shared = point.copy(), root.shape[0]
    for i in range(moved.size):
        total, row = (
            (0.0, root[i]) if i < shared else (scale[i - shared] * white[i], follow[i - shared])
        )
        for j in range(shared):
            total += row[j] * white[j]
        new[moved[i]] += total
    return new


@kernel
def _slope(moved: Array, root: Array, scale: Array, follow: Array, gradient: Array) -> Array:
    white, shared = np.zeros(moved.size), root.shape[0]
    for i in range(moved.size):
        slope, row = gradient[moved[i]], root[i] if i < shared else follow[i - shared]
        for j in range(shared):
            white[j] += row[j] * slope
        if i >= shared:
            white[i] = scale[i - shared] * slope
    return white


class Metric(NamedTuple):
    """A move of z in round coordinates moves the point's entries `moved`.

    The first of them are the shared ones, which move by `root` z. Each of the others moves by its
    `scale` times its own z, plus its row of `follow` times the shared z.
    """

    moved: Array
    root: Array
    scale: Array
    follow: Array

    def move(self, point: Array, white: Array) -> Array:
        """The point after a move of `white` in round coordinates."""
        return _move(*self, point, white)

    def slope(self, gradient: Array) -> Array:
        """The gradient in round coordinates."""
        return _slope(*self, gradient)


def _covariance(rows: Array) -> Array:
    return np.atleast_2d(np.cov(rows.T, ddof=0))


def _power(matrix: Array, exponent: float, least: float = 1e-300) -> Array:
    values, vectors = np.linalg.eigh((matrix + np.swapaxes(matrix, -1, -2)) / 2)
    scaled = vectors * np.maximum(np.abs(values), least)[..., None, :] ** exponent
    return scaled @ np.swapaxes(vectors, -1, -2)


@dataclass(frozen=True, eq=False)
class Curvature:
    """Minus the Hessian: among the shared parameters, within each market, and between the two."""

    shared: Array
    own: Array
    between: Array

    @classmethod
    def of(cls, model: CompiledModel, state: State, metric: Metric | None = None) -> "Curvature":
        """By finite differences. Markets are independent, so all are nudged at once."""
        own, size = model.own, state.point.size
        sizes = np.full(size, _NUDGE)
        if metric is not None:
            # What the gradient can be nudged by, with the other parameters held.
            held = np.linalg.norm(np.linalg.inv(metric.root), axis=0)
            sizes[metric.moved] *= np.append(1 / held, metric.scale)

        def change(where: Array) -> Array:
            point = state.point.copy()
            point[where] += sizes[where]
            found = state.gradient - model.at(point).gradient
            return np.where(np.isfinite(found), found, 0.0)

        by_shared = np.array([change(i) / sizes[i] for i in model.shared]).reshape(-1, size)
        within = np.empty((*own.shape, own.shape[1]))
        for column, where in enumerate(own.T):
            within[:, column] = change(where)[own] / sizes[where, None]
        return cls(by_shared[:, model.shared], within, by_shared.T[own])

    @classmethod
    def mean(cls, each: Sequence["Curvature"]) -> "Curvature":
        return cls(
            *(
                np.mean(parts, axis=0)
                for parts in zip(*(vars(c).values() for c in each), strict=True)
            )
        )

    def log_volume(self) -> float:
        """That of the shared parameters around a mode, as in Laplace's approximation."""
        return float(np.linalg.slogdet(_power(self.shared, -0.5, _LEAST_CURVATURE))[1])

    def following(self) -> Array:
        """How far each market's own parameters move with each shared one, to keep their slope."""
        moves = -_power(self.own, -1, _LEAST_CURVATURE) @ self.between
        return moves.reshape(-1, len(self.shared))


def _between(spread: Array, steepness: Array) -> Array:
    """The symmetric matrix that takes a normal of covariance `steepness` to one of `spread`."""
    half, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
    return inverse @ _power(half @ spread @ half, 0.5) @ inverse


def transport(shared: Array, origin: Sequence[State], end: Sequence[State]) -> Array:
    """The matrix that gives the entries `shared` of `origin` their covariance in `end`.

    Gradients make the covariances far more exact than the draws alone would, as in `learn_metric`.
    """

    def covariance(states: Sequence[State]) -> Array:
        points, gradients = (np.array([state[i] for state in states]) for i in (0, 2))
        prior = np.eye(points.shape[1]) / len(points)
        both = _between(_covariance(points) + prior, _covariance(gradients) + prior)
        return both[np.ix_(shared, shared)]

    return _between(covariance(end), covariance(origin))


def _metric(model: CompiledModel, root: Array, scale: Array, following: Array) -> Metric:
    moved = np.append(model.shared, model.own)
    return Metric(moved, floats(root), floats(scale), floats(following @ root))


def first_metric(model: CompiledModel, curvature: Curvature) -> Metric:
    own = np.abs(np.diagonal(curvature.own, axis1=1, axis2=2)).ravel()
    root = _power(curvature.shared, -0.5, _LEAST_CURVATURE)
    return _metric(model, root, np.maximum(own, 1) ** -0.5, np.zeros((own.size, len(root))))


def _sample_spread(root: Array, points: Array) -> tuple[Array, Array]:
    """The principal standard deviations and directions of `points` in the coordinates of `root`."""
    values, vectors = np.linalg.eigh(_covariance(np.linalg.solve(root, points.T).T))
    # A sample's largest eigenvalue is too large by this much (the Marchenko-Pastur law).
    return np.sqrt(np.maximum(values, 1e-12)) / (1 + np.sqrt(len(root) / len(points))), vectors


def _followed(own: Array, predicted: Array) -> Array:
    """The share of each predicted move that the draws made.

    The prediction holds across a ridge. Along one that curves, it would drag the markets away from
    where they belong, and hold a chain in the ridge's far end.
    """
    predicted = predicted - predicted.mean(axis=0)
    slope = (own * predicted).sum(axis=0) / ((predicted**2).sum(axis=0) + 1e-300)
    return np.clip(slope, 0, 1)


def learn_metric(
    model: CompiledModel,
    old: Metric,
    points: Array,
    gradients: Array,
    following: Array,
    step_size: float = np.inf,
) -> Metric:
    """From draws and their gradients, a row each.

    It starts from the geometric mean of the draws' covariance and the inverse of their gradients'.
    For a normal posterior that is exact even if the chains have not mixed.
    """
    shared, own = points[:, model.shared], points[:, model.own.ravel()]
    own_slopes = gradients[:, model.own.ravel()]
    following = following * _followed(own, shared @ following.T)[:, None]
    before, weight = old.root @ old.root.T, _OLD_WEIGHT * model.shared.size / len(points)
    spread = _covariance(shared) + weight * before
    steepness = _covariance(gradients[:, model.shared] + own_slopes @ following)
    steepness += weight * np.linalg.inv(before)
    root = _power(_between(spread, steepness), 0.5)
    # A direction that is still wide has several modes or a long tail, and is the slowest to mix.
    # It moves faster, though not so fast that the steps must shrink much.
    sds, directions = _sample_spread(root, shared)
    root = root @ (directions * np.maximum(np.minimum(sds**2, _MOST_STIFFNESS / sds), 1))
    if (hurried := model.is_hurried()).any():
        speed = min(_HURRIED_STEP / step_size, _MOST_HURRY)
        root = _power(root @ root.T + np.diag(hurried * speed**2 / np.diag(steepness)), 0.5)

    # Each market's error in energy has a variance like the fourth power of its step, and these add
    # up. So the more markets there are, the slower they move, and the step size stays as it is.
    few, weight = min(_FEW_OWN / max(model.own.size, 1), 1), _OLD_OWN_WEIGHT / len(points)
    own_steepness = np.mean(own_slopes**2, axis=0) + weight * (old.scale / few**0.25) ** -2
    safe = (own_steepness / (1 + weight)) ** -0.5
    width = np.maximum((own - shared @ following.T).std(axis=0) / safe, 1)
    scale = safe * width ** (few / 2) * few**0.25
    return _metric(model, root, scale, following)
