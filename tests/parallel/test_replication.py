import os
import signal
import time

import numpy as np
import pytest
from distributed import Client

import bayessearch as bs


def sometimes_fails(rng):
    value = rng.random()
    if value < 0.3:
        raise ValueError("too small")
    return value


def test_failures_are_counted_and_stop_nothing():
    done = bs.replicate(sometimes_fails, 30, seed=0, workers=1, progress=False)
    assert sorted([*done.results, *done.failures]) == list(range(30))
    assert set(done.failures.values()) == {"ValueError: too small"}


def test_a_rerun_skips_finished_replications(tmp_path):
    options = {"seed": 0, "workers": 1, "progress": False, "checkpoint": tmp_path / "log.jsonl"}
    first = bs.replicate(lambda rng: rng.random(), 3, **options)
    with open(options["checkpoint"], "a") as log:
        log.write('\n{"seed": 0, "numb')
    second = bs.replicate(lambda rng: "new", 5, **options)
    assert list(second.results.values()) == [*first.results.values(), "new", "new"]
    with pytest.raises(bs.InputError, match="seed 0"):
        bs.replicate(lambda rng: 0, 5, **{**options, "seed": 1})


def test_a_checkpoint_takes_numpy_s_values_and_loses_no_others(tmp_path):
    options = {"seed": 0, "workers": 1, "progress": False, "checkpoint": tmp_path / "log.jsonl"}
    bs.replicate(lambda rng: {"n": np.int64(3), "x": np.arange(2)}, 1, **options)
    with pytest.warns(UserWarning, match="not in the checkpoint"):
        done = bs.replicate(lambda rng: {1j}, 2, **options)
    assert done.results == {0: {"n": 3, "x": [0, 1]}, 1: {1j}}


@pytest.mark.parametrize("where", ["processes", "dask"])
@pytest.mark.slow
def test_a_worker_that_dies_costs_only_its_own_task(where):
    options = {"seed": 0, "progress": False}
    values = bs.replicate(lambda rng: rng.random(), 8, workers=1, **options).results

    def task(rng):
        value = rng.random()
        time.sleep(0.1)
        return os.kill(os.getpid(), signal.SIGKILL) if value == values[2] else value

    if where == "processes":
        done = bs.replicate(task, 8, workers=2, **options)
    else:
        cluster = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
        with Client(**cluster, scheduler_kwargs={"allowed_failures": 0}) as client:
            done = bs.replicate(task, 8, client=client, **options)
    assert done.results == {number: value for number, value in values.items() if number != 2}
    assert ("SIGKILL" if where == "processes" else "KilledWorker") in done.failures[2]
