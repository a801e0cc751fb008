"""Error and coverage at the quartiles of H, on panels with a decreasing, time-varying policy."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq

import bayessearch as bs
from bayessearch.dynamic import bounds, nls, simulate
from bayessearch.numerics.distributions import Blend
from bayessearch.results.curves import band
from benchmarks.common import (
    new_seed,
    run_study,
    sample_briefly,
    show,
    study_flags,
)

LEVELS = np.array([0.25, 0.5, 0.75])
# NLS fits two exponentials, so its family holds this truth.
POPULATION = Blend([stats.expon(scale=1), stats.expon(scale=10)], [0.3, 0.7])
COSTS = [brentq(lambda c, level=level: POPULATION.cdf(c) - level, 0, 100) for level in LEVELS]


def one_replication(flags, rng):
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    data, _ = simulate(POPULATION, periods=flags.periods, firms=flags.firms, seed=new_seed(rng))
    envelope = bounds(data, firms=flags.firms, monotone=True, seed=new_seed(rng))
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
    model = bs.DynamicSearch(data, firms=flags.firms, policy="decreasing")
    fit = sample_briefly(model, rng, flags.draws)
    draws = fit.search_cost_cdf(COSTS).data.reshape(-1, 3)
    found["posterior"] = draws.mean(axis=0), *band(draws)
    return {
        **{name: np.array(values).tolist() for name, values in found.items()},
        "rivals converged": bool(parametric.converged),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 20, draws=200)
    for flag, default in (("--periods", 15), ("--firms", 8), ("--bootstraps", 20)):
        parser.add_argument(flag, type=int, default=default)
    flags = parser.parse_args()
    rows = run_study(
        f"dynamic-{flags.periods}-{flags.firms}-{flags.bootstraps}-{flags.draws}",
        partial(one_replication, flags),
        flags,
    )
    table = {}
    for name in ("static", "envelope average", "NLS", "posterior"):
        centre, low, high = np.stack(rows[name]).transpose(1, 0, 2)
        errors = pd.DataFrame(centre - LEVELS, columns=LEVELS)
        table[name, "bias"], table[name, "median"] = errors.mean(), errors.abs().median()
        table[name, "RMSE"] = np.sqrt((errors**2).mean())
        table[name, "its error"] = (errors**2).sem() / (2 * table[name, "RMSE"])
        table[name, "no estimate"] = errors.isna().sum()
        table[name, "coverage"] = ((low <= LEVELS) & (high >= LEVELS)).mean(axis=0)
    show(pd.DataFrame(table, LEVELS).T)
    print(f"The rivals converged in {rows['rivals converged'].sum()}")
