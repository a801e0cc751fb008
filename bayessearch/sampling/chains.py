"""The chains of one run, which can be extended and interrupted."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import joblib
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayessearch.numerics.jit import Array
from bayessearch.registry import SAMPLERS
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.hmc import Stats
from bayessearch.sampling.sampler import Sampler
from bayessearch.sampling.scouting import in_regimes
from bayessearch.sampling.target import Run, Target
from bayessearch.sampling.threads import Threads
from bayessearch.sampling.warm_up import relearnt, warm_up

# From how many draws the histograms, the metric and each chain's step size are learnt again.
_SCANS, _STATES, _TRIALS = 24, 1000, 80


class Trace:
    """One chain's draws. To stay within `most`, it keeps every second, fourth and so on."""

    def __init__(self, most: int) -> None:
        self._most, self.thin, self.made = most, 1, 0
        self.rows: list[tuple[Array, Stats]] = []

    def __call__(self, state: State, stats: Stats) -> None:
        self.made += 1
        if self.made % self.thin == 0:
            self.rows.append((state.point, stats))
        if len(self.rows) > self._most:
            self.rows, self.thin = self.rows[1::2], 2 * self.thin


class Chains:
    """Chains that are warmed up and ready to draw. `start_chains` makes them."""

    def __init__(self, target: Target, run: Run, threads: Threads) -> None:
        self._run, self._threads, started = run, threads, time.perf_counter()
        with threads.waiting("Compiling the model, which later fits will reuse"):
            self.model = CompiledModel(target, for_sampling=True)
        self._compiled_at = time.perf_counter()
        self._compile_seconds = self._compiled_at - started
        threads.begin("Warming up", run.tune * run.chains)
        warm, left = warm_up(self.model, target, run, threads)
        self._samplers: list[Sampler] = [SAMPLERS[run.sampler](**vars(each)) for each in warm]
        threads.map(lambda each: each.walk(left, True, threads, lambda *_: None), self._samplers)
        # One size for all is less noisy than each chain's own.
        self._step_size = float(np.median([each.hmc.step_size for each in self._samplers]))
        for each in self._samplers:
            each.hmc.step_size = self._step_size
        self._in_regimes = in_regimes(self._samplers, target, run, threads)
        if self._in_regimes:
            self._samplers = self._in_regimes
        self.keep_at_most(run.max_draws)

    def keep_at_most(self, draws: int) -> None:
        """Before drawing, limit how many draws of each chain are kept."""
        self.traces = [Trace(draws) for _ in self._samplers]

    @property
    def has_draws(self) -> bool:
        return any(trace.rows for trace in self.traces)

    def retune(self, shorten_steps: bool) -> None:
        """Learn the proposals, the metric and the step size again, and shorten steps that diverge.

        The draws so far may hold a regime that the warm-up did not visit. Whatever is learnt, the
        posterior stays invariant. Chains that jump between regimes keep what each of those learnt.
        """
        if not self._in_regimes:
            self._relearn()
        if shorten_steps:
            for each in self._samplers:
                each.shorten_steps()

    def _relearn(self) -> None:
        first, threads = self._samplers[0], self._threads
        points = [point for trace in self.traces for point, _ in trace.rows]
        step = first.market_step
        if step and first.moves_markets:
            step = step.trained(points, _SCANS, first.rng, threads.map).moving_along(points)
        states = [self.model.at(point) for point in points[:: len(points) // _STATES + 1]]
        metric = relearnt(self.model, first.hmc.metric, states, self._step_size, 0.5, threads)

        def tuned_size(each: Sampler) -> float:
            trial = replace(each.hmc, metric=metric, step_size=self._step_size, tuned=0)
            for i in each.rng.integers(len(states), size=min(_TRIALS, self._run.tune)):
                trial(states[i], each.rng, tune=True)
            return trial.step_size

        shortened = first.hmc.step_size / self._step_size
        self._step_size = float(np.median(threads.map(tuned_size, self._samplers)))
        for each in self._samplers:
            each.market_step, each.hmc.metric = step, metric
            each.hmc.step_size = shortened * self._step_size

    def draw_until(self, draws: int, stage: str) -> None:
        """Continue each chain until it has made `draws`.

        Chains take turns, so that an interrupt finds them about equally long.
        """
        more, turn = draws - self.traces[0].made, self._samplers[0].turn
        self._threads.begin(stage, more * self._run.chains)

        def walk(count: int, chain: int) -> None:
            self._samplers[chain].walk(count, False, self._threads, self.traces[chain])

        for done in range(0, more, turn):
            self._threads.map(partial(walk, min(turn, more - done)), range(self._run.chains))
        self._threads.say("Checking the draws")

    def results(self) -> tuple[xr.Dataset, xr.Dataset, dict[str, Any]]:
        """The free variables' draws, the sampler's statistics, and a record of the run.

        After an interrupt they hold as many draws as chains of equal length can.
        """
        thin = max(trace.thin for trace in self.traces)
        rows = [t.rows[thin // t.thin - 1 :: thin // t.thin] for t in self.traces]
        length = max(map(len, rows), key=lambda n: n * sum(len(own) >= n for own in rows))
        rows = [own[:length] for own in rows if len(own) >= length]
        points = np.array([[point for point, _ in own] for own in rows])
        draws = self.model.free_variables(points)
        stats = {
            name: (("chain", "draw"), [[each[name] for _, each in own] for own in rows])
            for name in rows[0][0][1]
        }
        record = {
            "kind": "posterior",
            **asdict(self._run),
            "chains": len(rows),
            "draws": length * thin,
            "thin": thin,
            "compile_seconds": self._compile_seconds,
            "sampling_seconds": time.perf_counter() - self._compiled_at,
        }
        return draws, xr.Dataset(stats, {dim: draws[dim] for dim in ("chain", "draw")}), record


@contextmanager
def start_chains(target: Target, run: Run, progress: bool) -> Iterator[Chains]:
    count = min(run.cores or joblib.cpu_count(), run.chains)
    # The chains use the cores, and threaded BLAS can crash in one of nutpie's threads.
    with threadpool_limits(1), Threads(count, progress) as threads:
        yield Chains(target, run, threads)
