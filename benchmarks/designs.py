"""Nonsequential designs that differ in the shape of G, in K and in scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import bayessearch as bs
from bayessearch.numerics.distributions import Blend

PRICES = ("tidy", "rounded", "heaped")


def costs_between_cutoffs(truth):
    """Where prices say something about G."""
    cutoffs = np.concatenate([each.cutoffs for each in truth.equilibria.values()])
    return np.linspace(cutoffs.min(), cutoffs.max(), 200)


@dataclass(frozen=True)
class Design:
    search_cost: Any
    marginal_cost: float
    margins: np.ndarray
    firms: int
    prices: int
    # About a twentieth of the median market's range of prices.
    coarse_tick: float

    def simulate(self, seed, prices="tidy"):
        """`prices` is one of `PRICES`. All but tidy ones are 3% stray."""
        step = self.coarse_tick
        recording = {
            "tidy": {},
            "rounded": {"stray_share": 0.03, "tick": step},
            "heaped": {
                "stray_share": 0.03,
                "grids": [
                    (step / 10, 0, 0.25),
                    (step, 0, 0.35),
                    (step, -step / 10, 0.25),
                    (5 * step, 0, 0.15),
                ],
            },
        }
        return bs.nonsequential.simulate(
            self.search_cost,
            valuation=self.marginal_cost + self.margins,
            marginal_cost=self.marginal_cost,
            firms=self.firms,
            prices=self.prices,
            seed=seed,
            **recording[prices],
        )


DESIGNS = {
    "2013": Design(bs.nonsequential.paper_search_cost, 50, np.arange(40, 401, 40), 35, 35, 10),
    "lognormal": Design(
        Blend([stats.expon(scale=1e-5), stats.lognorm(0.9, scale=0.02)], [0.15, 0.85]),
        1.5,
        np.linspace(0.1, 0.4, 16),
        8,
        25,
        0.01,
    ),
    "gamma": Design(stats.gamma(0.5, scale=200), 2000, np.linspace(500, 3000, 12), 15, 30, 50),
    "two groups": Design(
        Blend([stats.uniform(0, 0.2), stats.gamma(12, scale=0.08)], [0.4, 0.6]),
        10,
        np.geomspace(2, 16, 12),
        4,
        40,
        0.2,
    ),
}
