"""Error and coverage at the quartiles of H, on panels with a decreasing, time-varying policy."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import bayessearch as bs
from bayessearch.dynamic import bounds, nls, simulate
from bayessearch.dynamic.simulation import example_population
from bayessearch.results.curves import band
from benchmarks.common import (
    convergence_row,
    new_seed,
    run_study,
    sample_quietly,
    show,
    study_flags,
)

LEVELS = np.array([0.25, 0.5, 0.75])
COSTS = [
    brentq(lambda c, level=level: example_population.cdf(c) - level, 0, 100) for level in LEVELS
]


def one_replication(flags, rng):
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    data, _ = simulate(periods=flags.periods, seed=new_seed(rng))
    envelope = bounds(data, firms=15, monotone=True, seed=new_seed(rng))
    parametric = nls(envelope, seed=new_seed(rng))
    # One resampling of the periods serves all three estimators.
    again = parametric.bootstrap(flags.bootstraps, seed=new_seed(rng), workers=1, progress=False)
    estimators = {
        "static": lambda each: each.bounds.static,
        "envelope average": lambda each: each.bounds,
        "NLS": lambda each: each,
    }
    found = {}
    for name, pick in estimators.items():
        centre = pick(parametric).search_cost_cdf(COSTS).data
        reach = 1.96 * np.nanstd(
            [pick(each).search_cost_cdf(COSTS).data for each in again.replicates], axis=0, ddof=1
        )
        found[name] = centre, centre - reach, centre + reach
    fit = sample_quietly(bs.DynamicSearch(data, firms=15, policy="decreasing"), rng)
    draws = fit.search_cost_cdf(COSTS).data.reshape(-1, 3)
    found["posterior"] = draws.mean(axis=0), *band(draws)
    return {
        **{name: np.array(values).tolist() for name, values in found.items()},
        **convergence_row(fit),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 20)
    for flag, default in (("--periods", 30), ("--bootstraps", 20)):
        parser.add_argument(flag, type=int, default=default)
    flags = parser.parse_args()
    rows = run_study(
        f"dynamic-{flags.periods}-{flags.bootstraps}",
        partial(one_replication, flags),
        flags,
    )
    table = {}
    for name in ("static", "envelope average", "NLS", "posterior"):
        centre, low, high = np.stack(rows[name]).transpose(1, 0, 2)
        table[name, "bias"] = (centre - LEVELS).mean(axis=0)
        table[name, "RMSE"] = np.sqrt(((centre - LEVELS) ** 2).mean(axis=0))
        table[name, "coverage"] = ((low <= LEVELS) & (high >= LEVELS)).mean(axis=0)
    show(pd.DataFrame(table, LEVELS).T)
    print(f"{rows['ok'].sum()} of {len(rows)} converged; largest R-hat {rows['r_hat'].max():.3f}")
