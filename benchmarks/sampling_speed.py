"""Effective draws a second on the 2013 design, against NumPyro's NUTS on the JAX version.

Each side runs one chain a core and is timed from the model to the draws, with its compilation.
Ours reads its compile cache, which `startup` measures.
"""

import argparse
import time
import warnings

import numpy as np
import xarray as xr

import bayessearch as bs
from bayessearch._compat import arviz
from bayessearch.inference.compiled import CompiledModel
from benchmarks.supplement import TABLE_2

CHAINS = 2


def numpyro_points(model, size, flags):
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    import jax

    from benchmarks.jax_model import log_density

    logp = log_density(model)
    # A dense metric suits this posterior better than NumPyro's default, the diagonal one.
    kernel = numpyro.infer.NUTS(
        potential_fn=lambda point: -logp(point),
        dense_mass=True,
        target_accept_prob=0.85,
        max_tree_depth=7,
    )
    sampler = numpyro.infer.MCMC(
        kernel, num_warmup=500, num_samples=flags.draws, num_chains=CHAINS, progress_bar=False
    )
    starts = np.random.default_rng(flags.seed).uniform(-0.5, 0.5, (CHAINS, size))
    sampler.run(jax.random.PRNGKey(flags.seed), init_params=starts, extra_fields=["num_steps"])
    steps = float(sampler.get_extra_fields()["num_steps"].mean())
    return np.asarray(sampler.get_samples(group_by_chain=True)), steps


def rates(label, model, draws, seconds, steps):
    cdf = model.search_cost.curves(draws, "search_cost", TABLE_2)[0]
    ess = arviz().ess(xr.Dataset({"G": (("chain", "draw", "cost"), cdf)}))["G"].data
    print(f"{label}: {seconds:.0f} s, {steps:.0f} steps a draw, bulk ESS of G {ess.round()}")
    return np.array([ess.min(), np.median(ess)]) / seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    model = bs.NonsequentialSearch(bs.nonsequential.simulate(seed=1)[0])

    started = time.perf_counter()
    fit = model.sample(draws=flags.draws, chains=CHAINS, seed=flags.seed, progress=False)
    seconds = time.perf_counter() - started
    ours = rates("bayessearch", model, fit._draws, seconds, fit._stats["n_steps"].mean().item())

    compiled, started = CompiledModel(model.build()), time.perf_counter()
    points, steps = numpyro_points(model, compiled.start.size, flags)
    seconds = time.perf_counter() - started
    theirs = rates("NumPyro", model, compiled.variables(points, model._sampled()), seconds, steps)
    print("Ratio for the smallest and the median ESS: {:.1f} and {:.1f}".format(*ours / theirs))
