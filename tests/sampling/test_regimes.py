"""Chains find a regime that they did not start in, and give it its weight."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.regimes import Side
from bayessearch.sampling.target import Run, Target

pytestmark = pytest.mark.slow

CENTRES, MARKETS = np.linspace(-1, 1, 6), 6


def toy(weight, distance=10.0):
    """The regime at noise = `distance` has this `weight`, and moves and widens all else."""
    with pm.Model(coords={"market": range(MARKETS)}) as graph:
        noise, level, x = pm.Flat("noise"), pm.Flat("level"), pm.Flat("x", dims="market")
        each = pm.logp(pm.Normal.dist([0, distance], [0.7, 0.4]), noise)
        pm.Potential("regimes", pt.logsumexp(np.log([1 - weight, weight]) + each))
        upper = pt.sigmoid(2 * (noise - 5))
        pm.Potential("shared", pm.logp(pm.Normal.dist(3 * upper, 0.2 + upper), level))
        own = pm.Normal.dist(CENTRES + 2 * upper, 0.2 + 0.4 * upper)
        pm.Potential("own", pm.logp(own, x), dims="market")
    return Target(graph, "market", scouted="noise", initial={"noise": np.array(10.0)})


def sample(target, draws, sampler="hmc"):
    with start_chains(target, Run(draws, draws, 200, 2, 1, 0.85, 7, sampler, 1), False) as running:
        running.draw_until(draws // 2, "")
        running.retune(shorten_steps=False)
        running.draw_until(draws, "")
        return running.results()[:2]


@pytest.mark.parametrize("sampler", ["hmc", "pymc"])
def test_each_chain_gives_both_regimes_their_weights_and_shapes(sampler):
    draws, stats = sample(toy(0.25), 2000, sampler)
    upper = draws["noise"].data > 5
    assert upper.mean(axis=1) == pytest.approx([0.25, 0.25], abs=0.05)
    assert (stats["regime"].data == upper).mean() > 0.99
    for side, level, shift, sd in [(~upper, 0, 0, 0.2), (upper, 3, 2, 0.6)]:
        x = draws["x"].data[side] - CENTRES
        assert (x.mean(), x.std()) == pytest.approx((shift, sd), abs=0.05)
        assert draws["level"].data[side].mean() == pytest.approx(level, abs=0.2)


def test_without_scouts_all_chains_stay_in_the_minor_regime():
    assert (sample(replace(toy(0.25), scouted=None), 300)[0]["noise"] > 5).all()


def test_chains_leave_a_negligible_regime():
    assert (sample(toy(1e-30), 100)[0]["noise"] < 5).all()


@pytest.mark.parametrize("target", [toy(0.5, distance=1.0), toy(1 - 1e-15)])
def test_one_regime_that_matters_leaves_the_draws_as_they_are(target):
    draws, stats = sample(target, 50)
    assert "regime" not in stats
    assert draws["x"].data == pytest.approx(sample(replace(target, scouted=None), 50)[0]["x"].data)


def test_two_sides_add_up_to_the_whole_and_have_their_gradients():
    whole, rng = CompiledModel(toy(0.25)), np.random.default_rng(0)
    sides = [Side(whole, whole.scouted(), 0.3, width) for width in (-0.4, 0.4)]
    for point in rng.standard_normal((5, whole.start.size)):
        logps = [side.at(point).logp for side in sides]
        assert np.logaddexp(*logps) == pytest.approx(whole.at(point).logp)
        for side in sides:
            steps = 1e-6 * np.eye(point.size)
            slopes = [(side.at(point + h).logp - side.at(point - h).logp) / 2e-6 for h in steps]
            assert side.at(point).gradient == pytest.approx(slopes, abs=1e-4)
