import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayessearch as bs
from bayessearch.private_cost import COST_GRID, pricing_function, search_equilibrium, solve
from bayessearch.private_cost.kernels import gamma
from bayessearch.private_cost.orders import sum_orders
from tests.gradients import gradient_error

GRID = bs.CostGrid(1e-5, 1)


def cdf_from(steps):
    total = pt.cumsum(steps, axis=1)
    return pt.concatenate([pt.zeros((2, 1)), total / total[:, -1, None]], axis=1)


def random_steps(rng):
    return np.diff(COST_GRID) * np.exp(
        np.cumsum(rng.normal(0, 0.1, (2, COST_GRID.size - 1)), axis=1)
    )


@pytest.mark.parametrize("firms", [2, 3, 8, 40])
def test_equilibrium_and_pricing_gradients(firms):
    rng = np.random.default_rng(firms)

    def build(power, steps, width):
        cdf = cdf_from(steps)
        shares, cutoffs = search_equilibrium(GRID.costs**power, GRID, cdf, width, [firms, 2])
        return shares, cutoffs, pricing_function(shares, cdf, 0.0, 1.0)

    assert gradient_error(build, [0.3, random_steps(rng), [0.3, 0.5]], rng, step=1e-4) < 1e-6


@pytest.mark.parametrize("gap", [0.2, 1e-3, 1e-7])
def test_density_gradient_up_to_the_pole(gap):
    rng = np.random.default_rng(0)

    def build(gaps, shares, steps, low):
        options = {"valuation": 0.0, "lowest_price": low, "market": [0, 1, 1]}
        law = bs.PrivateCostPrice.dist(shares, cdf_from(steps), **options)
        return pm.logp(law, -gaps), pm.logcdf(law, -gaps)

    inputs = [
        gap * rng.uniform(0.5, 1, 3),
        rng.dirichlet(np.ones(4), 2),
        random_steps(rng),
        [-0.3, -0.5],
    ]
    assert gradient_error(build, inputs, rng, step=1e-4) < 1e-6


def test_ops_agree_with_solve():
    costs = stats.truncnorm(-1, 2, loc=1 / 3, scale=1 / 3)
    known, cdf = solve(stats.powerlaw(0.4), firm_cost=costs, firms=4), costs.cdf(COST_GRID)
    shares, cutoffs = search_equilibrium(GRID.costs**0.4, GRID, cdf, 1 - known.lowest_price, 4)
    assert shares.eval()[0] == pytest.approx(known.search_shares, rel=2e-3)
    assert cutoffs.eval()[0] == pytest.approx(known.cutoffs, rel=2e-3)
    options = {"valuation": 1.0, "lowest_cost": 0.0}
    law, prices = (
        bs.PrivateCostPrice.dist(known.search_shares, cdf, **options),
        known.quantile([0.01, 0.3, 0.7, 0.99]),
    )
    assert np.exp(pm.logcdf(law, prices).eval()) == pytest.approx(known.cdf(prices), abs=1e-3)
    assert np.exp(pm.logp(law, prices).eval()) == pytest.approx(known.pdf(prices), rel=5e-3)
    draws = pm.draw(
        bs.PrivateCostPrice.dist(known.search_shares, cdf, size=2000, **options), random_seed=0
    )
    assert stats.kstest(draws, known.cdf).pvalue > 0.01


def test_log_gamma_and_its_slope_are_scipy_s():
    x = np.geomspace(1e-9, 1e9, 500)
    (found,) = gamma.log_gamma(x)
    assert found == pytest.approx(special.gammaln(x), rel=1e-12)
    assert gamma.log_gamma_pullback(x, found, x)[0] == pytest.approx(x * special.digamma(x), 1e-11)


def test_the_gradient_of_summing_out_orders():
    rng = np.random.default_rng(0)
    fixed = rng.integers(0, 7, (9, 4)), np.repeat([0, 1, 3], 3), np.array([0, 1, 1, 0])
    values = [rng.normal(size=7), rng.normal(size=(2, 4))]
    assert gradient_error(lambda *each: sum_orders(*each, *fixed), values, rng) < 1e-6
