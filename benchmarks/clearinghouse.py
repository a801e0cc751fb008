"""The clearinghouse model at the paper's size: coverage, and error against its estimators."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.clearinghouse import mle, naive, simulate, two_step
from bayessearch.clearinghouse.quantities import FULL_COST, MEAN_FIRMS
from benchmarks.common import new_seed, run_study, sample_briefly, show, study_flags

# Marginal cost alone is not identified. It is there to show what the prior makes of it.
QUANTITIES = ["valuation", FULL_COST, "shopper share", MEAN_FIRMS, "marginal cost"]
CLICK_FEE, CONVERSION, OTHER_CONVERSIONS = 0.2, 0.076, (0.02, 0.005)
RIVALS = {
    "MLE": (mle, {"max_firms": 15}),
    "two-step": (two_step, {"max_firms": 15, "pool_at": "auto"}),
    "two-step, as published": (two_step, {"valuation": "likelihood"}),
    "naive": (naive, {}),
}


def one_replication(draws, rng):
    warnings.simplefilter("ignore", UserWarning)
    data, truth = simulate(conversion=CONVERSION, click_fee=CLICK_FEE, seed=new_seed(rng))
    fit = sample_briefly(bs.Clearinghouse(data, click_fee=CLICK_FEE, max_firms=15), rng, draws)
    table = bs.compare(fit, truth).set_index("quantity").loc[QUANTITIES]
    true = table["truth"]
    row = {
        "covers": ((table["lower_95"] <= true) & (true <= table["upper_95"])).tolist(),
        "posterior": (table["posterior"] - true).tolist(),
    }
    for name, (estimator, options) in RIVALS.items():
        found = estimator(data, click_fee=CLICK_FEE, seed=new_seed(rng), **options)
        row[name] = [found.values_at(each, [""])[0] - true[each] for each in QUANTITIES]
        row[f"{name} converged"] = bool(found.converged)
    return row


if __name__ == "__main__":
    flags = study_flags(__doc__, 20, draws=200).parse_args()
    rows = run_study(f"clearinghouse-{flags.draws}", partial(one_replication, flags.draws), flags)
    table = {("posterior", "coverage"): np.stack(rows["covers"]).mean(axis=0)}
    for name in ("posterior", *RIVALS):
        errors = pd.DataFrame(np.stack(rows[name]))
        table[name, "RMSE"] = rmse = np.sqrt((errors**2).mean()).to_numpy()
        table[name, "its error"] = (errors**2).sem().to_numpy() / (2 * rmse)
        table[name, "median"] = errors.abs().median().to_numpy()
    show(pd.DataFrame(table, QUANTITIES).T)
    show(rows.filter(like="converged").sum().to_frame("runs"))
    # With the identified quantities held, another conversion rate gives the same data and fits.
    errors = np.stack(rows["posterior"])[:, QUANTITIES.index("marginal cost")]
    for rate in OTHER_CONVERSIONS:
        rmse = np.sqrt(np.mean((errors + CLICK_FEE / rate - CLICK_FEE / CONVERSION) ** 2))
        print(
            f"At a true conversion rate of {rate}, the posterior's marginal cost errs by {rmse:.3g}"
        )
