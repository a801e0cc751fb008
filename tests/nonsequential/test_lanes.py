"""The solver works on four markets at once; none may notice the others."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

import bayessearch as bs
from bayessearch.nonsequential import price_quantiles
from bayessearch.nonsequential.equilibrium import MarketLaws, cutoffs_per_width
from bayessearch.nonsequential.kernels.fixed_point import (
    cutoff_basis,
    solve_markets,
    solve_markets_pullback,
    solver_settings,
)
from bayessearch.numerics import lanes
from tests.gradients import gradient_error

GRID = bs.CostGrid(1e-6, 10)


@numba.njit
def lane_logs(values):
    logs = np.empty(4)
    lanes.store(logs, 0, lanes.log(lanes.load(values, 0)))
    return logs


@given(st.lists(st.floats(1e-300, 1e300), min_size=4, max_size=4))
def test_logarithm(values):
    assert lane_logs(np.array(values)) == pytest.approx(np.log(values), rel=1e-15, abs=1e-15)


@given(st.integers(0, 2**31), st.integers(1, 9))
def test_a_market_solves_as_it_does_alone_even_beside_one_that_fails(seed, count):
    rng = np.random.default_rng(seed)
    table = 0.1 + 0.85 * ndtr((GRID.log_costs - rng.normal(-3, 1, (3, 1))) / rng.uniform(0.5, 2))
    row, firms = rng.integers(0, 3, count + 1), rng.integers(2, 31, count + 1)
    width = np.append(rng.uniform(0.2, 3, count), np.nan)
    bars = rng.normal(size=(2, count + 1, 30))

    def solved(which):
        inputs = table, GRID.span, row[which], width[which], firms[which], *solver_settings(30)
        found = solve_markets(*inputs)
        return *found, solve_markets_pullback(*inputs, *found, *bars[:, which].copy())[1]

    shares, cutoffs, width_bar = solved(np.arange(count + 1))
    assert np.isnan(shares[-1]).all()
    for m in range(count):
        alone = solved([m])
        assert shares[m] == pytest.approx(alone[0][0], rel=1e-12)
        assert width_bar[m] == pytest.approx(alone[2][0], rel=1e-12)
        own = shares[m, : firms[m]]
        assert cutoffs[m, : firms[m] - 1] == pytest.approx(
            width[m] * cutoffs_per_width(own), rel=1e-3
        )
        searching = PchipInterpolator(GRID.log_costs, table[row[m]])(np.log(cutoffs[m, 0]))
        assert own[0] == pytest.approx(1 - searching, abs=1e-9)


def test_every_width_solves_where_two_equilibria_meet():
    steps = ndtr((GRID.log_costs - np.log([[0.0004], [0.012]])) / 0.3)
    table = 0.1 + np.array([[0.85, 0.04]]) @ steps
    width = np.geomspace(0.003, 3, 20_000)
    inputs = table, GRID.span, np.array([0]), width, np.array([20]), *solver_settings(20)
    assert np.isfinite(solve_markets(*inputs)).all()


def test_price_quantiles():
    rng, levels = np.random.default_rng(0), np.linspace(0, 1, 9)
    inputs = [rng.dirichlet(np.ones(5), 3), rng.uniform(1, 2, 3), rng.uniform(3, 4, 3)]
    found = price_quantiles(*inputs, levels, 5).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(MarketLaws(*inputs).quantiles(levels))
    assert gradient_error(lambda *each: price_quantiles(*each, levels, 5), inputs, rng) < 1e-6


@pytest.mark.parametrize("firms", [2, 10, 40, 64, 65, 200])
def test_the_sampler_s_quadrature_is_accurate_for_all_plausible_margins(firms):
    rng = np.random.default_rng(firms)
    basis, start, tolerances = solver_settings(firms)
    shoppers, median = rng.uniform(0, 0.7, (40, 1)), rng.normal(-3, 0.7, (40, 1))
    table = shoppers + (0.98 - shoppers) * ndtr((GRID.log_costs - median) / 1.5)
    inputs = table, GRID.span, np.arange(40), np.ones(40), np.array([firms])
    usual, rough = (
        solve_markets(*inputs, rule, start, tolerances)[0]
        for rule in (basis, cutoff_basis(firms, "rough"))
    )
    assert np.abs(rough - usual).max() < 1e-5
