import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayessearch as bs
from bayessearch.observation.heaps import find_grids
from bayessearch.observation.kernels import mixture_density
from bayessearch.observation.rounding import Rounding
from tests import designs, stored
from tests.designs import GRIDS

POSTED = np.arange(-200_000, 200_000) / 100


def heaped(prices, rng, grids=GRIDS):
    return Rounding.of(grids, prices.size).rounded(prices, rng.random(prices.size)).round(6)


def places(grids):
    return np.array(grids)[:, :2]


@pytest.fixture(scope="module")
def design():
    return designs.heaped()[0]


@given(st.floats(0.05, 3), st.floats(-3, 3), st.floats(0.5, 2))
def test_chances_of_posted_prices_add_to_one_and_follow_the_formula(sd, shift, scale):
    prices = shift + scale * POSTED
    rounding = Rounding.of(GRIDS, prices.size)
    rounding = rounding._replace(shift=rounding.shift + shift, scale=rounding.scale * scale)
    law = np.zeros(prices.size, dtype=int), *np.array([20.3, sd**2, 1]).reshape(3, 1, 1)
    chance = 0.01 * scale * mixture_density(prices, *rounding.bins(prices), *law)[0]
    assert chance.sum() == pytest.approx(1, abs=1e-6)
    cdf = stats.t(4, (20.3 - shift) / scale, sd / scale).cdf
    at_20 = sum(w * (cdf(20 + s / 2) - cdf(20 - s / 2)) for s, offset, w in GRIDS if not offset)
    assert chance[POSTED == 20] == pytest.approx(at_20, rel=1e-5)


@pytest.mark.parametrize("noisy", [True, False])
def test_any_price_law_can_heap(noisy):
    levels = np.linspace(0, 1, 20)
    tick = Rounding(0, 0, 1, [(1, 0, 0.5), (5, -1, 0.2), (10, 0, 0.3)])

    def law(**size):
        if noisy:
            return bs.NoisyPrice.dist(20 + 30 * levels**2, levels, noise=0.5, tick=tick, **size)
        ends = {"lowest_price": 20.0, "valuation": 50.0}
        return bs.NonsequentialPrice.dist([0.3, 0.3, 0.4], **ends, tick=tick, **size)

    prices, quick = np.arange(-100.0, 200), {"mode": "FAST_COMPILE"}
    chance = np.exp(pm.logp(law(), prices).eval(**quick))
    assert np.exp(pm.logcdf(law(), prices).eval(**quick)) == pytest.approx(
        chance.cumsum(), abs=1e-6
    )
    drawn = pm.draw(law(size=20_000), random_seed=0, **quick)
    assert (drawn[:, None] == prices).mean(axis=0) == pytest.approx(chance, abs=0.01)


@pytest.mark.slow
@given(st.integers(0, 2**31), st.sampled_from([0.01, 1, 100]))
def test_grids_are_found_in_any_unit(seed, unit):
    rng = np.random.default_rng(seed)
    market = np.repeat(np.arange(50), 30)
    prices = heaped(rng.uniform(80, 100, 50)[market] + rng.gamma(3, 4, market.size), rng)
    found = {
        (round(step / unit, 6), round(offset / unit, 6)): weight
        for step, offset, weight in find_grids((unit * prices).round(8), market)
    }
    for step, offset, weight in GRIDS:
        assert found.get((step, offset)) == pytest.approx(weight, abs=0.1)


@pytest.mark.parametrize("tick", [0, 0.5])
def test_the_peak_at_a_round_valuation_is_no_heap(tick):
    data = bs.clearinghouse.simulate(valuation=450, tick=tick, seed=1)[0]
    assert bs.Clearinghouse(data).observation.grids == ((tick, 0, 1),)


