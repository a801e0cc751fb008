import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayessearch as bs


def test_how_far_a_decreasing_policy_falls():
    data = bs.dynamic.simulate(periods=4, firms=5, seed=1)[0]
    model = bs.DynamicSearch(data, firms=5, policy="decreasing", policy_knots=1)
    terms = pm.draw(model.graph["policy_terms"], 2000, random_seed=1, mode="FAST_COMPILE")
    scores = np.array([-1.5, 0, 2])
    found = np.quantile(-terms[:, 0, 1:], stats.norm.cdf(scores))
    assert found == pytest.approx(np.logaddexp(0, scores), rel=0.1)
