"""One runner for every bootstrap and Monte Carlo study."""

import json
import secrets
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayessearch._caches import digest, package_key
from bayessearch._checks import whole_number
from bayessearch._files import PathLike, as_path, make_folder
from bayessearch._progress import progress_bar
from bayessearch.errors import InputError
from bayessearch.parallel.identity import code_key
from bayessearch.parallel.workers import run_each

Task = Callable[[np.random.Generator], Any]


@dataclass(frozen=True, eq=False)
class Replications:
    """`results` and the `failures`' messages, each by the number of its replication."""

    results: dict[int, Any]
    failures: dict[int, str]
    seed: int


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def _seeded(task: Task, seed: int, number: int) -> Any:
    return task(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))))


def _encoded(value: Any) -> Any:
    """As JSON that gives back the same types. Opening a checkpoint so runs no code."""
    kind = type(value)
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        return {"numpy": [value.tolist(), value.dtype.str, kind is np.ndarray and value.shape]}
    if kind is list:
        return [*map(_encoded, value)]
    if kind in (tuple, dict):
        return {kind.__name__: _encoded([*map(list, value.items())] if kind is dict else [*value])}
    if value is None or kind in (bool, int, float, str):
        return value
    raise TypeError(f"A checkpoint holds JSON, which a {kind.__name__} is not.")


def _decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return [*map(_decoded, value)] if isinstance(value, list) else value
    ((kind, content),) = value.items()
    if kind != "numpy":
        return {"tuple": tuple, "dict": dict}[kind](_decoded(content))
    array = np.array(*content[:2])
    return array[()] if content[2] is False else array.reshape(content[2])


def _finished(checkpoint: Path, seed: int, task: str) -> dict[int, Any]:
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
        if record.get("task") == task:
            done[record["number"]] = _decoded(record["result"])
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

    Parameters
    ----------
    task : callable
        An exception in it counts as a failure, and stops nothing.
    replications : int
    seed : int, optional
        Results depend on it alone, not on where they are computed.
    workers : int, optional
        How many local processes to use. By default one a core.
    client, scheduler : optional
        A Dask client, or a scheduler's address, to use in their place.
    progress : bool, default True
    checkpoint : path, optional
        Results are appended to it as JSON, and a rerun skips those of the same task, arguments and
        code. One that JSON cannot hold is returned, with a warning.

    Returns
    -------
    Replications
        With `results` and `failures`, each by the number of its replication.

    Examples
    --------
    >>> done = bs.replicate(lambda rng: rng.normal(), 3, seed=1, workers=1, progress=False)
    >>> len(done.results)
    3
    """
    count, seed = whole_number("replications", replications, 1), resolve_seed(seed)
    key = digest(code_key(task), package_key())[:16] if checkpoint else ""
    results = _finished(as_path(checkpoint), seed, key) if checkpoint else {}
    failures = {}
    numbers = [number for number in range(count) if number not in results]
    with ExitStack() as stack:
        if checkpoint:
            make_folder(as_path(checkpoint).parent)
            log = stack.enter_context(open(as_path(checkpoint), "a", encoding="utf-8"))
        outcomes = run_each(partial(_seeded, task, seed), numbers, workers, client, scheduler)
        for position, result, failure in progress_bar(
            outcomes, "Replications", progress, total=count, initial=count - len(numbers)
        ):
            number = numbers[position]
            if failure is not None:
                failures[number] = failure
                continue
            results[number] = result
            if checkpoint:
                try:
                    record = {
                        "seed": seed,
                        "task": key,
                        "number": number,
                        "result": _encoded(result),
                    }
                    print("\n" + json.dumps(record), end="", file=log, flush=True)
                except (TypeError, ValueError) as error:
                    warnings.warn(f"A result is not in the checkpoint. {error}", stacklevel=2)
    kept = {number: results[number] for number in range(count) if number in results}
    return Replications(kept, dict(sorted(failures.items())), seed)
