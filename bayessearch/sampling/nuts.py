"""One chain of nutpie's or PyMC's NUTS, on a density that is a Python function."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayessearch._compat import name_pullback
from bayessearch._internals import nutpie_model
from bayessearch.numerics.jit import Array
from bayessearch.sampling.modes import Density

# Each statistic's name in a fit, in nutpie and in PyMC.
_STATS = (
    ("diverging", "diverging", "diverging"),
    ("acceptance_rate", "mean_tree_accept", "mean_tree_accept"),
    ("energy", "energy", "energy"),
    ("n_steps", "n_steps", "tree_size"),
    ("step_size", "step_size", "step_size"),
)
# PyTensor cannot build graphs in two threads at once.
_BUILDING = Lock()


class Chain(NamedTuple):
    """What a chain is to do. It passes each point to `keep`, and ends early if `stop` is set."""

    density: Density
    start: Array
    tune: int
    draws: int
    seed: int
    target_accept: float
    max_depth: int
    keep: Callable[[Array], None]
    stop: Event

    def nutpie(self) -> dict[str, Array]:
        """The statistics of its draws, those of the warm-up first."""
        start = self.start
        # nutpie scales its first steps by the gradient, so it cannot start at an exact maximum.
        if abs(self.density(start)[1]).min() < 1e-10:
            start = np.random.default_rng(self.seed).normal(start, 0.1)
        running = nutpie.sample(
            nutpie_model(self.density, start, self.keep),
            tune=self.tune,
            draws=self.draws,
            chains=1,
            cores=1,
            seed=self.seed,
            target_accept=self.target_accept,
            maxdepth=self.max_depth,
            progress_bar=False,
            return_raw_trace=True,
            blocking=False,
        )
        trace = None
        while trace is None:
            with suppress(TimeoutError):
                trace = running.abort() if self.stop.is_set() else running.wait(timeout=0.2)
        tables = trace.get_arrow_trace()[1]
        return {ours: np.ravel([each[name] for each in tables]) for ours, name, _ in _STATS}

    def pymc(self) -> dict[str, Array]:
        """The same from PyMC."""
        with _BUILDING, pm.Model(model=None):
            pm.Potential("density", _Density(self.density)(pm.Flat("z", shape=self.start.size))[0])
            step = pm.NUTS(
                target_accept=self.target_accept,
                max_treedepth=self.max_depth,
                early_max_treedepth=self.max_depth,
                rng=self.seed,
                compile_kwargs={"mode": "FAST_COMPILE"},
            )
        rows: list[dict[str, Any]] = []
        point = {"z": self.start}
        while len(rows) < self.tune + self.draws and not self.stop.is_set():
            if len(rows) == self.tune:
                step.stop_tuning()
            with np.errstate(all="ignore"):
                point, (stats,) = step.step(point)
            self.keep(point["z"])
            rows.append(stats)
        return {ours: np.array([row[name] for row in rows]) for ours, _, name in _STATS}


@name_pullback
class _Density(Op):
    def __init__(self, density: Density) -> None:
        self._density = density

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [point], [pt.dscalar(), point.type()])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = map(np.asarray, self._density(inputs[0]))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]
