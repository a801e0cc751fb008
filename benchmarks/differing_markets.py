"""Markets with a covariate, which do or do not depart from the common G."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import lognorm

import bayessearch as bs
from benchmarks.common import (
    band_coverage,
    convergence_row,
    new_seed,
    run_study,
    sample_quietly,
    show,
    study_flags,
)

MARKETS, FIRMS, PRICES, COST = 12, 10, 40, 50
# The sds across markets of log search costs and of the logit of G.
VARIATION = {"varied": (0.3, 0.4), "alike": (0.0, 0.0)}


def market_cdf(common, log_scale, lift, costs):
    return expit(logit(common.cdf(np.asarray(costs) / np.exp(log_scale))) + lift)


def one_replication(kind, draws, known_cost, rng):
    common, effect = lognorm(rng.uniform(1.2, 2), scale=rng.uniform(8, 20)), rng.uniform(-0.5, 0.5)
    income, departures = rng.normal(size=MARKETS), rng.normal(0, VARIATION[kind], (MARKETS, 2))
    frames, cdfs, cutoffs = [], [], []
    for m, (scale, lift) in enumerate(departures):
        cdfs.append(partial(market_cdf, common, effect * income[m] + scale, lift))
        design = {"valuation": rng.uniform(200, 400), "firms": FIRMS, "prices": PRICES, "tick": 0.5}
        data, truth = bs.nonsequential.simulate(
            cdfs[m], **design, marginal_cost=COST, seed=new_seed(rng)
        )
        cutoffs.append(next(iter(truth.equilibria.values())).cutoffs)
        frames.append(data.frame.assign(market=m, income=income[m]))
    data = bs.read_prices(pd.concat(frames, ignore_index=True), price="price", market="market")
    model = bs.NonsequentialSearch(
        data, firms=FIRMS, marginal_cost=known_cost, covariates=["income"], vary=True
    )
    fit, covered = sample_quietly(model, rng, chains=2, draws=draws, tune=300), []
    for m, (cdf, costs) in enumerate(zip(cdfs, cutoffs, strict=True)):
        covered.append(band_coverage(fit.search_cost_cdf(costs, market=m).data, cdf(costs)))
    found = fit.effects().loc["income"]
    return convergence_row(fit) | {
        "effect covered": bool(found["lower_95"] <= effect <= found["upper_95"]),
        "markets' G covered": np.mean(covered),
        "sd of log costs": float(fit.draws["scale_spread"].median()),
        "sd of logit": float(np.log(fit.draws["market_odds"]).std("market").median()),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 30)
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--kinds", nargs="+", choices=VARIATION, default=list(VARIATION))
    parser.add_argument("--costs", action="store_true", help="tell the model the marginal cost")
    flags = parser.parse_args()
    for kind in flags.kinds:
        task = partial(one_replication, kind, flags.draws, COST if flags.costs else None)
        name = f"differing-{kind}-{flags.draws}{'-costs' * flags.costs}"
        rows = run_study(name, task, flags).astype(float)
        show(rows.agg(["mean", "sem", "median"]).T)
