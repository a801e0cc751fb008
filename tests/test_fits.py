"""The sampler itself on each model, and whether the stored draws are what it gives."""

import numpy as np
import pytest

import bayessearch as bs
from bayessearch.registry import MODELS
from bayessearch.sampling.compiled import CompiledModel
from tests import designs, stored
from tests.gradients import model_gradient_error
from tests.monte_carlo import assert_chains_agree


@pytest.mark.sampled
@pytest.mark.parametrize("name", list(MODELS.built_in))
def test_a_short_compiled_fit(name):
    model = designs.MODELS[name]()
    with pytest.warns(bs.ConvergenceWarning):
        fit = model.sample(draws=20, tune=40, chains=2, seed=1, progress=False)
    table = fit.summary()
    assert np.isfinite(table["mean"]).all() and (table["sd"] > 0).mean() > 0.9
    compiled = CompiledModel(model.graph, relaxed=True)
    errors = [model_gradient_error(compiled, seed, step=1e-4) for seed in range(6)]
    assert np.mean(errors) < 1e-2  # its solvers stop early
    # An Op that the tape lacks would run in Python, and hold its lock against the other chains.
    assert not compiled._tape.pauses


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*MODELS.built_in, "towns", "panel", "stahl"])
def test_a_default_fit_converges_to_the_stored_draws(name):
    """So what other tests find in those, such as the truth, holds for today's sampler too."""
    old = stored.fit(name)
    new = old.model.sample(seed=2, progress=False)
    assert new.converged
    if hasattr(old, "identified_range"):  # so that both give G at the same costs
        new = new.model.make_fit(new.draws, new.stats, new.run)
        new.identified_range = old.identified_range
    assert_chains_agree(new.quantities, old.quantities)


@pytest.mark.slow
def test_pymc_s_sampler_agrees_and_keeps_every_chain():
    usual = stored.fit("stahl")
    own = usual.model.sample(sampler="pymc", chains=3, seed=2, progress=False)
    assert own.converged and own.draws.sizes["chain"] == 3
    assert_chains_agree(own.quantities, usual.quantities)
