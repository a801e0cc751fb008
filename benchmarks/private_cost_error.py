"""The error of h, the density of firms' costs: the posterior mean against each kernel estimator."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayessearch as bs
from bayessearch.private_cost import simulate, two_step
from benchmarks.common import (
    against,
    band_coverage,
    new_seed,
    run_study,
    sample_briefly,
    show,
    study_flags,
)

# The second density peaks a quarter of the way up its support, and falls to a tenth of that.
COSTS = {"paper": stats.uniform(0, 1), "skewed": stats.truncnorm(-5 / 7, 15 / 7, 1.25, 0.35)}
PLACES = (np.arange(100) + 0.5) / 100
# Multiples of Silverman's rule, for prices and for costs. The first pair is the default.
BANDWIDTHS = list(product((1, 0.5, 2), (1, 0.5, 2, 3, 5, 8, 12)))


def one_replication(law, length, rng):
    data, _ = simulate(firm_cost=law, seed=new_seed(rng))
    costs = law.support()[0] + PLACES
    true, kernels = law.pdf(costs), {}
    for first, second in BANDWIDTHS:
        estimate = two_step(data, bandwidth=first, cost_bandwidth=second)
        for number in (1, 2, 3, 4):
            gaps = estimate.firm_cost_pdf(costs, estimator=number).data - true
            kernels[f"estimator {number}, {first}, {second}"] = np.mean(gaps**2)
    fit = sample_briefly(bs.PrivateCostSearch(data), rng, length)
    draws = fit.firm_cost_pdf(costs).data.reshape(-1, costs.size)
    errors = (draws.mean(axis=0) - true) ** 2
    return {
        **kernels,
        "posterior": errors.mean(),
        "from the lowest tenth": errors[PLACES < 0.1].sum() / PLACES.size,
        "coverage": band_coverage(draws, true),
    }


if __name__ == "__main__":
    flags, table = study_flags(__doc__, 20, draws=300).parse_args(), {}
    for name, law in COSTS.items():
        task = partial(one_replication, law, flags.draws)
        rows = run_study(f"private-cost-error-{name}-{flags.draws}", task, flags)
        own = rows.drop(columns=rows.filter(like="estimator").columns)
        table[name] = {**own.mean(), "posterior's median": own["posterior"].median()}
        for number in (1, 2, 3, 4):
            means = rows.filter(like=f"estimator {number}").mean()
            print(f"{name}: {means.iloc[0]:.3f} by default, {means.min():.3f} at {means.idxmin()}")
        best = rows[rows.filter(like="estimator").mean().idxmin()]
        table[name] |= against(rows["posterior"], best)
    show(pd.DataFrame(table))
