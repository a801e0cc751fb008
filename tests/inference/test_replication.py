import pytest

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
