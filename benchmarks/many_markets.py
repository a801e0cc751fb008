"""Default fits of 200 and of 2,000 simulated markets: convergence, coverage, time and memory.

The markets are the size of small towns, and their prices heap and are 3% stray.
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import bayessearch as bs
from benchmarks.common import band_coverage, convergence_row, peak_gigabytes, show
from benchmarks.designs import DESIGNS, costs_between_cutoffs

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--firms", type=int, default=10)
    parser.add_argument("--true-cost", type=float, default=DESIGNS["2013"].marginal_cost)
    parser.add_argument("--costs", action="store_true", help="tell the model the true cost")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    known_cost = flags.true_cost if flags.costs else None
    rows = {}
    for count in flags.markets:
        design = replace(
            DESIGNS["2013"],
            marginal_cost=flags.true_cost,
            margins=np.linspace(40, 400, count),
            firms=flags.firms,
            prices=flags.firms,
        )
        data, truth = design.simulate(flags.seed, "heaped")
        started = time.process_time()
        fit = bs.NonsequentialSearch(data, marginal_cost=known_cost).sample(
            seed=flags.seed, cores=flags.cores, progress=False
        )
        rows[count] = convergence_row(fit) | {
            "processor seconds": time.process_time() - started - fit.run["compile_seconds"],
            "steps a draw": fit.stats["n_steps"].mean().item(),
            "peak GB": peak_gigabytes(),
        }
        costs = costs_between_cutoffs(truth)
        draws, true = fit.search_cost_cdf(costs).data, design.search_cost.cdf(costs)
        rows[count] |= {"bias of G": np.mean(draws - true), "coverage": band_coverage(draws, true)}
        del fit
        table = pd.DataFrame(rows.values(), rows)
        show(table.assign(ratio=table["processor seconds"] / table["processor seconds"].iloc[0]))
