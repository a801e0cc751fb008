"""Calling one function on many items, on local processes or on Dask."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from functools import partial
from typing import Any

import cloudpickle
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from bayessearch._checks import whole_number
from bayessearch.errors import InputError

# An item's position, and its result or the message of its failure.
Outcome = tuple[int, Any, str | None]
Tasks = Mapping[int, Any]

_DIED = object()
WORKERS_WAIT = 30


def _run_one(position: int, item: Any, function: Callable[[Any], Any]) -> Outcome:
    try:
        # The order of a threaded sum, and so its last digits, would depend on the worker.
        with threadpool_limits(1):
            return position, function(item), None
    except Exception as error:
        return position, None, f"{type(error).__name__}: {error}"


def _run_apart(position: int, item: Any, function: Callable[[Any], Any]) -> Outcome:
    """In another process, where a result that cannot be sent back would end every task."""
    outcome = _run_one(position, item, function)
    try:
        cloudpickle.dumps(outcome)
    except Exception as error:
        return position, None, f"Its result cannot be sent between processes: {error}"
    return outcome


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


def _on_dask(client: Any, function: Callable[[Any], Any], tasks: Tasks) -> Iterator[Outcome]:
    from distributed import as_completed

    try:
        client.wait_for_workers(1, timeout=WORKERS_WAIT)
    except TimeoutError as error:
        raise InputError(
            f"The Dask scheduler has had no worker for {WORKERS_WAIT} seconds. Start one first."
        ) from error
    submitted = client.map(_run_apart, [*tasks], [*tasks.values()], function=function, pure=False)
    positions = {future.key: position for position, future in zip(tasks, submitted, strict=True)}
    for future in as_completed(submitted, loop=client.loop):
        if future.status == "finished":
            yield future.result()
        else:
            cause = future.exception() if future.status == "error" else future.status
            yield positions[future.key], _DIED, f"{type(cause).__name__}: {cause}"
        future.release()


def _on_processes(jobs: int, function: Callable[[Any], Any], tasks: Tasks) -> Iterator[Outcome]:
    """A death ends the whole pool. The tasks that had not been handed out go to a new one."""
    waiting, started = dict(tasks), set()

    def calls() -> Iterator[Any]:
        for position in list(waiting):
            started.add(position)
            yield delayed(_run_one if jobs == 1 else _run_apart)(
                position, waiting[position], function
            )

    while waiting:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        try:
            for outcome in pool(calls()):
                del waiting[outcome[0]]
                yield outcome
        except BrokenProcessPool as error:
            for position in started & waiting.keys() or list(waiting):
                del waiting[position]
                yield position, _DIED, " ".join(str(error).split())


def run_each(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    workers: int | None,
    client: Any,
    scheduler: str | None,
) -> Iterator[Outcome]:
    """Outcomes as they finish. An exception or a worker's death costs only the task at fault."""
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(dask_client(scheduler))
        jobs = -1 if workers is None else whole_number("workers", workers, 1)
        run = partial(_on_processes, jobs) if client is None else partial(_on_dask, client)
        suspects = []
        for outcome in run(function, dict(enumerate(items))):
            if outcome[1] is _DIED:
                suspects.append(outcome[0])
            else:
                yield outcome
        # A death takes healthy tasks with it, so each suspect runs again alone.
        for position in sorted(suspects):
            ((_, result, failure),) = run(function, {position: items[position]})
            if result is _DIED:
                result, failure = None, f"Its worker died. {failure}"
            yield position, result, failure
