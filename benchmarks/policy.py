"""Do the intervals for a policy's effects hold the truth, when marginal costs are known?

Each data set has search costs from `random_designs.py`, and 12 markets of 40 rounded prices with
a few strays. Two owners meet in half of the markets.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.policy.words import averages
from benchmarks.common import run_study, sample_quietly, show, study_flags
from benchmarks.random_designs import between, search_costs

_MARKETS = 12
_EFFECTS = ["mean price paid", "mean posted price", "consumer surplus"]


def design(rng):
    while True:
        law = search_costs(rng, between(rng, 2, 15))[1]
        sizes = {"firms": rng.integers(3, 11, _MARKETS), "prices": 40}
        top = 200 + 100 * np.exp(rng.normal(0, 0.4, _MARKETS))
        try:
            return bs.nonsequential.simulate(
                law,
                valuation=top,
                marginal_cost=200,
                **sizes,
                tick=0.1,
                stray_share=0.01,
                seed=int(rng.integers(2**31)),
            )
        except bs.NoEquilibriumError:
            continue


def one_data_set(draws, rng):
    warnings.simplefilter("ignore", UserWarning)
    data, truth = design(rng)
    frame, meet = data.frame, data.markets[::2]
    is_second = frame["market"].isin(meet) & (frame.groupby("market").cumcount() % 2 == 1)
    frame["chain"] = np.where(is_second, "B", "A")
    data = bs.read_prices(
        frame, price="price", market="market", owner="chain", price_range=(0, None)
    )
    model = bs.NonsequentialSearch(data, firms="firms", marginal_cost=200)
    fit = sample_quietly(model, rng, chains=1, draws=draws)
    caps = {name: float(law.quantile(0.7)) for name, law in truth.equilibria.items()}
    asked = {"tool": {"informed_share": 0.2}, "cap": {"price_cap": caps}}
    policies = {name: (changes, changes) for name, changes in asked.items()}
    policies["merger"] = {"merge": ["A", "B"]}, {"added_firms": dict.fromkeys(meet, -1)}
    row = {}
    for name, (changes, true_changes) in policies.items():
        found = averages(fit.counterfactual(**changes)).loc[_EFFECTS]
        true = averages(truth.counterfactual(**true_changes)).loc[_EFFECTS, "change"]
        for each, (low, high) in found[["lower_95", "upper_95"]].iterrows():
            row[f"{name}/{each}/covered"] = float(low <= true[each] <= high)
            row[f"{name}/{each}/width"] = high - low
            row[f"{name}/{each}/true size"] = abs(true[each])
    return row


if __name__ == "__main__":
    parser = study_flags(__doc__, 20, draws=450)
    flags = parser.parse_args()
    means = run_study("policy", partial(one_data_set, flags.draws), flags).mean()
    means.index = pd.MultiIndex.from_tuples(tuple(name.split("/")) for name in means.index)
    show(means.unstack())
