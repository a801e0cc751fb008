"""Coverage of G on simulated panels, also with panel=False, or the default fit of a file."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import lognorm

import bayessearch as bs
from bayessearch.nonsequential.quantities import KEEP_PLACE, PREMIUMS
from bayessearch.results.curves import band
from benchmarks.common import (
    band_coverage,
    convergence_row,
    new_seed,
    peak_gigabytes,
    run_study,
    sample_quietly,
    show,
    study_flags,
)

MARKETS, SELLERS, PERIODS = 4, 12, 10
KINDS = ("persistent", "independent", "repeated")
ROLES = {role: role for role in ("price", "market", "seller", "period")}


def simulate(kind, rng):
    """Premiums and cost steps are in sds of the middle market's equilibrium prices.

    A repeated panel is the persistent one of the same seed, with every period four times.
    """
    search_cost = lognorm(rng.uniform(1.2, 2), scale=rng.uniform(8, 20))
    design = {"marginal_cost": 400, "firms": SELLERS}
    middle = bs.nonsequential.solve(search_cost, valuation=650, **design)
    sd = middle.quantile(np.linspace(0.001, 0.999, 500)).std()
    design |= {"periods": PERIODS, "cost_sd": sd * rng.uniform(0, 0.5), "absent_share": 0.1}
    design |= {"valuation": rng.uniform(550, 750, MARKETS), "tick": 1}
    if kind != "independent":
        design["premium_sd"] = sd * rng.uniform(0.5, 1.5)
        design |= {"keep_price": rng.uniform(0.2, 0.7), "keep_place": rng.uniform(0, 0.6)}
    data, truth = bs.nonsequential.simulate(search_cost, **design, seed=new_seed(rng))
    if kind == "repeated":
        copies = [data.frame.assign(period=data.frame["period"] * 4 + i) for i in range(4)]
        data = bs.read_prices(pd.concat(copies, ignore_index=True), **ROLES)
    return data, truth


def one_replication(kind, panel, costs_known, rng):
    data, truth = simulate(kind, rng)
    cutoffs = np.concatenate([each.cutoffs for each in truth.equilibria.values()])
    costs = np.geomspace(cutoffs.min(), cutoffs.max(), 20)
    options = {"marginal_cost": "cost"} if costs_known else {}
    model = bs.NonsequentialSearch(data, firms=SELLERS, panel=panel, **options)
    fit = sample_quietly(model, rng, chains=1, draws=300, tune=200)
    draws, true = fit.search_cost_cdf(costs).data[0], truth.search_cost.cdf(costs)
    low, high = band(draws)
    row = {
        "G covered": band_coverage(draws, true),
        "width": np.mean(high - low),
        "error": np.abs(draws.mean(axis=0) - true).mean(),
        "bias": (draws.mean(axis=0) - true).mean(),
        "seconds": fit.run["sampling_seconds"],
    }
    own = {"premiums": PREMIUMS, "place": KEEP_PLACE} if panel and kind == "persistent" else {}
    for name, title in own.items():
        (low,), (high,) = fit.limits_at(title, [""], "", 0.95)
        value = truth.values_at(title, [""])[0]
        row[f"{name} covered"] = float(low <= value <= high)
        row[f"{name} bias"] = fit.values_at(title, [""])[0] - value
    return row


def fit_file(path, costs_known, seed):
    options = {"marginal_cost": "cost"} if costs_known else {}
    model = bs.NonsequentialSearch(bs.read_prices(path, **ROLES), panel=True, **options)
    fit = model.sample(seed=seed, cores=1, progress=False)
    print(fit, fit.check_persistence().to_string(), convergence_row(fit), sep="\n")
    print(f"Peak memory: {peak_gigabytes():.1f} GB")
    return fit


def study(flags):
    table = {}
    for kind in flags.kinds:
        for model in flags.models:
            task = partial(one_replication, kind, model == "panel", flags.costs)
            rows = run_study(f"panels-{kind}-{model}{'-costs' * flags.costs}", task, flags)
            table[kind, model] = {**rows.mean(), "error of coverage": rows["G covered"].sem()}
    show(pd.DataFrame(table))


if __name__ == "__main__":
    parser = study_flags(__doc__, 30)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS[:2])
    parser.add_argument(
        "--models", nargs="+", choices=["panel", "plain"], default=["panel", "plain"]
    )
    parser.add_argument("--costs", action="store_true", help="give both models the recorded costs")
    parser.add_argument("--file", help="a panel with price, market, seller, period and cost")
    flags = parser.parse_args()
    if flags.file:
        fit_file(flags.file, flags.costs, flags.seed)
    else:
        study(flags)
