"""Hide the recorded costs of a third of the markets in turn, and predict their means.

The rival is a naive rule: a market's mean price less the other markets' mean margin, with the
normal prediction interval of those margins. Our intervals add the sampling error of a recorded
mean, which the rule's already hold.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.stats import t as student

import bayessearch as bs
from bayessearch.results.curves import band
from benchmarks.common import convergence_row, show

FOLDS = 3


def read(frame):
    return bs.read_prices(frame, price="price", market="market")


def naive(prices, costs, hidden):
    margins = (prices - costs).drop(hidden)
    reach = student.ppf(0.975, len(margins) - 1) * margins.std() * np.sqrt(1 + 1 / len(margins))
    centre = prices[hidden] - margins.mean()
    return pd.DataFrame({"mean": centre, "low": centre - reach, "high": centre + reach})


def posterior(frame, hidden, errors, seed, cores):
    shown = frame.assign(cost=frame["cost"].mask(frame["market"].isin(hidden)))
    model = bs.NonsequentialSearch(read(shown), marginal_cost="cost", vary=True)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = model.sample(seed=seed, cores=cores, progress=False)
    print(convergence_row(fit), flush=True)
    draws = fit.draws["marginal_cost"].sel(market=hidden).data.reshape(-1, len(hidden))
    low, high = band(np.random.default_rng(seed).normal(draws, errors[hidden]))
    return pd.DataFrame({"mean": draws.mean(axis=0), "low": low, "high": high}, hidden)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="with the columns market, price and cost")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=int)
    flags = parser.parse_args()
    frame = read(flags.file).frame
    whole = bs.NonsequentialSearch(read(frame), marginal_cost="cost")
    costs, errors, prices = (
        pd.Series(values, whole.markets.labels)[whole.known_cost.known]
        for values in (
            whole.known_cost.mean,
            whole.known_cost.sd,
            [each.mean() for each in whole.markets.split()],
        )
    )
    folds = [list(costs.index[fold::FOLDS]) for fold in range(FOLDS)]
    found = {
        "posterior": [posterior(frame, fold, errors, flags.seed, flags.cores) for fold in folds],
        "naive rule": [naive(prices, costs, fold) for fold in folds],
    }
    table = {}
    for name, parts in found.items():
        rows = pd.concat(parts).assign(recorded=costs)
        show(rows)
        table[name] = {
            "covered": rows["recorded"].between(rows["low"], rows["high"]).sum(),
            "of": len(rows),
            "mean width": (rows["high"] - rows["low"]).mean(),
            "mean error": (rows["mean"] - rows["recorded"]).abs().mean(),
        }
    show(pd.DataFrame(table).T)
