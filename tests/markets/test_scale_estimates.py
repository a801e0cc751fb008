import numpy as np
import pytest

import bayessearch as bs
from bayessearch.markets.scale_estimates import estimate_scales

# Half the mean gap between two standard normal numbers.
NORMAL = 1 / np.sqrt(np.pi)


def shrunk(markets):
    return np.array([each.shrunk for each in estimate_scales(list(markets))])


def test_small_markets_that_miss_a_long_tail_borrow_the_scale_of_the_others():
    data, truth = bs.nonsequential.simulate(valuation=[95] * 100, firms=35, prices=10, seed=0)
    markets = data.frame["price"].to_numpy().reshape(100, 10)
    scale = next(iter(truth.equilibria.values())).cutoffs[0]
    assert min(each.own for each in estimate_scales(list(markets))) < scale / 10
    assert np.all(abs(np.log(shrunk(markets) / scale)) < 1)


@pytest.mark.parametrize("seed", range(5))
def test_markets_of_very_different_scales_keep_their_own(seed):
    rng = np.random.default_rng(seed)
    sds = np.geomspace(0.01, 100, 30)
    markets = sds[:, None] * rng.normal(size=(30, 20))
    assert np.all(abs(np.log(shrunk(markets) / (NORMAL * sds))) < 0.7)


@pytest.mark.parametrize("count", [1, 3, 50])
def test_a_price_in_the_wrong_unit_does_not_set_a_scale(count):
    markets = np.random.default_rng(count).normal(100, 1, size=(count, 15))
    markets[0, 0] *= 100
    assert max(each.high for each in estimate_scales(list(markets))) < 2 * NORMAL


def test_the_estimates_follow_the_unit_of_prices_and_ignore_their_order():
    markets = np.random.default_rng(0).lognormal(size=(8, 12))
    assert shrunk(3 + 100 * markets[:, ::-1]) == pytest.approx(100 * shrunk(markets))
