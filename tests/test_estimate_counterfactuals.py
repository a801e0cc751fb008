"""Counterfactuals at point estimates, against equilibria that are solved from scratch."""

import numpy as np
import pytest
from scipy.stats import lognorm

import bayessearch as bs

SEARCH_COST = lognorm(1.5, scale=12)
QUIET = {"seed": 1, "workers": 1, "progress": False}


def rows(result, name):
    return result.table.set_index(["quantity", "at"]).loc[name]


def mean_price(law):
    return law.quantile((np.arange(4000) + 0.5) / 4000).mean()


@pytest.fixture(scope="module")
def data():
    design = {"valuation": [550, 650, 750], "marginal_cost": 400, "firms": 6, "prices": 300}
    return bs.nonsequential.simulate(SEARCH_COST, **design, seed=1)[0]


@pytest.fixture(scope="module")
def pooled(data):
    return bs.nonsequential.snp(data, degree=1, firms=6)


def test_snp_against_solve(pooled):
    state = pooled.estimates.sel(market="market 2")
    ends = {name: float(state[name]) for name in ("valuation", "marginal_cost")}
    before, after = (
        bs.nonsequential.solve(
            lambda cost, scale=scale: pooled.search_cost_cdf(cost / scale).data, **ends, firms=firms
        )
        for scale, firms in [(1, 6), (0.5, 8)]
    )
    result = pooled.counterfactual(search_cost_scale=0.5, added_firms=2, market="market 2")
    row = rows(result, "mean posted price").loc["market 2"]
    assert row["before"] == pytest.approx(mean_price(before), abs=0.05)
    assert row["after"] == pytest.approx(mean_price(after), abs=0.05)
    assert np.isnan(row["lower_95"])


def test_a_bootstrap_adds_intervals_and_compare_shows_them(pooled):
    point = pooled.counterfactual(search_cost_scale=0.5)
    again = pooled.bootstrap(20, **QUIET).counterfactual(search_cost_scale=0.5)
    assert again.table["change"].tolist() == point.table["change"].tolist()
    assert "20 replications" in repr(again)
    table = bs.compare(point, again).set_index("quantity").loc["mean price paid"]
    assert (table["SNP 2 lower_95"] < table["SNP"]).all()
    assert (table["SNP"] < table["SNP 2 upper_95"]).all()
    assert {"search costs times 0.5", "3 firms"} < {
        *bs.compare(point, pooled.counterfactual(firms=3))
    }
    with pytest.raises(bs.InputError, match="only with other counterfactuals"):
        bs.compare(point, pooled)
    with pytest.raises(bs.InputError, match="no market 'nowhere'"):
        pooled.counterfactual(firms=3, market="nowhere")


def test_points_need_a_curve_and_say_so(data):
    points = bs.nonsequential.mle(data, firms=6)
    result = points.bootstrap(3, **QUIET).counterfactual(firms=1)
    assert "series of degree 3" in result.caveat
    highest = data.frame.groupby("market")["price"].max()
    assert rows(result, "mean price paid")["after"][1:].tolist() == pytest.approx(highest.tolist())
    unchanged = points.series(1).counterfactual()
    assert unchanged.table["change"].abs().max() < 1e-4


def test_private_costs_reproduce_the_prices_and_respond_to_search():
    data, _ = bs.private_cost.simulate(markets=2000, seed=1)
    estimate = bs.private_cost.two_step(data, estimator=3)
    result = estimate.bootstrap(5, **QUIET).counterfactual(search_cost_scale=0.7)
    posted, seen = (
        rows(result, n).iloc[0] for n in ("mean posted price", "mean number of prices seen")
    )
    assert posted["before"] == pytest.approx(data.frame["price"].mean(), abs=0.02)
    assert seen["lower_95"] > 0
    assert posted["upper_95"] < 0


def test_clearinghouse_against_solve():
    data, _ = bs.clearinghouse.simulate(dates=300, firms=[2, 3, 4], click_fee=0, seed=1)
    estimate = bs.clearinghouse.naive(data)
    found = estimate.primitives
    design = {"valuation": found.valuation, "marginal_cost": found.marginal_cost, "click_fee": 0}
    design |= {"listing_fee": found.listing_cost, "loyals": found.loyal_ratio}
    laws = [bs.clearinghouse.solve(firms=n, shoppers=1, conversion=1, **design) for n in (3, 2)]
    row = rows(estimate.bootstrap(4, **QUIET).counterfactual(), "mean_listed_price").loc[3]
    assert [row["before"], row["after"]] == pytest.approx([mean_price(x) for x in laws], abs=0.05)
    assert row["lower_95"] < row["upper_95"]


def test_a_dynamic_estimate_points_elsewhere():
    estimate = bs.dynamic.bounds(bs.dynamic.simulate(periods=3, seed=1)[0], firms=5)
    with pytest.raises(bs.InputError, match="entry_effects"):
        estimate.counterfactual(firms=3)


def test_a_change_that_an_estimate_cannot_make_is_named():
    estimate = bs.private_cost.two_step(bs.private_cost.simulate(markets=60, seed=1)[0])
    with pytest.raises(bs.InputError, match="takes firms, .*got marginal_cost"):
        estimate.counterfactual(marginal_cost=0.1)
    data, _ = bs.nonsequential.simulate(valuation=[200, 400], firms=4, prices=80, seed=1)
    with pytest.raises(bs.InputError, match="exceeds a market's valuation"):
        bs.nonsequential.mle(data, firms=4).counterfactual(marginal_cost=300)
