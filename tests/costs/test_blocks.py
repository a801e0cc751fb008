"""The sampler's coordinates for a mixture and its level leave the posterior as it is."""

from functools import cache

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import bayessearch as bs
from bayessearch._internals import python_function
from bayessearch.costs import block_kernels, blocks
from bayessearch.costs.level import Level, lift_cdf
from bayessearch.costs.level_kernels import lift_to_ratio
from bayessearch.sampling.compiled import CompiledModel
from tests.gradients import gradient_error

PRIOR, LEVEL = bs.Mixture(cost_range=(0.01, 3)), Level(np.geomspace(1, 0.05, 9))
COORDINATES = PRIOR.coordinates("g", LEVEL)
FOUR = np.vstack([np.eye(3)[:, COORDINATES.block], np.ones(22)])
BUMP = np.append(COORDINATES.factor @ COORDINATES.factor @ FOUR[1, :20], [0, 0]) / 10


@cache
def mapping():
    """From the 23 coordinates to the 23 variables and the log Jacobian."""
    sampled = pt.dvector()
    (scores, atoms, ratio), log_jacobian = COORDINATES(sampled[:20], sampled[20:22], sampled[22])
    return python_function([sampled], [pt.concatenate([scores, atoms, ratio[None]]), log_jacobian])


def jacobian(function, point):
    return np.array([function(point + h) - function(point - h) for h in 1e-6 * np.eye(23)]) / 2e-6


@given(st.integers(0, 2**31), st.floats(-25, 25))
def test_every_contrast_has_its_height(seed, wanted):
    logs = np.random.default_rng(seed).normal(0, 3, 22)
    (height,) = block_kernels.bump_height(logs, BUMP, FOUR, np.array([wanted]))
    low, middle, high, _ = FOUR @ softmax(logs + height * BUMP)
    assert np.log(middle / (low * high)) == pytest.approx(wanted, abs=1e-9)


def test_gradient_of_the_height():
    rng = np.random.default_rng(0)
    values = [rng.normal(size=22), [0.7]]
    assert gradient_error(lambda a, b: blocks.bump_height(a, BUMP, FOUR, b), values, rng) < 1e-7


@given(st.integers(0, 2**31))
def test_the_coordinates_are_the_ratios_of_the_shifted_blocks(seed):
    point = np.random.default_rng(seed).normal(0, 1.5, 23)
    scores, atoms, ratio = np.split(mapping()(point)[0], [20, 22])
    weights = np.append(softmax(PRIOR._factor @ scores), 0.25 * np.exp(1.5 * atoms))
    weights /= weights.sum()
    table = weights @ PRIOR._kernels(PRIOR.grid.log_costs)[0]
    lift = lift_to_ratio(table, LEVEL.places(PRIOR.grid), LEVEL.log_ratio_at(ratio))[1]
    below = lift_cdf(np.cumsum(FOUR[:2] @ weights), np.exp(lift))
    low, middle, high = np.diff(below, prepend=0, append=1)
    along = PRIOR._factor @ FOUR[1, :20]
    assert np.log(low / high) == pytest.approx(point[22], abs=1e-7)
    assert np.log(middle / high) == pytest.approx(point[:20] @ along / np.linalg.norm(along))


def test_the_jacobian_is_that_of_finite_differences():
    for point in np.random.default_rng(0).normal(0, 1.5, (5, 23)):
        numeric = np.linalg.slogdet(jacobian(lambda x: mapping()(x)[0], point))[1]
        assert mapping()(point)[1] - np.log(LEVEL.log_sd) == pytest.approx(numeric, abs=1e-5)


@pytest.mark.slow
def test_the_sampler_s_density_is_the_model_s(small_design):
    """It also has the relaxed solver, whose error must be negligible."""
    target = bs.NonsequentialSearch(small_design[0], firms="firms", price_error="robust").target()
    sampled, plain, rng = (
        CompiledModel(target, True),
        CompiledModel(target),
        np.random.default_rng(0),
    )
    names = target.coordinates.variables
    places, gaps = np.concatenate([plain.positions_of(name) for name in names]), []
    for point in sampled.start + rng.normal(0, 0.5, (4, sampled.start.size)):
        nearby = np.tile(point, (2, 24, 1))
        nearby[:, 1:, places] += np.multiply.outer([1e-6, -1e-6], np.eye(23))
        found = sampled.free_variables(nearby)
        values = np.concatenate([found[name].data.reshape(2, 24, -1) for name in names], axis=2)
        usual, state = point.copy(), sampled.at(point)
        usual[places] = values[0, 0]
        log_jacobian = np.linalg.slogdet((values[0, 1:] - values[1, 1:]) / 2e-6)[1]
        gaps.append(state.logp - plain.at(usual).logp - log_jacobian)
        assert state.by_market == pytest.approx(plain.at(usual).by_market, abs=2e-3)
        assert np.array_equal(sampled.by_market(point), state.by_market)
        direction = 1e-2 * rng.normal(size=point.size)
        change = sampled.at(point + direction).logp - sampled.at(point - direction).logp
        assert change / 2 == pytest.approx(state.gradient @ direction, abs=0.02)
    assert np.ptp(gaps) < 2e-3


@pytest.mark.parametrize(
    "options",
    [
        {"marginal_cost": 50},
        {"vary": True},
        {"margin_prior": "implied"},
        {"search_cost": bs.Hermite()},
        {"search_cost": bs.Mixture(cost_range=(1e-4, 1e-3))},
    ],
)
def test_other_models_keep_their_own_coordinates(small_design, options):
    model = bs.NonsequentialSearch(small_design[0], price_error="robust", **options)
    assert model.target().coordinates is None
