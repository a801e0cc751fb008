"""Our Hamiltonian step against PyMC's NUTS, with the same density, warm-up and market step."""

import argparse
import warnings

import pandas as pd

import bayessearch as bs
from benchmarks.battery import FILES, SIMULATED, read
from benchmarks.common import show

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", help="the folder that holds the battery's files")
    parser.add_argument("--files", nargs="+", choices=[*FILES, SIMULATED], default=list(FILES))
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    rates = {}
    for name in flags.files:
        model = bs.NonsequentialSearch(read(flags.folder, name))
        for sampler in ("hmc", "pymc"):
            model.sample(draws=5, tune=10, sampler=sampler, seed=0, progress=False)
            fit = model.sample(draws=1000, sampler=sampler, seed=1, progress=False)
            ess = fit.convergence["ess"][: len(fit.quantities[0].labels)].min()
            rates[name, sampler] = ess / fit.run["sampling_seconds"]
    table = pd.Series(rates).unstack()
    print("Effective draws of G a second")
    show(table.assign(ratio=table["hmc"] / table["pymc"]))
