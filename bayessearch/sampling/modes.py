"""The modes of a posterior, and coordinates in which they are one standard normal.

Each mode k has a normal approximation x = mean_k + root_k z. With r_k(x) the share that it has of
all their densities at x, NUTS samples z from

    the sum over k of  posterior(x_k) r_k(x_k) det(root_k),  where x_k = mean_k + root_k z

and k is then drawn in proportion to these terms (Wang, Jones and Meng 2022). The draws x_k follow
the posterior exactly, however poor the approximations are. So each mode gets its true weight.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

Density = Callable[[Array], tuple[float, Array]]

# A mode with this much less log mass than another holds 0.03% of it.
_NEGLIGIBLE = 8.0
# Parameters have priors of about unit scale, so no direction is much flatter than this.
_LEAST_CURVATURE = 0.5
# The step of finite differences. It is large beside the solvers' errors.
_STEP = 1e-2
# Each mode costs one more gradient in every step.
_MOST_MODES, _FEWEST_DRAWS = 6, 20
# Chains cross slowly in a direction in which draws this far apart have more than this covariance.
_LAG, _SLOW = 8, 2.5


def _power(matrix: Array, exponent: float, least: float = 1e-300) -> Array:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * np.maximum(abs(values), least) ** exponent @ vectors.T


class Mode(NamedTuple):
    """A normal approximation with the covariance `root` times its transpose."""

    mean: Array
    root: Array
    log_mass: float

    @classmethod
    def at(cls, density: Density, point: Array) -> "Mode":
        """Laplace's approximation."""
        logp, gradient = density(point)
        changes = [gradient - density(point + step)[1] for step in _STEP * np.eye(point.size)]
        root = _power(np.nan_to_num(changes, posinf=0, neginf=0) / _STEP, -0.5, _LEAST_CURVATURE)
        return cls(point, root, logp + np.linalg.slogdet(root)[1])

    @classmethod
    def of(cls, points: Array, logps: Array, gradients: Array) -> "Mode":
        """The normal that is nearest to these draws in Fisher's divergence, as in nutpie.

        Its correlations are shrunk towards zero, so that few draws will do.
        """
        scale = np.sqrt((points.std(axis=0) + 1e-6) / (gradients.std(axis=0) + 1e-6))
        shrinkage = 0.2 * np.eye(scale.size) * scale.size / len(points)
        spread, steepness = (
            np.atleast_2d(np.cov(x.T)) + shrinkage for x in (points / scale, gradients * scale)
        )
        half, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
        covariance = inverse @ _power(half @ spread @ half, 0.5) @ inverse
        root = _power(scale[:, None] * covariance * scale, 0.5)
        return cls(points.mean(axis=0), root, logps.mean() + np.linalg.slogdet(root)[1])

    def white(self, points: Array) -> Array:
        return np.linalg.solve(self.root, (points - self.mean).T).T


def separated(
    labels: Array, points: Array, logps: Array, gradients: Array, taken: int = 0
) -> Array:
    """`labels` of modes over (chain, draw), with any split in two that chains cross slowly.

    In a mode's round coordinates, the covariance of draws that lie a few apart is small in every
    direction but one that leads to another mode. New labels lie above `taken`.
    """
    labels, waiting = labels.copy(), list(np.unique(labels))
    while waiting and np.unique(labels).size < _MOST_MODES:
        own = labels == (label := waiting.pop(0))
        if (pairs := own[:, _LAG:] & own[:, :-_LAG]).sum() < _FEWEST_DRAWS:
            continue
        white = np.zeros(points.shape)
        white[own] = Mode.of(points[own], logps[own], gradients[own]).white(points[own])
        lagged = white[:, _LAG:][pairs].T @ white[:, :-_LAG][pairs] / pairs.sum()
        sizes, directions = np.linalg.eigh((lagged + lagged.T) / 2)
        along = white @ directions[:, -1]
        ordered, below = np.sort(along[own]), np.arange(1, own.sum())
        count = (ordered.cumsum()[:-1] ** 2 / (below * (own.sum() - below))).argmax() + 1
        is_slow = sizes[-1] > _SLOW * (1 + sizes.size / pairs.sum())
        if is_slow and min(count, own.sum() - count) >= _FEWEST_DRAWS:
            labels[own & (along >= ordered[count])] = max(labels.max(), taken) + 1
            waiting += [label, labels.max()]
    return labels


