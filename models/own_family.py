"""A parametric family of your own: lognormal search costs, and a share who search for free.

Any PyTensor expression for G on a grid of costs will do. This one fits simulated prices.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

import bayessearch as bs


def build(prices, market, firms):
    """`market` numbers each price's market from zero."""
    by_market = [prices[market == m] for m in range(market.max() + 1)]
    lowest, highest = (np.array([end(own) for own in by_market]) for end in (np.min, np.max))
    spread = highest - lowest
    grid = bs.CostGrid(1e-4 * spread.min(), spread.max())
    with pm.Model() as model:
        shoppers = pm.Beta("shoppers", 2, 6)
        median = pm.LogNormal("median", np.log(0.05 * spread.mean()), 1)
        sd = pm.LogNormal("sd", 0, 0.5)
        cdf = shoppers + (1 - shoppers) * pt.exp(
            pm.logcdf(pm.LogNormal.dist(pt.log(median), sd), grid.costs)
        )

        # Gaps beyond the outermost prices keep every price inside the support.
        low = lowest - spread * pm.Exponential("low_gap", 10, shape=spread.size)
        high = highest + spread * pm.Exponential("high_gap", 10, shape=spread.size)
        shares, _ = bs.nonsequential.search_equilibrium(cdf, grid, high - low, firms)
        bs.NonsequentialPrice(
            "price", shares, lowest_price=low, valuation=high, market=market, observed=prices
        )
    return model


def main(draws=1000):
    def true_cdf(cost):
        return 0.2 + 0.8 * stats.lognorm.cdf(cost, 0.7, scale=10)

    data, _ = bs.nonsequential.simulate(
        true_cdf, valuation=[150, 250, 350, 450], firms=6, prices=200, seed=1
    )
    model = build(data.frame["price"].to_numpy(), data.frame["market"].factorize()[0], 6)
    trace = pm.sample(
        draws, tune=draws, chains=2, model=model, nuts_sampler="nutpie", random_seed=1
    )
    return {name: float(trace.posterior[name].mean()) for name in ("shoppers", "median", "sd")}


if __name__ == "__main__":
    print("Simulated with shoppers 0.2, median 10 and sd 0.7. Posterior means:", main())
