"""Jumps between modes that differ by a swap."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.target import Run, Swaps, Target

pytestmark = pytest.mark.slow

WEIGHTS, SDS = np.array([0.2, 0.5, 0.3]), np.array([0.1, 0.12, 0.08])


def test_modes_that_no_start_finds_get_their_weights():
    """In mode k, entry k of the scores is high, and the level is k."""
    with pm.Model() as graph:
        scores, level = pm.Flat("scores", shape=3), pm.Flat("level")
        each = pm.logp(pm.Normal.dist(5 * np.eye(3), 0.3), scores).sum(axis=1)
        each += pm.logp(pm.Normal.dist(np.arange(3), SDS), level)
        pm.Potential("modes", pt.logsumexp(np.log(WEIGHTS) + each))
    target = Target(graph, starts=2, initial={"scores": np.array([5.0, 0, 0])})

    def shares(target):
        with start_chains(target, Run(1500, 1500, 200, 2, 1, 0.85, 7, "hmc", 1), False) as running:
            running.draw_until(1500, "")
            mode = running.results()[0]["scores"].data.argmax(axis=-1)
        return np.array([np.bincount(chain, minlength=3) / chain.size for chain in mode])

    assert (shares(target)[:, 0] == 1).all()
    swaps = Swaps("scores", np.eye(3)[[[1, 0, 2], [0, 2, 1]]])
    assert shares(replace(target, swaps=swaps)) == pytest.approx(np.tile(WEIGHTS, (2, 1)), abs=0.06)
