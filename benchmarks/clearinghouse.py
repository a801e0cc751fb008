"""The clearinghouse model at the paper's size: convergence, coverage, and error against its
estimators.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.clearinghouse import naive, simulate, two_step
from benchmarks.common import (
    convergence_row,
    new_seed,
    run_study,
    sample_quietly,
    show,
    study_flags,
)

QUANTITIES = ["valuation", "marginal cost", "shopper share", "mean number of firms"]


def one_replication(sampling, rng):
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    data, truth = simulate(seed=new_seed(rng))
    fit = sample_quietly(bs.Clearinghouse(data, click_fee=0.2, max_firms=15), rng, **sampling)
    estimates = [
        estimator(data, click_fee=0.2, seed=new_seed(rng)) for estimator in (two_step, naive)
    ]
    table = bs.compare(fit, *estimates, truth).set_index("quantity").loc[QUANTITIES]
    row = {
        name: (table[name] - table["truth"]).tolist() for name in ("posterior", "two-step", "naive")
    }
    row["covers"] = (
        (table["lower_95"] <= table["truth"]) & (table["truth"] <= table["upper_95"])
    ).tolist()
    return {**row, **convergence_row(fit), "min ess": fit.diagnostics().min_ess}


if __name__ == "__main__":
    parser = study_flags(__doc__, 20)
    parser.add_argument(
        "--short", action="store_true", help="2 chains of 500 draws, not the defaults"
    )
    flags = parser.parse_args()
    sampling = {"chains": 2, "draws": 500, "tune": 300} if flags.short else {}
    rows = run_study(
        f"clearinghouse{'-short' * flags.short}", partial(one_replication, sampling), flags
    )
    table = {"coverage": np.stack(rows["covers"]).mean(axis=0)}
    for name in ("posterior", "two-step", "naive"):
        errors = np.stack(rows[name])
        table.update(
            {f"{name} bias": errors.mean(axis=0), f"{name} RMSE": np.sqrt((errors**2).mean(axis=0))}
        )
    show(pd.DataFrame(table, QUANTITIES).T)
    show(rows.select_dtypes(["number", "bool"]).astype(float).agg(["min", "mean", "max"]))
