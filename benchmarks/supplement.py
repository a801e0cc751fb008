"""The Monte Carlo of the 2013 supplement: its Tables 1 and 2, and pooled against market by
market.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.nonsequential import mle, paper_search_cost, simulate, snp
from bayessearch.numerics.quadrature import gauss_nodes
from benchmarks.common import new_seed, run_study, show, study_flags

TABLE_2 = np.array([1.0, 5, 10, 15, 25, 35, 50])
# The supplement gives no range for its integrals: this is the first cost of Table 2 to the largest
# cutoff.
COSTS = np.linspace(1, 60, 119)
LEVELS, WEIGHTS = gauss_nodes(64, 0.05, 0.003)


def one_replication(bootstraps, rng):
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    data, truth = simulate(seed=new_seed(rng))
    pooled, separate = snp(data, seed=new_seed(rng)), mle(data, seed=new_seed(rng))
    prices = np.concatenate([each.quantile(LEVELS) for each in truth.equilibria.values()])
    market = np.repeat(np.arange(10), LEVELS.size)
    estimates = {f"degree {each.degree}": each for each in pooled.path[1:]}
    row = {"chosen": pooled.degree}
    for name, each in estimates.items():
        row[f"criterion {name}"] = each.criterion
        row[f"f {name}"] = np.exp(each.laws.cdf_and_log_pdf(prices, market)[1]).tolist()
    estimates.update(
        {
            "one market": separate.series(8, market="market 10"),
            "market average": separate.average(8),
        }
    )
    for name, each in estimates.items():
        row[f"g {name}"] = each.search_cost_pdf(COSTS).data.tolist()
        row[f"G {name}"] = each.search_cost_cdf(COSTS).data.tolist()
        row[f"converged {name}"] = each.converged
    again = pooled.path[8].bootstrap(bootstraps, seed=new_seed(rng), workers=1, progress=False)
    for kind in ("pdf", "cdf"):
        band, true = (
            again.band(TABLE_2, curve=f"search_cost_{kind}"),
            getattr(paper_search_cost, kind)(TABLE_2),
        )
        row[f"covers {kind}"] = ((band["lower_95"] <= true) & (true <= band["upper_95"])).tolist()
    return {**row, "failed bootstraps": again.failed}


def error_table(rows):
    true_f = np.concatenate(
        [each.pdf(each.quantile(LEVELS)) for each in simulate(seed=0)[1].equilibria.values()]
    )
    per_price = np.tile(WEIGHTS, 10) / true_f / 10
    table = {}
    for name in [column[2:] for column in rows if column.startswith("g ")]:
        g = np.stack(rows[f"g {name}"]) - paper_search_cost.pdf(COSTS)
        cdf = np.stack(rows[f"G {name}"]) - paper_search_cost.cdf(COSTS)
        table[name] = {
            "g of the mean x1e4": 1e4 * np.trapezoid(g.mean(axis=0) ** 2, COSTS),
            "g, median x1e4": 1e4 * np.median(np.trapezoid(g**2, COSTS)),
            "G, mean": np.trapezoid(cdf**2, COSTS).mean(),
            "converged": rows[f"converged {name}"].mean(),
        }
        if f"f {name}" in rows:
            table[name]["criterion"] = rows[f"criterion {name}"].mean()
            table[name]["f of the mean x1e2"] = (
                1e2 * (np.stack(rows[f"f {name}"]).mean(axis=0) - true_f) ** 2 @ per_price
            )
    print(f"The criterion at the truth is {-(true_f**2) @ per_price:.3f}.")
    return pd.DataFrame(table).T


if __name__ == "__main__":
    parser = study_flags(__doc__, 100)
    parser.add_argument("--bootstraps", type=int, default=100)
    flags = parser.parse_args()
    rows = run_study(
        f"supplement-{flags.bootstraps}", partial(one_replication, flags.bootstraps), flags
    )
    show(error_table(rows))
    show(
        pd.DataFrame(
            {kind: np.stack(rows[f"covers {kind}"]).mean(axis=0) for kind in ("pdf", "cdf")},
            TABLE_2,
        ).T
    )
    print("Degrees chosen:", rows["chosen"].value_counts().sort_index().to_dict())
    print("Failed bootstrap replications:", rows["failed bootstraps"].sum())
