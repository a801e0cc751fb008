"""Our Hamiltonian step against PyMC's NUTS, with the same density, warm-up and market step.

Each fit samples its markets' ends, on one core, and is timed in processor seconds.
"""

import argparse
import time
import warnings

import pandas as pd

import bayessearch as bs
from benchmarks.battery import FILES, SIMULATED, model_maker
from benchmarks.common import convergence_row, show

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", help="the folder that holds the battery's files")
    parser.add_argument("--files", nargs="+", choices=[*FILES, *SIMULATED], default=list(FILES))
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    rows = {}
    for name in flags.files:
        model = model_maker(flags.folder, name)(search_cost=bs.Mixture(most_roughness=1))
        model = model.with_sampled_ends()
        for sampler in ("hmc", "pymc"):
            model.sample(draws=5, tune=10, sampler=sampler, seed=0, progress=False)
            started = time.process_time()
            fit = model.sample(sampler=sampler, seed=1, cores=1, progress=False)
            seconds = time.process_time() - started
            ess = fit.convergence["ess"][: len(fit.quantities[0].labels)].min()
            rows[name, sampler] = convergence_row(fit) | {
                "seconds": seconds,
                "ESS of G a second": ess / seconds,
            }
            show(pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows)))
