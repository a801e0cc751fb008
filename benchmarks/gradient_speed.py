"""Value and gradient on the 2013 design against JAX, one core each, at posterior draws."""

import os

import numpy as np

import bayessearch as bs
from benchmarks.common import seconds_a_call


def posterior_points(compiled, count=100):
    import nutpie

    from bayessearch._compat import low_rank_adaptation

    trace = nutpie.sample(
        compiled.for_nutpie(compiled.whitening(compiled.modes(1))),
        draws=count,
        tune=200,
        chains=1,
        seed=1,
        maxdepth=6,
        **low_rank_adaptation(),
        progress_bar=False,
    )
    return [point.copy() for point in trace.posterior["point"].values[0]]


def main():
    if hasattr(os, "sched_setaffinity"):  # before JAX sizes its thread pool
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    from bayessearch.inference.compiled import CompiledModel
    from benchmarks.jax_model import log_density

    model = bs.NonsequentialSearch(bs.nonsequential.simulate(seed=1)[0])
    compiled = CompiledModel(model.build())
    points = posterior_points(compiled)
    theirs = jax.jit(jax.value_and_grad(log_density(model)))
    gap = np.max([np.abs(compiled.logp_and_gradient(x)[1] - theirs(x)[1]).max() for x in points])
    assert gap < 1e-5, f"the two models' gradients differ by {gap}"
    ours, other = seconds_a_call(
        [compiled.logp_and_gradient, lambda x: jax.block_until_ready(theirs(x))], points
    )
    print(
        f"bayessearch {1e6 * ours:.0f} us, JAX {1e6 * other:.0f} us: {other / ours:.1f} times "
        "faster"
    )
    print(f"largest difference between the gradients: {gap:.1e}")


if __name__ == "__main__":
    main()
