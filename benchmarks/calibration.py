"""Simulation-based calibration (Talts and others 2018) of each model at a small size."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from bayessearch.registry import MODELS
from benchmarks.common import RESULTS, run_study, sample_briefly, show, study_flags
from benchmarks.fixed_priors import draw_truth_and_data, with_pilot_priors

KEPT, BINS = 49, 10


def quantities(name, fit, draws):
    """One value a draw of each. The log likelihood is the most sensitive to errors."""
    values = {key: array.data[0] for key, array in draws.items()}
    found = {
        "log likelihood": fit.model.make_fit(draws, None, fit.run)
        .log_likelihood()
        .data[0]
        .sum(axis=1),
        "noise": values["noise"],
        "stray share": values["stray_share"],
        "valuation": values["valuation"].reshape(draws.sizes["draw"], -1)[:, -1],
    }
    if fit.model.summed:
        # The sampler's own, which does not depend on the markets' drawn locations and scales.
        found["summed log lik."] = np.sum([*fit.evaluate("market_log_likelihood", draws)], axis=1)
    if name == "clearinghouse":
        return found | {
            "marginal cost": values["marginal_cost"],
            "shopper share": values["shopper_share"],
            "listing cost": values["listing_cost"],
            "mean N": values["firms_probability"] @ fit.model.firms,
        }
    prior, symbol = fit.model.search_cost, "H" if name == "dynamic" else "G"
    cdf = prior.curves(draws, "search_cost", np.geomspace(*prior.cost_range, 4)[1:3])[0][0]
    found |= {f"{symbol}, low cost": cdf[:, 0], f"{symbol}, high cost": cdf[:, 1]}
    if name == "private-cost":
        middle = values["firm_cost_table"][:, 0, 40]
        return found | {"lowest cost": values["lowest_cost"][:, 0], "H, mid-support": middle}
    return found | {
        "marginal cost": values["marginal_cost"][:, -1],
        "see one price": values["search_share"][:, -1, 0],
    }


def one_replication(name, draws, rng):
    truth, data = draw_truth_and_data(name, rng)
    fit = sample_briefly(with_pilot_priors(name, data), rng, draws)
    posterior = quantities(name, fit, fit.select(KEPT))
    true = quantities(name, fit, truth)
    ranks = {key: int((np.array(posterior[key]) < true[key][0]).sum()) for key in true}
    gap = (true["log likelihood"][0] - posterior["log likelihood"].mean()) / len(data)
    return {"ranks": ranks, "gap": gap, "divergent": fit.diagnostics().divergences / draws}


def plot(ranks, path):
    figure, axes = plt.subplots(
        len(ranks),
        max(table.shape[1] for table in ranks.values()),
        figsize=(14, 0.6 + 1.6 * len(ranks)),
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    for row, (name, table) in zip(axes, ranks.items(), strict=True):
        used, spare = np.split(row, [table.shape[1]])
        for ax, (quantity, own) in zip(used, table.items(), strict=True):
            ax.axhspan(*stats.binom.interval(0.99, len(own), 1 / BINS), color="0.9", zorder=0)
            ax.hist(own, np.linspace(0, KEPT + 1, BINS + 1), rwidth=0.85)
            ax.set_title(quantity, size=10)
        row[0].set_ylabel(name)
        for ax in spare:
            ax.set_visible(False)
    figure.supxlabel(f"rank of the truth among {KEPT} draws; grey: 99% of even counts")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    parser = study_flags(__doc__, 100, draws=400)
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    flags = parser.parse_args()
    ranks = {}
    for name in flags.models:
        task = partial(one_replication, name, flags.draws)
        rows = run_study(f"calibration-{name}-{flags.draws}", task, flags)
        table = ranks[name] = pd.DataFrame(rows["ranks"].tolist())
        counts = table.apply(lambda own: np.bincount(own * BINS // (KEPT + 1), minlength=BINS))
        inside = ((table >= 2) & (table <= KEPT - 2)).mean()
        columns = {"p of even ranks": stats.chisquare(counts).pvalue, "92% coverage": inside}
        columns["z of the mean rank"] = (table.mean() - KEPT / 2) / table.sem()
        show(pd.DataFrame(columns))
        gap = rows["gap"].agg(["mean", "sem"]).round(4).tolist()
        print(f"The truth's log likelihood less the draws', for a price, and its error: {gap}")
        print(f"Divergent draws: {rows['divergent'].mean():.2%}\n")
    plot(ranks, RESULTS / "calibration.png")
