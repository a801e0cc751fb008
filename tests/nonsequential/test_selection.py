"""Several equilibria: which one counts, and how often there are others."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.optimize import approx_fprime, brentq

import bayessearch as bs
from bayessearch.nonsequential import solve
from bayessearch.nonsequential.equilibrium import cutoffs_per_width
from bayessearch.nonsequential.kernels.fixed_point import solve_markets, solver_settings
from bayessearch.numerics.distributions import Blend
from bayessearch.search.fixed_point import SHARE_FLOOR, shares_from
from bayessearch.search.selection import multiplicity
from tests.stated import stated_fit

GRID = bs.CostGrid(1e-4, 3, 256)


def solved(tables, firms, shift=0.0):
    rows, (basis, start, tolerances) = np.arange(len(tables)), solver_settings(firms)
    given = rows, np.ones(rows.size), np.array([firms]), basis, start + shift, tolerances
    return solve_markets(tables, GRID.span, *given)


@pytest.mark.parametrize("firms", [3, 10])
def test_of_several_equilibria_the_solver_takes_a_stable_one(firms):
    rng = np.random.default_rng(firms)
    steps = stats.norm.cdf(GRID.log_costs, rng.uniform(-5, -1.5, (5000, 3, 1)), 0.1)
    weights = rng.dirichlet([0.3, 1, 1, 1, 0.3], 5000)
    tables = weights[:, :1] + np.einsum("ij,ijk->ik", weights[:, 1:4], steps)
    shares, cutoffs = np.stack([solved(tables, firms, shift) for shift in (0, 1.5, -1, -5)], 1)
    several = np.flatnonzero(np.ptp(shares, axis=0).max(axis=1) > 0.01)
    assert np.isfinite(shares).all() and several.size > 50
    for row in several:
        cdf = PchipInterpolator(GRID.log_costs, tables[row])

        def response(log_cutoffs, cdf=cdf):
            return np.log(cutoffs_per_width(shares_from(cdf(log_cutoffs)) + SHARE_FLOOR))

        for each in cutoffs[:, row, :-1]:
            assert np.linalg.eigvals(approx_fprime(np.log(each), response, 1e-7)).real.max() < 1


def duopoly_equilibria(costs):
    """The shares who see one price, in closed form (Burdett and Judd 1983), on a margin of one."""

    def excess(one):
        ratio = one / (2 * (1 - one))
        return 1 - costs.cdf(ratio * ((1 + 2 * ratio) * np.log1p(1 / ratio) - 2)) - one

    grid = np.linspace(0.001, 0.999, 999)
    return [brentq(excess, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(excess(grid) > 0))]


def test_solve_takes_the_stable_range_of_a_duopoly_s_two():
    costs = stats.lognorm(0.3, scale=0.07)
    stable, _ = duopoly_equilibria(costs)
    found = solve(costs, valuation=1, marginal_cost=0, firms=2)
    assert found.search_shares[0] == pytest.approx(stable)


def test_a_fit_reports_other_equilibria_and_an_unstable_range():
    """Each of three markets is in another equilibrium; the third has a margin that allows one."""
    costs = Blend([stats.lognorm(0.3, scale=0.07), stats.expon(scale=1e-9)], [0.99, 0.01])
    data, _ = bs.nonsequential.simulate(valuation=[90, 100, 110], firms=2, prices=9, seed=0)
    model = bs.NonsequentialSearch(data, firms=2, search_cost=bs.Mixture(cost_range=(0.01, 0.2)))
    stable, unstable, _ = duopoly_equilibria(costs)
    one = np.array([stable, unstable, 0.99])
    shares = np.column_stack([one, 1 - one])
    widths = np.array([1, 1, 0.1]) / (1 + one / (2 - 2 * one))
    fit = stated_fit(
        model,
        search_share=shares,
        cutoff=widths[:, None] * [cutoffs_per_width(each) for each in shares],
        valuation=[1, 1, 0.1],
        marginal_cost=np.zeros(3),
    )
    table = costs.cdf(model.search_cost.grid.costs)[None]
    fit.evaluate = lambda name, _: iter([table if name.endswith("tables") else 1.0])
    found = fit.multiplicity()
    assert found["several"].tolist() == [1, 1, 0]
    assert found["unstable_range"].tolist() == [0, 1, 0]
    assert not found["several_with_this_range"].any()


def test_an_equilibrium_that_depends_on_the_start_is_counted():
    def shares_at(odds, which, shift):
        return np.column_stack([(which == 1) & (shift < -3)]).astype(float)

    found = multiplicity(shares_at, lambda odds, _: 0.1 - odds, np.full(2, 0.1))
    assert found["several_with_this_range"].tolist() == found["several"].tolist() == [False, True]
