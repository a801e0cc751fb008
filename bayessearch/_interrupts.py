"""Interrupts that are not lost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def signals(*numbers: int) -> Iterator[list[int]]:
    """Within this, each of these signals is an interrupt, and is added to the list that it yields.

    A compiler's callback or an import may swallow an interrupt, or turn it into another error. It
    is then raised again at the end.
    """
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    before = {
        n: old
        for n in numbers
        if is_main and (old := signal.getsignal(n)) not in (signal.SIG_IGN, None)
    }

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        if callable(outer := before[number]):
            outer(number, frame)  # type: ignore[arg-type]
        raise KeyboardInterrupt

    for number in before:
        signal.signal(number, interrupt)
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            raise KeyboardInterrupt
