import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import bayessearch as bs
from bayessearch.nonsequential import paper_search_cost, simulate, solve
from bayessearch.numerics.distributions import Blend


@pytest.mark.parametrize("case", range(3))
def test_reference_equilibria(reference, case):
    known = reference["nonsequential"]["equilibria_computed_by_adaptive_quadrature"][case]
    found = solve(
        paper_search_cost, **{key: known[key] for key in ("valuation", "marginal_cost", "firms")}
    )
    # The reference shares have eight decimals.
    assert found.search_shares[[0, 1, 2, 34]] == pytest.approx(
        known["shares_1_2_3_35"], rel=1e-6, abs=5e-9
    )
    assert found.cutoffs[[0, 1, 2, 33]] == pytest.approx(known["cutoffs_1_2_3_34"], rel=1e-6)
    assert found.quantile([0, 0.25, 0.5, 0.75]) == pytest.approx(
        known["price_quantiles_0_25_50_75"], rel=1e-6
    )


def test_paper_search_cost_matches_table_2(reference):
    table = reference["nonsequential"]
    assert paper_search_cost.cdf(table["cost"]) == pytest.approx(table["cdf"], abs=6e-5)
    assert paper_search_cost.pdf(table["cost"]) == pytest.approx(table["pdf"], abs=6e-5)


@given(st.integers(2, 100), st.floats(0.5, 4), st.floats(0.4, 3), st.floats(0.05, 0.6))
def test_equilibrium_conditions(firms, location, sd, shoppers):
    costs = Blend(
        [stats.lognorm(sd, scale=np.exp(location)), stats.expon(scale=1e-3)],
        [1 - shoppers, shoppers],
    )
    found = solve(costs, valuation=150, marginal_cost=50, firms=firms)
    prices = found.quantile(np.linspace(0, 1, 41))
    k = np.arange(1, firms + 1)
    demand = ((1 - found.cdf(prices))[:, None] ** (k - 1) * k) @ found.search_shares
    assert (prices - 50) * demand / firms == pytest.approx(found.profit, rel=1e-6)

    def integral(function):
        return sum(quad(function, a, b)[0] for a, b in zip(prices[:-1], prices[1:], strict=True))

    assert integral(found.pdf) == pytest.approx(1, abs=1e-5)
    last = integral(lambda p: found.cdf(p) * (1 - found.cdf(p)) ** (firms - 1))
    assert found.cutoffs[-1] == pytest.approx(last, rel=1e-5)
    assert 1 - np.cumsum(found.search_shares)[:-1] == pytest.approx(
        costs.cdf(found.cutoffs), abs=1e-9
    )


def test_varian_closed_form():
    found = solve(lambda c: 0.3 + 0 * c, valuation=1, marginal_cost=0, firms=4)
    prices = np.linspace(found.lowest_price, 0.99, 9)
    assert found.cdf(prices) == pytest.approx(
        1 - (0.7 * (1 - prices) / (4 * 0.3 * prices)) ** (1 / 3), abs=1e-8
    )


def test_law_outside_the_support():
    found = solve(paper_search_cost, valuation=250, marginal_cost=50, firms=5)
    assert found.cdf([1, 250, 300]).tolist() == [0, 1, 1]
    assert found.pdf([1, 300]).tolist() == [0, 0]


def test_without_shoppers_the_stable_equilibrium_is_found():
    found = solve(stats.lognorm(1, scale=5), valuation=150, marginal_cost=50, firms=10)
    assert found.search_shares[0] == pytest.approx(stats.lognorm(1, scale=5).sf(found.cutoffs[0]))
    assert found.search_shares[0] < 0.5


@pytest.mark.parametrize(
    ("cdf", "options", "message"),
    [
        (stats.uniform(100, 1), {}, "No equilibrium with price dispersion"),
        (stats.expon().sf, {}, "no CDF"),
        (paper_search_cost, {"marginal_cost": 200}, "must exceed"),
        (paper_search_cost, {"firms": 1}, "firms"),
    ],
)
def test_bad_primitives(cdf, options, message):
    with pytest.raises(bs.InputError, match=message):
        solve(cdf, **{"valuation": 100, "marginal_cost": 50, "firms": 5, **options})


def test_simulated_prices_follow_the_equilibrium():
    data, truth = simulate(valuation=250, prices=5000, seed=0)
    assert stats.kstest(data.frame["price"], truth.equilibria["market 1"].cdf).pvalue > 0.01
    assert "simulated" in data.notes[0]
