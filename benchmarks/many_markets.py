"""Coverage of G's band, and time and memory, with many small markets or a few large ones.

Small markets are the size of towns, and 3% of their prices are stray. Large ones have no noise.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayessearch as bs
from bayessearch.numerics.distributions import Blend
from bayessearch.results.curves import band
from benchmarks.common import (
    band_coverage,
    convergence_row,
    new_seed,
    peak_gigabytes,
    run_study,
    sample_briefly,
    show,
    study_flags,
)
from benchmarks.designs import costs_between_cutoffs

GRIDS = [(1, 0, 0.25), (10, 0, 0.35), (10, -1, 0.25), (50, 0, 0.15)]
# Each design's G, its marginal cost, and how its small markets' prices are recorded.
DESIGNS = {
    "2013": (bs.nonsequential.paper_search_cost, 50, {"grids": GRIDS, "copying": 0.03}),
    "gamma": (stats.gamma(0.5, scale=20), 5, {"skewed_noise": 6, "tick": 0.1}),
    "groups": (
        Blend([stats.uniform(0, 5), stats.gamma(12, scale=2)], [0.4, 0.6]),
        50,
        {"grids": GRIDS, "skewed_noise": 4, "copying": 0.02},
    ),
}


def one_replication(name, flags, rng):
    search_cost, cost, untidy = DESIGNS[name]
    firms = flags.firms or min(flags.prices, 35)
    data, truth = bs.nonsequential.simulate(
        search_cost,
        valuation=cost + np.linspace(40, flags.widest, flags.markets).round(-1),
        marginal_cost=cost,
        firms=firms,
        prices=flags.prices,
        seed=new_seed(rng),
        **({} if flags.tidy else untidy | {"stray_share": 0.03}),
    )
    started = time.process_time()
    model = bs.NonsequentialSearch(data, firms=firms, marginal_cost=cost if flags.costs else None)
    fit = sample_briefly(model, rng, flags.draws)
    seconds = time.process_time() - started - fit.run["compile_seconds"]
    costs = costs_between_cutoffs(truth)
    draws, true = np.vstack(fit.search_cost_cdf(costs).data), search_cost.cdf(costs)
    return convergence_row(fit) | {
        "bias of G": np.mean(draws - true),
        "coverage": band_coverage(draws, true),
        "width": np.ptp(band(draws), axis=0).mean(),
        "seconds": seconds,
        "steps a draw": fit.stats["n_steps"].mean().item(),
        "peak GB": peak_gigabytes(),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 8)
    parser.add_argument("--designs", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    parser.add_argument("--markets", type=int, default=200)
    parser.add_argument("--prices", type=int, default=10, help="in a market")
    parser.add_argument("--firms", type=int, help="by default as many as prices, up to 35")
    parser.add_argument("--widest", type=int, default=400, help="margin; the narrowest is 40")
    parser.add_argument("--tidy", action="store_true", help="record prices as they are")
    parser.add_argument("--costs", action="store_true", help="tell the model the true cost")
    parser.add_argument("--draws", type=int, help="of one chain; by default the fit is a whole one")
    flags = parser.parse_args()
    settings = ("markets", "prices", "firms", "widest", "tidy", "costs", "draws")
    case = "-".join(str(getattr(flags, each)) for each in settings)
    means = {}
    for name in flags.designs:
        rows = run_study(f"markets-{name}-{case}", partial(one_replication, name, flags), flags)
        means[name] = {**rows.astype(float).mean(), "least coverage": rows["coverage"].min()}
    show(pd.DataFrame(means).T)
