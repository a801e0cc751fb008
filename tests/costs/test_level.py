import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit

import bayessearch as bs
from bayessearch.costs import level, level_kernels
from tests.gradients import gradient_error

CUTOFFS = np.array([25, 19, 14, 14, 6])


def random_cdf(rng):
    return np.cumsum(rng.dirichlet(np.ones(33)))[:-1]


@given(st.integers(0, 2**31), st.floats(-9, 6))
def test_the_shifted_cdf_gives_the_ratio(seed, log_ratio):
    cdf = random_cdf(np.random.default_rng(seed))
    lifted, lift = level_kernels.lift_to_ratio(cdf, CUTOFFS, np.array([log_ratio]))
    shares = -np.diff(lifted[CUTOFFS], prepend=1, append=0)
    assert np.log(shares[0] / (shares[1:] @ np.arange(2, 7))) == pytest.approx(log_ratio, abs=1e-8)
    assert logit(lifted) - logit(cdf) == pytest.approx(lift[0], abs=1e-6)


def test_gradient():
    rng = np.random.default_rng(0)
    values = [random_cdf(rng), [-1.3]]
    assert gradient_error(lambda cdf, r: level.lift_to_ratio(cdf, CUTOFFS, r), values, rng) < 1e-7


def test_the_default_prior_finds_ratios_from_a_hundredth_to_five_plausible(small_design):
    def ratios(**options):
        model = bs.NonsequentialSearch(small_design[0], firms="firms", **options)
        draws = model.sample_prior(600, seed=1).draws
        low = draws["lowest_price"]
        return np.quantile((low - draws["marginal_cost"]) / (draws["valuation"] - low), [0.1, 0.9])

    low, high = ratios()
    assert 0.01 < low < 0.05 and 1.2 < high < 5


def test_a_parametric_family_keeps_its_form(small_design):
    model = bs.NonsequentialSearch(small_design[0], search_cost=bs.Hermite(atom_sd=None))
    assert "search_cost_lift" not in model.sample_prior(5, seed=1).draws
