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
from bayessearch.graphs.variables import held
from bayessearch.observation.robust import REACH_SD
from bayessearch.observation.widths import log_factor
from benchmarks.common import new_seed

BUYERS, DATES = 100, 80
GRIDS = [(1, 0, 0.3), (10, -1, 0.3), (10, 0, 0.25), (50, 0, 0.15)]


@cache
def pilot(name):
    if name == "nonsequential":
        design = {"valuation": [650, 700, 750, 900], "marginal_cost": 500, "firms": 5, "prices": 40}
        data = bs.nonsequential.simulate(**design, grids=GRIDS, seed=0)[0]
        return bs.NonsequentialSearch(data, firms=5, grids=GRIDS)
    if name == "dynamic":
        design = {"valuation": 600, "marginal_cost": 500, "periods": 4, "firms": 4, "prices": 15}
        data = bs.dynamic.simulate(**design, seed=0)[0]
        return bs.DynamicSearch(data, firms=4, policy="decreasing")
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
    """Prior draws, weighted by the barrier that keeps costs above zero and the tie of widths."""
    model = pilot(name)
    prior = model.sample_prior(10_000, seed=0)
    cost = prior.draws["lowest_cost" if name == "private-cost" else "marginal_cost"].data[0]
    weights = expit(cost.reshape(len(cost), -1) / (0.02 * model.scales.low)).prod(axis=1)
    if model.market_dim:
        draws, scales = {key: each.data[0] for key, each in prior.draws.items()}, model.scales
        reaches = scales.centre - draws["lowest_price"], draws["valuation"] - scales.centre
        scores = [draws[f"width_{each}_score"][:, None] for each in ("mean", "sd")]
        weights *= np.exp(log_factor(*reaches, np.log(scales.spread).mean(), scores, np).sum(1))
    return prior, weights / weights.sum()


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
    """Data that the reader refuses, or that lose a market, are drawn again with a new truth.

    That depends on the data alone, so the ranks stay uniform.
    """
    prior, weights = prior_pool(name)
    while True:
        truth = prior.draws.isel(draw=[rng.choice(weights.size, p=weights)])
        frame = _frame(name, prior, truth, rng)
        if len(frame) >= 10 and frame["price"].min() > 0:
            data = bs.read_prices(frame, **{role: role for role in frame})
            if name != "nonsequential" or not Markets.of(data).notes:
                return truth, data


def _end_log_prior(log_reach, tied):
    """The tie of widths cancels the lognormal's factor of one over the reach."""
    return -0.5 * (log_reach / REACH_SD) ** 2 - (0 if tied else log_reach)


def with_pilot_priors(name, data):
    """The model of `data`, sampled in its usual coordinates but under the pilot's priors.

    It finds its tick and grids in `data`, as a user's fit does.
    """
    fixed = pilot(name)
    model = type(fixed)(data, **{**fixed.options, "tick": None, "grids": None})

    def located(records):
        return replace(records, centre=fixed.records.centre, spread=fixed.records.spread)

    model.records = located(model.records)
    if name == "private-cost":
        model._binned = located(model._binned)
    if hasattr(fixed, "known_cost"):
        model.known_cost, model.costs = fixed.known_cost, fixed.costs
    own, usual, model.scales = model.scales, model.observation.support_ends, fixed.scales

    def support_ends(scales, step, dims):
        ends, tied = usual(own, step, dims), bool(model.market_dim)
        if tied:
            pm.set_data({"typical_log_spread": np.log(scales.spread).mean()})
        for side, sign, end in zip(("low", "high"), (-1, 1), ends, strict=True):
            reach, pilot_reach = (sign * (end - held(each.centre)) for each in (own, scales))
            median, pilot_median = (
                held(abs(getattr(each, side) - each.centre)) for each in (own, scales)
            )
            # A softplus keeps the density defined where an end has crossed the pilot's mean price.
            log_reach = pt.log(0.01 * pt.softplus(pilot_reach / pilot_median / 0.01) + 1e-300)
            swap = _end_log_prior(log_reach, tied) - _end_log_prior(pt.log(reach / median), tied)
            pm.Potential(f"pilot_{side}_prior", swap, dims=dims)
        return ends

    object.__setattr__(model.observation, "support_ends", support_ends)
    return model
