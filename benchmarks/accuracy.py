"""The posterior for G against SNP on four designs, with tidy, rounded and heaped prices."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from benchmarks.common import (
    against,
    band_coverage,
    new_seed,
    run_study,
    sample_briefly,
    show,
    study_flags,
)
from benchmarks.designs import DESIGNS, PRICES, costs_between_cutoffs


def one_replication(name, prices, flags, rng):
    warnings.simplefilter("ignore", UserWarning)
    design = DESIGNS[name]
    data, truth = design.simulate(new_seed(rng), prices)
    costs = costs_between_cutoffs(truth)
    true = design.search_cost.cdf(costs)
    model = bs.NonsequentialSearch(data, firms=design.firms)
    fit = sample_briefly(model, rng, flags.draws)
    draws = fit.search_cost_cdf(costs).data.reshape(-1, costs.size)
    ours = {
        "posterior": np.mean((draws.mean(axis=0) - true) ** 2),
        "coverage": band_coverage(draws, true),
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
        "its median": ours.median(),
        "coverage": rows["coverage"].mean(),
        "error of coverage": rows["coverage"].sem(),
    }
    if "SNP" not in rows:
        return alone
    return alone | against(ours, rows["SNP"]) | {"SNP converged": rows["SNP converged"].mean()}


if __name__ == "__main__":
    parser = study_flags(__doc__, 16, draws=200)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--prices", nargs="+", choices=PRICES, default=["tidy"])
    parser.add_argument("--without-snp", action="store_true")
    flags = parser.parse_args()
    table = {}
    for prices in flags.prices:
        for name in flags.designs:
            task = partial(one_replication, name, prices, flags)
            study = f"accuracy-{name}-{prices}-{flags.draws}"
            study += "-alone" * flags.without_snp
            rows = run_study(study, task, flags)
            table[prices, name] = summarise(rows)
    show(pd.DataFrame(table).T)
