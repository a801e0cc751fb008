"""The dynamic model at the paper's size, or on a daily file: convergence, memory and time."""

import argparse
import time
import warnings

import bayessearch as bs
from benchmarks.common import RESULTS, peak_gigabytes

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--file", help="with columns date, seller_type and price; default: simulate"
    )
    parser.add_argument("--draws", type=int)
    parser.add_argument("--tune", type=int, default=500)
    parser.add_argument("--chains", type=int, default=4)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    if flags.file:
        data = bs.remove_quality(
            bs.read_prices(flags.file, price="price", period="date"), "seller_type"
        )
    else:
        data = bs.dynamic.simulate(seed=1)[0]

    # Processor time, so that the ratio holds for any equal number of cores on both sides.
    started = time.process_time()
    fit = bs.DynamicSearch(data, firms=15, policy="decreasing").sample(
        draws=flags.draws, tune=flags.tune, chains=flags.chains, seed=1, progress=False
    )
    bayesian = time.process_time() - started
    h = fit.convergence[fit.convergence["name"].str.startswith("H")]
    print(
        f"H: R-hat {h['r_hat'].max():.3f}, ESS {h['ess'].min():.0f}; "
        f"{fit.stats['n_steps'].mean().item():.0f} steps a draw"
    )
    print(fit.diagnostics())
    fit.save(RESULTS / f"dynamic-{'file' if flags.file else 'simulated'}.nc")
    print(f"Peak memory {peak_gigabytes():.2f} GB", flush=True)

    started = time.process_time()
    estimate = bs.dynamic.nls(data, firms=15, monotone=True)
    once, started = time.process_time() - started, time.process_time()
    bs.replicate(estimate.resampled, 3, seed=1, workers=1, progress=False)
    frequentist = once + 1000 / 3 * (time.process_time() - started)
    print(
        f"Fit {bayesian:.0f} s, frequentist with 1,000 replications {frequentist:.0f} s: ratio "
        f"{bayesian / frequentist:.2f}"
    )
