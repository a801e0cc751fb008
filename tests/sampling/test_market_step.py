"""The market step weighs modes as quadrature does."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.special import softmax

import bayessearch as bs
from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.market_step import MarketStep
from bayessearch.sampling.target import Run, Target

pytestmark = pytest.mark.slow


def chain_of(step, point, draws, rng):
    state, points = step.model.at(point), []
    for _ in range(draws):
        state = step(state, rng)[0]
        points.append(state.point)
    return np.array(points)


def test_the_two_modes_of_a_market_s_ends_get_their_weights():
    """The first market's lowest price lies far below its others: it is stray, or else the tail."""
    data = bs.nonsequential.simulate(valuation=[90, 130], seed=1)[0]
    model = CompiledModel(
        bs.NonsequentialSearch(
            data, margin_prior="implied", search_cost=bs.Mixture(most_roughness=1)
        )
        .with_sampled_ends()
        .target()
    )
    rng, point = np.random.default_rng(0), model.start.copy()
    point[model.shared[:2]] = 0  # little noise, and few strays
    lows, highs = np.linspace(-7, 4, 331), np.linspace(-1, 1.5, 251)

    def logp(*ends):
        trial = point.copy()
        trial[model.own[0]] = ends
        return model.at(trial).logp

    density = softmax([[logp(low, high) for high in highs] for low in lows]).sum(axis=1)
    peaks = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] > density[2:])) + 1
    first, second = sorted(peaks[np.argsort(density[peaks])[-2:]])
    valley = first + density[first:second].argmin()
    weight = density[:valley].sum()
    assert density[valley] < 0.1 * density[[first, second]].min() and 0.05 < weight < 0.95
    step = MarketStep.untrained(model, 0)
    for _ in range(3):
        step = step.trained([point], 2, rng)
    draws = chain_of(step, point, 8000, rng)[:, model.own[0, 0]]
    assert np.mean(draws < lows[valley]) == pytest.approx(weight, abs=0.02)


def test_markets_parts_add_up_to_the_whole_density(small_design):
    model = CompiledModel(
        bs.NonsequentialSearch(small_design[0], firms="firms").with_sampled_ends().target()
    )
    point = model.start.copy()
    point[model.own[1:3]] += [[0.3, -0.2], [-1, 0.5]]
    before, after = model.at(model.start), model.at(point)
    change = after.by_market - before.by_market
    assert change[[0, 3]] == pytest.approx(0, abs=1e-9)
    assert change.sum() == pytest.approx(after.logp - before.logp) and abs(change.sum()) > 1


@pytest.fixture(scope="module")
def toy():
    """Each market's x has two narrow modes, whose odds depend on the shared s and on its k."""
    with pm.Model(coords={"market": range(3)}) as graph:
        s, x = pm.Normal("s"), pm.Flat("x", dims="market")
        k = pm.DiscreteUniform("k", 0, 2, dims="market")
        right = s + k - pm.Data("tilt", [0.0, 1.5, 3.0]) + pm.logp(pm.Normal.dist(3, 0.1), x)
        pm.Potential(
            "modes", pt.logaddexp(right, pm.logp(pm.Normal.dist(-3, 0.3), x)), dims="market"
        )
    return Target(graph, "market", choices=3)


@pytest.mark.parametrize("sampler", ["hmc", "pymc"])
def test_with_gradient_steps_it_gives_the_joint_posterior(toy, sampler):
    s = np.linspace(-6, 9, 601)
    odds = np.exp(s[:, None, None] + np.arange(3) - np.array([0, 1.5, 3])[:, None])
    totals = (1 + odds).sum(axis=2)
    weights = softmax(np.log(totals).sum(axis=1) - s**2 / 2)
    with start_chains(toy, Run(2500, 2500, 300, 4, 1, 0.85, 7, sampler, 1), False) as running:
        running.draw_until(2500, "")
        draws = running.results()[0]
    right = (draws["x"] > 0).mean(("chain", "draw")).data
    assert right == pytest.approx(weights @ (odds.sum(axis=2) / totals), abs=0.02)
    assert draws["s"].mean() == pytest.approx(weights @ s, abs=0.06)
    mean_k = weights @ ((1 + odds) @ np.arange(3) / totals)
    assert draws["k"].mean(("chain", "draw")).data == pytest.approx(mean_k, abs=0.04)


