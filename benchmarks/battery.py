"""The default nonsequential fit on seven files of real prices, each fit in a new process.

--files also takes the panels and the files of the other three models.
With --against, another checkout of the package fits the same files in turn, and the last table
gives our gain in effective draws of G (or H) a second. With --cores 1 these are processor seconds.
Finished fits are kept in results/, and reused while the code, the file and the flags are the same.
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
import xarray as xr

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
OTHERS = [
    "petrol_brazil_panel",
    "petrol_brazil_panel with costs",
    "coffee_poland",
    "gpu_listings",
    "graphics_cards_daily",
    "petrol_daily",
]
SIMULATED = ["2013 design", "dynamic design"]


def path_of(folder, name):
    return Path(folder) / f"{name.split()[0]}.csv"


def other_model(folder, name):
    read = partial(bs.read_prices, path_of(folder, name), price="price")
    if name == "coffee_poland":
        data = read(market="market", seller="seller", quantity="quantity")
        return partial(bs.PrivateCostSearch, data)
    if name == "gpu_listings":
        data = read(price="usd_hr", market="gpu", period="date", seller="provider")
        return partial(bs.Clearinghouse, bs.homogenise(data, fixed_effects="gpu", log=True))
    if name == "petrol_daily":
        return partial(bs.DynamicSearch, read(period="date", seller="station_id"))
    data = read(market="market", period="period", seller="seller")
    if name == "graphics_cards_daily":
        return partial(bs.DynamicSearch, bs.homogenise(data, fixed_effects=["brand", "shop"]))
    cost = "cost" if name.endswith("costs") else None
    return partial(bs.NonsequentialSearch, data, panel=True, marginal_cost=cost)


def model_maker(folder, name):
    """A function from options to the model. Its data are ready, so that they are not timed."""
    if name in OTHERS:
        return other_model(folder, name)
    if name == "dynamic design":
        data = bs.dynamic.simulate(periods=60, prices=80, seed=1)[0]
        return partial(bs.DynamicSearch, data, firms=15, policy="decreasing")
    if name == "2013 design":
        data = bs.nonsequential.simulate(seed=1)[0]
    else:
        data = bs.read_prices(path_of(folder, name), price="price", market=FILES[name])
    return partial(bs.NonsequentialSearch, data)


def with_plain_nutpie(model, seed, cores, **length):
    """As a PyMC user would sample it, with none of our starts, warm-up or extension."""
    import pymc as pm

    graph = model.build()
    free = [each.name for each in graph.free_RVs]
    usual = {"chains": 4, "cores": cores, "random_seed": seed, "progressbar": False}
    trace = pm.sample(model=graph, nuts_sampler="nutpie", var_names=free, **usual | length)
    draws, stats = (xr.Dataset(trace[group].data_vars) for group in ("posterior", "sample_stats"))
    return model.make_fit(
        model.complete(draws[free]), stats, {"kind": "posterior", "draws": draws.sizes["draw"]}
    )


def fit_once(folder, name, options=(), nutpie=False, **sampling):
    """Uses released names only, since it also runs on the other checkout."""
    warnings.simplefilter("ignore", UserWarning)
    clock = time.process_time if sampling.get("cores") == 1 else time.perf_counter
    make_model = model_maker(folder, name)
    started = clock()
    model = make_model(**dict(options))
    fit = (
        with_plain_nutpie(model, **sampling) if nutpie else model.sample(progress=False, **sampling)
    )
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
        "of which compiling": fit.run.get("compile_seconds", 0),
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


def fingerprint(checkout, folder, name, settings):
    """Of all that decides a fit."""
    from bayessearch._caches import digest, versions  # the other checkout may lack them

    files = [Path(__file__), *sorted((checkout / "bayessearch").rglob("*.py"))]
    if name not in SIMULATED:
        files.append(path_of(folder, name))
    libraries = versions("numpy", "numba", "pytensor", "pymc", "nutpie")
    return digest(settings, libraries, *(file.read_bytes() for file in files))[:12]


def main():
    from benchmarks.common import RESULTS, show

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", help="the folder that holds the files")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    names = [*FILES, *OTHERS, *SIMULATED]
    parser.add_argument("--files", nargs="+", choices=names, default=list(FILES))
    parser.add_argument("--against", metavar="CHECKOUT", help="it fits the first seed only")
    parser.add_argument("--cores", type=int, help="the draws are the same on any number")
    parser.add_argument("--vary", action="store_true", help="let markets depart from the common G")
    parser.add_argument("--prior", choices=["mixture", "hermite"], help="that on search costs")
    parser.add_argument("--one-chain", action="store_true", help="of 1,000 draws, for speed alone")
    parser.add_argument("--nutpie", action="store_true", help="sample build() with pymc.sample")
    flags = parser.parse_args()
    length = {"chains": 1, "draws": 1000} if flags.one_chain else {}
    length |= {"nutpie": True} if flags.nutpie else {}
    given = {"vary": flags.vary, "search_cost": flags.prior}
    options = {name: value for name, value in given.items() if value}
    sides = {"ours": (TOP, flags.seeds)}
    if flags.against:
        sides["theirs"] = (Path(flags.against).resolve(), flags.seeds[:1])
    rows, warm = {}, set()
    RESULTS.mkdir(exist_ok=True)
    for name in flags.files:
        for side, (checkout, seeds) in sides.items():
            fit = partial(in_new_process, checkout, flags.folder, name, options=options)
            for seed in seeds:
                sampling = {"seed": seed, "cores": flags.cores, **length}
                case = fingerprint(checkout, flags.folder, name, options | sampling)
                kept = RESULTS / f"battery-{name}-{case}.json"
                if not kept.exists():
                    # The real files share their compiled code; each design has its own.
                    if (code := (side, name in FILES or name)) not in warm:
                        fit(draws=10, tune=20, chains=1)
                        warm.add(code)
                    kept.write_text(json.dumps(fit(**sampling)))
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
        if len(real := gain.drop(SIMULATED, errors="ignore")):
            print(f"Median gain on real prices: {real.median():.1f}")
    return int(not (ours.all() or flags.one_chain))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(fit_once(**json.loads(sys.argv[2]))))
    else:
        sys.exit(main())
