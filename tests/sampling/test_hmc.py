import numpy as np
import pymc as pm
import pytest
from scipy.stats import norm

from bayessearch.results.diagnostics import DIVERGENT_SHARE
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.hmc import Hmc
from bayessearch.sampling.metric import Metric
from bayessearch.sampling.target import Target


def walk(graph, draws, tune=0):
    model, rng = CompiledModel(Target(graph)), np.random.default_rng(0)
    size = model.start.size
    metric = Metric(np.arange(size), np.eye(size), np.empty(0), np.empty((0, size)))
    step, state, rows = Hmc(model, metric, 0.4, 0.85, 7), model.at(np.zeros(size)), []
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


def test_the_neck_of_a_funnel_counts_as_divergence():
    with pm.Model() as graph:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_sd", 0, 3)), shape=3)
    assert walk(graph, 3000)[2].mean() > DIVERGENT_SHARE
