import os
import signal
import threading
import time
from functools import partial

import numpy as np
import pytest
from distributed import Client

import bayessearch as bs
from bayessearch.parallel import replication, workers


def sometimes_fails(rng):
    value = rng.random()
    if value < 0.3:
        raise ValueError("too small")
    return value


def test_failures_are_counted_and_stop_nothing():
    done = bs.replicate(sometimes_fails, 30, seed=0, workers=1, progress=False)
    assert sorted([*done.results, *done.failures]) == list(range(30))
    assert set(done.failures.values()) == {"ValueError: too small"}


@pytest.fixture
def options(tmp_path):
    return {"seed": 0, "workers": 1, "progress": False, "checkpoint": tmp_path / "log.jsonl"}


def test_a_rerun_skips_finished_replications(options):
    first = bs.replicate(lambda rng: time.time_ns(), 3, **options)
    with open(options["checkpoint"], "a") as log:
        log.write('\n{"seed": 0, "numb')
    second = bs.replicate(lambda rng: time.time_ns(), 5, **options)
    assert list(second.results.values())[:3] == [*first.results.values()]
    assert len(second.results) == 5
    with pytest.raises(bs.InputError, match="seed 0"):
        bs.replicate(lambda rng: 0, 5, **{**options, "seed": 1})


def test_no_other_task_gets_a_checkpoint_s_results(options, monkeypatch):
    def given(value):
        return lambda rng: value

    def result(task):
        return bs.replicate(task, 1, **options).results[0]

    assert [result(lambda rng: 1), result(lambda rng: 2)] == [1, 2]
    assert [result(given(np.arange(n))).size for n in (3, 4)] == [3, 4]
    assert [result(partial(lambda n, rng: n, n)) for n in (5, 6)] == [5, 6]
    for value in (7, 8):
        monkeypatch.setitem(globals(), "sometimes_fails", given(value))
        assert result(lambda rng: sometimes_fails(rng)) == value
    first = result(lambda rng: time.time_ns())
    monkeypatch.setattr(replication, "package_key", lambda: "a later release")
    assert result(lambda rng: time.time_ns()) != first


def test_resumed_results_keep_their_types_and_others_are_not_lost(options):
    def task(rng):
        return {1: (np.float32(3), np.eye(2, dtype=int), [None, "x"]), "at": time.time_ns()}

    fresh, resumed = (bs.replicate(task, 1, **options).results[0] for _ in range(2))
    assert repr(fresh) == repr(resumed)
    with pytest.warns(UserWarning, match="not in the checkpoint"):
        assert bs.replicate(lambda rng: {1j}, 1, **options).results == {0: {1j}}


@pytest.mark.slow
def test_a_result_that_cannot_be_sent_back_costs_only_its_own_task():
    def task(rng):
        return threading.Lock() if rng.random() < 0.5 else 1

    done = bs.replicate(task, 8, seed=0, workers=2, progress=False)
    assert done.results and len(done.results) + len(done.failures) == 8
    assert all("cannot be sent" in each for each in done.failures.values()) and done.failures


@pytest.mark.slow
def test_a_scheduler_without_workers_is_not_waited_on(monkeypatch):
    monkeypatch.setattr(workers, "WORKERS_WAIT", 1)
    with (
        Client(n_workers=0, dashboard_address=None) as client,
        pytest.raises(bs.InputError, match="no worker"),
    ):
        bs.replicate(lambda rng: 1, 2, client=client, progress=False)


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
