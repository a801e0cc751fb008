import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import bayessearch as bs
from bayessearch.clearinghouse import solve
from bayessearch.clearinghouse.ops import listed_law
from bayessearch.observation.joint import sum_out
from tests.gradients import gradient_error


@pytest.fixture
def paper(reference):
    return reference["clearinghouse"]


def test_table_v(paper):
    for row in paper["table_v"]:
        cells = dict(zip(paper["table_v_columns"], row, strict=True))
        assert solve(**paper["naive"], firms=row[0]).profit == pytest.approx(
            cells.pop("naive_profit"), abs=0.01
        )
        found = solve(**paper["two_step"], firms=row[0])
        assert {name: getattr(found, name) for name in cells} == pytest.approx(cells, abs=0.01)


@given(st.integers(2, 40), st.floats(0.1, 50), st.floats(0.1, 20), st.floats(0, 1))
def test_every_listed_price_earns_what_not_listing_does(firms, loyals, fee, click):
    found = solve(
        valuation=100,
        marginal_cost=30,
        listing_fee=fee,
        conversion=0.2,
        loyals=loyals,
        shoppers=10,
        click_fee=click,
        firms=firms,
    )
    alpha, prices = found.listing_probability, found.quantile(np.linspace(0, 1, 9))
    lowest = (1 - alpha * found.cdf(prices)) ** (firms - 1)
    listing = (prices - 30) * 0.2 * (loyals / firms + 10 * lowest) - click * 10 * lowest - fee
    absent = 70 * 0.2 * (loyals + 10 * (1 - alpha) ** (firms - 1)) / firms
    assert listing == pytest.approx(absent, rel=1e-7)
    assert found.profit == pytest.approx(absent)
    assert quad(found.pdf, prices[0], prices[-1], points=prices[1:-1])[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"click_fee": -1}, "click_fee"),
        ({"listing_fee": 200}, "fees are too high"),
        ({"conversion": 2}, "probability"),
    ],
)
def test_bad_primitives(paper, change, message):
    with pytest.raises(bs.InputError, match=message):
        solve(**{**paper["two_step"], **change}, firms=2)


@pytest.mark.parametrize("firms", [2, 5, 40])
def test_law_and_gradient(paper, firms):
    rng, found = np.random.default_rng(firms), solve(**paper["two_step"], firms=firms)
    prices = np.array([100, *found.quantile(rng.uniform(0.01, 0.99, 8)), 500])
    law = bs.ClearinghousePrice.dist(**vars(found.primitives), firms=firms)
    assert np.exp(pm.logp(law, prices).eval()) == pytest.approx(found.pdf(prices))
    assert np.exp(pm.logcdf(law, prices).eval()) == pytest.approx(found.cdf(prices))
    draws = pm.draw(
        bs.ClearinghousePrice.dist(**vars(found.primitives), firms=firms, size=2000), random_seed=0
    )
    assert stats.kstest(draws, found.cdf).pvalue > 0.01
    *values, count = np.broadcast_arrays(prices[1:-1], *found.primitives.law_arguments(firms))
    assert gradient_error(lambda *inputs: listed_law(*inputs, count), values, rng) < 1e-6


def test_summing_out_has_the_right_gradient_and_does_not_underflow():
    rng = np.random.default_rng(0)
    density, weights = rng.uniform(0.9e-4, 1.1e-4, (5, 3)), rng.normal(size=(2, 3))
    groups = rng.integers(0, 5, 303), np.array([1, 0, 2, 300]), np.array([0, 1, 1, 0])
    last = np.logaddexp.reduce(weights[0] + np.log(density[groups[0][3:]]).sum(axis=0))
    assert sum_out(density, weights, *groups)[0].eval()[-1] == pytest.approx(last)
    assert (
        gradient_error(
            lambda *inputs: sum_out(*inputs, *groups), [density, weights], rng, step=1e-4
        )
        < 1e-6
    )
