"""Coverage of G's 95% band on the 2013 design, at the costs of the supplement's Table 2."""

from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from benchmarks.common import new_seed, run_study, sample_quietly, show, study_flags
from benchmarks.supplement import TABLE_2


def one_replication(draws, rng):
    data, truth = bs.nonsequential.simulate(seed=new_seed(rng))
    fit = sample_quietly(bs.NonsequentialSearch(data), rng, chains=1, draws=draws, tune=200)
    band, true = fit.search_cost_band(TABLE_2), truth.search_cost_cdf(TABLE_2).data
    return {
        "covers": ((band["lower_95"] <= true) & (true <= band["upper_95"])).tolist(),
        "width": (band["upper_95"] - band["lower_95"]).tolist(),
        "bias": (band["mean"] - true).tolist(),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 50)
    parser.add_argument("--draws", type=int, default=800)
    flags = parser.parse_args()
    rows = run_study(f"coverage-{flags.draws}", partial(one_replication, flags.draws), flags)
    show(pd.DataFrame({name: np.mean(rows[name].tolist(), axis=0) for name in rows}, TABLE_2).T)
