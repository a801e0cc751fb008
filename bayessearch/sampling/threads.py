"""The threads on which chains run, and their progress bar."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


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

    @contextmanager
    def waiting(self, stage: str) -> Iterator[None]:
        """Show the stage with a running clock, for work that cannot be counted."""
        done = threading.Event()
        self._bar.bar_format = "{desc}{elapsed}"

        def tick() -> None:
            while not done.wait(1):
                self._bar.refresh()

        self.say(stage)
        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            self._bar.bar_format = None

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
