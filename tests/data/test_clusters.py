"""Bootstraps resample whole markets with all their periods."""

import numpy as np
import pandas as pd
import pytest

import bayessearch as bs
from bayessearch.data.clusters import resample

ROLES = {"price": "price", "market": "market", "period": "period"}


def four_times(data, **roles):
    copies = [data.frame.assign(period=period) for period in range(4)]
    return bs.read_prices(pd.concat(copies, ignore_index=True), **ROLES | roles)


def test_a_cluster_comes_whole_and_one_market_gives_its_periods():
    clusters, rng = np.array([4, 4, 4, 7, 9, 9]), np.random.default_rng(0)
    counts = np.array([np.bincount(resample(clusters, rng), minlength=6) for _ in range(200)])
    assert (counts[:, [0, 0, 4]] == counts[:, [1, 2, 5]]).all()
    assert (counts[:, [0, 3, 4]].sum(axis=1) == 3).all()
    assert counts.std(axis=0) == pytest.approx(np.sqrt(2 / 3), abs=0.12)
    assert np.unique(resample(np.zeros(50, int), rng)).size < 45


@pytest.fixture(scope="module")
def copied():
    data, _ = bs.nonsequential.simulate(valuation=[200, 300, 400], firms=4, prices=20, seed=0)
    return four_times(data)


@pytest.mark.parametrize("estimator", ["snp", "mle"])
def test_nonsequential_resamples_hold_every_period_of_their_markets(copied, estimator):
    options = {"degree": 1} if estimator == "snp" else {}
    estimate = getattr(bs.nonsequential, estimator)(copied, firms=4, **options)
    assert any("3 markets with all their periods. With so few" in n for n in estimate.notes)
    rng, sizes = np.random.default_rng(0), set()
    for _ in range(4):
        labels = estimate.resampled(rng).sample.labels
        markets = pd.Series(labels).str.split(" / ").str[0].value_counts()
        assert len(set(labels)) == 12
        assert (markets % 4 == 0).all()
        sizes.add(len(markets))
    assert min(sizes) < 3


def test_series_through_a_panel_s_points_follow_the_resampled_markets(copied):
    estimate, rng = bs.nonsequential.mle(copied, firms=4), np.random.default_rng(1)
    first = estimate.sample.labels[0]
    assert len(estimate.series(0).resampled(rng).groups[0]) == 12
    assert estimate.series(0, market=first).resampled(rng).groups == [[first]]


def test_copies_of_a_period_leave_private_cost_errors_as_they_were():
    data, _ = bs.private_cost.simulate(markets=40, seed=0)
    once, often = (
        bs.private_cost.two_step(each).search_shares["se"].to_numpy()
        for each in (data, four_times(data, share="share"))
    )
    assert often == pytest.approx(once, rel=0.05)


def test_clearinghouse_resamples_products_with_all_their_dates():
    frame = bs.clearinghouse.simulate(dates=120, seed=0)[0].frame
    frame["market"] = pd.factorize(frame["period"])[0] % 12
    sample = bs.clearinghouse.naive(bs.read_prices(frame, **ROLES), starts=1).sample
    drawn = np.bincount(sample.resampled(np.random.default_rng(0)).clusters, minlength=12)
    assert (drawn % np.bincount(sample.clusters) == 0).all()
    assert (drawn == 0).any()