def test_a_few_unrounded_prices_do_not_hide_the_heaps():
    rng = np.random.default_rng(0)
    prices = rng.uniform(80, 120, 400)
    prices[20:] = prices[20:].round()
    assert (1, 0, pytest.approx(0.95, abs=0.1)) in find_grids(prices, np.arange(400) // 20)


@pytest.mark.parametrize("log", [False, True])
def test_adjusting_keeps_the_heaps_of_the_posted_prices(design, log):
    frame = design.frame.assign(brand=["a", "b"] * 400, kind=["c", "c", "d", "d"] * 200)
    frame["price"] += 15 * (frame["brand"] == "a")
    data = bs.read_prices(frame, price="price", market="market")
    net = bs.remove_quality(bs.homogenise(data, fixed_effects="brand", log=log), "kind")
    model = bs.NonsequentialSearch(net, firms=6)
    assert places(model.observation.grids) == pytest.approx(places(GRIDS))
    posted = net.frame["posted_price"].to_numpy()[model.markets.rows]
    widths = model.records.bins[0]
    assert ((widths[:, -1] > 0) == (posted % 5 == 0)).all()
    # Two brands' prices are stretched by different factors, and so are their bins.
    assert (np.ptp(widths[:, 0]) > 1e-4) == log


def test_a_column_of_the_user_s_is_not_taken_for_the_posted_prices(design):
    frame = design.frame.assign(posted_price="unknown", brand=["a", "b"] * 400)
    net = bs.remove_quality(bs.read_prices(frame, price="price", market="market"), "brand")
    assert net.frame["posted_price"].equals(frame["price"])
    assert (net.frame["posted_price_in_file"] == "unknown").all()


def test_a_fit_shows_its_heaps_everywhere(design, tmp_path):
    fit = bs.load(stored.fit("heaped").save(tmp_path / "fit.nc"))
    assert "to the series 0.99, 1.99, 2.99 and so on" in repr(fit)
    assert (
        "the series 0.99, 1.99, 2.99 and so on</td>"
        in stored.few("heaped").report(tmp_path / "report.html").read_text()
    )
    prices = np.array([*fit.evaluate("price", fit.select(20))]).round(6)
    assert np.mean(prices % 5 == 0) == pytest.approx(
        np.mean(design.frame["price"] % 5 == 0), abs=0.02
    )
    panel = fit.check_prices().panels["market 1"]
    at_heap = (np.diff(panel.points) < 0.011) & (np.abs(panel.points[1:] % 5 - 0.005) < 1e-6)
    assert np.diff(panel.mean)[at_heap].sum() == pytest.approx(0.2, abs=0.07)
    # Each heap has far more than a tick's worth of probability, which LOO rewards.
    plain = stored.fit("heaps-ignored")
    assert fit.log_likelihood().mean() > plain.log_likelihood().mean() + 1


@pytest.mark.parametrize("name", ["clearinghouse", "private_cost", "dynamic"])
def test_the_other_models_heap_too(name):
    unit, design, make = {
        "clearinghouse": (10, {"dates": 300}, bs.Clearinghouse),
        "private_cost": (0.01, {"firm_cost": stats.uniform(1, 1)}, bs.PrivateCostSearch),
        "dynamic": (1, {"periods": 8, "prices": 80}, bs.DynamicSearch),
    }[name]
    grids = [(0.01 * unit, 0, 0.5), (unit, 0, 0.5)]
    model = make(getattr(bs, name).simulate(**design, grids=grids, seed=1)[0])
    found = [grid for grid in model.observation.grids if grid.weight > 0.02]
    assert np.array(found) == pytest.approx(np.array(grids), rel=0.15)
    prior = model.sample_prior(10, seed=0)
    if model.summed:  # copying would explain ties too
        prior.draws["copying"] *= 0
    steps = next(prior.evaluate("price", prior.draws)) / unit
    assert np.mean(np.abs(steps - steps.round()) < 1e-6) == pytest.approx(0.5, abs=0.08)
    # Half the prices are a hundred times likelier than on one grid, and all are half as likely.
    plain = model.with_options(grids=[(0.01 * unit, 0, 1)]).make_fit(prior.draws, None, prior.run)
    gain = (prior.log_likelihood() - plain.log_likelihood()).sum() / len(model.data)
    assert gain / prior.draws.sizes["draw"] == pytest.approx(np.log(101) / 2 - np.log(2), abs=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grids": [1, 2]}, r"\(step, offset, weight\)"),
        ({"grids": [(1, 0, -1)]}, "weight must be a positive"),
        ({"grids": [(0, 0, 1), (1, 0, 1)]}, "step must be a positive"),
        ({"grids": [(1, 0, 1)], "price_error": "exact"}, "needs price_error='heaped'"),
    ],
)
def test_bad_grids(design, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.NonsequentialSearch(design, **options)


def test_a_market_within_one_tick_is_left_out(tmp_path):
    prices = {"a": [4.799, 4.8, 4.8], "b": [4.701, 4.703, 4.75, 4.79]}
    frame = pd.DataFrame([(m, p) for m in prices for p in prices[m]], columns=["m", "p"])
    data = bs.read_prices(frame, price="p", market="m")
    model = bs.NonsequentialSearch(data)
    assert model.markets.labels == ["b"]
    assert (
        "Left out 1 market with all prices within one tick of 0.001 (3 prices): a." in model.notes
    )
    assert bs.NonsequentialSearch(data, tick=0).markets.labels == ["a", "b"]
