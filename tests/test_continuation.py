import numpy as np
import pytest

from bayessearch.numerics.continuation import follow

EVERY = np.ones(3, bool)
ZEROS = np.array([-1.0, 0.0, 1.0])
# The cubic's outer zeros are stable. The lower two meet once it is lifted by this much.
FOLD = 2 / 27**0.5


def cubic(lift):
    return lambda x, _: x - x**3 + lift


def test_without_an_old_pull_markets_move_to_a_stable_equilibrium():
    found = follow(None, cubic(0), np.array([0.01, -0.01, 3.0]), EVERY)
    assert found.position == pytest.approx([1, -1, 1], abs=1e-6)
    assert not found.collapsed.any()


@pytest.mark.parametrize("lift", [1e-7, -1e-5, 0.1, -0.3, 0.95 * FOLD])
def test_each_equilibrium_is_followed_while_it_exists(lift):
    found = follow(cubic(0), cubic(lift), ZEROS, EVERY)
    assert found.position == pytest.approx(np.sort(np.roots([-1, 0, 1, lift]).real), abs=1e-8)
    assert not found.jumped.any() and found.unstable.tolist() == [False, True, False]


@pytest.mark.parametrize("lift", [1.1 * FOLD, 3.0])
def test_markets_whose_equilibrium_vanishes_jump_to_the_stable_one(lift):
    found = follow(cubic(0), cubic(lift), ZEROS, EVERY)
    assert found.position == pytest.approx([np.roots([-1, 0, 1, lift]).real.max()] * 3, abs=1e-8)
    assert found.jumped.tolist() == [True, True, False]
