"""Search costs that shift with a market's covariates, and vary by market around a common G.

Market m's search costs are those of G times exp(effect * x_m + spread * z_m). Multiplying every
search cost by a factor gives the same search shares as dividing the price range by it, so one
table of G serves all markets. This script fits simulated prices.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

import bayessearch as bs


def build(prices, market, covariate, firms):
    """`market` numbers each price's market from zero; `covariate` has one value a market."""
    by_market = [prices[market == m] for m in range(covariate.size)]
    lowest, highest = (np.array([end(own) for own in by_market]) for end in (np.min, np.max))
    width = highest - lowest
    prior = bs.Mixture(components=10, cost_range=(0.005 * width.min(), 0.3 * width.max()))
    with pm.Model() as model:
        effect, spread = pm.Normal("effect"), pm.HalfNormal("spread", 0.3)
        own = pm.ZeroSumNormal("own", shape=covariate.size)
        factor = pt.exp(effect * (covariate - covariate.mean()) + spread * own)

        low = lowest - width * pm.Exponential("low_gap", 10, shape=width.size)
        high = highest + width * pm.Exponential("high_gap", 10, shape=width.size)
        shares, _ = bs.nonsequential.search_equilibrium(
            prior.table("search_cost"), prior.grid, (high - low) / factor, firms
        )
        bs.NonsequentialPrice(
            "price", shares, lowest_price=low, valuation=high, market=market, observed=prices
        )
    return model


def simulate(covariate, effect, spread, rng):
    prices = []
    for x in covariate:
        median = 10 * np.exp(effect * x + spread * rng.normal())
        found = bs.nonsequential.solve(
            lambda cost, median=median: 0.2 + 0.8 * stats.lognorm.cdf(cost, 0.8, scale=median),
            valuation=rng.uniform(150, 400),
            marginal_cost=50,
            firms=5,
        )
        prices.append(np.sort(found.quantile(rng.random(60))))
    return np.concatenate(prices), np.repeat(np.arange(covariate.size), 60)


def main(draws=1000):
    covariate = np.linspace(-1, 1, 12)
    prices, market = simulate(covariate, effect=0.6, spread=0.1, rng=np.random.default_rng(1))
    model = build(prices, market, covariate, firms=5)
    return pm.sample(draws, tune=draws, chains=2, model=model, nuts_sampler="nutpie", random_seed=1)


if __name__ == "__main__":
    import arviz as az

    print("Simulated with effect 0.6 and spread 0.1.")
    print(az.summary(main(), var_names=["effect", "spread"]))
