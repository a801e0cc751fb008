"""Hamiltonian Monte Carlo with a random path length, whose steps adapt to narrow places and cliffs.

Now and then a market sits in a mode far narrower than its usual one, or its equilibrium jumps. A
step that fails for either reason is made again in several short ones. If they fail too, the path
turns back and goes on, so it is not lost. Short steps count only if a usual one would fail from
their end too. That keeps each step reversible, and none changes volume.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.metric import Metric

# The error in energy at which a path counts as divergent, as in Stan and PyMC.
_DIVERGENT = 1000.0
# The mean length of a path in round coordinates. A normal needs half that; real posteriors curve.
_PATH = 2.7
# A step with this error in energy has failed, and its second try is made in so many parts.
_FAILED, _FINER = 1.5, 5
# For how many more steps a failed second try is followed, to see whether it diverges.
_FOLLOWED = 8

Stats = dict[str, float]


class _Step(NamedTuple):
    end: State
    momentum: Array
    error: float

    def holds(self, tune: bool = False) -> bool:
        """On the way from the start to the posterior, a step may go far downhill."""
        return (-math.inf if tune else -_FAILED) < self.error < _FAILED


@dataclass(eq=False)
class Hmc:
    """One chain's gradient step. A path has at most 2^`max_depth` steps of the usual size."""

    model: CompiledModel
    metric: Metric
    step_size: float
    target: float
    max_depth: int
    tuned: int = 0
    gradients: int = 0

    def tune(self, chance: float) -> None:
        """Move the step size towards the acceptance rate `target`, by ever smaller amounts."""
        self.tuned += 1
        self.step_size *= math.exp(1.5 * (chance - self.target) / (self.tuned + 5) ** 0.75)

    def _leapfrog(self, start: State, momentum: Array, size: float, parts: int = 1) -> _Step:
        end, moving, size = start, momentum.copy(), size / parts
        for part in range(parts):
            moving += (size if part else size / 2) * self.metric.slope(end.gradient)
            end = self.model.at(self.metric.move(end.point, size * moving))
            self.gradients += 1
            if not math.isfinite(end.logp):
                return _Step(end, moving, math.inf)
        moving += size / 2 * self.metric.slope(end.gradient)
        return _Step(
            end, moving, (moving @ moving - momentum @ momentum) / 2 + start.logp - end.logp
        )

    def _diverges(self, step: _Step, size: float) -> bool:
        """Beyond a cliff the error stays as it is. Where short steps are unstable, it grows."""
        error = step.error
        for _ in range(_FOLLOWED):
            if step.holds() or not error < _DIVERGENT:
                break
            step = self._leapfrog(step.end, step.momentum, size, _FINER)
            error += step.error
        return not error < _DIVERGENT

    def __call__(self, state: State, rng: np.random.Generator, tune: bool) -> tuple[State, Stats]:
        # Random sizes and lengths prevent cycles.
        size = self.step_size * rng.uniform(0.6, 1.2)
        usual = min(_PATH / self.step_size, 2**self.max_depth / 1.7)
        steps = math.ceil(usual * rng.uniform(0.3, 1.7))
        end, momentum = state, rng.standard_normal(self.metric.moved.size)
        energy, before = 0.5 * float(momentum @ momentum) - state.logp, self.gradients
        error, failures, diverging = 0.0, 0, False
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(steps):
                step = self._leapfrog(end, momentum, size)
                if not step.holds(tune):
                    failures += 1
                    step = self._leapfrog(end, momentum, size, _FINER)
                    if not step.holds(tune):
                        diverging = diverging or (not tune and self._diverges(step, size))
                        step = _Step(end, -momentum, 0.0)
                    elif not tune and self._leapfrog(step.end, -step.momentum, size).holds():
                        step = _Step(end, -momentum, 0.0)
                end, momentum, error = step.end, step.momentum, error + step.error
        chance = math.exp(min(-error, 0.0))
        # A path that only turns to and fro is always accepted, so failed steps count as rejected.
        rate = chance * (1 - failures / steps)
        if tune:
            self.tune(rate)
        if rng.random() < chance:
            state, energy = end, energy + error
        return state, {
            "diverging": diverging,
            "acceptance_rate": rate,
            "energy": energy,
            "n_steps": self.gradients - before,
            "step_size": size,
        }
