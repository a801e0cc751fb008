from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.observation import kernels
from bayessearch.observation.base import quantile_levels
from bayessearch.observation.distributions import components, mixture_density, mixture_log_density
from bayessearch.observation.rounding import Rounding
from tests.gradients import gradient_error
from tests.monte_carlo import FALSE_ALARM


def one_grid(count, tick):
    return np.full((count, 1), tick), np.ones((count, 1))


class NoisyLaw(NamedTuple):
    centres: np.ndarray
    variances: np.ndarray
    weights: np.ndarray

    def density(self, prices, law, widths, shares):
        return kernels.mixture_density(prices, widths, shares, law, *self)[0]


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
    bins = one_grid(6, tick)
    assert law.density(prices, market, *bins) == pytest.approx(
        (expected * law.weights[market]).sum(axis=1), rel=1e-7
    )
    assert (
        gradient_error(
            lambda p, *parts: mixture_density(p, *bins, market, *parts), [prices, *law], rng
        )
        < 1e-6
    )


def test_a_price_in_the_wrong_unit_keeps_a_positive_density():
    assert (
        random_law(np.random.default_rng(0)).density(
            np.array([1e7]), np.array([0]), *one_grid(1, 0.001)
        )[0]
        > 0
    )


@pytest.mark.parametrize("valuation", [90, 250, 450])
def test_without_noise_the_law_is_close_to_the_equilibrium(valuation):
    known = bs.nonsequential.solve(
        bs.nonsequential.paper_search_cost, valuation=valuation, marginal_cost=50, firms=35
    )
    levels = quantile_levels(35, 63)
    law = bs.NoisyPrice.dist(known.quantile(levels), levels, noise=0.0)
    u = np.linspace(0, 1, 200)
    assert np.exp(pm.logcdf(law, known.quantile(u)).eval(mode="FAST_COMPILE")) == pytest.approx(
        u, abs=0.01
    )


def test_draws_follow_the_cdf():
    levels = np.linspace(0, 1, 20)
    options = {"noise": 0.1, "stray_share": 0.1}
    draws = pm.draw(
        bs.NoisyPrice.dist(1 + levels**2, levels, size=6000, **options),
        random_seed=0,
        mode="FAST_COMPILE",
    )
    law = bs.NoisyPrice.dist(1 + levels**2, levels, **options)
    assert (
        stats.kstest(draws, lambda x: np.exp(pm.logcdf(law, x).eval(mode="FAST_COMPILE"))).pvalue
        > FALSE_ALARM
    )


@pytest.mark.parametrize(
    "grids", [[(0, 0, 1)], [(0.125, 0, 1)], [(0.125, 0, 0.5), (0.25, 0, 0.3), (0.5, -0.125, 0.2)]]
)
def test_log_density_with_ties_and_neighbouring_bins(grids):
    rng = np.random.default_rng(1)
    law, market = random_law(rng), np.repeat([0, 1], 5)
    prices = 1 + 0.125 * np.array([0, 1, 1, 2, 5, 6, 7, 8, 8, 3])
    bins = Rounding.of(grids, 10).bins(prices)
    alone = [law.density(prices[[i]], market[[i]], *(b[[i]] for b in bins))[0] for i in range(10)]

    def log_density(price, *parts):
        return mixture_log_density(price, *bins, market, *parts)

    assert log_density(prices, *law).eval(mode="FAST_COMPILE") == pytest.approx(np.log(alone))
    assert gradient_error(log_density, [prices, *law], rng) < 1e-6
    # A plain sum reuses the gradient from the forward sweep.
    inputs = [pt.as_tensor(value).type() for value in (prices, *law)]
    total, values = log_density(*inputs).sum(), dict(zip(inputs, (prices, *law), strict=True))
    for once, twice in zip(pt.grad(total, inputs), pt.grad(2 * total, inputs), strict=True):
        gap = (2 * once - twice).eval(values, mode="FAST_COMPILE")
        assert gap == pytest.approx(0, abs=1e-9)


def test_components_are_the_cells_and_then_each_kind_of_stray():
    rng = np.random.default_rng(2)
    table, (noise, centre) = rng.random((3, 7)).cumsum(axis=1), rng.random((2, 3))
    inputs, weights = [table, noise, centre, rng.random((3, 2))], np.ones((1, 8))
    centres, variances = (part.eval(mode="FAST_COMPILE") for part in components(*inputs, weights))
    middles, blur = (
        table[:, :-1] + np.diff(table) / 2,
        np.hypot(0.8 * np.diff(table), noise[:, None]),
    )
    assert centres == pytest.approx(np.column_stack([middles, centre, centre]))
    assert variances == pytest.approx(np.hstack([blur, inputs[3]]) ** 2)
    assert gradient_error(lambda *each: components(*each, weights), inputs, rng) < 1e-6