def modes_of(labels: Array, *draws: Array) -> dict[int, Mode]:
    """A normal for each label that enough of the points, log densities and gradients have."""
    found, counts = np.unique(labels, return_counts=True)
    usable = found[counts >= counts.max().clip(max=_FEWEST_DRAWS)]
    return {label: Mode.of(*(each[labels == label] for each in draws)) for label in usable}


def largest(modes: dict[int, Mode]) -> dict[int, Mode]:
    """Those that might matter, the largest first."""
    ranked = sorted(modes.items(), key=lambda pair: -pair[1].log_mass)[:_MOST_MODES]
    return {k: mode for k, mode in ranked if mode.log_mass >= ranked[0][1].log_mass - _NEGLIGIBLE}


def maximise(density: Density, start: Array, rng: np.random.Generator) -> Array:
    """A local maximum, from a random point near `start`."""

    def objective(point: Array) -> tuple[float, Array]:
        logp, gradient = density(point)
        return (-logp, -gradient) if np.isfinite(logp + gradient.sum()) else (1e15, 0 * point)

    for spread in np.linspace(1, 0, 20):
        if objective(point := start + spread * rng.uniform(-1, 1, start.size))[0] < 1e15:
            options = {"maxfun": 500, "maxcor": 30, "ftol": 1e-7}
            return minimize(objective, point, jac=True, method="L-BFGS-B", options=options).x
    raise InputError(
        "The data are impossible under the model at every start. Check the options, or use "
        "price_error='heaped'."
    )


@dataclass(frozen=True, eq=False)
class Standardised:
    """The density of z. With one mode, that is the posterior in round coordinates."""

    density: Density
    modes: Sequence[Mode]

    @cached_property
    def _stacked(self) -> tuple[Array, Array, Array, Array]:
        means, roots, log_masses = map(np.array, zip(*self.modes, strict=True))
        log_dets = np.linalg.slogdet(roots)[1]
        return means, np.linalg.inv(roots), log_masses - log_dets, log_dets

    def _shares(self, point: Array) -> tuple[Array, Array]:
        """Each mode's log r, and its gradient."""
        means, inverses, log_heights, _ = self._stacked
        white = (inverses @ (point - means)[..., None])[..., 0]
        logs, slopes = log_heights - (white**2).sum(axis=1) / 2, -(white[:, None] @ inverses)[:, 0]
        logs -= np.logaddexp.reduce(logs)
        return logs, slopes - np.exp(logs) @ slopes

    def _terms(self, white: Array) -> tuple[Array, Array]:
        logs, gradients = np.full(len(self.modes), -np.inf), np.zeros((len(self.modes), white.size))
        for k, (mean, root, _) in enumerate(self.modes):
            logp, gradient = self.density(point := mean + root @ white)
            if np.isfinite(logp):
                shares, slopes = self._shares(point)
                logs[k] = logp + shares[k] + self._stacked[3][k]
                gradients[k] = (gradient + slopes[k]) @ root
        return logs, gradients

    def __call__(self, white: Array) -> tuple[float, Array]:
        if len(self.modes) == 1:
            mean, root, _ = self.modes[0]
            logp, gradient = self.density(mean + root @ white)
            return logp, gradient @ root
        logs, gradients = self._terms(white)
        total = np.logaddexp.reduce(logs)
        return total, np.exp(logs - np.nan_to_num(total)) @ gradients

    def unfold(self, white: Array, rng: np.random.Generator) -> tuple[int, Array]:
        """A draw of k and x, given z."""
        logs = self._terms(white)[0] if len(self.modes) > 1 else [0.0]
        k = int(rng.choice(len(logs), p=softmax(logs)))
        return k, self.modes[k].mean + self.modes[k].root @ white

    def fold(self, point: Array, rng: np.random.Generator) -> Array:
        """A draw of z, given x."""
        return self.modes[rng.choice(len(self.modes), p=softmax(self._shares(point)[0]))].white(
            point
        )
