"""nutpie's NUTS, in the coordinates that the warm-up learnt."""

import sys
from contextlib import suppress

import numpy as np
import nutpie

from bayessearch._compat import group
from bayessearch._internals import nutpie_model
from bayessearch.numerics.jit import Array
from bayessearch.sampling.sampler import Keep, Sampler
from bayessearch.sampling.threads import Threads

_STATS = {
    "diverging": "diverging",
    "acceptance_rate": "mean_tree_accept",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "lp": "logp",
}


class NutpieSampler(Sampler):
    """nutpie runs a whole chain by itself, so no other step can come between its own.

    Nor can it resume, so each walk tunes briefly again from where the last one ended.
    """

    name, moves_markets, turn = "nutpie", False, sys.maxsize
    _tune = 1

    def shorten_steps(self) -> None:
        self.hmc.target = (1 + self.hmc.target) / 2

    def walk(self, draws: int, tune: bool, threads: Threads, keep: Keep) -> None:
        if tune:
            self._tune = draws
        if tune or threads.stop.is_set():
            return
        model, metric, origin = self.hmc.model, self.hmc.metric, self.state.point

        def density(white: Array) -> tuple[float, Array]:
            state = model.at(metric.move(origin, white))
            return state.logp, metric.slope(state.gradient)

        def expand(white: Array) -> Array:
            threads.count_draw()
            return metric.move(origin, white)

        running = nutpie.sample(
            nutpie_model(density, metric.moved.size, expand, origin.size),
            draws=draws,
            tune=self._tune,
            chains=1,
            cores=1,
            seed=int(self.rng.integers(2**31)),
            save_warmup=False,
            progress_bar=False,
            target_accept=self.hmc.target,
            maxdepth=self.hmc.max_depth,
            blocking=False,
        )
        trace = None
        while trace is None and not threads.stop.is_set():
            with suppress(TimeoutError):
                trace = running.wait(timeout=0.2)
        trace = running.abort() if trace is None else trace
        stats = group(trace, "sample_stats")
        columns = {ours: stats[theirs].to_numpy()[0] for ours, theirs in _STATS.items()}
        for i, point in enumerate(np.array(group(trace, "posterior")["point"][0], order="C")):
            self.state = model.at(point)
            keep(self.state, {name: column[i] for name, column in columns.items()})
