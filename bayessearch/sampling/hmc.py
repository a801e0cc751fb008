"""Hamiltonian Monte Carlo with a random path length, and a second try with shorter steps.

Now and then a market sits in a mode far narrower than its usual one, where steps of the usual size
are unstable. A path that fails for that reason is run again with shorter steps. For detailed
balance, the second path counts only if the usual steps would fail from its end too. This is known
as delayed rejection.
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
# A path with this error in energy has failed, and its second try has this many times the steps.
_FAILED, _FINER = 10.0, 5
# Where the density jumps, tuning accepts more rejections as the step size falls through this range:
# at its lower end, so many times the usual share.
_SHORT_STEPS, _MORE_REJECTIONS = (0.08, 0.16), 2.7

Stats = dict[str, float]


class _Path(NamedTuple):
    end: State
    momentum: Array
    error: float
    steps: int

    @property
    def failed(self) -> bool:
        return not abs(self.error) < _FAILED

    @property
    def chance(self) -> float:
        return 0.0 if self.failed else math.exp(min(-self.error, 0.0))


@dataclass(eq=False)
class Hmc:
    """One chain's gradient step. A first try takes at most 2^`max_depth` steps."""

    model: CompiledModel
    metric: Metric
    step_size: float
    target: float
    max_depth: int
    jumps: bool = False
    tuned: int = 0

    def tune(self, chance: float) -> None:
        """Move the step size towards the acceptance rate `target`, by ever smaller amounts.

        Paths that cross a jump are lost at any step size, and tuning would shrink it without end.
        """
        self.tuned += 1
        more = np.interp(self.step_size, _SHORT_STEPS, (_MORE_REJECTIONS, 1)) if self.jumps else 1
        aim = max(1 - more * (1 - self.target), self.target / 2)
        self.step_size *= math.exp(1.5 * (chance - aim) / (self.tuned + 5) ** 0.75)

    def _leapfrog(self, start: State, momentum: Array, size: float, steps: int) -> _Path:
        end, moving = start, momentum.copy()
        for taken in range(1, steps + 1):
            moving += (size if taken > 1 else size / 2) * self.metric.slope(end.gradient)
            end = self.model.at(self.metric.move(end.point, size * moving))
            # A path that leaves the posterior this far behind will not return.
            if not end.logp > start.logp - _DIVERGENT - moving.size:
                return _Path(end, moving, math.inf, taken)
        moving += size / 2 * self.metric.slope(end.gradient)
        with np.errstate(over="ignore", invalid="ignore"):
            error = 0.5 * (moving @ moving - momentum @ momentum) + start.logp - end.logp
        return _Path(end, moving, error, steps)

    def __call__(self, state: State, rng: np.random.Generator, tune: bool) -> tuple[State, Stats]:
        # Random sizes and lengths prevent cycles.
        size = self.step_size * rng.uniform(0.6, 1.2)
        usual = min(_PATH / self.step_size, 2**self.max_depth / 1.7)
        steps = math.ceil(usual * rng.uniform(0.3, 1.7))
        momentum = rng.standard_normal(self.metric.moved.size)
        path = self._leapfrog(state, momentum, size, steps)
        chance, taken = path.chance, path.steps
        if tune:
            self.tune(chance)
            if path.error < -_FAILED:  # far downhill, on the way from the start to the posterior
                chance = 1.0
        elif path.failed:
            path = self._leapfrog(state, momentum, size / _FINER, steps * _FINER)
            taken += path.steps
            if not path.failed:
                back = self._leapfrog(path.end, -path.momentum, size, steps)
                chance, taken = path.chance * back.failed, taken + back.steps
        energy = 0.5 * float(momentum @ momentum) - state.logp
        if rng.random() < chance:
            state, energy = path.end, energy + path.error
        return state, {
            "diverging": not path.error < _DIVERGENT,
            "acceptance_rate": chance,
            "energy": energy,
            "n_steps": taken,
            "step_size": size,
        }
