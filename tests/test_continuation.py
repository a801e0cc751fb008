import numpy as np
import pytest

from bayessearch.numerics.continuation import follow


def test_markets_move_to_a_stable_equilibrium_unless_already_at_rest():
    starts = np.array([1e-10, 0.01, -0.01, 3.0])
    found, collapsed = follow(lambda x, _: x - x**3, starts, np.ones(4, bool))
    assert found == pytest.approx([0, 1, -1, 1], abs=1e-6)
    assert not collapsed.any()
