from dataclasses import replace

import numpy as np
import pytest

import bayessearch as bs
from bayessearch.clearinghouse import naive, simulate, two_step
from bayessearch.clearinghouse.frequentist.first_step import Instrument

STRONG = {"dates": 20_000, "firms": [2, 3], "loyals": 200, "click_fee": 0, "listing_fee": 120}


def read(frame):
    return bs.read_prices(frame, price="price", period="period")


def p_values(data):
    found = two_step(data, max_firms=3, starts=1)
    again = found.bootstrap(12, seed=1, workers=1, progress=False)
    return found.specification_tests(again)["p_value"].tolist()


def test_the_model_passes_and_prices_that_say_nothing_of_firms_fail_the_rank_condition():
    data = simulate(**STRONG, seed=1)[0]
    first, second, listings = p_values(data)
    assert max(first, second) < 0.05 < listings
    shuffled = np.random.default_rng(0).permutation(data.frame["price"])
    assert p_values(read(data.frame.assign(price=shuffled)))[0] > 0.05


def test_the_tests_need_this_estimates_bootstrap_and_enough_of_it():
    found = two_step(simulate(dates=600, firms=[2, 3, 4], seed=2)[0], click_fee=0.2, starts=1)
    with pytest.raises(bs.InputError, match="this estimate's bootstrap"):
        found.specification_tests(None)
    with pytest.raises(bs.InputError, match="at least 5 replications"):
        found.specification_tests(found.bootstrap(2, seed=0, workers=1, progress=False))


def test_an_instrument_is_the_price_of_lowest_rank_and_ties_are_drawn():
    rng, counts = np.random.default_rng(0), np.array([3, 2, 2])
    chosen = {
        tuple(Instrument(np.array([5, 1, 2, 0, 3, 4, 4])).rows(counts, rng)) for _ in range(30)
    }
    assert chosen == {(1, 3, 5), (1, 3, 6)}


def test_a_chosen_instrument_and_its_levels_make_the_first_step():
    data = simulate(**STRONG, seed=1)[0]
    frame = data.frame.assign(slot=np.random.default_rng(0).random(len(data)))
    data, options = read(frame), {"max_firms": 3, "starts": 1, "instrument": "slot"}
    one, other = (two_step(data, **options, instrument_levels=[0.3], seed=s) for s in (1, 2))
    assert one.first_step.joint == pytest.approx(other.first_step.joint)
    assert one.first_step.joint.sum(axis=0) == pytest.approx([0.3, 0.7], abs=0.002)
    again = one.resampled(np.random.default_rng(0)).sample
    assert set(zip(again.prices, again.instrument.rank, strict=True)) <= set(
        zip(frame.price, frame.slot, strict=True)
    )
    for levels, words in (([0.2, 0.6], "needs 1 level"), ([30], "between 0 and 1")):
        with pytest.raises(bs.InputError, match=words):
            two_step(data, **options, instrument_levels=levels)
    with pytest.raises(bs.InputError, match="'slot' has no number"):
        two_step(read(frame.assign(slot=frame.slot.where(frame.slot > 0.1))), **options)


def test_one_level_gives_the_papers_others():
    data, truth = simulate(dates=100, seed=1)
    found = replace(naive(data, click_fee=0.2, starts=1), primitives=truth.primitives)
    expected = {"shoppers": 12.75, "loyals": 25.84, "listing fee": 4.82}
    assert found.levels(listing_fee=4.82) == pytest.approx(expected)
    with pytest.raises(bs.InputError, match="Give one of"):
        found.levels()
