"""One market with known search costs, against values that were computed apart from the package."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import lognorm

import bayessearch as bs

G = lognorm(1.5, scale=12)
# The changes; q_1, the posted price, the price paid and the outlay; spending at three quantiles.
REFERENCE = [
    ({}, [0.3380, 472.830, 450.699, 8.466], [437.785, 462.368, 472.830]),
    (
        {"marginal_cost_change": 10, "valuation_response": 0},
        [0.3566, 479.918, 459.930, 7.793],
        [447.658, 471.095, 479.918],
    ),
    (
        {"tax": 10, "valuation_response": 1},
        [0.3380, 482.830, 460.699, 8.466],
        [447.785, 472.368, 482.830],
    ),
    ({"price_cap": 500}, [0.4592, 457.335, 445.923, 4.877], [437.100, 455.343, 457.335]),
    (
        {"tax_rate": (0, 0.05), "valuation_response": 0},
        [0.3776, 486.920, 469.082, 7.098],
        [457.525, 479.762, 486.920],
    ),
    ({"informed_share": 0.1}, [0.2953, 469.896, 444.289, 7.972], [433.233, 458.495, 469.896]),
    ({"firms": 12}, [0.3367, 473.647, 450.504, 8.946], [437.447, 463.065, 473.647]),
]
PRICES = ["mean posted price", "mean price paid"]


@pytest.fixture(scope="module")
def truth():
    return bs.nonsequential.simulate(G, valuation=550, marginal_cost=400, firms=6, seed=1)[1]


def average(result, column="change"):
    return result.table.query("at == 'mean of all'").set_index("quantity")[column]


@pytest.mark.parametrize("changes, outcomes, spending", REFERENCE, ids=str)
def test_reference_values(truth, changes, outcomes, spending):
    result = truth.counterfactual(**changes)
    after, quantiles = average(result, "after"), result.draws["price"].sel(state="after")
    assert after[[*PRICES, "spending on search"]].tolist() == pytest.approx(outcomes[1:], abs=6e-4)
    assert result.by_consumer()["after"][[0, 2, 4]].tolist() == pytest.approx(spending, abs=6e-4)
    gross = after["industry profit"] * (1 + changes.get("tax_rate", (0, 0))[1])
    margin = float(quantiles.max()) - after["mean price paid"] + gross
    assert gross / margin == pytest.approx(outcomes[0], abs=6e-5)


def test_a_cap_is_a_rise_in_cost_with_all_prices_lowered(truth):
    cap = average(truth.counterfactual(price_cap=520), "after")
    cost = average(truth.counterfactual(marginal_cost_change=30, valuation_response=0), "after")
    assert cap[PRICES].tolist() == pytest.approx((cost[PRICES] - 30).tolist())
    assert cap["consumer surplus"] == pytest.approx(cost["consumer surplus"] + 30)


def test_a_valuation_that_follows_cost_moves_every_price_by_the_tax(truth):
    result = truth.counterfactual(tax=7, valuation_response=1)
    assert result.draws["price"].diff("state").data == pytest.approx(7)
    assert average(result)["share of the cost change passed on"] == pytest.approx(1)
    assert "passed on" not in repr(truth.counterfactual(tax=7, valuation_response=1, firms=3))


def test_spending_averages_to_the_price_paid_and_the_outlay(truth):
    (law,), before = truth.equilibria.values(), average(truth.counterfactual(), "before")
    saved = sum(quad(G.cdf, 0, cutoff)[0] for cutoff in law.cutoffs)
    spent = before["mean price paid"] + before["spending on search"]
    assert before["mean posted price"] - saved == pytest.approx(spent, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_what_is_paid_goes_to_cost_profit_and_tax(truth, seed):
    old, new, tax, response, share = np.random.default_rng(seed).random(5) * [0.2, 0.25, 9, 1, 0.5]
    result = truth.counterfactual(
        tax_rate=(old, new), tax=tax, valuation_response=response, informed_share=share
    )
    for state in ("before", "after"):
        found = average(result, state)
        left = found["mean price paid"] - found["industry profit"] - found["tax revenue"]
        assert left == pytest.approx(400 / (1 + old))


def test_the_share_who_lose_against_solve(truth):
    costs = G.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    laws = [bs.nonsequential.solve(G, valuation=550, marginal_cost=400, firms=k) for k in (6, 12)]
    before, after = (
        quad(law.quantile, 0, 1)[0] - np.maximum(law.cutoffs - costs, 0).sum(axis=1) for law in laws
    )
    found = average(truth.counterfactual(firms=12))["share of consumers who lose"]
    assert 0.5 < found < 1 and found == pytest.approx((after > before).mean(), abs=0.011)


def test_the_limits_are_the_monopoly_and_the_competitive_price(truth):
    assert average(truth.counterfactual(firms=1), "after")[PRICES].tolist() == [550, 550]
    everyone = average(truth.counterfactual(informed_share=1), "after")
    assert everyone[PRICES].tolist() == pytest.approx([400, 400], abs=1e-4)


def test_an_unknown_response_shows_both_ends_and_says_why(truth):
    result = truth.counterfactual(marginal_cost_change=10)
    ends = [average(each, "after")["mean price paid"] for each in result.ends.values()]
    assert ends == pytest.approx([459.930, 460.699], abs=6e-4)
    assert average(result, "change, valuation fixed")["mean posted price"] == pytest.approx(
        7.088, abs=1e-3
    )
    assert "rises by 9.23" in repr(result) and "rises by 10.0" in repr(result)
    assert "do not tell how far the highest price follows" in repr(result)
    assert not truth.counterfactual(price_cap=500).ends


def test_percentages_are_of_the_value_before(truth):
    found = average(truth.counterfactual(firms=1), "percent_change")["mean price paid"]
    assert found == pytest.approx(100 * (550 / 450.699 - 1), abs=1e-3)
