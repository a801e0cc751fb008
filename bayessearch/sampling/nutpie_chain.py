"""nutpie's NUTS, in the coordinates that the warm-up learnt."""

import sys
from contextlib import suppress
from typing import Any

import numpy as np

from bayessearch._compat import group
from bayessearch.numerics.jit import Array
from bayessearch.sampling.chains import Chain, Keep, Threads
from bayessearch.sampling.target import Run

_NUTPIE_STATS = {
    "diverging": "diverging",
    "acceptance_rate": "mean_tree_accept",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "lp": "logp",
}


class NutpieChain:
    """nutpie cannot resume, so each walk tunes briefly again from where the last one ended."""

    turn = sys.maxsize

    def __init__(self, chain: Chain, run: Run) -> None:
        self._tuned, self._point, self._rng = chain.gradient_step, chain.state.point, chain.rng
        self._run, self._tune, self._target_accept = run, 1, run.target_accept

    def shorten_steps(self) -> None:
        self._target_accept = (1 + self._target_accept) / 2

    def _target(self, threads: Threads) -> Any:
        from nutpie.compiled_pyfunc import from_pyfunc

        tuned, origin = self._tuned, self._point

        def density(white: Array) -> tuple[float, Array]:
            state = tuned.model.at(tuned.metric.move(origin, white))
            return state.logp, tuned.metric.slope(state.gradient)

        def expand(white: Array) -> dict[str, Array]:
            threads.count_draw()
            return {"point": tuned.metric.move(origin, white)}

        return from_pyfunc(
            tuned.metric.moved.size,
            lambda: density,
            lambda *_: expand,
            [np.dtype(float)],
            [origin.shape],
            ["point"],
            make_initial_point_fn=lambda _: np.zeros(tuned.metric.moved.size),
        )

    def walk(self, draws: int, tune: bool, threads: Threads, keep: Keep) -> None:
        import nutpie

        if tune:
            self._tune = draws
        if tune or threads.stop.is_set():
            return
        sampler = nutpie.sample(
            self._target(threads),
            draws=draws,
            tune=self._tune,
            chains=1,
            cores=1,
            seed=int(self._rng.integers(2**31)),
            save_warmup=False,
            progress_bar=False,
            target_accept=self._target_accept,
            maxdepth=self._run.max_depth,
            blocking=False,
        )
        trace = None
        while trace is None and not threads.stop.is_set():
            with suppress(TimeoutError):
                trace = sampler.wait(timeout=0.2)
        trace = sampler.abort() if trace is None else trace
        stats = group(trace, "sample_stats")
        columns = {ours: stats[theirs].to_numpy()[0] for ours, theirs in _NUTPIE_STATS.items()}
        for i, self._point in enumerate(np.array(group(trace, "posterior")["point"][0], order="C")):
            keep(self._point, {name: column[i] for name, column in columns.items()})
