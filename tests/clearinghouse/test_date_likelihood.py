"""The date-level maximum likelihood, and the options that put the two-step estimator on a par."""

import numpy as np
import pytest
from scipy.stats import binom, chi2

import bayessearch as bs
from bayessearch.clearinghouse import mle, simulate, two_step
from bayessearch.clearinghouse.frequentist.likelihoods import ByDate, mixture_weights
from bayessearch.clearinghouse.frequentist.second_step import bin_chances
from bayessearch.clearinghouse.quantities import FULL_COST, MEAN_FIRMS


@pytest.fixture(scope="module")
def design():
    return simulate(seed=1)


@pytest.fixture(scope="module")
def estimate(design):
    return mle(design[0], click_fee=0.2, max_firms=15)


def test_mixture_weights_against_em():
    likelihoods = np.random.default_rng(0).gamma([0.3, 1, 1.2, 0.1], size=(200, 4))
    weights = np.full(4, 0.25)
    for _ in range(5000):
        weights = weights * (likelihoods / (likelihoods @ weights)[:, None]).mean(axis=0)
    assert mixture_weights(likelihoods) == pytest.approx(weights, abs=1e-3)


def test_the_likelihood_against_a_sum_over_dates(design):
    primitives, listings = design[1].primitives, np.array([1, 3, 2, 2, 4])
    prices = design[0].frame["price"].to_numpy()[: listings.sum()]
    likelihood = ByDate.of(prices, listings, 5, 0.0)
    in_bin = np.random.default_rng(0).random((4, likelihood.bins.centres.size))
    total, chances = likelihood.profile(primitives, in_bin)
    firms = np.arange(2, 6)
    lists = binom(firms, primitives.listing_probability(firms))
    dates = np.split(likelihood.bins.cell, listings.cumsum()[:-1])
    each = [chances @ (lists.pmf(own.size) * in_bin[:, own].prod(axis=1)) for own in dates]
    assert total == pytest.approx(np.log(each / (chances @ lists.sf(0))).sum())


def test_mle_recovers_what_is_identified(design, estimate):
    found, true = estimate.named_values(), design[1].named_values()
    assert estimate.converged
    likelihood = ByDate.of(estimate.sample.prices, estimate.sample.counts, 15, 0.0)
    at_estimate, at_truth = (
        likelihood(each.primitives, bin_chances(likelihood, each.primitives))
        for each in (estimate, design[1])
    )
    assert 0 < 2 * (at_estimate - at_truth) < chi2.ppf(0.99, 4)
    for name, error in {FULL_COST: 10, "shopper share": 0.02, MEAN_FIRMS: 0.7}.items():
        assert float(found[name]) == pytest.approx(float(true[name]), abs=error)
    with pytest.raises(bs.InputError, match="max_firms is 3, but a date has"):
        mle(design[0], max_firms=3)


def test_two_step_spreads_its_last_class_and_can_free_the_valuation(design):
    found = two_step(
        design[0], click_fee=0.2, max_firms=15, pool_at=6, valuation="likelihood", starts=1
    )
    assert found.listings_matrix().shape == (5, 5)
    assert np.ptp(found.firms_probability.sel(firms=slice(6, 15)).data) < 1e-12
    # Pricing the whole class as its smallest N drives this cost of 89 towards zero.
    assert found.named_values()[FULL_COST] > 45
    assert 0 <= found.primitives.valuation - design[0].frame["price"].max() < 2
    again = found.resampled(np.random.default_rng(0))
    assert again.firms_probability.size == 14
