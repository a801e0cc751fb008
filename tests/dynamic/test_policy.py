import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayessearch.dynamic.policy import _log_falls


def test_the_falls_are_independent_lognormals_whatever_their_coordinates():
    with pm.Model():
        falls = _log_falls(pm.Normal("change", shape=(2, 4)))
    draws = pm.draw(falls, 5000, random_seed=1)
    usual, change = np.kron(np.ones((2, 2)), np.eye(4)), 0.4**2 * np.eye(8)
    assert np.cov(draws.reshape(-1, 8).T) == pytest.approx(usual + change, abs=0.08)
    for scores in (
        draws[:, 0] / np.hypot(1, 0.4),
        (draws[:, 0] - draws[:, 1]) / np.hypot(0.4, 0.4),
    ):
        assert stats.kstest(scores.ravel(), "norm").pvalue > 0.001
