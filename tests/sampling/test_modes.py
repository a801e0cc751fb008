"""Modes are found and weighted, on densities whose answers are known."""

from threading import Event

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats

from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.modes import Mode, Standardised, separated
from bayessearch.sampling.nuts import Chain
from bayessearch.sampling.target import Run, Target
from tests.gradients import slope
from tests.monte_carlo import z_limit

OWN_SD = np.geomspace(0.05, 2, 20)


def drawn(graph, draws=400, chains=2, sampler="nutpie", cores=1, starts=6):
    run = Run(draws, draws, 200, chains, 1, 0.85, 7, sampler, cores)
    with start_chains(Target(graph, [{}] * starts), run, False) as running:
        running.draw(running.warm_up(), draws, 0.85, 1, "")
        return running.model.draws_at(running.made(True)["point"].data)


def banana(point):
    x, y = point
    return -(x**2) / 2 - 2 * (y - x**2) ** 2, np.array([-x + 8 * x * (y - x**2), -4 * (y - x**2)])


def test_standardising_keeps_the_mass_and_the_gradient_whatever_the_approximations():
    modes = [
        Mode(np.array([-1.0, 1]), np.array([[1, 0.3], [-0.5, 2]]), 0.0),
        Mode(np.array([1.0, 0]), np.diag([0.7, 1.5]), 1.0),
    ]
    density = Standardised(banana, modes)
    total = integrate.cubature(
        lambda rows: np.exp([density(each)[0] for each in rows]), [-7, -12], [7, 12], rtol=1e-3
    )
    assert total.estimate == pytest.approx(np.pi, rel=3e-3)
    white, direction = np.array([0.3, -0.2]), np.array([0.6, 0.8])
    numeric = slope(lambda t: density(white + t * direction)[0], 1e-4)
    assert density(white)[1] @ direction == pytest.approx(numeric, rel=1e-7)


def test_a_normal_is_fitted_from_draws_that_have_not_mixed():
    rng, covariance = np.random.default_rng(0), np.array([[4, 0.57], [0.57, 0.09]])
    points = rng.normal(size=(50_000, 2)) * [0.3, 0.3]
    mode = Mode.of(points, np.zeros(len(points)), -np.linalg.solve(covariance, points.T).T)
    assert mode.root @ mode.root.T == pytest.approx(covariance, rel=0.1)


@pytest.mark.parametrize(("gap", "modes"), [(0, 1), (20, 2)])
def test_draws_are_split_only_where_chains_do_not_cross(gap, modes):
    noise = np.random.default_rng(0).normal(size=(4, 100, 5))
    points = noise + gap * np.array([0, 0, 1, 1])[:, None, None]
    labels = separated(np.zeros((4, 100), int), points, np.zeros((4, 100)), -noise)
    assert np.unique(labels).size == modes and (labels == labels[:, :1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_a_correlated_normal_is_drawn_alike_on_any_cores(sampler):
    with pm.Model() as graph:
        first = pm.Normal("first")
        pm.Normal("second", first, 0.01)
        pm.Normal("own", first, OWN_SD)
    draws = drawn(graph, 600, sampler=sampler)
    xr.testing.assert_equal(draws, drawn(graph, 600, sampler=sampler, cores=2))
    assert draws["first"].std() == pytest.approx(1, rel=0.12)
    assert (draws["second"] - draws["first"]).std() == pytest.approx(0.01, rel=0.12)
    own = (draws["own"] - draws["first"]).std(("chain", "draw"))
    assert own.data == pytest.approx(OWN_SD, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("weight", [1e-15, 0.05, 0.5])
def test_separate_modes_get_their_weights_in_every_chain(weight):
    """The two differ in width and in shape, and nothing is possible between them."""
    with pm.Model() as graph:
        x = pm.Flat("x")
        left = np.log(weight) + pm.logp(pm.Normal.dist(-1, 0.01), x)
        right = np.log(1 - weight) + pm.logp(pm.Logistic.dist(1, 0.05), x)
        both = pm.math.switch(abs(x) < 0.3, -np.inf, pm.math.logaddexp(left, right))
        pm.Potential("modes", both)
    draws = drawn(graph, 1000, starts=16)["x"].data
    error = np.sqrt(weight * (1 - weight) / 300)
    assert (abs((draws < 0).mean(axis=1) - weight) <= z_limit(2) * error).all()
    assert draws[draws > 0].std() == pytest.approx(stats.logistic.std(1, 0.05), rel=0.15)


@pytest.mark.parametrize("start", [0.0, 1e-19])
def test_a_chain_leaves_an_exact_maximum(start):
    points = []
    given = np.full(2, start), 9, 20, 1, 0.8, 7, lambda x: points.append(x.copy()), Event()
    Chain(lambda x: (-x @ x / 2, -x), *given).nutpie()
    assert np.std(points, axis=0).min() > 0.1
