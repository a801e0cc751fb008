"""Evidence beside prices: brands' premiums, a survey, and prices that no search made."""

from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.results.curves import band
from benchmarks.common import (
    band_coverage,
    convergence_row,
    new_seed,
    run_study,
    sample_briefly,
    show,
    study_flags,
)
from benchmarks.designs import costs_between_cutoffs
from benchmarks.random_designs import search_costs

DRAWS = 300
BRANDS = np.array([0.3, 0.25, 0.2, 0.1, 0.1, 0.03, 0.01, 0.01])


def towns(rng):
    """Twelve towns of 15 firms and 30 prices, with a random G."""
    valuation = 400 + 150 * np.exp(rng.normal(0, 0.3, 12))
    design = {"valuation": valuation, "marginal_cost": 400, "firms": 15, "prices": 30}
    while True:
        try:
            law = search_costs(rng, rng.uniform(4, 15))[1]
            return bs.nonsequential.simulate(law, **design, seed=new_seed(rng))
        except bs.NoEquilibriumError:
            continue


def read(frame):
    frame = frame.assign(price=frame["price"].round())
    return bs.read_prices(frame, price="price", market="market")


def band_of_g(fit, truth, prefix=""):
    costs = costs_between_cutoffs(truth)
    draws, true = np.vstack(fit.search_cost_cdf(costs).data), truth.search_cost_cdf(costs).data
    width = np.ptp(band(draws), axis=0).mean()
    return {f"{prefix}G covered": band_coverage(draws, true), f"{prefix}G width": width}


def premiums(rng):
    data, truth = towns(rng)
    frame, brand = data.frame, rng.choice(BRANDS.size, len(data), p=BRANDS)
    effects = rng.normal(0, frame.groupby("market")["price"].std().median(), BRANDS.size)
    effects -= effects[brand].mean()
    data = read(frame.assign(price=frame["price"] + effects[brand], brand=brand))
    fit, plain = (
        sample_briefly(bs.NonsequentialSearch(data, firms=15, premiums=names), rng, DRAWS)
        for names in (["brand"], None)
    )
    table = fit.premiums().set_index("characteristic")
    true = pd.Series(effects, [f"brand: {each}" for each in range(BRANDS.size)])
    # The rare brands' one premium stands for their mean.
    rare = ~true.index.isin(table.index)[brand]
    true["brand: (rare)"] = effects[brand][rare].mean() if rare.any() else np.nan
    covered = true[table.index].between(table["lower_95"], table["upper_95"]).mean()
    found = {"premiums covered": covered, **band_of_g(fit, truth)}
    return convergence_row(fit) | found | band_of_g(plain, truth, "without: ")


def survey(rng):
    data, truth = towns(rng)
    shares = np.mean([each.search_shares for each in truth.equilibria.values()], axis=0)
    counts = rng.multinomial(400, [*shares[:3], shares[3:].sum()])
    true, row = float(truth.named_values()["margin on the price paid"].mean()), {}
    for prefix, option in (("", dict(enumerate(counts, 1))), ("without: ", None)):
        model = bs.NonsequentialSearch(read(data.frame), firms=15, survey=option)
        fit = sample_briefly(model, rng, DRAWS)
        low, high = fit.margins().mean("market").quantile([0.025, 0.975]).data
        row[f"{prefix}margin covered"] = low <= true <= high
        row[f"{prefix}width over the margin"] = (high - low) / true
        if option:
            row["contradicted"] = bool(model.survey.contradicted(fit.draws))
    return row


def shows_search(kind, rng):
    data = bs.nonsequential.simulate(seed=new_seed(rng))[0]
    if kind != "2013":
        frame = data.frame
        errors = rng.normal(size=len(frame))
        errors = np.exp(0.5 * errors) / 0.6 if kind == "skewed" else errors
        spread = frame.groupby("market")["price"].transform("std")
        frame["price"] = 1000 + spread * errors
        data = bs.read_prices(frame, price="price", market="market")
    fit = sample_briefly(bs.NonsequentialSearch(data), rng, DRAWS)
    low, high = fit.draws["search_dispersion"].quantile([0.025, 0.975]).data
    return {
        "said not to show search": "do not show" in fit.search_finding(),
        "low": low,
        "high": high,
    }


STUDIES = {"premiums": premiums, "survey": survey}
STUDIES |= {kind: partial(shows_search, kind) for kind in ("normal", "skewed", "2013")}

if __name__ == "__main__":
    parser = study_flags(__doc__, 20)
    parser.add_argument("--studies", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    flags = parser.parse_args()
    for name in flags.studies:
        rows = run_study(f"evidence-{name}", STUDIES[name], flags).astype(float)
        show(rows.agg(["mean", "sem", "min", "max"]).T)
