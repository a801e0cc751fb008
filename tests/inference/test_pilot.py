import numpy as np
import pymc as pm
import pytest

from bayessearch.inference.compiled import CompiledModel
from bayessearch.inference.pilot import learn_whitening, pilot_rounds
from bayessearch.inference.sampling import Run, sample_points
from bayessearch.inference.whitening import Whitening

LOCAL_SD = np.geomspace(0.1, 10, 130)


def large_model(shared_logp):
    with pm.Model(coords={"market": range(LOCAL_SD.size)}) as model:
        pm.Potential("shape", shared_logp(pm.Flat("shared", shape=2)))
        pm.Normal("own", 0, LOCAL_SD, dims="market")
    return CompiledModel(model)


def test_only_large_models_with_time_to_tune_get_a_pilot():
    assert not pilot_rounds(np.ones(120, bool), 500)
    assert not pilot_rounds(np.ones(400, bool), 20)
    assert 0 < np.sum(pilot_rounds(np.ones(400, bool), 500)) < 400


def test_a_normal_covariance_is_learnt_from_draws_of_the_wrong_spread():
    covariance = np.array([[4, 1.8, 0], [1.8, 1, 0], [0, 0, 9]])
    precision = np.linalg.inv(covariance)
    draws = np.random.default_rng(1).normal(size=(2, 1000, 3)) * [0.7, 3, 0.1]
    learnt = learn_whitening(
        lambda x: (0, -precision @ x),
        Whitening([np.zeros(3)], slice(None), np.eye(3)),
        draws,
        np.array([False, False, True]),
    )
    root = np.array([learnt.times(unit) for unit in np.eye(3)])
    assert root @ root == pytest.approx(covariance, abs=0.05)
    assert learnt.point(learnt.white(draws[0, 0])) == pytest.approx(draws[0, 0])


def test_piloted_chains_have_the_right_spread_and_repeat():
    compiled = large_model(lambda x: -0.5 * (x[0] ** 2 + ((x[1] - x[0]) / 0.01) ** 2))
    points, again = (
        sample_points(
            compiled, [compiled.start], Run(500, 300, 2, 1, 0.8, 7, "nutpie", cores), False
        )[0]
        for cores in (1, 2)
    )
    assert np.array_equal(points, again)
    assert points.std(axis=(0, 1)) == pytest.approx([1, 1, *LOCAL_SD], rel=0.2)
    assert np.std(points[..., 1] - points[..., 0]) == pytest.approx(0.01, rel=0.2)


def test_no_pilot_chain_is_dropped_from_its_mode():
    compiled = large_model(lambda x: -0.5 * ((abs(x[0]) - 12) ** 2 + x[1] ** 2))
    modes = [side * np.eye(compiled.start.size)[0] for side in (12, -12)]
    for seed in range(4):
        # Twenty tuning steps are too few for a pilot, and show where the chains start.
        plain, piloted = (
            sample_points(compiled, modes, Run(8, tune, 6, seed, 0.8, 4, "nutpie", 1), False)[0]
            for tune in (20, 100)
        )
        assert np.sum(plain[:, -1, 0] > 0) == np.sum(piloted[:, -1, 0] > 0)
