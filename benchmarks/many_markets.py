"""A default fit of many real markets: convergence, modes, memory, and the time of the report."""

import argparse
import time
import warnings

import numpy as np

import bayessearch as bs
from benchmarks.common import RESULTS, convergence_row, peak_gigabytes, show

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="with columns town, province and price")
    parser.add_argument("--firms", type=int, help="default: each town's count of prices")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    data = bs.read_prices(flags.file, price="price", market=["town", "province"])
    fit = bs.NonsequentialSearch(data, firms=flags.firms).sample(
        draws=flags.draws, seed=flags.seed, progress=False
    )
    print(fit.diagnostics(), convergence_row(fit), sep="\n")
    print("G by chain, in which a second mode would show:")
    costs = np.array([0.0003, 0.001, 0.005, 0.02, 0.04])
    show(fit.search_cost_cdf(costs).mean("draw").to_pandas())
    fit.save(RESULTS / "many-markets.nc")

    started = time.perf_counter()
    fit.search_cost_band(np.geomspace(*fit.identified_range, 200), simultaneous=True)
    fit.check_prices()
    fit.report(RESULTS / "many-markets.html")
    share = (time.perf_counter() - started) / fit.run["sampling_seconds"]
    print(f"Bands, checks and report take {share:.2f} of the time of sampling")
    print(f"Peak memory {peak_gigabytes():.2f} GB")
