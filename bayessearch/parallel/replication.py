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
from tqdm import tqdm

from bayessearch._checks import whole_number
from bayessearch._files import PathLike, as_path, make_folder
from bayessearch.errors import InputError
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


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A checkpoint holds JSON, which a {type(value).__name__} is not.")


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
        Results are appended to it as JSON, and a rerun skips them. One that JSON cannot hold is
        returned, with a warning.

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
    results = _finished(as_path(checkpoint), seed) if checkpoint else {}
    failures = {}
    numbers = [number for number in range(count) if number not in results]
    with ExitStack() as stack:
        if checkpoint:
            make_folder(as_path(checkpoint).parent)
            log = stack.enter_context(open(as_path(checkpoint), "a", encoding="utf-8"))
        outcomes = run_each(partial(_seeded, task, seed), numbers, workers, client, scheduler)
        for position, result, failure in tqdm(
            outcomes, total=count, initial=count - len(numbers), disable=not progress
        ):
            number = numbers[position]
            if failure is not None:
                failures[number] = failure
                continue
            results[number] = result
            if checkpoint:
                record = {"seed": seed, "number": number, "result": result}
                try:
                    print("\n" + json.dumps(record, default=_plain), end="", file=log, flush=True)
                except (TypeError, ValueError) as error:
                    warnings.warn(f"A result is not in the checkpoint. {error}", stacklevel=2)
    kept = {number: results[number] for number in range(count) if number in results}
    return Replications(kept, dict(sorted(failures.items())), seed)
