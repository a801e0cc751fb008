"""Figures 1 to 7 of Myśliwski, Sanches, Silva and Srisuma (2021), with the posterior added."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.private_cost import simulate, two_step
from bayessearch.private_cost.frequentist.densities import kernel_density
from bayessearch.results.curves import band
from benchmarks.common import RESULTS, new_seed, run_study, sample_quietly, show, study_flags

COSTS = (np.arange(100) + 0.5) / 100
INNER = (COSTS > 0.1) & (COSTS < 0.9)
# The design's prices run from 0.7226 to 1.
PRICES = np.linspace(0.724, 0.999, 100)


def one_replication(rng):
    data, truth = simulate(seed=new_seed(rng))
    estimate = two_step(data, negative_cost=True)  # as in the paper
    row = {f"f{i}": estimate.price_pdf(PRICES, estimator=i).data for i in (1, 2, 3)}
    row.update({f"h{i}": estimate.firm_cost_pdf(COSTS, estimator=i).data for i in (1, 2, 3, 4)})
    own = estimate.types["all"]
    ideal = own.costs(estimate.options, truth.equilibria["all"].pdf(own.prices))
    row["infeasible"] = kernel_density(COSTS, ideal[np.isfinite(ideal)], lower=True, upper=True)
    again = estimate.bootstrap(100, seed=new_seed(rng), workers=1, progress=False)
    limits = again.band(COSTS, curve="firm_cost_pdf")
    row["covers h4"] = ((limits["lower_95"] <= 1) & (limits["upper_95"] >= 1)).to_numpy()
    fit = sample_quietly(bs.PrivateCostSearch(data), rng, chains=2, draws=400, tune=300)
    draws = fit.firm_cost_pdf(COSTS).data.reshape(-1, COSTS.size)
    low, high = band(draws)
    row.update({"posterior": draws.mean(axis=0), "covers posterior": (low <= 1) & (high >= 1)})
    return {name: values.tolist() for name, values in row.items()}


def draw_figures(rows, path):
    true_f = simulate(seed=0)[1].equilibria["all"].pdf(PRICES)
    titles = ["plain", "boundary-corrected", "log-transformed"]
    panels = [(f"f{i}", f"Figure {i}: f, {title}") for i, title in enumerate(titles, 1)]
    panels += [
        (f"h{i}", f"Figure {i + 3}: h, {title}") for i, title in enumerate([*titles, "combined"], 1)
    ]
    figure, axes = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
    for ax, (name, title) in zip(
        axes.ravel(), [*panels, ("posterior", "h, posterior mean")], strict=True
    ):
        x, true, top = (PRICES, true_f, 20) if name[0] == "f" else (COSTS, np.ones(COSTS.size), 2.5)
        curves = np.stack(rows[name])
        ax.fill_between(x, *band(curves, 0.9), alpha=0.25, lw=0, label="5th to 95th percentile")
        ax.plot(x, curves.mean(axis=0), label="mean")
        ax.plot(x, true, "k--", lw=1, label="truth")
        if name[0] != "f":
            ax.plot(x, np.stack(rows["infeasible"]).mean(axis=0), lw=1, label="with the true f")
        ax.set(title=title, xlabel="price" if name[0] == "f" else "cost", ylim=(0, top))
    axes[-1, -1].legend(frameon=False)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    rows = run_study("private-cost-figures", one_replication, study_flags(__doc__, 40).parse_args())
    table = {}
    for name in ("h1", "h2", "h3", "h4", "infeasible", "posterior"):
        errors = (np.stack(rows[name]) - 1) ** 2
        table[name] = {
            "ISE": errors.mean(),
            "se": errors.mean(axis=1).std() / np.sqrt(len(rows)),
            "median": np.median(errors.mean(axis=1)),
            "ISE 0.1-0.9": 0.8 * errors[:, INNER].mean(),
        }
        if f"covers {name}" in rows:
            covers = np.stack(rows[f"covers {name}"])
            table[name].update(
                {"coverage": covers.mean(), "coverage 0.1-0.9": covers[:, INNER].mean()}
            )
    show(pd.DataFrame(table).T)
    draw_figures(rows, RESULTS / "private-cost-figures.png")
