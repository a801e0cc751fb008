"""PyMC's NUTS as a chain's gradient step, in the coordinates that the warm-up learnt."""

import math
from typing import Any

import numpy as np

from bayessearch._internals import pymc_nuts
from bayessearch.numerics.jit import Array
from bayessearch.sampling.compiled import State
from bayessearch.sampling.hmc import Stats
from bayessearch.sampling.sampler import Sampler

# The markets' own parameters move slowly on purpose, so a path would not turn until long after the
# shared ones have. It ends at this length in round coordinates at the latest.
_LONGEST_PATH = 4.5


class PymcSampler(Sampler):
    """Each path starts at zero, in round coordinates around the state that the chain is in."""

    name = "pymc"

    def __init__(self, **chain: Any) -> None:
        super().__init__(**chain)
        self._zero = np.zeros(self.hmc.metric.moved.size)
        # The states of the present path, by the identity of their round coordinates.
        self._path: dict[int, tuple[Array, State]] = {}
        self._run = pymc_nuts(
            self._density,
            self._zero,
            lambda: self.hmc.step_size * self.rng.uniform(0.7, 1.2),
            self.rng.spawn(1)[0],
        )

    def _density(self, white: Array) -> tuple[float, Array]:
        state = self._path[id(self._zero)][1]
        if white is not self._zero:
            state = self.hmc.model.at(self.hmc.metric.move(state.point, white))
            self._path[id(white)] = white, state
        return state.logp, self.hmc.metric.slope(state.gradient)

    def step(self, state: State, tune: bool) -> tuple[State, Stats]:
        self._path, depth = {id(self._zero): (self._zero, state)}, self.hmc.max_depth
        if self.hmc.model.own.size:
            depth = min(depth, max(int(math.log2(_LONGEST_PATH / self.hmc.step_size)), 2))
        with np.errstate(all="ignore"):
            white, stats = self._run(depth)
        if tune:
            self.hmc.tune(stats["mean_tree_accept"])
        return self._path[id(white)][1], {
            "diverging": stats["diverging"],
            "acceptance_rate": stats["mean_tree_accept"],
            "energy": stats["energy"],
            "n_steps": stats["tree_size"],
            "step_size": self.hmc.step_size,
        }
