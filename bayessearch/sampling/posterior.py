"""A run of the sampler, which can be extended and interrupted."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import joblib
import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayessearch._compat import group
from bayessearch.sampling.chains import Threads, Trace, Walker, advance
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.nutpie_chain import NutpieChain
from bayessearch.sampling.target import Run, Target
from bayessearch.sampling.warm_up import warm_up

_SCANS = 24


class Sampler:
    """Chains that are warmed up and ready to draw. `start_sampler` makes one."""

    def __init__(self, target: Target, run: Run, threads: Threads) -> None:
        self._target, self._run, self._threads = target, run, threads
        started = time.perf_counter()
        threads.say("Compiling (up to a minute the first time)")
        self.model = CompiledModel(target.graph, target.markets, target.initial)
        self._compiled_at = time.perf_counter()
        self._compile_seconds = self._compiled_at - started
        threads.begin("Warming up", run.tune * run.chains)
        chains, left = warm_up(self.model, target, run, threads)
        self._chains = chains
        self.walkers: Sequence[Walker] = (
            chains if run.has_market_step else [NutpieChain(chain, run) for chain in chains]
        )
        threads.map(lambda each: each.walk(left, True, threads, lambda *_: None), self.walkers)
        # One size for all is less noisy than each chain's own.
        size = float(np.median([chain.gradient_step.step_size for chain in chains]))
        for chain in chains:
            chain.gradient_step.step_size = size
        self.keep_at_most(run.max_draws)

    def keep_at_most(self, draws: int) -> None:
        """Before drawing, limit how many draws of each chain are kept."""
        self.traces = [Trace(draws) for _ in self.walkers]

    @property
    def has_draws(self) -> bool:
        return any(trace.rows for trace in self.traces)

    def retune(self, shorten_steps: bool) -> None:
        """Let the market step learn from the draws so far, and shorten steps that diverge.

        Any proposal and any step size leave the posterior invariant.
        """
        first = self._chains[0]
        if first.market_step and self._run.has_market_step:
            points = [point for trace in self.traces for point, _ in trace.rows]
            step = first.market_step.trained(points, _SCANS, first.rng, self._threads.map)
            for chain in self._chains:
                chain.market_step = step
        if shorten_steps:
            for walker in self.walkers:
                walker.shorten_steps()

    def draw_until(self, draws: int, stage: str) -> None:
        """Continue each chain until it has made `draws`."""
        more = draws - self.traces[0].made
        self._threads.begin(stage, more * self._run.chains)
        advance(self.walkers, self.traces, more, self._threads)
        self._threads.say("Checking the draws")

    def results(self) -> tuple[xr.Dataset, xr.Dataset, dict[str, Any]]:
        """The draws, the sampler's statistics, and a record of the run.

        After an interrupt they hold as many draws as chains of equal length can.
        """
        thin = max(trace.thin for trace in self.traces)
        rows = [t.rows[thin // t.thin - 1 :: thin // t.thin] for t in self.traces]
        length = max(map(len, rows), key=lambda n: n * sum(len(own) >= n for own in rows))
        rows = [own[:length] for own in rows if len(own) >= length]
        points = np.array([[point for point, _ in own] for own in rows])
        draws = self.model.variables(points, self._target.keep)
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
def start_sampler(target: Target, run: Run, progress: bool) -> Iterator[Sampler]:
    count = min(run.cores or joblib.cpu_count(), run.chains)
    # The chains use the cores, and threaded BLAS can crash when called from one of nutpie's
    # threads.
    with threadpool_limits(1), Threads(count, progress) as threads:
        yield Sampler(target, run, threads)


def draw_prior(target: Target, draws: int, seed: int) -> xr.Dataset:
    with target.graph, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")  # see `sample_prior`
        prior = pm.sample_prior_predictive(draws, var_names=target.keep, random_seed=seed)
    return group(prior, "prior")[list(target.keep)].drop_attrs()
