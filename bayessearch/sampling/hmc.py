"""Hamiltonian Monte Carlo that keeps its momentum, with steps that adapt to narrow places.

A draw's path has several stretches. Each is accepted by itself and renews only part of the momentum
(Horowitz 1991), so markets can change their modes between stretches while the shared parameters
keep their direction. A rejection reverses that direction. The number that decides it therefore
drifts and is not drawn anew, which leaves long runs without one (Neal 2020).

Now and then a market sits in a mode far narrower than its usual one, or its equilibrium jumps. A
step that fails for either reason is made again in several short ones. If they fail too, the path
turns back and goes on, so it is not lost. Short steps count only if a usual one would fail from
their end too. That keeps each step reversible, and none changes volume.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.metric import Metric

# The error in energy at which a path counts as divergent, as in Stan and PyMC.
_DIVERGENT = 1000.0
# In round coordinates, the length of a draw's path, and that over which momentum fades by e.
_PATH, _MEMORY = 2.7, 3.0
_STEPS_A_STRETCH, _DRIFT = 6, 0.03
# How often other moves are made in a draw, at most. The first comes before its path.
_MOST_BREAKS = 4
# A step with this error in energy has failed, and its second try is made in so many parts.
_FAILED, _FINER = 1.5, 5
# For how many more steps a failed second try is followed, to see whether it diverges.
_FOLLOWED = 8

Stats = dict[str, float]


class _Step(NamedTuple):
    """Where a step ends. `slope` is the gradient there, in round coordinates."""

    end: State
    slope: Array
    momentum: Array
    error: float = 0.0

    def holds(self, tune: bool = False) -> bool:
        """On the way from the start to the posterior, a step may go far downhill."""
        return (-math.inf if tune else -_FAILED) < self.error < _FAILED

    def turned(self) -> "_Step":
        return _Step(self.end, self.slope, -self.momentum)


@dataclass(eq=False)
class Hmc:
    """One chain's gradient step. A path has at most 2^`max_depth` steps of the usual size.

    A stretch is accepted if the ratio of its densities exceeds the size of `threshold`, which is
    uniform between -1 and 1.
    """

    model: CompiledModel
    metric: Metric
    step_size: float
    target: float
    max_depth: int
    tuned: int = 0
    gradients: int = 0
    momentum: Array | None = None
    threshold: float = 0.0

    def tune(self, chance: float) -> None:
        """Move the step size towards the acceptance rate `target`, by ever smaller amounts."""
        self.tuned += 1
        self.step_size *= math.exp(1.5 * (chance - self.target) / (self.tuned + 5) ** 0.75)

    def _leapfrog(self, start: _Step, size: float, parts: int = 1) -> _Step:
        (end, slope, moving, _), size = start, size / parts
        for part in range(parts):
            moving = moving + (size if part else size / 2) * slope
            end = self.model.at(self.metric.move(end.point, size * moving))
            self.gradients += 1
            if not math.isfinite(end.logp):
                return _Step(end, slope, moving, math.inf)
            slope = self.metric.slope(end.gradient)
        moving += size / 2 * slope
        kinetic = (moving @ moving - start.momentum @ start.momentum) / 2
        return _Step(end, slope, moving, kinetic + start.end.logp - end.logp)

    def _diverges(self, step: _Step, size: float) -> bool:
        """Beyond a cliff the error stays as it is. Where short steps are unstable, it grows."""
        error = step.error
        for _ in range(_FOLLOWED):
            if step.holds() or not error < _DIVERGENT:
                break
            step = self._leapfrog(step, size, _FINER)
            error += step.error
        return not error < _DIVERGENT

    def _stretch(
        self, state: State, momentum: Array, size: float, steps: int, tune: bool
    ) -> tuple[_Step, float, bool]:
        """Where the chain is afterwards, the rate of acceptance, and whether it diverged."""
        last = start = _Step(state, self.metric.slope(state.gradient), momentum)
        error, failures, diverging = 0.0, 0, False
        for _ in range(steps):
            step = self._leapfrog(last, size)
            if not step.holds(tune):
                failures += 1
                step = self._leapfrog(last, size, _FINER)
                if not step.holds(tune):
                    diverging = diverging or (not tune and self._diverges(step, size))
                    step = last.turned()
                elif not tune and self._leapfrog(step.turned(), size).holds():
                    step = last.turned()
            last, error = step, error + step.error
        chance = math.exp(min(-error, 0.0))
        self.threshold = (self.threshold + _DRIFT + 1) % 2 - 1
        if abs(self.threshold) <= chance:
            self.threshold *= math.exp(error)
        else:
            last = start.turned()
        # A path that only turns to and fro is always accepted, so failed steps count as rejected.
        return last, chance * (1 - failures / steps), diverging

    def __call__(
        self,
        state: State,
        rng: np.random.Generator,
        tune: bool,
        between: Callable[[State], State] = lambda state: state,
    ) -> tuple[State, Stats]:
        """One draw. `between` is any move that leaves the posterior invariant."""
        length = min(math.ceil(_PATH / self.step_size), 2**self.max_depth)
        stretches = max(round(length / _STEPS_A_STRETCH), 1)
        rate, diverging, before = 0.0, False, self.gradients
        for stretch in range(stretches):
            if stretch and stretch % math.ceil(stretches / _MOST_BREAKS) == 0:
                state = between(state)
            # Random sizes prevent cycles.
            size, steps = self.step_size * rng.uniform(0.6, 1.2), (length + stretch) // stretches
            momentum = rng.standard_normal(self.metric.moved.size)
            if self.momentum is not None:
                kept = math.exp(-steps * size / _MEMORY)
                momentum = kept * self.momentum + math.sqrt(1 - kept**2) * momentum
            with np.errstate(over="ignore", invalid="ignore"):
                last, chance, diverged = self._stretch(state, momentum, size, steps, tune)
            state, self.momentum = last.end, last.momentum
            rate, diverging = rate + chance / stretches, diverging or diverged
        if tune:
            self.tune(rate)
        return state, {
            "diverging": diverging,
            "acceptance_rate": rate,
            "energy": 0.5 * float(last.momentum @ last.momentum) - state.logp,
            "n_steps": self.gradients - before,
            "step_size": size,
        }
