"""The 240 specifications of Blevins and Senney (2019): the long-run bias of G's deciles."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayessearch as bs
from benchmarks.common import show

GAMMA, LOGNORMAL = stats.gamma(25, scale=0.2), stats.lognorm(1, scale=np.exp(1.5))
POPULATIONS = [stats.expon(scale=4.12676), GAMMA, LOGNORMAL]
# The paper's fourth start is an estimate from its own data. Its appendix also uses this one.
STARTS = [GAMMA, LOGNORMAL, stats.uniform(0, 25), stats.expon(scale=4.1)]
SHAPES = [stats.uniform(0, 25), stats.lognorm(1, scale=np.exp(2.5)), stats.gamma(10, scale=0.5)]
COSTS, DECILES = np.geomspace(0.01, 200, 300), np.arange(1, 10) / 10


def step(cost):
    return 0.5 * (cost > 5) + 0.5 * (cost >= 20)


def valley(middle, cost):
    return np.minimum(np.abs(1 - cost / middle), 1)


POLICIES = {
    "constant": [0.25, 0.5, 0.75],
    "increasing": [*(each.cdf for each in SHAPES), step],
    "decreasing": [*(each.sf for each in SHAPES), lambda cost: 1 - step(cost)],
    "neither": [
        lambda cost: 1 - np.abs(np.sin(cost)),
        lambda cost: 1 - np.abs(np.cos(cost)),
        lambda cost: 1 - stats.gamma.pdf(cost, 20, scale=0.25),
        *(lambda cost, middle=middle: valley(middle, cost) for middle in (5, 9, 12.5)),
        *(lambda cost, middle=middle: 1 - valley(middle, cost) for middle in (5, 9, 12.5)),
    ],
}


def direction(population, start, policy):
    path = bs.dynamic.evolve(population, policy, start_cdf=start, periods=10_000, costs=COSTS)
    # A decile is too high where fewer of the active consumers lie below the population's.
    bias = DECILES - path.period_cdf(-1, population.ppf(DECILES))
    signs = bool((bias > 0.005).any()), bool((bias < -0.005).any())
    return {(0, 0): "none", (1, 0): "upward", (0, 1): "downward", (1, 1): "both"}[signs]


if __name__ == "__main__":
    rows = [
        (kind, direction(*specification))
        for kind, policies in POLICIES.items()
        for specification in product(POPULATIONS, STARTS, policies)
    ]
    show(pd.DataFrame(rows, columns=["policy", "bias"]).value_counts().unstack(fill_value=0))
