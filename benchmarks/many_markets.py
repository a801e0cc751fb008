"""Default fits of 200 and of 2,000 simulated markets: convergence, time and memory."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayessearch as bs
from benchmarks.common import convergence_row, peak_gigabytes, show

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--firms", type=int, default=35)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    rows = {}
    for count in flags.markets:
        data, _ = bs.nonsequential.simulate(
            valuation=np.linspace(90, 450, count), firms=flags.firms, seed=flags.seed
        )
        started = time.perf_counter()
        fit = bs.NonsequentialSearch(data).sample(seed=flags.seed, progress=False)
        rows[count] = convergence_row(fit) | {
            "seconds": time.perf_counter() - started - fit.run["compile_seconds"],
            "steps a draw": fit._stats["n_steps"].mean().item(),
            "peak GB": peak_gigabytes(),
        }
        del fit
        table = pd.DataFrame(rows.values(), rows)
        show(table.assign(ratio=table["seconds"] / table["seconds"].iloc[0]))
