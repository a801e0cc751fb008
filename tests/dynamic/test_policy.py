import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayessearch as bs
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


@pytest.mark.parametrize(
    ("falls", "quantile"),
    [("moderate", lambda z: np.logaddexp(0, z)), ("steep", lambda z: 0.5 * np.exp(z))],
)
def test_how_far_a_decreasing_policy_falls(falls, quantile):
    data = bs.dynamic.simulate(periods=4, firms=5, seed=1)[0]
    model = bs.DynamicSearch(data, firms=5, policy="decreasing", policy_knots=1, policy_falls=falls)
    terms = pm.draw(model.graph["policy_terms"], 2000, random_seed=1, mode="FAST_COMPILE")
    scores = np.array([-1.5, 0, 2])
    found = np.quantile(-terms[:, 0, 1:], stats.norm.cdf(scores))
    assert found == pytest.approx(quantile(scores), rel=0.1)


def test_an_older_fit_keeps_its_steep_falls(fixtures):
    assert bs.load(fixtures / "format-1-dynamic.nc").model.options["policy_falls"] == "steep"
