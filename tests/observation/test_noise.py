import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.observation.distributions import mixture_density
from bayessearch.observation.noise import NoisyLaw, quantile_levels
from tests.gradients import gradient_error

pytestmark = pytest.mark.both_stacks


def random_law(rng):
    return NoisyLaw(
        rng.uniform(1, 2, (2, 9)), rng.uniform(0.001, 0.05, (2, 9)), rng.dirichlet(np.ones(9), 2)
    )


@pytest.mark.parametrize("tick", [0.0, 0.05])
def test_kernel_against_scipy_and_finite_differences(tick):
    rng = np.random.default_rng(0)
    law = random_law(rng)
    prices, market = np.array([0.2, 1.3, 1.3, 1.3, 1.9, 40.0]), np.array([0, 0, 0, 1, 1, 1])
    parts = stats.t(4, law.centres[market], np.sqrt(law.variances[market]))
    at = prices[:, None]
    expected = (parts.sf(at - tick / 2) - parts.sf(at + tick / 2)) / tick if tick else parts.pdf(at)
    assert law.density(prices, market, tick) == pytest.approx(
        (expected * law.weights[market]).sum(axis=1), rel=1e-7
    )
    widths = np.full(6, tick)
    assert (
        gradient_error(
            lambda p, *parts: mixture_density(p, widths, market, *parts), [prices, *law], rng
        )
        < 1e-6
    )


def test_a_price_in_the_wrong_unit_keeps_a_positive_density():
    assert (
        random_law(np.random.default_rng(0)).density(np.array([1e7]), np.array([0]), 0.001)[0] > 0
    )


@pytest.mark.parametrize("valuation", [90, 250, 450])
def test_without_noise_the_law_is_close_to_the_equilibrium(valuation):
    known = bs.nonsequential.solve(
        bs.nonsequential.paper_search_cost, valuation=valuation, marginal_cost=50, firms=35
    )
    levels = quantile_levels(35)
    law = bs.NoisyPrice.dist(known.quantile(levels), levels, noise=0.0)
    u = np.linspace(0, 1, 200)
    assert np.exp(pm.logcdf(law, known.quantile(u)).eval()) == pytest.approx(u, abs=0.01)


def test_draws_follow_the_cdf():
    levels = np.linspace(0, 1, 20)
    options = {"noise": 0.1, "stray_share": 0.1}
    draws = pm.draw(bs.NoisyPrice.dist(1 + levels**2, levels, size=3000, **options), random_seed=0)
    law = bs.NoisyPrice.dist(1 + levels**2, levels, **options)
    assert stats.kstest(draws, lambda x: np.exp(pm.logcdf(law, x).eval())).pvalue > 0.01
