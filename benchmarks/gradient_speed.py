"""Value and gradient on the 2013 design against JAX, one core each, at posterior draws.

Ours is timed as the sampler compiles it, and as `pymc.Model.logp_dlogp_function` does. All three
solve the equilibrium in full precision.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.target import Run
from benchmarks.common import pin_to_core, seconds_a_call, show, with_sampled_ends


def times(model):
    import jax

    from benchmarks.jax_model import log_density

    target = replace(model.target(), coordinates=None)  # JAX has PyMC's
    run = Run(100, 100, 200, 1, 1, 0.85, 7, "hmc", 1)
    with start_chains(target, run, progress=False) as sampler:
        sampler.draw_until(run.draws, "")
    points, ours = [point for point, _ in sampler.traces[0].rows], CompiledModel(target).at
    through_pymc = model.build().logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    through_pymc.set_extra_values({})
    theirs = jax.jit(jax.value_and_grad(log_density(model)))
    gap = max(
        np.abs([ours(x).gradient, through_pymc(x)[1]] - np.array(theirs(x)[1])).max()
        for x in points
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
    models = {name: with_sampled_ends(data, price_error=name) for name in ("heaped", "exact")}
    show(pd.DataFrame({name: times(model) for name, model in models.items()}))
