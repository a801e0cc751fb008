"""Counterfactuals of fits: what their intervals hold, and the changes that need the data."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import lognorm

import bayessearch as bs
from bayessearch.clearinghouse.counterfactual import changed
from bayessearch.clearinghouse.primitives import Primitives
from bayessearch.policy.markets import valuation_response
from bayessearch.search.population import Population
from tests import stored

PAID = "mean price paid"


def row(result, name=PAID, at="mean of all"):
    return result.table.set_index(["quantity", "at"]).loc[name, at]


def effect(result, name=PAID):
    return (result.after - result.before)[name].to_numpy()


@pytest.fixture(scope="module")
def owned(small_fit):
    """Only the first two markets have both A and B."""
    frame = small_fit.model.data.frame
    first = frame.groupby("market").cumcount()
    both = frame["market"].isin(small_fit.model.markets.labels[:2])
    frame["brand"] = np.select([first == 0, (first == 1) & both, first == 2], ["A", "B", "C"], "")
    frame["drivers"] = pd.factorize(frame["market"])[0] + 1
    data = bs.read_prices(frame, price="price", market="market", owner="brand")
    model = bs.NonsequentialSearch(data, **small_fit.model.options)
    return model.make_fit(small_fit.draws, small_fit.stats, small_fit.run)


@pytest.mark.parametrize("name", ["nonsequential", "private-cost"])
def test_a_tiny_change_has_a_tiny_effect_in_every_draw(name):
    result = stored.few(name, 50).counterfactual(search_cost_scale=1.00001)
    assert 0 < np.abs(effect(result) / result.before["sd of posted prices"]).max() < 0.01
    assert result.jumped == result.failed == 0


def test_prior_draws_at_unstable_equilibria_stay_there(small_design):
    prior = bs.NonsequentialSearch(small_design[0], firms=6).sample_prior(150, seed=0)
    result = prior.counterfactual(search_cost_scale=1.00001)
    assert result.draws["unstable"].sum() > 5 and result.jumped == 0
    assert np.abs(effect(result) / result.before["sd of posted prices"]).max() < 0.01
    large = prior.counterfactual(search_cost_scale=0.5)
    assert large.jumped and "jumps to another" in repr(large)
    assert row(large)["jumped"] == large.jumped


def test_the_start_is_the_fitted_equilibrium(small_fit):
    before, draws = small_fit.counterfactual(draws=30).before, small_fit.select(30)
    profit = draws["search_share"][..., 0] * (draws["valuation"] - draws["marginal_cost"])
    assert before["industry profit"].data == pytest.approx(profit.data[0], rel=1e-5)


def test_the_interval_holds_what_prices_do_not_identify(small_fit):
    """Two truths agree with a draw at every cutoff, and differ only above the highest."""
    draw = small_fit.select(1)
    fit = small_fit.model.make_fit(draw.isel(draw=[0] * 18), None, {"kind": "prior"})
    result = fit.counterfactual(search_cost_scale=0.01)
    top, prior = float(draw["cutoff"].max()), small_fit.model.search_cost
    ends = {name: draw[name].data[0, 0, -1] for name in ("valuation", "marginal_cost")}
    found = row(result, at=small_fit.model.markets.labels[-1])

    def cdf(costs):
        return prior.curves(draw, "search_cost", np.minimum(np.atleast_1d(costs), top))[0][0, 0]

    def continued(share, costs):
        return cdf(costs) + share * (1 - cdf(top)) * lognorm(0.3, scale=5 * top).cdf(costs)

    for share in (0.3, 0.999):
        truth = bs.nonsequential.simulate(partial(continued, share), **ends, firms=6, seed=1)[1]
        true = row(truth.counterfactual(search_cost_scale=0.01))["change"]
        assert found["lower_95"] < true < found["upper_95"]
    assert found["unidentified"] == pytest.approx(1) and "do not identify" in repr(result)
    assert row(small_fit.counterfactual(search_cost_scale=0.99, draws=45))["unidentified"] < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_extremes_are_distributions_that_keep_the_informed_part(seed):
    rng = np.random.default_rng(seed)
    tables = np.sort(rng.random((9, 128)), axis=1)
    informed = np.sort(rng.uniform(20, 100, (9, 2)), axis=1)
    found = Population(tables, np.array([0, 0.1]), np.ones(9)).at_extremes(informed, np.arange(9))
    assert (np.diff(found.tables) >= -1e-15).all()
    read = (np.arange(128) > informed[:, :1] - 2) & (np.arange(128) < informed[:, 1:] + 2)
    assert (found.tables == tables)[read].all() and (found.tables[0] == tables[0]).all()
    assert found.tables[8, [0, -1]] == pytest.approx([0, 1]) and np.ptp(found.tables[4, :18]) == 0


def test_a_merger_changes_only_the_markets_with_both_owners(owned, tmp_path):
    fit = bs.load(owned.save(tmp_path / "fit.nc"))
    result, labels = fit.counterfactual(merge=["A", "B"], draws=9), fit.model.markets.labels
    same = fit.counterfactual(added_firms=dict.fromkeys(labels[:2], -1), draws=9)
    assert effect(result) == pytest.approx(effect(same))
    assert effect(result)[:, :2].all() and not effect(result)[:, 2:].any()
    assert result.description == "a merger of A and B in 2 markets"
    three = fit.counterfactual(merge=["A", "B", "C"], draws=1)
    firms = three.after["industry profit"] / three.after["profit of a firm"]
    assert firms.data[0] == pytest.approx(fit.model.firms - [2, 2, 1, 1])
    estimate = bs.nonsequential.mle(fit.model.data, firms=6).counterfactual(merge=["A", "B"])
    assert (effect(estimate)[0] != 0).tolist() == [True, True, False, False]


def test_a_market_that_a_tax_leaves_alone_can_be_shown(small_fit):
    result = small_fit.counterfactual(tax={"market 1": 1}, market="market 2", draws=2)
    assert not effect(result).any() and "stay as they are" in result.assumptions[0]


def test_sizes_weigh_the_mean_and_give_totals(owned):
    result = owned.counterfactual(informed_share=0.2, weights="drivers", draws=18)
    total = effect(result, "consumer surplus") @ [1, 2, 3, 4]
    assert row(result, "consumer surplus")["change"] == pytest.approx(total.mean() / 10)
    found = result.totals().set_index("quantity").loc["consumer surplus"]
    assert found["upper_95"] == pytest.approx(np.quantile(total, 0.975))
    assert row(result)["chance_of_rise"] == (effect(result) @ [1, 2, 3, 4] > 0).mean()
    with pytest.raises(bs.InputError, match="Give weights="):
        owned.counterfactual(draws=1).totals()


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"price_cap": 1e-3}, "cap is not above marginal cost in market 1"),
        ({"merge": ["A", "Z"]}, "no owner 'Z'. They are: A, B, C"),
        ({"merge": "A"}, "two or more different owners"),
        ({"merge": {"market 4": ["A", "B"]}}, "in no market together"),
        ({"informed_share": 20}, "from 0 to 1, as 0.2 for 20%"),
        ({"tax_rate": 0.2}, "the old and the new rate"),
        ({"tax_rate": (19, 21)}, "as 0.2 for 20%"),
        ({"tax": {"nowhere": 1}}, "tax names no market 'nowhere'"),
        ({"tax": 1e4}, "give valuation_response=1"),
        ({"tax": float("nan")}, "finite"),
        ({"weights": {"market 1": 3}}, "no size for market 2"),
        ({"weights": "price"}, "varies within markets"),
        ({"firms": 3, "merge": ["A", "B"]}, "not both"),
    ],
    ids=str,
)
def test_bad_changes_are_named(owned, changes, message):
    with pytest.raises(bs.InputError, match=message):
        owned.counterfactual(**changes, draws=5)


@pytest.mark.parametrize("response", [0.3, 0.9])
def test_the_valuation_s_response_is_estimated_from_a_panel_with_costs(response):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(np.ndindex(6, 20, 15), columns=["market", "period", "seller"])
    frame["cost"] = np.repeat(rng.normal(50, 3, 120), 15)
    frame["price"] = 100 + 9 * frame["market"] + response * frame["cost"] - rng.exponential(5, 1800)
    frame.loc[7, "price"] *= 2
    data = bs.read_prices(frame, price="price", market="market", period="period", seller="seller")
    slope, error = valuation_response(data, "cost")
    assert abs(slope - response) < 3 * error < 0.1
    assert valuation_response(replace(data, _frame=data.frame.assign(cost=50.0)), "cost") is None
    fit = bs.NonsequentialSearch(data, marginal_cost="cost").sample_prior(9, seed=1)
    result = fit.counterfactual(tax=0.01)
    assert not result.ends and f"moves by {slope:.2f}" in result.assumptions[0]


def test_private_costs_scale_with_search_costs_and_are_passed_on_in_full():
    fit = stored.few("private-cost", 5)
    doubled = fit.counterfactual(firm_cost_scale=2, search_cost_scale=2)
    assert doubled.after[PAID].data == pytest.approx(2 * doubled.before[PAID].data)
    taxed = fit.counterfactual(tax=0.1, marginal_cost_change=0.2)
    assert effect(taxed) == pytest.approx(0.3) and effect(taxed, "tax revenue") == pytest.approx(
        0.1
    )
    assert row(fit.counterfactual(informed_share=0.3))["upper_95"] < 0


def test_the_clearinghouse_s_fees_against_solve():

    design = {"valuation": 450, "marginal_cost": 86, "conversion": 0.08, "loyals": 26}
    old, new = (
        bs.clearinghouse.solve(**design, shoppers=13, firms=3, listing_fee=listing, click_fee=click)
        for listing, click in [(5, 0.2), (10, 0.5)]
    )
    point = Primitives(*(np.full((1, 1), value) for value in vars(old.primitives).values()))
    chances = xr.DataArray([[[1.0]]], {"firms": [3]}, ("chain", "draw", "firms"))
    result = changed(point, chances, 0.2, listing_fee_scale=2, click_fee=0.5)
    assert result.by_consumer()["after"].tolist() == pytest.approx(
        [new.shopper_price, new.loyal_price]
    )
    # What buyers pay beyond cost goes to the firms and the site.
    left = new.mean_paid_price - 86 - 3 * new.profit / (39 * 0.08)
    assert row(result, "site_revenue_per_buyer")["after"] == pytest.approx(left, rel=1e-5)
    nobody = changed(point, chances, 0.2, listing_fee_scale=1e4)
    assert nobody.collapsed and row(nobody, "mean_paid_price")["after"] == 450
    with pytest.raises(bs.InputError, match="conversion rate"):
        changed(point, chances, 0.0, click_fee=0.5)
