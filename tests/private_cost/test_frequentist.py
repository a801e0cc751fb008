import numpy as np
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.private_cost import simulate, two_step
from bayessearch.private_cost.frequentist.densities import (
    _kernel_sum,
    kernel_density,
    rule_of_thumb,
)


def test_kernel_density_against_the_formula():
    sample, points = (
        stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000),
        np.array([0.001, 0.05, 1, 3]),
    )
    h = rule_of_thumb(sample)
    plain = np.maximum(0.75 * (1 - ((points[:, None] - sample) / h) ** 2), 0).mean(axis=1) / h
    assert kernel_density(points, sample) == pytest.approx(plain)
    assert plain[0] < 0.6
    assert kernel_density(points, sample, lower=True) == pytest.approx(np.exp(-points), abs=0.02)
    assert kernel_density(-points, -sample, upper=True) == pytest.approx(
        kernel_density(points, sample, lower=True)
    )


def test_two_step_is_consistent():
    data, truth = simulate(markets=10_000, seed=0)
    found, known = two_step(data), truth.equilibria["all"]
    table = found.search_shares
    assert table["plain"].values == pytest.approx(known.search_shares, abs=0.02)
    assert found.points["cutoff"].values == pytest.approx(known.cutoffs, rel=0.02)
    assert found.points["cdf"].values == pytest.approx(np.sqrt(known.cutoffs), abs=0.01)
    assert found.firm_cost_cdf([0.3, 0.5, 0.9]).data == pytest.approx([0.3, 0.5, 0.9], abs=0.03)
    assert found.firm_cost_pdf(np.linspace(0.2, 0.95, 50)).mean() == pytest.approx(1, abs=0.05)
    near_pole = known.quantile(0.9)
    errors = [
        abs(found.price_pdf(near_pole, estimator=i).item() / known.pdf(near_pole) - 1)
        for i in (1, 2, 3)
    ]
    assert errors[2] < 0.05 < min(errors[:2])


def test_clustered_errors_match_the_bootstrap():
    found = two_step(simulate(seed=1)[0], shares="plain")
    again = found.bootstrap(100, seed=0, workers=1, progress=False)
    errors = again.summary().query("quantity == 'share who see k prices'")["se"]
    assert errors.values == pytest.approx(found.search_shares["se"].values, rel=0.3)
    band = again.band([0.5], curve="firm_cost_pdf", estimator=3)
    assert band["lower_95"].item() < band["estimate"].item() < band["upper_95"].item()


def test_trimming_is_counted_and_types_give_a_series():
    costs = [stats.uniform(0, scale) for scale in (0.5, 1, 2, 4)]
    data, _ = simulate(firm_cost=costs, markets=1000, seed=0)
    found = two_step(data, market_type="market_type", trim=0.05)
    assert found.firm_costs(market_type="type 1")["cost"].isna().mean() == pytest.approx(
        0.1, abs=0.001
    )
    assert "300 of 3000 prices give no cost" in repr(found)
    assert found.series(2).search_cost_cdf([0.02, 0.1]).data == pytest.approx(
        np.sqrt([0.02, 0.1]), abs=0.03
    )


def test_sales_are_needed():
    with pytest.raises(bs.InputError, match="needs sales"):
        two_step(simulate(markets=10, buyers=None, seed=0)[0])


@pytest.mark.parametrize("order", [4, 6])
def test_higher_order_kernels_have_their_moments(order):
    """Around one point of the sample, the sum is the kernel itself."""
    u, weights = np.polynomial.legendre.leggauss(12)
    kernel = _kernel_sum(1000.3 + u, np.array([-50.0, 1000.3]), 1.0, order)
    moments = [weights @ (kernel * u**power) for power in range(order + 1)]
    assert moments[:-1] == pytest.approx(np.eye(order)[0], abs=1e-9)
    assert abs(moments[-1]) > 1e-3


def test_each_stage_has_its_own_bandwidth():
    data, costs = bs.private_cost.simulate(seed=1)[0], np.linspace(0.1, 0.9, 30)
    usual, wide, fourth = (
        bs.private_cost.two_step(data, estimator=3, **options)
        for options in ({}, {"cost_bandwidth": 3}, {"kernel_order": 4})
    )
    assert wide.firm_costs().equals(usual.firm_costs())
    assert np.ptp(wide.firm_cost_pdf(costs).data) < np.ptp(usual.firm_cost_pdf(costs).data)
    assert fourth.firm_cost_pdf(costs).mean() == pytest.approx(1, abs=0.15)
    with pytest.raises(bs.InputError, match="2, 4 or 6"):
        bs.private_cost.two_step(data, kernel_order=3)


def test_implied_costs_are_not_negative_by_default():
    data = simulate(seed=1)[0]
    held, free = (two_step(data, estimator=1, negative_cost=allowed) for allowed in (False, True))
    costs = free.firm_costs()["cost"].to_numpy()
    assert costs.min() < 0
    np.testing.assert_array_equal(held.firm_costs()["cost"], np.maximum(costs, 0))
    assert f"{(costs < 0).sum()} of {costs.size} prices imply a negative cost" in str(held.notes)


def test_costs_that_are_all_held_at_zero_have_no_density():
    frame = simulate(markets=100, seed=1)[0].frame
    frame["price"] -= 0.999 * frame["price"].min()
    data = bs.read_prices(
        frame, price="price", market="market", share="share", price_range=(0, None)
    )
    found = two_step(data, estimator=1, trim=0.4)
    assert found.firm_costs()["cost"].max() == 0
    assert np.isnan(found.firm_cost_pdf([0.1])).all()
