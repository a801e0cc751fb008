import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import bayessearch as bs
from bayessearch.private_cost import solve
from bayessearch.private_cost.equilibrium import demand
from bayessearch.private_cost.ranks import rank_matrix, tied_rank_rows


def test_reference_equilibrium(reference):
    known = reference["private_cost"]
    found = solve(np.sqrt, firm_cost=stats.uniform(), firms=3)
    assert found.search_shares == pytest.approx(known["computed_shares"], rel=1e-6)
    assert found.cutoffs == pytest.approx(known["computed_cutoffs"], rel=1e-6)
    assert found.quantile(0) == pytest.approx(known["computed_lowest_price"], rel=1e-6)
    assert found.equilibria == [found]


@pytest.mark.parametrize("firms", [2, 3, 10])
def test_full_search_is_a_procurement_auction(firms):
    found = solve(lambda c: 1 + 0 * c, firm_cost=stats.uniform(2, 3), firms=firms)
    costs = np.linspace(2, 5, 31)
    assert found.price(costs) == pytest.approx(costs + (5 - costs) / firms, rel=1e-6)
    assert found.pdf(4) == pytest.approx(firms / (3 * (firms - 1)), rel=1e-6)


@settings(max_examples=8)
@given(st.integers(2, 8), st.floats(1, 4), st.floats(1, 3), st.floats(0.2, 0.5))
def test_no_firm_gains_by_deviating(firms, a, b, power):
    found = solve(stats.powerlaw(power), firm_cost=stats.beta(a, b, loc=1), firms=firms, starts=10)
    prices = np.linspace(0.9 * found.lowest_price, 2, 2000)
    sales = demand(found.search_shares)
    for cost in (1.0, 1.3, 1.6, 1.95):
        own = found.price(cost)
        assert ((prices - cost) * sales(1 - found.cdf(prices))).max() <= (own - cost) * sales(
            1 - found.cdf(own)
        ) + 1e-7
    middle = found.quantile(0.9)
    assert quad(found.pdf, found.lowest_price, middle, epsrel=1e-6)[0] == pytest.approx(
        0.9, abs=1e-4
    )


def test_every_equilibrium_is_reported():
    costs = stats.lognorm(0.3, scale=0.02)
    with pytest.warns(UserWarning, match="at least 2 equilibria"):
        found = solve(costs, firm_cost=stats.uniform(), firms=2)
    for each in found.equilibria:
        gain = quad(lambda p, each=each: each.cdf(p) * (1 - each.cdf(p)), each.lowest_price, 1)[0]
        assert each.search_shares[1] == pytest.approx(costs.cdf(gain), abs=1e-5)
    assert found.lowest_price < found.others[0].lowest_price - 0.1


def test_bad_primitives():
    with pytest.raises(bs.NoEquilibriumError):
        solve(stats.uniform(5, 1), firm_cost=stats.uniform(), firms=3)
    with pytest.raises(bs.InputError, match="bounded support"):
        solve(np.sqrt, firm_cost=stats.expon(), firms=3)


def test_rank_shares_against_simulated_consumers():
    rng = np.random.default_rng(0)
    cheapest_of_three = rng.permuted(np.tile(np.arange(5), (40_000, 1)), axis=1)[:, :3].min(axis=1)
    assert rank_matrix(5)[:, 2] == pytest.approx(
        np.bincount(cheapest_of_three, minlength=5) / 40_000, abs=0.01
    )
    assert tied_rank_rows(np.array([[1.0, 1.0, 2.0]]), 3)[0, :, 2].tolist() == [0.5, 0.5, 0]
