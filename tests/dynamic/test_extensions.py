"""Sales, a market whose size varies, and the long run."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayessearch as bs
from bayessearch.dynamic import adjacent_bounds, bounds, evolve, long_run_effects, nls, simulate
from bayessearch.dynamic.long_run import next_cdf

H, COSTS = stats.expon(scale=4), np.geomspace(0.5, 30, 40)


def buying(cost):
    return np.exp(-cost / 12)


def with_sales(data, truth):
    """Prices at even quantiles, so that there is no sampling error, with their exact sales."""
    frame = data.frame.copy()
    for (_, own), market in zip(frame.groupby("period"), truth.equilibria.values(), strict=True):
        k, levels = np.arange(1, market.firms + 1), (np.arange(len(own)) + 0.5) / len(own)
        frame.loc[own.index, "price"] = market.quantile(levels)
        frame.loc[own.index, "sold"] = (k * (1 - levels[:, None]) ** (k - 1)) @ market.search_shares
    frame["size"] = 1.5 ** frame["period"]
    return bs.read_prices(frame, price="price", period="period", quantity="sold")


@pytest.fixture(scope="module")
def panel():
    data, truth = simulate(H, buying, periods=6, prices=2000, firms=4, seed=1)
    return with_sales(data, truth), truth


@given(st.integers(0, 10**6), st.sampled_from([False, "sharp", "published"]), st.floats(0.9, 3))
def test_the_population_lies_within_the_bounds_as_the_market_changes_size(seed, monotone, growth):
    chances = np.random.default_rng(seed).uniform(0.11, 1, (1, COSTS.size + 1))
    chances = -np.sort(-chances) if monotone else chances
    start = stats.expon(scale=1 + seed % 15)
    path = evolve(
        H, list(chances), start_cdf=start, periods=2, costs=COSTS, market_size=[1, growth]
    )
    lower, upper = adjacent_bounds(*path.table, monotone=monotone, growth=growth)
    assert (lower <= H.cdf(COSTS) + 1e-9).all() and (H.cdf(COSTS) <= upper + 1e-9).all()


def test_a_market_that_doubles_while_nobody_buys_is_half_new():
    start = stats.expon(scale=9)
    path = evolve(H, 0, start_cdf=start, periods=2, costs=COSTS, market_size=[5, 10])
    assert path.table[1] == pytest.approx((H.cdf(COSTS) + start.cdf(COSTS)) / 2)
    assert adjacent_bounds(*path.table, growth=2)[0] == pytest.approx(
        H.cdf(COSTS) / (2 - start.cdf(COSTS))
    )
    with pytest.raises(bs.InputError, match="falls by more than the buyers"):
        evolve(H, 0.1, periods=2, market_size=[10, 5])
    with pytest.raises(bs.InputError, match="needs 3 positive numbers"):
        evolve(H, 0.1, periods=3, market_size=[10, 5])


def test_sales_give_each_periods_g_and_growth_tightens_the_bounds(panel):
    data, truth = panel
    found = bounds(data, firms=4, sales=True)
    for t, (costs, cdf) in enumerate(found.period_points):
        assert cdf == pytest.approx(truth.evolution.period_cdf(t, costs), abs=0.002)
    costs = found.period_points[3][0][1:2]
    growing = bounds(data, firms=4, sales=True, market_size="size")
    assert (growing.adjacent(costs)["lower"] > found.adjacent(costs)["lower"]).any()
    assert 0 < found.bootstrap(4, seed=1, workers=1, progress=False).upper_cdf(costs).std() < 0.1
    with pytest.raises(bs.InputError, match="quantity= or share="):
        bounds(simulate(periods=3, seed=1)[0], sales=True)


def test_the_long_run_matches_the_law_of_motion(panel):
    step = evolve(H, buying, start_cdf=stats.expon(scale=7), periods=2)
    assert next_cdf(COSTS, 7, 4, 12) == pytest.approx(step.period_cdf(1, COSTS), abs=1e-4)
    estimate = nls(bounds(panel[0], firms=4, sales=True), family="exponential")
    known = replace(estimate, parameters={"scale": 4.0})
    effects = long_run_effects(known, [0, 1, 9], policy_scale=12)
    late = evolve(stats.expon(scale=5), buying, periods=3000).quantiles([0.5])[-1].item()
    assert effects["median"][1] == pytest.approx(late, rel=0.01)
    assert effects["percent"][0] == pytest.approx(50) and "no limit" in effects["note"][2]
    assert long_run_effects(known)["policy_scale"][0] == pytest.approx(12, rel=0.1)
    with pytest.raises(bs.InputError, match="family='exponential'"):
        long_run_effects(nls(estimate.bounds))
