"""Calling one function on many items, on local processes or on Dask."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from threadpoolctl import threadpool_limits

from bayessearch._checks import whole_number
from bayessearch.errors import InputError

# An item's position, and its result or the message of its failure.
Outcome = tuple[int, Any, str | None]


def _run_one(position: int, item: Any, function: Callable[[Any], Any]) -> Outcome:
    try:
        # The order of a threaded sum, and so its last digits, would depend on the worker.
        with threadpool_limits(1):
            return position, function(item), None
    except Exception as error:
        return position, None, f"{type(error).__name__}: {error}"


def dask_client(scheduler: str) -> Any:
    """A client of the Dask scheduler at this address, to be used in a `with` block."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask. Install bayessearch with the extra [dask]."
        ) from error
    try:
        return Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Check the address.") from error


def _on_dask(client: Any, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Outcome]:
    from distributed import as_completed

    submitted = client.map(_run_one, range(len(items)), items, function=task, pure=False)
    positions = {future.key: position for position, future in enumerate(submitted)}
    for future in as_completed(submitted, loop=client.loop):
        if future.status == "finished":
            yield future.result()
        else:
            yield positions[future.key], None, f"The worker failed: {future.status}"
        future.release()


def run_each(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    workers: int | None,
    client: Any,
    scheduler: str | None,
) -> Iterator[Outcome]:
    """Outcomes as they finish. An exception counts as a failure and stops nothing."""
    from joblib import Parallel, delayed

    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(dask_client(scheduler))
        if client is not None:
            yield from _on_dask(client, function, items)
            return
        jobs = -1 if workers is None else whole_number("workers", workers, 1)
        yield from Parallel(jobs, return_as="generator_unordered")(
            delayed(_run_one)(position, item, function) for position, item in enumerate(items)
        )
