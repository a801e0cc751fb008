"""The error of h, the density of firms' costs: the posterior mean against each kernel estimator."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayessearch as bs
from bayessearch.private_cost import simulate, two_step
from bayessearch.results.curves import band
from benchmarks.common import new_seed, run_study, sample_quietly, show, study_flags

# The second density peaks a quarter of the way up its support, and falls to a tenth of that.
COSTS = {"paper": stats.uniform(0, 1), "skewed": stats.truncnorm(-5 / 7, 15 / 7, 1.25, 0.35)}
PLACES = (np.arange(100) + 0.5) / 100
KERNELS = [f"estimator {number}" for number in (1, 2, 3, 4)]


def one_replication(law, rng):
    data, _ = simulate(firm_cost=law, seed=new_seed(rng))
    costs = law.support()[0] + PLACES
    true, estimate = law.pdf(costs), two_step(data)
    fit = sample_quietly(bs.PrivateCostSearch(data), rng, chains=1, draws=300, tune=200)
    draws = fit.firm_cost_pdf(costs).data[0]
    errors, (low, high) = (draws.mean(axis=0) - true) ** 2, band(draws)
    return {
        **{
            name: np.mean((estimate.firm_cost_pdf(costs, estimator=number).data - true) ** 2)
            for number, name in enumerate(KERNELS, 1)
        },
        "posterior": errors.mean(),
        "from the lowest tenth": errors[PLACES < 0.1].sum() / PLACES.size,
        "coverage": np.mean((low <= true) & (true <= high)),
    }


if __name__ == "__main__":
    flags, table = study_flags(__doc__, 30).parse_args(), {}
    for name, law in COSTS.items():
        rows = run_study(f"private-cost-error-{name}", partial(one_replication, law), flags)
        best = rows[rows[KERNELS].mean().idxmin()]
        ratio = rows["posterior"].mean() / best.mean()
        error = (rows["posterior"] - ratio * best).sem() / best.mean()
        table[name] = {**rows.mean(), "ratio to the best": ratio, "its error": error}
    show(pd.DataFrame(table))
