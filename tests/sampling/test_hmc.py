import numpy as np
import pymc as pm
import pytest
from scipy.stats import norm

from bayessearch.results.diagnostics import DIVERGENT_SHARE
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.hmc import Hmc
from bayessearch.sampling.metric import Metric
from bayessearch.sampling.target import Target

pytestmark = pytest.mark.slow


def plain_step(graph, step_size):
    model = CompiledModel(Target(graph))
    size = model.start.size
    metric = Metric(np.arange(size), np.eye(size), np.empty(0), np.empty((0, size)))
    return Hmc(model, metric, step_size, 0.85, 7), model.at(np.zeros(size))


def walk(graph, draws, tune=0):
    (step, state), rng, rows = plain_step(graph, 0.4), np.random.default_rng(0), []
    for made in range(tune + draws):
        state, stats = step(state, rng, tune=made < tune)
        rows.append((state.point[0], stats["n_steps"], stats["diverging"]))
    return *np.array(rows[tune:]).T, step


def test_the_second_try_keeps_a_narrow_place_at_its_weight():
    with pm.Model() as graph:
        pm.NormalMixture("x", w=[0.7, 0.3], mu=0, sigma=[1, 0.06])
    x, steps, *_ = walk(graph, 80_000)
    assert np.mean(steps > 12) > 0.02
    inside = [0.7, 0.3] @ (2 * norm.cdf(0.15, scale=[1, 0.06]) - 1)
    assert np.mean(np.abs(x) < 0.15) == pytest.approx(inside, abs=0.02)


def test_a_cliff_neither_shrinks_the_steps_nor_moves_the_mass_nor_counts_as_divergence():
    with pm.Model() as graph:
        x = pm.Normal("x", shape=5)
        pm.Potential("cliff", -30.0 * (x[0] > 0.3))
    x, _, diverging, step = walk(graph, 10_000, tune=500)
    assert step.step_size > 0.2 and not diverging.any()
    for point in (-1.5, -0.5, 0.2):
        assert np.mean(x < point) == pytest.approx(norm.cdf(point) / norm.cdf(0.3), abs=0.025)


def test_kept_momentum_and_moves_between_stretches_leave_the_posterior_as_it_is():
    """Only the move between stretches changes the sign of y. The stiff z causes rejections."""
    with pm.Model() as graph:
        x, y = pm.Normal("x"), pm.Flat("y")
        pm.Normal("z", 0, 0.1, shape=3)
        pm.Potential("modes", x * (y > 0) - 2 * (abs(y) - 4) ** 2)
    (step, _), rng, rows = plain_step(graph, 0.12), np.random.default_rng(0), []

    def flip(state):
        new = step.model.at(state.point * [1, -1, 1, 1, 1])
        return new if -rng.exponential() < new.logp - state.logp else state

    state = step.model.at(np.array([0, 4.0, 0, 0, 0]))
    for _ in range(6000):
        state, stats = step(state, rng, False, flip)
        rows.append((*state.point[:3], stats["acceptance_rate"]))
    x, y, z, rate = np.array(rows).T
    right = np.exp(0.5) / (1 + np.exp(0.5))
    assert rate.mean() < 0.85
    assert np.mean(y > 0) == pytest.approx(right, abs=0.025)
    assert [x.mean(), x.var()] == pytest.approx([right, 1 + right * (1 - right)], abs=0.07)
    assert z.std() == pytest.approx(0.1, rel=0.04)


def test_the_neck_of_a_funnel_counts_as_divergence():
    with pm.Model() as graph:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_sd", 0, 3)), shape=3)
    assert walk(graph, 3000)[2].mean() > DIVERGENT_SHARE
