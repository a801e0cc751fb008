"""Chains on threads, with a progress bar. They can be continued from any draws.

Draws are datasets over (chain, draw), with the sampler's statistics, the label of each draw's
`mode`, and its `point` and `gradient`.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from signal import SIGINT, SIGTERM, getsignal
from threading import Event, Thread
from typing import Any

import joblib
import numpy as np
import xarray as xr
from numpy.random import Generator
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bayessearch._interrupts import signals
from bayessearch._progress import progress_bar
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import SAMPLE_DIMS
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.modes import Mode, Standardised, largest, maximise, modes_of, separated
from bayessearch.sampling.nuts import Chain
from bayessearch.sampling.target import Run, Target

# Shares of the warm-up: from each mode, across all modes, and whenever the chains go on.
_APART, _TOGETHER, _AGAIN = 0.2, 0.55, 0.25
# The first two only explore, for which long steps will do.
_EXPLORING_ACCEPTANCE = 0.7
# A mode with this much less log mass than another holds under 1% of it.
_SMALL = 5.0


class Chains:
    """The chains of one run. `start_chains` makes them."""

    def __init__(self, target: Target, run: Run, bar: tqdm) -> None:
        self._target, self._run, self._bar, self._stop = target, run, bar, Event()
        self._made: list[xr.Dataset] = []
        self._modes: dict[int, Mode] = {}
        self._tune = max(round(_AGAIN * run.tune), 1)
        started, compiled = time.perf_counter(), Event()
        bar.set_description("Preparing the model")

        def show_the_time() -> None:
            while not compiled.wait(1):
                bar.update(0)

        Thread(target=show_the_time, daemon=True).start()
        try:
            with signals(SIGINT, SIGTERM) if callable(getsignal(SIGTERM)) else signals(SIGINT):
                self.model = CompiledModel(target.graph, relaxed=True)
        finally:
            compiled.set()
        self.compile_seconds = time.perf_counter() - started

    def _map(self, function: Callable[..., Any], *items: Iterable[Any]) -> list[Any]:
        """After an interrupt or a failure, it lets the running chains stop before it raises."""
        with ThreadPoolExecutor(self._run.cores or joblib.cpu_count()) as pool:
            try:
                futures = [pool.submit(function, *each) for each in zip(*items, strict=True)]
                # A wait without a limit cannot be interrupted on Windows.
                while wait(futures, timeout=0.2).not_done:
                    pass
                return [each.result() for each in futures]
            except BaseException:
                self._stop.set()
                pool.shutdown(cancel_futures=True)
                raise

    def _chain(
        self, length: tuple[int, int], accept: float, modes: Any, start: Array, rng: Generator
    ) -> xr.Dataset:
        """One chain of (tuning steps, draws) over the labelled `modes`, with its tuning steps."""
        density, rows = Standardised(self.model, [*modes.values()]), []

        def keep(white: Array) -> None:
            rows.append(density.unfold(white, rng))
            self._bar.update()

        first, seed, run = density.fold(start, rng), int(rng.integers(2**31)), self._run
        chain = Chain(density, first, *length, seed, accept, run.max_depth, keep, self._stop)
        stats = getattr(chain, run.sampler)()
        del rows[len(stats["energy"]) :]
        points = np.reshape([point for _, point in rows], (-1, start.size))
        found = [self.model(point) for point in points]
        stats |= {"mode": [[*modes][k] for k, _ in rows], "lp": [logp for logp, _ in found]}
        gradients = np.reshape([gradient for _, gradient in found], points.shape)
        return xr.Dataset(
            {name: ("draw", values) for name, values in stats.items()}
            | {"point": (("draw", "x"), points), "gradient": (("draw", "x"), gradients)}
        )

    def _begin(self, stage: str, draws: int) -> None:
        self._bar.reset(draws)
        self._bar.set_description(stage)

    def warm_up(self) -> xr.Dataset:
        """Maximise from each start, explore each mode that might matter, and then all together."""
        run, rng = self._run, np.random.default_rng(self._run.seed)
        self._bar.set_description("Looking for modes")
        starts = self.model.points_near(list(self._target.starts))
        tops = self._map(partial(maximise, self.model), starts, rng.spawn(len(starts)))
        found: list[Mode] = []
        for top in sorted(tops, key=lambda top: -self.model(top)[0]):
            if all(np.linalg.norm(mode.white(top)) > 2 for mode in found):
                found.append(Mode.at(self.model, top))
        found = [*largest(dict(enumerate(found))).values()]
        own = [found[i % len(found)] for i in range(max(run.chains, len(found)))]
        apart, together = (max(round(share * run.tune), 4) for share in (_APART, _TOGETHER))

        self._begin("Warming up", len(own) * apart + run.chains * together)
        explore = partial(self._chain, (apart - 1, 1), _EXPLORING_ACCEPTANCE)
        runs = self._map(explore, [{0: m} for m in own], [m.mean for m in own], rng.spawn(len(own)))
        so_far = self._with_modes(xr.concat(runs, "chain").isel(draw=slice(apart // 4, None)))
        explore = partial(self._chain, (together - 1, 1), _EXPLORING_ACCEPTANCE)
        runs = self._map(explore, *self._going_on(so_far, rng))
        return self._with_modes(xr.concat(runs, "chain").isel(draw=slice(together // 10, None)))

    def _going_on(self, so_far: xr.Dataset, rng: Generator) -> tuple[list[Any], ...]:
        """Each chain's modes, start and generator. One in a negligible mode starts elsewhere.

        A small mode with too few of the latest draws to be fitted anew stays as it was.
        """
        seen = modes_of(*_arrays(so_far))
        least = max(each.log_mass for each in seen.values()) - _SMALL
        kept = {label: each for label, each in self._modes.items() if each.log_mass > least}
        modes = self._modes = largest(kept | seen)
        count = self._run.chains
        usable, points = np.isin(so_far["mode"], [*modes]), so_far["point"].data
        starts = [
            points[i, -1] if usable[i, -1] else rng.choice(points[usable]) for i in range(count)
        ]
        return [modes] * count, starts, rng.spawn(count)

    def draw(self, so_far: xr.Dataset, draws: int, accept: float, seed: Any, stage: str) -> None:
        """Continue the chains, in coordinates that suit their draws `so_far`."""
        self._made = [xr.Dataset()] * self._run.chains

        def continued(i: int, *own: Any) -> None:
            made = self._chain((self._tune, draws), accept, *own)
            self._made[i] = made.isel(draw=slice(self._tune, None))

        self._begin(stage, self._run.chains * (self._tune + draws))
        given = self._going_on(so_far, np.random.default_rng(seed))
        self._map(continued, range(self._run.chains), *given)
        self._bar.set_description("Checking the draws")

    def made(self, every_chain: bool) -> xr.Dataset | None:
        """The new draws. After an interrupt, as many as chains of equal length can hold."""
        lengths = np.array([each.sizes.get("draw", 0) for each in self._made] or [0])
        length = min(lengths) if every_chain else max(lengths, key=lambda n: n * sum(lengths >= n))
        kept = [each for each in self._made if each.sizes.get("draw", 0) >= length > 0]
        return xr.concat([x.isel(draw=slice(length)) for x in kept], "chain") if kept else None

    def forget(self) -> None:
        """Drop the new draws, once they are safely in a fit."""
        self._made = []

    def located(self, draws: xr.Dataset, stats: xr.Dataset) -> xr.Dataset:
        """A fit's draws, as `draw` takes them."""
        points, dims = self.model.points_of(draws), (*SAMPLE_DIMS, "x")
        gradients = np.array([[self.model(point)[1] for point in own] for own in points])
        return self._with_modes(stats.assign(point=(dims, points), gradient=(dims, gradients)))

    def _with_modes(self, draws: xr.Dataset) -> xr.Dataset:
        labels = separated(*_arrays(draws), taken=max(self._modes, default=0))
        return draws.assign(mode=(SAMPLE_DIMS, labels))


def _arrays(draws: xr.Dataset) -> tuple[Array, Array, Array, Array]:
    return draws["mode"].data, draws["point"].data, draws["lp"].data, draws["gradient"].data


@contextmanager
def start_chains(target: Target, run: Run, progress: bool) -> Iterator[Chains]:
    # The chains use the cores, and threaded BLAS can crash in one of nutpie's threads.
    bar = progress_bar(None, "", progress, unit="draw", mininterval=0.25, miniters=0)
    with threadpool_limits(1), bar:
        yield Chains(target, run, bar)
