"""The lattice's reach and steps, on the laws of search that are hardest to sum."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayessearch as bs
from bayessearch.costs.level import lift_cdf
from bayessearch.graphs.evaluation import Evaluator, labelled
from bayessearch.graphs.variables import find
from bayessearch.markets import lattice
from bayessearch.numerics.distributions import Blend
from bayessearch.observation.noise import STEP
from tests.monte_carlo import assert_mean

TWO_GROUPS = Blend([stats.uniform(0, 5), stats.gamma(12, scale=2)], [0.4, 0.6])


@dataclass(frozen=True)
class Lifted(bs.CostPrior):
    """The G of the 2013 design or that of two groups, with its logit shifted."""

    two_groups: bool = False

    def table(self, name):
        law = TWO_GROUPS if self.two_groups else bs.nonsequential.paper_search_cost
        return lift_cdf(law.cdf(self.grid.costs), pm.math.exp(pm.Normal("lift")))


def few_search(markets, prices, seed=0):
    """Most prices crowd at the top, and an eighth of them lie in a long lower tail."""
    return bs.nonsequential.simulate(valuation=[90] * markets, firms=35, prices=prices, seed=seed)


def log_likelihoods(model, lifts=(0.0,), **scores):
    """Over (lift, market), with hardly any noise or copying."""
    graph, scores = model.graph, {"lift": lifts, "noise_score": -3, "copying_score": -4, **scores}
    values = {n: np.zeros((1, len(lifts), *x.shape)) for n, x in graph.initial_point().items()}
    for name, score in scores.items():
        values[name][0] = score
    draws = xr.Dataset({n: labelled(graph, n, x, ("chain", "draw")) for n, x in values.items()})
    return Evaluator(graph, [find(graph, "market_log_likelihood")], draws.data_vars)(draws)[0][0]


@pytest.mark.parametrize("prices", [10, 30, 300])
def test_the_lattice_reaches_the_scale_of_markets_in_which_few_search(prices):
    data, truth = few_search(20, prices)
    nodes = bs.NonsequentialSearch(data, firms=35).summed.lattice.nodes
    highest = np.exp(nodes.groupby("market")["log_scale"].max())
    assert highest.quantile(0.2) > truth.equilibria["market 01"].cutoffs[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_lattice_holds_the_truth_of_markets_with_too_many_prices_in_the_tail(seed):
    data, truth = few_search(200, 10, seed)
    law = next(iter(truth.equilibria.values()))
    scale, mean = law.cutoffs[0], law.quantile((np.arange(5000) + 0.5) / 5000).mean()
    nodes = bs.NonsequentialSearch(data, firms=35).summed.lattice.nodes
    away = (nodes["log_scale"] - np.log(scale)).groupby(nodes["market"])
    assert away.min().max() < -0.2 and away.max().min() > 0.2
    nearest = nodes.loc[away.agg(lambda own: own.abs().idxmin())]
    assert (nearest["highest"] > mean + 3 * STEP * scale).all()


def test_the_true_g_has_a_score_of_zero_where_prices_peak_more_sharply_than_the_blur():
    model = bs.NonsequentialSearch(few_search(24, 300)[0], firms=35, search_cost=Lifted())
    lower, higher = log_likelihoods(model, [-0.2, 0.2])
    assert_mean(higher - lower, 0)


def test_the_likelihood_of_crowded_prices_hardly_depends_on_where_the_nodes_lie(monkeypatch):
    data = few_search(100, 10)[0]

    def at_step(step):
        monkeypatch.setattr(lattice, "_SCALE_STEP", step)
        model = bs.NonsequentialSearch(data, firms=35, search_cost=Lifted())
        return log_likelihoods(model, scale_sd_score=-1)

    assert np.std(at_step(lattice._SCALE_STEP) - at_step(0.05)) < 0.2


def test_many_small_markets_read_laws_that_are_close_to_their_own(monkeypatch):
    valuation = np.linspace(90, 450, 200).round(-1)
    data = bs.nonsequential.simulate(TWO_GROUPS, valuation=valuation, firms=10, prices=10, seed=0)[
        0
    ]

    def at_step(step):
        monkeypatch.setattr(lattice, "_LAW_STEP", step)
        options = {"marginal_cost": 50, "search_cost": Lifted(two_groups=True)}
        return log_likelihoods(bs.NonsequentialSearch(data, **options))

    assert np.std(at_step(lattice._LAW_STEP) - at_step(0.02)) < 0.45
