import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.observation.distributions import components, mixture_density, mixture_log_density
from bayessearch.observation.noise import NoisyLaw, quantile_levels
from tests.gradients import gradient_error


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


@pytest.mark.parametrize("tick", [0.0, 0.125])
def test_log_density_with_ties_and_neighbouring_bins(tick):
    rng = np.random.default_rng(1)
    law, market = random_law(rng), np.repeat([0, 1], 5)
    prices = 1 + 0.125 * np.array([0, 1, 1, 2, 5, 6, 7, 8, 8, 3])
    alone = [law.density(prices[[i]], market[[i]], tick)[0] for i in range(10)]

    def log_density(price, *parts):
        return mixture_log_density(price, np.full(10, tick), market, *parts)

    assert log_density(prices, *law).eval(mode="FAST_COMPILE") == pytest.approx(np.log(alone))
    assert gradient_error(log_density, [prices, *law], rng) < 1e-6
    # A plain sum reuses the gradient from the forward sweep.
    inputs = [pt.as_tensor(value).type() for value in (prices, *law)]
    total, values = log_density(*inputs).sum(), dict(zip(inputs, (prices, *law), strict=True))
    for once, twice in zip(pt.grad(total, inputs), pt.grad(2 * total, inputs), strict=True):
        gap = (2 * once - twice).eval(values, mode="FAST_COMPILE")
        assert gap == pytest.approx(0, abs=1e-9)


def test_components_equal_the_numpy_law():
    rng = np.random.default_rng(2)
    table, (noise, centre, scale) = rng.random((3, 7)).cumsum(axis=1), rng.random((3, 3))
    law = NoisyLaw.of(table, np.linspace(0, 1, 7), noise, 0.1, centre, scale)
    for found, expected in zip(components(table, noise, centre, scale), law[:2], strict=True):
        assert found.eval(mode="FAST_COMPILE") == pytest.approx(expected)
    assert gradient_error(components, [table, noise, centre, scale], rng) < 1e-6
