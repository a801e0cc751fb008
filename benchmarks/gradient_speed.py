"""Value and gradient on the 2013 design against JAX, one core each, at posterior draws.

Ours is timed as the sampler compiles it, and as `pymc.Model.logp_dlogp_function` does. All three
solve the equilibrium in full precision.
"""

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.sampling.compiled import CompiledModel
from benchmarks.common import WithSampledEnds, pin_to_core, seconds_a_call, show


def times(model):
    import jax

    from benchmarks.jax_model import log_density

    fit = model.sample(draws=100, tune=200, chains=1, seed=1, progress=False)
    ours = CompiledModel(model.graph)
    points = ours.points_of(fit.draws)[0]
    through_pymc = model.build().logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    through_pymc.set_extra_values({})
    theirs = jax.jit(jax.value_and_grad(log_density(model)))
    gap = max(
        np.abs([ours(x)[1], through_pymc(x)[1]] - np.array(theirs(x)[1])).max() for x in points
    )
    assert gap < 1e-5, f"the gradients differ by {gap}"
    sampler_s, pymc_s, jax_s = seconds_a_call(
        [ours, through_pymc, lambda x: jax.block_until_ready(theirs(x))], points
    )
    return {
        "JAX, microseconds": 1e6 * jax_s,
        "times faster, in the sampler": jax_s / sampler_s,
        "times faster, through PyMC": jax_s / pymc_s,
        "gap between gradients": gap,
    }


if __name__ == "__main__":
    pin_to_core(0)
    data = bs.nonsequential.simulate(seed=1)[0]
    models = {name: WithSampledEnds(data, price_error=name) for name in ("heaped", "exact")}
    show(pd.DataFrame({name: times(model) for name, model in models.items()}))
