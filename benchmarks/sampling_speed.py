"""Effective draws a second on the 2013 design, against NumPyro's NUTS on the JAX version.

Each side runs one chain a core and is timed from the model to the draws, with its compilation.
Ours reads its compile caches if they are filled. To compile anew, point NUMBA_CACHE_DIR and
PyTensor's base_compiledir at empty folders.
"""

import argparse
import time
import warnings

import joblib
import numpy as np
import xarray as xr

import bayessearch as bs
from bayessearch._compat import arviz
from bayessearch.sampling.compiled import CompiledModel
from benchmarks.common import WithSampledEnds, pin_to_core
from benchmarks.supplement import TABLE_2

CHAINS = 2


def numpyro_chain(model, size, draws, seed):
    pin_to_core(seed)
    import jax
    import numpyro

    from benchmarks.jax_model import log_density

    logp = log_density(model)
    # A dense metric suits this posterior better than NumPyro's default, the diagonal one.
    kernel = numpyro.infer.NUTS(
        potential_fn=lambda point: -logp(point),
        dense_mass=True,
        target_accept_prob=0.85,
        max_tree_depth=7,
    )
    # The progress bar makes each draw its own call. As one compiled loop, a run fills 24 GB.
    sampler = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=draws, progress_bar=True)
    start = np.random.default_rng(seed).uniform(-0.5, 0.5, size)
    sampler.run(jax.random.PRNGKey(seed), init_params=start, extra_fields=["num_steps"])
    return np.asarray(sampler.get_samples()), float(sampler.get_extra_fields()["num_steps"].mean())


def numpyro_points(model, size, flags):
    chain = joblib.delayed(numpyro_chain)
    points, steps = zip(
        *joblib.Parallel(CHAINS)(
            chain(model, size, flags.draws, CHAINS * flags.seed + i) for i in range(CHAINS)
        ),
        strict=True,
    )
    return np.array(points), np.mean(steps)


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
    model = WithSampledEnds(bs.nonsequential.simulate(seed=1)[0])

    started = time.perf_counter()
    fit = model.sample(draws=flags.draws, chains=CHAINS, seed=flags.seed, progress=False)
    seconds = time.perf_counter() - started
    ours = rates("bayessearch", model, fit.draws, seconds, fit.stats["n_steps"].mean().item())

    compiled, started = CompiledModel(model.graph), time.perf_counter()
    points, steps = numpyro_points(model, compiled.start.size, flags)
    seconds = time.perf_counter() - started
    theirs = rates("NumPyro", model, model.complete(compiled.draws_at(points)), seconds, steps)
    print("Ratio for the smallest and the median ESS: {:.1f} and {:.1f}".format(*ours / theirs))
