"""The default nonsequential fit on seven files of real prices, each fit in a new process.

With --against, another checkout of the package fits the same files in turn, and the last table
gives our gain in effective draws of G a second. With --cores 1 these are processor seconds.
Finished fits are kept in results/; delete them to start afresh.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import bayessearch as bs

TOP = Path(__file__).resolve().parents[1]
FILES = {
    "petrol_12_towns": "town",
    "petrol_many_towns": "town",
    "petrol_brazil": "market",
    "gas_sao_paulo": "market",
    "petrol_seoul": "market",
    "diesel_spain": "market",
    "diesel_france": "market",
}
SIMULATED = "2013 design"


def read(folder, name):
    if name == SIMULATED:
        return bs.nonsequential.simulate(seed=1)[0]
    return bs.read_prices(Path(folder) / f"{name}.csv", price="price", market=FILES[name])


def fit_once(folder, name, options=(), **sampling):
    """Uses released names only, since it also runs on the other checkout."""
    warnings.simplefilter("ignore", UserWarning)
    data = read(folder, name)
    clock = time.process_time if sampling.get("cores") == 1 else time.perf_counter
    started = clock()
    fit = bs.NonsequentialSearch(data, **dict(options)).sample(progress=False, **sampling)
    seconds, table, found = clock() - started, fit.summary(), fit.diagnostics()
    cdf = table[table["quantity"] == table["quantity"][0]]
    return {
        "converged": found.ok,
        "draws": fit.run["draws"],
        "largest R-hat": found.max_rhat,
        "R-hat of G": cdf["r_hat"].max(),
        "ESS of G": cdf["ess"].min(),
        "divergent": found.divergences,
        "seconds": seconds,
    }


def in_new_process(checkout, folder, name, **sampling):
    call = json.dumps({"folder": folder, "name": name, **sampling})
    done = subprocess.run(
        [sys.executable, __file__, "--one", call],
        env={**os.environ, "PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def main():
    from benchmarks.common import RESULTS, show

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", help="the folder that holds the files")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--files", nargs="+", choices=[*FILES, SIMULATED], default=list(FILES))
    parser.add_argument("--against", metavar="CHECKOUT", help="it fits the first seed only")
    parser.add_argument("--cores", type=int, help="the draws are the same on any number")
    parser.add_argument("--vary", action="store_true", help="let markets depart from the common G")
    flags = parser.parse_args()
    options = {"vary": True} if flags.vary else {}
    sides = {"ours": (TOP, flags.seeds)}
    if flags.against:
        sides["theirs"] = (Path(flags.against).resolve(), flags.seeds[:1])
    rows, warm = {}, set()
    RESULTS.mkdir(exist_ok=True)
    for name in flags.files:
        for side, (checkout, seeds) in sides.items():
            fit = partial(in_new_process, checkout, flags.folder, name, options=options)
            for seed in seeds:
                case = f"{side}-{name}-seed{seed}-cores{flags.cores}{'-vary' * flags.vary}"
                kept = RESULTS / f"battery-{case}.json"
                if not kept.exists():
                    # Rounded and unrounded prices may compile apart.
                    if (side, name == SIMULATED) not in warm:
                        fit(draws=10, tune=20)
                        warm.add((side, name == SIMULATED))
                    kept.write_text(json.dumps(fit(seed=seed, cores=flags.cores)))
                rows[side, name, seed] = json.loads(kept.read_text())
                print(side, name, seed, rows[side, name, seed], file=sys.stderr, flush=True)
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows)).sort_index()
    show(table)
    ours = table.loc["ours", "converged"]
    print(f"{ours.sum()} of {len(ours)} fits converged.\n")
    if flags.against:
        rate = (table["ESS of G"] / table["seconds"]).groupby(level=[0, 1]).median()
        gain = rate["ours"] / rate["theirs"]
        show(gain.to_frame("gain in effective draws of G a second"))
        print(f"Median gain on real prices: {gain.drop(SIMULATED, errors='ignore').median():.1f}")
    return int(not ours.all())


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(fit_once(**json.loads(sys.argv[2]))))
    else:
        sys.exit(main())