@pytest.mark.parametrize("tied", [False, True])
def test_it_alone_moves_a_shared_number_along_and_allows_for_a_tie(tied):
    """Without gradient steps. The tie is a factor on how many markets are in their right mode."""
    with pm.Model(coords={"market": range(3)}) as graph:
        s, x = pm.Normal("s"), pm.Flat("x", dims="market")
        right = s - 1 + pm.logp(pm.Normal.dist(3, 1), x)
        left = pm.logp(pm.Normal.dist(-3, 1), x)
        pm.Potential("modes", pt.switch(x > 0, right, left), dims="market")
        pm.Potential("tie", pm.Data("strength", -0.4 * tied) * (x > 0).sum() ** 2)
    model = CompiledModel(Target(graph, "market", along="s", tied=tied))
    rng = np.random.default_rng(0)
    earlier = rng.normal(1, 2, (50, 4))
    step = MarketStep.untrained(model, 0, tied).trained(earlier, 4, rng).moving_along(earlier)
    points = chain_of(step, np.array([0, -3, -3, -3.0]), 12_000, rng)
    count = np.arange(4)
    weights = softmax(np.log([1, 3, 3, 1]) + (0.5 - 0.4 * tied) * count**2 - count)
    assert (points[:, 1:] > 0).sum(axis=1).mean() == pytest.approx(weights @ count, abs=0.06)
    assert points[:, 0].mean() == pytest.approx(weights @ count, abs=0.08)


def test_it_finds_and_weighs_a_mode_that_differs_in_the_parameters_of_both_turns():
    """No draw has visited the second mode, and moving x or y alone leads nowhere near it."""
    shares = np.array([0.15, 0.5, 0.8])
    with pm.Model(coords={"market": range(3)}) as graph:
        x, y = pm.Flat("x", dims="market"), pm.Flat("y", dims="market")
        first, second = (
            np.log(share) + sum(pm.logp(pm.Normal.dist(mean, sd), each) for each in (x, y))
            for share, mean, sd in ((1 - shares, -1.5, 0.15), (shares, 1.5, 0.3))
        )
        pm.Potential("modes", pt.logaddexp(first, second), dims="market")
    model, rng = CompiledModel(Target(graph, "market", apart=("y",))), np.random.default_rng(0)
    earlier = rng.normal(-1.5, 0.15, (200, 6))
    step = MarketStep.untrained(model, 0).trained(earlier, 12, rng)
    assert (chain_of(replace(step, cloud=None), earlier[0], 1000, rng) < 0).all()
    draws = chain_of(step, earlier[0], 8000, rng)[:, :3]
    assert (draws > 0).mean(axis=0) == pytest.approx(shares, abs=0.04)
    assert draws[draws > 0].std() == pytest.approx(0.3, rel=0.05)


def test_a_poor_proposal_is_slower_but_no_less_right(toy):
    model = CompiledModel(toy)
    point = np.array([0, -3, -3, -3, 0, 0, 0.0])
    points = chain_of(MarketStep.untrained(model, 3), point, 20_000, np.random.default_rng(0))
    odds = np.exp(np.arange(3) - np.array([0, 1.5, 3])[:, None]).sum(axis=1) / 3
    assert (points[:, 1:4] > 0).mean(axis=0) == pytest.approx(odds / (1 + odds), abs=0.04)


@pytest.mark.parametrize("dims", [None, "market"])
def test_a_term_that_ties_markets_together_turns_the_step_off(dims):
    with pm.Model(coords={"market": range(3)}) as graph:
        x = pm.Normal("x", dims="market")
        pm.Potential("tie", -((x - 2 * x.sum()) ** 2), dims=dims)
    with pytest.warns(UserWarning, match="ties its markets together"):
        model = CompiledModel(Target(graph, "market"))
    assert model.own.size == 0 and model.shared.size == 3
