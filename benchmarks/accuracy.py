"""The posterior for G against SNP on four designs, with tidy, rounded and heaped prices."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.results.curves import band
from benchmarks.common import new_seed, run_study, sample_quietly, show, study_flags
from benchmarks.designs import DESIGNS, PRICES

LEVELS = np.linspace(0, 1, 200)


def one_replication(name, prices, flags, rng):
    warnings.simplefilter("ignore", UserWarning)
    design = DESIGNS[name]
    data, truth = design.simulate(new_seed(rng), prices)
    cutoffs = np.concatenate([each.cutoffs for each in truth.equilibria.values()])
    costs = cutoffs.min() + np.ptp(cutoffs) * LEVELS
    true = design.search_cost.cdf(costs)
    fit = sample_quietly(
        bs.NonsequentialSearch(data, firms=design.firms), rng, chains=1, draws=flags.draws, tune=200
    )
    draws = fit.search_cost_cdf(costs).data[0]
    low, high = band(draws)
    # SNP has no model of stray prices, so it is spared the far ones.
    snp = bs.nonsequential.snp(
        data,
        firms=design.firms,
        outliers="keep" if prices == "tidy" else "drop",
        seed=new_seed(rng),
    )
    return {
        "posterior": np.mean((draws.mean(axis=0) - true) ** 2),
        "SNP": np.mean((snp.search_cost_cdf(costs).data - true) ** 2),
        "SNP converged": bool(snp.converged),
        "coverage": np.mean((low <= true) & (true <= high)),
        "bias": (draws.mean(axis=0) - true)[::33].tolist(),
    }


def summarise(rows):
    ours, theirs = rows["posterior"], rows["SNP"]
    ratio = ours.mean() / theirs.mean()
    return {
        "posterior ISE": ours.mean(),
        "SNP ISE": theirs.mean(),
        "ratio": ratio,
        "its error": (ours - ratio * theirs).sem() / theirs.mean(),
        "median ratio": (ours / theirs).median(),
        "wins": (ours < theirs).mean(),
        "coverage": rows["coverage"].mean(),
        "error of coverage": rows["coverage"].sem(),
        "SNP converged": rows["SNP converged"].mean(),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 20)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--prices", nargs="+", choices=PRICES, default=PRICES)
    flags = parser.parse_args()
    table = {}
    for prices in flags.prices:
        for name in DESIGNS:
            task = partial(one_replication, name, prices, flags)
            rows = run_study(f"accuracy-{name}-{prices}-{flags.draws}", task, flags)
            table[prices, name] = summarise(rows)
    show(pd.DataFrame(table).T)
