"""Small models whose priors keep the scales of one pilot data set, and data drawn from them."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

import bayessearch as bs
from bayessearch.clearinghouse.primitives import ListedLaws, Primitives
from bayessearch.observation.settings import REACH_SD

BUYERS, DATES = 100, 80


@cache
def pilot(name):
    if name == "nonsequential":
        design = {"valuation": [650, 750, 900], "marginal_cost": 500, "firms": 5, "prices": 20}
        return bs.NonsequentialSearch(bs.nonsequential.simulate(**design, seed=0)[0], firms=5)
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
    """Prior draws, and their weights under the barrier that keeps costs above zero."""
    model = pilot(name)
    prior = model.sample_prior(5000, seed=0)
    cost = prior._draws["lowest_cost" if name == "private-cost" else "marginal_cost"].data[0]
    weights = expit(cost.reshape(len(cost), -1) / (0.02 * model._scales.low)).prod(axis=1)
    return prior, weights / weights.sum()


def _listings(model, draw, rng):
    primitives = Primitives.of(draw)
    law = rng.choice(model.firms.size, DATES, p=draw["firms_probability"])
    firms = model.firms[law]
    date = np.repeat(np.arange(DATES), rng.binomial(firms, primitives.listing_probability(firms)))
    prices = model._recorded.draw(ListedLaws(primitives, model.firms), draw, law[date], rng)
    return pd.DataFrame({"period": date, "price": prices})


def _frame(name, prior, draw, rng):
    model = prior.model
    if name == "clearinghouse":
        return _listings(model, draw, rng)
    index, prices = model.markets.index, prior._replicate_prices(draw, rng)
    role = "period" if name == "dynamic" else "market"
    frame = pd.DataFrame({role: index, "price": prices[np.lexsort((prices, index))]})
    if name == "private-cost":
        frame["quantity"] = np.round(BUYERS * model._sales.replicate(draw, rng))
    return frame


def draw_truth_and_data(name, rng):
    """Data that the reader refuses, such as a negative price, are drawn again with a new truth.

    That depends on the data alone, so the ranks stay uniform.
    """
    prior, weights = prior_pool(name)
    while True:
        truth = prior._select(np.array([rng.choice(weights.size, p=weights)]))
        draw = {key: values.data[0, 0] for key, values in truth.items()}
        frame = _frame(name, prior, draw, rng)
        if len(frame) >= 10 and frame["price"].min() > 0:
            return truth, bs.read_prices(frame, **{role: role for role in frame})


def _end_log_prior(reach, median):
    # A softplus keeps the density defined where an end has crossed the pilot's mean price.
    log_reach = pt.log(0.01 * pt.softplus(reach / median / 0.01) + 1e-300)
    return -0.5 * (log_reach / REACH_SD) ** 2 - log_reach


def with_pilot_priors(name, data):
    """The model of `data`, sampled in its usual coordinates but under the pilot's priors."""
    fixed = pilot(name)
    model = type(fixed)(data, **fixed.options)
    model._recorded = fixed._recorded
    if hasattr(fixed, "_known_cost"):
        model._known_cost = fixed._known_cost
    scales, usual = fixed._scales, model.build

    def build():
        with usual() as graph:
            centre = pm.Data("pilot_centre", scales.centre)
            for side, sign in (("low", -1), ("high", 1)):
                own = pt.arcsinh(graph[f"{side}_fineness"] * pt.sinh(graph[f"{side}_position"]))
                end = graph["centre"] + sign * graph[f"{side}_distance"] * pt.exp(own)
                median = pm.Data(f"pilot_{side}", sign * (getattr(scales, side) - scales.centre))
                swapped = _end_log_prior(sign * (end - centre), median)
                pm.Potential(f"pilot_{side}_prior", swapped + 0.5 * (own / REACH_SD) ** 2 + own)
            if "low_price" in graph.named_vars:
                shape = graph["low_price"].get_value().shape
                graph["low_price"].set_value(scales.low.reshape(shape))
        return graph

    model.build = build
    return model
