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
    ours = {
        "posterior": np.mean((draws.mean(axis=0) - true) ** 2),
        "coverage": np.mean((low <= true) & (true <= high)),
    }
    if flags.without_snp:
        return ours
    # SNP has no model of stray prices, so it is spared the far ones.
    snp = bs.nonsequential.snp(
        data,
        firms=design.firms,
        outliers="keep" if prices == "tidy" else "drop",
        seed=new_seed(rng),
    )
    return ours | {
        "SNP": np.mean((snp.search_cost_cdf(costs).data - true) ** 2),
        "SNP converged": bool(snp.converged),
    }


def summarise(rows):
    ours = rows["posterior"]
    alone = {
        "posterior ISE": ours.mean(),
        "coverage": rows["coverage"].mean(),
        "error of coverage": rows["coverage"].sem(),
    }
    if "SNP" not in rows:
        return alone
    theirs = rows["SNP"]
    ratio = ours.mean() / theirs.mean()
    return alone | {
        "SNP ISE": theirs.mean(),
        "ratio": ratio,
        "its error": (ours - ratio * theirs).sem() / theirs.mean(),
        "median ratio": (ours / theirs).median(),
        "wins": (ours < theirs).mean(),
        "SNP converged": rows["SNP converged"].mean(),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 20)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--prices", nargs="+", choices=PRICES, default=PRICES)
    parser.add_argument("--without-snp", action="store_true")
    flags = parser.parse_args()
    table = {}
    for prices in flags.prices:
        for name in DESIGNS:
            task = partial(one_replication, name, prices, flags)
            study = f"accuracy-{name}-{prices}-{flags.draws}{'-alone' * flags.without_snp}"
            rows = run_study(study, task, flags)
            table[prices, name] = summarise(rows)
    show(pd.DataFrame(table).T)
