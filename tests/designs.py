"""The simulated data sets whose posteriors the tests look at, and the models that fit them."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import bayessearch as bs

ROLES = {"price": "price", "market": "market", "seller": "seller", "period": "period"}
GRIDS = [(0.01, 0, 0.3), (1, -0.01, 0.3), (1, 0, 0.25), (5, 0, 0.15)]
EFFECT, INCOME = 0.5, np.linspace(-1, 1, 8)
PANEL = {"valuation": [600, 650, 700], "marginal_cost": 400, "firms": 10, "periods": 12, "tick": 1}
STICKY = {"cost_sd": 10, "premium_sd": 40, "keep_price": 0.4, "keep_place": 0.3}
PREMIUMS = {"Aral": 30.0, "Esso": 0.0, "Jet": -30.0}
STATED_MARGIN = (0.5, 0.56)


def read(frame):
    return bs.read_prices(frame, price="price", market="market")


def with_costs(data, costs):
    return read(data.frame.assign(paid=costs))


@cache
def small():
    return bs.nonsequential.simulate(
        valuation=[200, 280, 360, 450], firms=[6, 8, 8, 10], prices=80, tick=0.5, seed=3
    )


@cache
def heaped():
    valuation = np.linspace(200, 450, 8)
    return bs.nonsequential.simulate(valuation=valuation, firms=6, prices=100, grids=GRIDS, seed=1)


@cache
def many_small():
    design = {"valuation": np.linspace(550, 750, 40), "marginal_cost": 400, "firms": 11}
    return bs.nonsequential.simulate(stats.lognorm(1.5, scale=12), **design, seed=0)


def search_cost_at(income):
    return stats.lognorm(1.5, scale=15 * np.exp(EFFECT * income))


@cache
def towns():
    frames = []
    for number, income in enumerate(INCOME):
        design = {"valuation": 200 + 40 * (number % 3), "firms": 6, "prices": 100, "tick": 0.5}
        frame = bs.nonsequential.simulate(search_cost_at(income), **design, seed=number)[0].frame
        frames.append(frame.assign(market=f"t{number}", income=income, coast="nyn"[number % 3]))
    return pd.concat(frames, ignore_index=True)


def towns_model(frame, **options):
    usual = {"firms": "firms", "marginal_cost": 50, "covariates": ["income", "coast"], "vary": True}
    return bs.NonsequentialSearch(read(frame), **usual | options)


def panel(**options):
    usual = PANEL | STICKY | {"absent_share": 0.1, "seed": 0}
    return bs.nonsequential.simulate(stats.lognorm(1.5, scale=12), **usual | options)


def panel_model(frame, **options):
    return bs.NonsequentialSearch(
        bs.read_prices(frame, **ROLES, price_range=(0, None)), panel=True, **options
    )


@cache
def dynamic():
    return bs.dynamic.simulate(periods=12, prices=60, firms=5, tick=1, seed=1)


@cache
def clearinghouse():
    return bs.clearinghouse.simulate(seed=1)


@cache
def separate_firms():
    return bs.clearinghouse.simulate(dates=800, firms=[3, 5, 9], seed=0)


@cache
def private_cost():
    costs = [stats.uniform(1, 1), stats.beta(2, 1, loc=1, scale=2)]
    design = {"firms": [3, 4], "firm_cost": costs, "markets": 100, "buyers": 40, "tick": 0.002}
    return bs.private_cost.simulate(**design, seed=1)


@cache
def private_strays():
    costs = {"search_cost_cdf": stats.gamma(0.5, scale=0.05), "firm_cost": stats.uniform(1, 1)}
    design = {"firms": [2, 3], "markets": 150, "buyers": 400, "stray_share": 0.04}
    return bs.private_cost.simulate(**costs, **design, seed=0)


@cache
def private_quality():
    return bs.private_cost.simulate(quality=[0, 0.5, 1], seed=1)


@cache
def branded():
    """Three brands with these premiums, and one price that is far too high."""
    frame = small()[0].frame
    frame["brand"] = np.random.default_rng(0).choice([*PREMIUMS], len(frame))
    frame["price"] += frame["brand"].map(PREMIUMS)
    frame.loc[7, "price"] += 400
    return read(frame)


def survey_of(truth, people=400):
    """The counts that are expected of those who see 1, 2 and more prices."""
    one, two = np.mean([each.search_shares[:2] for each in truth.equilibria.values()], axis=0)
    return dict(enumerate(np.round(people * np.array([one, two, 1 - one - two])), 1))


def _small(**options):
    return bs.NonsequentialSearch(small()[0], firms="firms", **options)


def _with_costs_by_market(*costs, **options):
    data = with_costs(small()[0], np.repeat(costs, 80))
    return bs.NonsequentialSearch(data, firms="firms", marginal_cost="paid", **options)


def _unknown_firms():
    design = {"valuation": [400] * 2, "firms": [2, 8], "prices": 120, "tick": 2}
    data = bs.nonsequential.simulate(**design, seed=0)
    return bs.NonsequentialSearch(data[0], firms=range(2, 9, 3), marginal_cost=(50, 3))


def _stahl(model=None, firms=5):
    from models import stahl

    return (model or stahl.Stahl)(stahl.simulate(seed=1)[0], firms=firms)


# The fit that has a model's name also lends its draws to `stored.instead_of_sampling`.
MODELS = {
    "nonsequential": _small,
    "known-cost": lambda: _small(marginal_cost=50),
    "some-costs": lambda: _with_costs_by_market(40, 40, 40, np.nan, other_costs=(10, 0.5)),
    "wrong-cost": lambda: _with_costs_by_market(150, 50, 50, np.nan),
    "stated-margin": lambda: _small(margin=STATED_MARGIN),
    "evidence": lambda: bs.NonsequentialSearch(
        branded(),
        firms="firms",
        premiums=["brand"],
        survey=survey_of(small()[1]),
        search_dispersion=(0.9, 1),
    ),
    "unknown-firms": _unknown_firms,
    "heaped": lambda: bs.NonsequentialSearch(heaped()[0], firms=6),
    "heaps-ignored": lambda: bs.NonsequentialSearch(heaped()[0], firms=6, price_error="robust"),
    "exact": lambda: _small(price_error="exact"),
    "many-small": lambda: bs.NonsequentialSearch(many_small()[0]),
    "towns": lambda: towns_model(towns()),
    "panel": lambda: panel_model(panel()[0].frame, marginal_cost="cost", firms=10),
    "dynamic": lambda: bs.DynamicSearch(dynamic()[0], firms=5, policy="decreasing"),
    "clearinghouse": lambda: bs.Clearinghouse(clearinghouse()[0], click_fee=0.2),
    "separate-firms": lambda: bs.Clearinghouse(separate_firms()[0], click_fee=0.2, max_firms=20),
    "too-few-firms": lambda: bs.Clearinghouse(
        bs.clearinghouse.simulate(dates=200, firms=15, seed=0)[0],
        click_fee=0.2,
        max_firms=10,
        pool=True,
    ),
    "private-cost": lambda: bs.PrivateCostSearch(private_cost()[0], market_type="market_type"),
    "private-strays": lambda: bs.PrivateCostSearch(private_strays()[0], market_type="market_type"),
    "private-quality": lambda: bs.PrivateCostSearch(
        bs.remove_quality(private_quality()[0], "seller")
    ),
    "stahl": _stahl,
    "stahl-duopoly": lambda: _stahl(firms=2),
    "stahl-as-nonsequential": lambda: _stahl(bs.NonsequentialSearch),
}
