import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph import vectorize_graph
from scipy import stats

import bayessearch as bs
from bayessearch.nonsequential import paper_search_cost, search_equilibrium, solve
from bayessearch.nonsequential.equilibrium import cutoffs_per_width
from bayessearch.nonsequential.ops import unit_law
from tests.gradients import gradient_error

GRID = bs.CostGrid(1e-6, 10)
CASES = [(firms, first) for firms in (2, 3, 10, 35, 100) for first in (0.001, 0.05, 0.5, 0.99)]


def increments(first, rng):
    """Steps of a G that rises over the grid, and stays close enough to 1 - `first` to fix q_1."""
    steps = np.exp(np.cumsum(rng.normal(0, 0.1, GRID.size)))
    steps *= 0.3 * min(first, 1 - first) / steps.sum()
    steps[0] += 1 - first - 0.15 * min(first, 1 - first)
    return steps


@pytest.mark.parametrize(("firms", "first"), CASES)
def test_equilibrium_gradient(firms, first):
    rng = np.random.default_rng(firms)
    steps, width = increments(first, rng), rng.uniform(0.5, 2, 3)

    def build(rest, width):
        return search_equilibrium(
            pt.cumsum(pt.concatenate([steps[:1], rest])), GRID, width, [firms, 2, firms]
        )

    assert build(steps[1:], width)[0].eval(mode="FAST_COMPILE")[0, 0] == pytest.approx(
        first, rel=0.16
    )
    assert gradient_error(build, [steps[1:], width], rng, step=1e-4) < 1e-6


@pytest.mark.parametrize("firms", [2, 5, 35, 100])
def test_equilibrium_gradient_with_steep_search_costs(firms):
    rng = np.random.default_rng(firms)

    def build(shape, width):
        steep = pt.sigmoid((GRID.log_costs - shape[:, :1].reshape((2, 1))) * shape[0, 1])
        return search_equilibrium(0.1 + 0.8 * steep, GRID, width, firms, row=[0, 1, 1])

    assert gradient_error(build, [[[-3, 2.5], [-2.5, 1]], rng.uniform(0.5, 2, 3)], rng) < 1e-6


@pytest.mark.parametrize(("firms", "first"), CASES)
def test_price_law_gradient(firms, first):
    rng = np.random.default_rng(firms)
    shares = np.column_stack([[first] * 2, (1 - first) * rng.dirichlet(np.ones(firms - 1), 2)])
    x, law = rng.uniform(0.001, 0.99, 20), rng.integers(0, 2, 20)
    assert gradient_error(lambda x, q: unit_law(x, law, q), [x, shares], rng) < 1e-6


@pytest.mark.parametrize(("firms", "first"), CASES)
def test_sampling_quadrature_is_close_to_the_precise_one(firms, first):
    table = np.cumsum(increments(first, np.random.default_rng(0)))
    shares, cutoffs = (
        x.eval(mode="FAST_COMPILE")[0] for x in search_equilibrium(table, GRID, [1.0], firms)
    )
    assert cutoffs == pytest.approx(cutoffs_per_width(shares), rel=1e-3)


@pytest.mark.sampled
def test_op_matches_solve_in_numba_mode():
    known = solve(paper_search_cost, valuation=250, marginal_cost=50, firms=35)
    grid, width = bs.CostGrid(0.01, 200, 1024), pt.dvector()
    outputs = search_equilibrium(paper_search_cost.cdf(grid.costs), grid, width, 35)
    shares, cutoffs = pytensor.function([width], outputs, mode="NUMBA")([250 - known.lowest_price])
    assert shares[0] == pytest.approx(known.search_shares, rel=1e-6)
    assert cutoffs[0] == pytest.approx(known.cutoffs, rel=1e-6)


def test_ops_vectorise_over_draws():
    width, batch = pt.dvector(), pt.dmatrix()
    shares, _ = search_equilibrium(stats.lognorm(2, scale=0.1).cdf(GRID.costs), GRID, width, 4)
    values = np.array([[1.0, 2.0], [3.0, 0.5], [2.0, 2.0]])
    together = vectorize_graph(shares, {width: batch}).eval({batch: values})
    assert together == pytest.approx(np.array([shares.eval({width: row}) for row in values]))


def test_mismatched_inputs_raise():
    with pytest.raises(IndexError, match="out of range"):
        unit_law([0.5], [3], [[0.5, 0.5]])[0].eval(mode="FAST_COMPILE")
    with pytest.raises(ValueError, match="Shapes do not fit"):
        unit_law([0.5, 0.6], [0], [[0.5, 0.5]])[0].eval(mode="FAST_COMPILE")


def test_distribution_agrees_with_solve():
    known = solve(paper_search_cost, valuation=250, marginal_cost=50, firms=8)
    law = bs.NonsequentialPrice.dist(known.search_shares, valuation=250, marginal_cost=50)
    prices = np.array([10, *known.quantile([0.1, 0.5, 0.9]), 300])
    assert np.exp(pm.logp(law, prices).eval()) == pytest.approx(known.pdf(prices))
    assert np.exp(pm.logcdf(law, prices).eval()) == pytest.approx(known.cdf(prices))
    many = bs.NonsequentialPrice.dist(
        known.search_shares, valuation=250, marginal_cost=50, size=3000
    )
    assert stats.kstest(pm.draw(many, random_seed=1), known.cdf).pvalue > 0.01


def test_rounded_prices_have_probabilities_that_add_to_one():
    shares = np.array([[0.3, 0.2, 0.5], [0.6, 0.4, 0.0]])
    law = bs.NonsequentialPrice.dist(
        shares, valuation=[3.0, 5.0], lowest_price=[1.0, 2.0], market=1, tick=0.5
    )
    prices = np.arange(0.5, 7, 0.5)
    probabilities = 0.5 * np.exp(pm.logp(law, prices).eval())
    assert probabilities.sum() == pytest.approx(1)
    assert prices[probabilities > 0][[0, -1]].tolist() == [2, 5]
    assert pm.draw(law, random_seed=0) % 0.5 == 0
