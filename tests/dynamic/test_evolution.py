import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import bayessearch as bs
from bayessearch.dynamic import adjacent_bounds, evolve, law_of_motion
from tests.gradients import gradient_error

H, START = stats.lognorm(1, scale=np.exp(1.5)), stats.gamma(25, scale=0.2)
COSTS = np.geomspace(0.5, 30, 40)


@given(st.integers(0, 10**6), st.sampled_from([False, "sharp", "published"]))
def test_the_population_lies_within_the_bounds(seed, monotone):
    rng = np.random.default_rng(seed)
    chances = rng.random((9, COSTS.size + 1))
    chances = -np.sort(-chances) if monotone else chances
    path = evolve(
        H, list(chances), start_cdf=stats.expon(scale=rng.uniform(2, 20)), periods=10, costs=COSTS
    )
    lower, upper = adjacent_bounds(path.table[:-1], path.table[1:], monotone=monotone)
    assert (lower <= H.cdf(COSTS) + 1e-9).all() and (H.cdf(COSTS) <= upper + 1e-9).all()
    assert (upper - lower).min() < 0.9


@given(st.integers(10, 30))
def test_extreme_policies_attain_the_bounds(j):
    def bounds_under(policy, start, **options):
        table = evolve(H, policy, start_cdf=start, periods=2, costs=COSTS).table
        return adjacent_bounds(table[0, j], table[1, j], **options)

    true, dear = H.cdf(COSTS[j]), stats.expon(scale=200)
    assert bounds_under(lambda c: c > COSTS[j], dear)[0] == pytest.approx(true)
    assert bounds_under(lambda c: c < COSTS[j], dear)[1] == pytest.approx(true)
    assert bounds_under(1.0, dear, monotone=True)[0] == pytest.approx(true)
    assert bounds_under(1.0, dear, monotone="published")[0] == pytest.approx(dear.cdf(COSTS[j]))


def test_a_constant_policy_has_a_closed_form():
    kept = 0.7 ** np.arange(12)[:, None]
    found = evolve(H, 0.3, start_cdf=START, periods=12).cdf(COSTS)
    assert found.data == pytest.approx(
        kept * START.cdf(COSTS) + (1 - kept) * H.cdf(COSTS), abs=1e-4
    )


def test_the_steady_state_is_proportional_to_h_over_sigma():
    def policy(cost):
        return 0.2 + 0.7 / (1 + cost)

    def mass(top):
        return quad(lambda c: H.pdf(c) / policy(c), 0, top)[0]

    steady = evolve(H, policy, start_cdf=START, periods=200).cdf([2, 5, 15])[-1]
    assert steady.data == pytest.approx([mass(c) / mass(np.inf) for c in (2, 5, 15)], abs=1e-4)


def test_the_four_signs_of_bias():
    def bias(policy):
        return evolve(H, policy, start_cdf=START, periods=500).bias()[-1].data

    assert (bias(stats.lognorm(1, scale=np.exp(2.5)).sf) > 0).all()
    assert (bias(stats.lognorm(1, scale=np.exp(2.5)).cdf) < 0).all()
    both = bias(lambda c: 0.05 + 0.9 * np.exp(-(np.log(c / 4) ** 2)))
    assert both[0] < 0 < both[-1]
    assert bias(0.5) == pytest.approx(0, abs=1e-6)


def test_adjoint():
    rng = np.random.default_rng(0)
    assert (
        gradient_error(
            law_of_motion,
            [np.sort(rng.random(9)), np.sort(rng.random(9)), rng.random((30, 10))],
            rng,
        )
        < 1e-6
    )


def test_bad_policies():
    with pytest.raises(bs.InputError, match="between 0 and 1"):
        evolve(H, 1.5)
    with pytest.raises(bs.InputError, match="need 4 policies"):
        evolve(H, [0.5], periods=5)
