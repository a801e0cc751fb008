"""Small models whose priors keep the scales of one pilot data set, and data drawn from them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

import bayessearch as bs
from bayessearch.clearinghouse.ops import price_laws
from bayessearch.clearinghouse.primitives import Primitives
from bayessearch.data.markets import Markets
from bayessearch.graphs.evaluation import draw_prior
from bayessearch.graphs.variables import held
from bayessearch.observation.robust import REACH_SD
from benchmarks.common import new_seed

BUYERS, DATES, POOL = 100, 80, 10_000
GRIDS = [(1, 0, 0.3), (10, -1, 0.3), (10, 0, 0.25), (50, 0, 0.15)]


@cache
def pilot(name):
    if name == "nonsequential":
        # Costs are so high that the bound on their average, which rests on the prices, is idle.
        design = {"valuation": np.add([150, 200, 250, 400], 1e5), "marginal_cost": 1e5, "firms": 5}
        data = bs.nonsequential.simulate(**design, prices=20, grids=GRIDS, seed=0)[0]
        return bs.NonsequentialSearch(data, firms=5, grids=GRIDS)
    if name == "dynamic":
        design = {
            "valuation": 1e5 + 300,
            "marginal_cost": 1e5,
            "periods": 4,
            "firms": 4,
            "prices": 15,
        }
        data = bs.dynamic.simulate(**design, grids=GRIDS, seed=0)[0]
        return bs.DynamicSearch(data, firms=4, grids=GRIDS, policy="decreasing")
    if name == "clearinghouse":
        design = {"valuation": 950, "marginal_cost": 600, "dates": DATES, "firms": [2, 3, 4, 5]}
        data = bs.clearinghouse.simulate(**design, seed=0)[0]
        return bs.Clearinghouse(data, click_fee=0.2, max_firms=5, bins=32)
    frame = bs.private_cost.simulate(markets=25, buyers=BUYERS, seed=0)[0].frame
    data = bs.read_prices(
        frame.assign(price=frame["price"] + 2), price="price", market="market", quantity="quantity"
    )
    return bs.PrivateCostSearch(data)


@cache
def prior_pool(name):
    """Prior draws with an equilibrium, weighted by the barrier that keeps costs above zero."""
    model = pilot(name)
    if model.summed:
        prior = model.sample_prior(POOL // 10, seed=0)
        return prior, np.full(prior.draws.sizes["draw"], 1 / prior.draws.sizes["draw"])
    free = draw_prior(model.graph, POOL, 0)
    prior = model.make_fit(model.complete(free, 0, prior=True), None, {"kind": "prior"})
    cost = prior.draws["lowest_cost" if name == "private-cost" else "marginal_cost"].data[0]
    weights = expit(cost.reshape(POOL, -1) / (0.02 * model.scales.low)).prod(axis=1)
    weights[np.isnan(prior.log_likelihood().data[0]).any(axis=1)] = 0
    weights /= weights.sum()
    # Replications that shared a few truths would have uneven ranks under a correct posterior.
    if weights @ weights > 10 / POOL:
        raise RuntimeError(f"Only {1 / (weights @ weights):.0f} of the prior's draws count.")
    return prior, weights


def _listings(model, truth, rng):
    """New dates: the fit's own predictions would keep the number of listings."""
    draw = {key: values.data[0, 0] for key, values in truth.items()}
    primitives = Primitives.of(draw)
    law = rng.choice(model.firms.size, DATES, p=draw["firms_probability"])
    firms = model.firms[law]
    date = np.repeat(np.arange(DATES), rng.binomial(firms, primitives.listing_probability(firms)))
    one = model.records.take(np.zeros(date.size, dtype=int))
    centre, spread = (np.repeat(each, model.firms.size) for each in (one.centre, one.spread))
    with pm.Model():
        for name in model.observation.reported:
            pm.Data(name, draw[name])
        family, arguments = model.observation.distribution(
            price_laws(primitives, pt.as_tensor(model.firms * 1.0)),
            replace(one, law=law[date], centre=centre, spread=spread),
        )
    prices = pm.draw(family.dist(**arguments), random_seed=rng, mode="FAST_COMPILE")
    return pd.DataFrame({"period": date, "price": prices})


def _frame(name, prior, truth, rng):
    model = prior.model
    if name == "clearinghouse":
        return _listings(model, truth, rng)
    index, prices = model.markets.index, next(prior.evaluate("price", truth, new_seed(rng)))
    role = "period" if name == "dynamic" else "market"
    frame = pd.DataFrame({role: index, "price": prices[np.lexsort((prices, index))]})
    if name == "private-cost":
        frame["quantity"] = np.round(BUYERS * next(prior.evaluate("share", truth, new_seed(rng))))
    return frame


def draw_truth_and_data(name, rng):
    """Data that are too few, are negative or lose a market are drawn again, with a new truth.

    That depends on the data alone, so the ranks stay uniform.
    """
    prior, weights = prior_pool(name)
    while True:
        truth = prior.draws.isel(draw=[rng.choice(weights.size, p=weights)])
        frame = _frame(name, prior, truth, rng)
        if len(frame) >= 10 and frame["price"].min() > 0:
            data = bs.read_prices(frame, **{role: role for role in frame}, price_range=(0, None))
            if not prior.model.summed or not Markets.of(data).notes:
                return truth, data


def _end_log_prior(log_reach):
    return -0.5 * (log_reach / REACH_SD) ** 2 - log_reach


def with_pilot_priors(name, data):
    """The model of `data`, sampled in its usual coordinates but under the pilot's priors.

    Summed markets have the likelihood at full power, and the pilot's grids. The other models find
    their tick in `data`, as a user's fit does.
    """
    fixed = pilot(name)
    if fixed.summed:
        model = type(fixed)(data, **fixed.options)
        model.costs = fixed.costs
        model.summed._typical, model.summed.trusted_prices = fixed.summed._typical, np.inf
        return model
    model = type(fixed)(data, **{**fixed.options, "tick": None, "grids": None})
    model.trusted_prices = np.inf

    def located(records):
        return replace(records, centre=fixed.records.centre, spread=fixed.records.spread)

    model.records = located(model.records)
    if name == "private-cost":
        model._binned = located(model._binned)
    own, usual, model.scales = model.scales, model.observation.support_ends, fixed.scales

    def support_ends(scales, step, dims):
        ends = usual(own, step, dims)
        for side, sign, end in zip(("low", "high"), (-1, 1), ends, strict=True):
            reach, pilot_reach = (sign * (end - held(each.centre)) for each in (own, scales))
            median, pilot_median = (
                held(abs(getattr(each, side) - each.centre)) for each in (own, scales)
            )
            # A softplus keeps the density defined where an end has crossed the pilot's mean price.
            log_reach = pt.log(0.01 * pt.softplus(pilot_reach / pilot_median / 0.01) + 1e-300)
            swap = _end_log_prior(log_reach) - _end_log_prior(pt.log(reach / median))
            pm.Potential(f"pilot_{side}_prior", swap, dims=dims)
        return ends

    object.__setattr__(model.observation, "support_ends", support_ends)
    return model
