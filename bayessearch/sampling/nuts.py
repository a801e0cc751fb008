"""PyMC's NUTS as a chain's gradient step, in the coordinates that the warm-up learnt."""

import math
from types import SimpleNamespace

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection

from bayessearch.numerics.jit import Array
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.metric import Metric

Stats = dict[str, float]

# The markets' own parameters move slowly on purpose, so a path would not turn until long after the
# shared ones have. It ends at this length in round coordinates at the latest.
_LONGEST_PATH = 4.5


class Nuts:
    """It is handed our compiled density in place of a graph, and starts each path at zero.

    While it is tuned, the step size moves towards the acceptance rate `target` by ever smaller
    amounts. PyMC's own tuning starts afresh from a large step, which short windows cannot afford.
    """

    def __init__(
        self,
        model: CompiledModel,
        metric: Metric,
        step_size: float,
        target: float,
        max_depth: int,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.metric, self.step_size = model, metric, step_size
        self._target, self._max_depth, self._tuned = target, max_depth, 0
        size = metric.moved.size
        self._zero = DictToArrayBijection.map({"white": np.zeros(size)})
        # The states of the present path, by the identity of their round coordinates.
        self._path: dict[int, tuple[Array, State]] = {}
        with pm.Model(model=None):
            self._nuts = pm.NUTS(
                [pm.Flat("white", shape=size)],
                scaling=np.ones(size),
                adapt_step_size=False,
                # A step that is shorter now and then lets a chain into narrow places, and out.
                step_rand=lambda _, rng: self.step_size * rng.uniform(0.7, 1.2),
                initial_point={"white": self._zero.data},
                rng=rng.spawn(1)[0],
                logp_dlogp_func=SimpleNamespace(
                    _pytensor_function=self._density,
                    _raveled_inputs=True,
                    _extra_vars_shared={},
                    dtype="float64",
                ),
            )

    def _density(self, white: Array) -> tuple[float, Array]:
        state = self._path[id(self._zero.data)][1]
        if white is not self._zero.data:
            state = self.model.at(self.metric.move(state.point, white))
            self._path[id(white)] = white, state
        return state.logp, self.metric.slope(state.gradient)

    def __call__(self, state: State, tune: bool) -> tuple[State, Stats]:
        self._path = {id(self._zero.data): (self._zero.data, state)}
        depth = self._max_depth
        if self.model.own.size:
            depth = min(depth, max(int(math.log2(_LONGEST_PATH / self.step_size)), 2))
        self._nuts.max_treedepth = self._nuts.early_max_treedepth = depth
        with np.errstate(all="ignore"):
            white, (stats,) = self._nuts.astep(self._zero)
        if tune:
            self._tuned += 1
            miss = stats["mean_tree_accept"] - self._target
            self.step_size *= math.exp(1.5 * miss / (self._tuned + 5) ** 0.75)
        return self._path[id(white.data)][1], {
            "diverging": stats["diverging"],
            "acceptance_rate": stats["mean_tree_accept"],
            "energy": stats["energy"],
            "n_steps": stats["tree_size"],
            "step_size": self.step_size,
        }
