"""Chains that take turns on threads, and can be stopped and continued at any draw."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from tqdm import tqdm

from bayessearch.numerics.jit import Array
from bayessearch.sampling.compiled import State
from bayessearch.sampling.market_step import MarketStep
from bayessearch.sampling.nuts import Nuts, Stats

Item = TypeVar("Item")
Result = TypeVar("Result")
Keep = Callable[[Array, Stats], None]


class Threads:
    """A pool with a progress bar. `stop` tells the work on it to end early."""

    def __init__(self, count: int, progress: bool) -> None:
        self._pool, self._lock = ThreadPoolExecutor(count), threading.Lock()
        self._bar = tqdm(disable=not progress, unit="draw", smoothing=0.02, mininterval=0.25)
        self.stop = threading.Event()

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop.set()
        self._pool.shutdown(cancel_futures=True)
        self._bar.close()

    def begin(self, stage: str, draws: int) -> None:
        self._bar.reset(draws)
        self.say(stage)

    def say(self, stage: str) -> None:
        self._bar.set_description(stage)

    def count_draw(self) -> None:
        with self._lock:
            self._bar.update()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """After an interrupt or a failure, it lets the running work stop before it raises."""
        futures = []
        try:
            for item in items:
                futures.append(self._pool.submit(function, item))
            # A wait without a limit cannot be interrupted on Windows.
            while wait(futures, timeout=0.2).not_done:
                pass
            return [future.result() for future in futures]
        except BaseException:
            self.stop.set()
            wait(futures)
            raise


class Walker(Protocol):
    """One chain. `turn` is how many draws it should make before the next chain's turn."""

    turn: int

    def walk(self, draws: int, tune: bool, threads: Threads, keep: Keep) -> None: ...

    def shorten_steps(self) -> None: ...


@dataclass(eq=False)
class Chain:
    """Each draw is a market step, if there is one, and then a gradient step."""

    state: State
    rng: np.random.Generator
    gradient_step: Nuts
    market_step: MarketStep | None = None
    turn: int = 50

    def walk(self, draws: int, tune: bool, threads: Threads, keep: Keep) -> None:
        for _ in range(draws):
            if threads.stop.is_set():
                return
            state, moved = self.state, {}
            if self.market_step:
                state, moved["markets_moved"] = self.market_step(state, self.rng)
            self.state, stats = self.gradient_step(state, tune)
            keep(self.state.point, {**stats, **moved, "lp": self.state.logp})
            threads.count_draw()

    def shorten_steps(self) -> None:
        self.gradient_step.step_size *= 0.6


class Trace:
    """One chain's draws. To stay within `most`, it keeps every second, fourth and so on."""

    def __init__(self, most: int) -> None:
        self._most, self.thin, self.made = most, 1, 0
        self.rows: list[tuple[Array, Stats]] = []

    def __call__(self, point: Array, stats: Stats) -> None:
        self.made += 1
        if self.made % self.thin == 0:
            self.rows.append((point, stats))
        if len(self.rows) > self._most:
            self.rows, self.thin = self.rows[1::2], 2 * self.thin


def advance(
    walkers: Sequence[Walker], traces: Sequence[Keep], draws: int, threads: Threads
) -> None:
    """Chains take turns, so that an interrupt finds them about equally long."""
    turn = walkers[0].turn

    def walk(count: int, chain: int) -> None:
        walkers[chain].walk(count, False, threads, traces[chain])

    for done in range(0, draws, turn):
        threads.map(partial(walk, min(turn, draws - done)), range(len(walkers)))
