"""One runner for every bootstrap and Monte Carlo study."""

import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bayessearch._checks import whole_number
from bayessearch._files import PathLike, make_folder
from bayessearch.errors import InputError

Task = Callable[[np.random.Generator], Any]
_Outcome = tuple[int, Any, str | None]


@dataclass(frozen=True, eq=False)
class Replications:
    """`results` and the `failures`' messages, each by the number of its replication."""

    results: dict[int, Any]
    failures: dict[int, str]
    seed: int


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def _run_one(number: int, task: Task, seed: int) -> _Outcome:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    try:
        # The order of a threaded sum, and so its last digits, would depend on the worker.
        with threadpool_limits(1):
            return number, task(rng), None
    except Exception as error:
        return number, None, f"{type(error).__name__}: {error}"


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


def _on_dask(client: Any, task: Task, seed: int, numbers: list[int]) -> Iterator[_Outcome]:
    from distributed import as_completed

    futures = dict(
        zip(client.map(_run_one, numbers, task=task, seed=seed, pure=False), numbers, strict=True)
    )
    for future in as_completed(futures, loop=client.loop):
        yield (
            future.result()
            if future.status == "finished"
            else (futures[future], None, f"The worker failed: {future.status}")
        )


def _locally(workers: int | None, task: Task, seed: int, numbers: list[int]) -> Iterator[_Outcome]:
    from joblib import Parallel, delayed

    jobs = -1 if workers is None else whole_number("workers", workers, 1)
    return Parallel(jobs, return_as="generator_unordered")(
        delayed(_run_one)(number, task, seed) for number in numbers
    )


def _finished(checkpoint: Path, seed: int) -> dict[int, Any]:
    done = {}
    for line in checkpoint.read_text(encoding="utf-8").splitlines() if checkpoint.exists() else []:
        try:
            record = json.loads(line)
        except ValueError:  # cut short by an interrupt; it is run again
            continue
        if record["seed"] != seed:
            raise InputError(
                f"{checkpoint} was made with seed {record['seed']}. Use that seed or another file."
            )
        done[record["number"]] = record["result"]
    return done


def replicate(
    task: Task,
    replications: int,
    *,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    checkpoint: PathLike | None = None,
) -> Replications:
    """Call `task(rng)` many times, each with a random generator of its own.

    Results depend on `seed` alone, not on where they are computed: on `workers` local processes
    (all cores by default), or on Dask through a `client` or a `scheduler` address. An exception
    counts as a failure and stops nothing. With `checkpoint`, results must be JSON; they are
    appended to that file, and a rerun skips them.
    """
    count, seed = whole_number("replications", replications, 1), resolve_seed(seed)
    results = _finished(Path(checkpoint), seed) if checkpoint else {}
    failures = {}
    numbers = [number for number in range(count) if number not in results]
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(dask_client(scheduler))
        if checkpoint:
            make_folder(Path(checkpoint).parent)
            log = stack.enter_context(open(checkpoint, "a", encoding="utf-8"))
        outcomes = (
            _locally(workers, task, seed, numbers)
            if client is None
            else _on_dask(client, task, seed, numbers)
        )
        for number, result, failure in tqdm(
            outcomes, total=count, initial=count - len(numbers), disable=not progress
        ):
            if failure is not None:
                failures[number] = failure
                continue
            results[number] = result
            if checkpoint:
                print(
                    "\n" + json.dumps({"seed": seed, "number": number, "result": result}),
                    end="",
                    file=log,
                    flush=True,
                )
    kept = {number: results[number] for number in range(count) if number in results}
    return Replications(kept, dict(sorted(failures.items())), seed)
