"""Value and gradient of each default model, against the same model without hand-coded Ops."""

import numpy as np
from threadpoolctl import threadpool_limits

import bayessearch as bs
from bayessearch.sampling.climbing import climb
from bayessearch.sampling.compiled import CompiledModel
from bayessearch.sampling.target import Target
from benchmarks.common import seconds_a_call
from benchmarks.plain_pytensor import without_ops
from benchmarks.scaling import clearinghouse, dynamic, markets

if __name__ == "__main__":
    private = bs.PrivateCostSearch(bs.private_cost.simulate(seed=1)[0])
    for model in (markets(1), private, clearinghouse(1), dynamic(1)):
        ours = CompiledModel(model.target())
        binned = model.name in ("private-cost", "clearinghouse")
        plain = CompiledModel(Target(without_ops(model.build(), binned)))
        mode = climb(ours, np.random.default_rng(1)).point
        points = mode + np.random.default_rng(1).normal(0, 0.05, (10, mode.size))
        both = [ours.at, plain.at]
        gradients = np.array([[each(point).gradient for point in points] for each in both])
        gap = np.abs(gradients[0] - gradients[1]).max() / np.abs(gradients[0]).max()
        with threadpool_limits(1):
            fast, slow = seconds_a_call(both, points)
        print(
            f"{model.name}: {1e6 * fast:.0f} us, {slow / fast:.1f} times faster; the gradients "
            f"differ by {gap:.0e}",
            flush=True,
        )
