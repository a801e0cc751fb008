"""A prior on margins from outside data, such as firms' accounts.

Prices alone hardly tell a low margin with many shoppers from a high margin with few. An outside
estimate of the average margin settles it. This script fits simulated, noisy prices.
"""

import numpy as np
import pymc as pm
from scipy import stats

import bayessearch as bs

# Values of the price CDF that cut each market's law into cells, finest at the ends.
LEVELS = (1 - np.cos(np.linspace(0, np.pi, 32))) / 2


def build(prices, market, firms, margin, margin_sd):
    """`margin` estimates (mean price - marginal cost) / mean price, averaged over markets."""
    by_market = [prices[market == m] for m in range(market.max() + 1)]
    mean = np.array([own.mean() for own in by_market])
    first, last = np.array([np.quantile(own, [0.01, 0.99]) for own in by_market]).T
    width = last - first
    prior = bs.Mixture(components=10, cost_range=(0.01 * width.min(), 0.3 * width.max()))
    with pm.Model() as model:
        low = mean - pm.LogNormal("below", np.log(mean - first), 0.5)
        high = mean + pm.LogNormal("above", np.log(last - mean), 0.5)
        shares, _ = bs.nonsequential.search_equilibrium(
            prior.table("search_cost"), prior.grid, high - low, firms
        )
        pm.Deterministic("see_one_price", shares[:, 0].mean())
        cost = bs.nonsequential.implied_marginal_cost(shares, low, high)
        implied = pm.Deterministic("margin", (1 - cost / mean).mean())
        pm.Normal("outside_margin", implied, margin_sd, observed=margin)

        quantiles = bs.nonsequential.price_quantiles(shares, low, high, LEVELS, firms)
        noise = pm.LogNormal("noise", np.log(0.01 * width.mean()), 1)
        bs.NoisyPrice("price", quantiles, LEVELS, market=market, noise=noise, observed=prices)
    return model


def main(draws=1000):
    """Returns the draws, and the true share of consumers who see one price."""
    data, truth = bs.nonsequential.simulate(
        lambda cost: 0.2 + 0.8 * stats.lognorm.cdf(cost, 0.7, scale=10),
        valuation=[250, 300, 350, 400],
        marginal_cost=150,
        firms=6,
        prices=60,
        noise=2,
        seed=1,
    )
    prices, market = data.frame["price"].to_numpy(), data.frame["market"].factorize()[0]
    margin = (1 - 150 / data.frame.groupby("market")["price"].mean()).mean()
    model = build(prices, market, 6, margin, margin_sd=0.01)
    trace = pm.sample(
        draws, tune=draws, chains=2, model=model, nuts_sampler="nutpie", random_seed=1
    )
    return trace, np.mean([each.search_shares[0] for each in truth.equilibria.values()])


if __name__ == "__main__":
    import arviz as az

    trace, true = main()
    print(f"Simulated prices; {true:.3f} of consumers see one price.")
    print(az.summary(trace, var_names=["see_one_price", "margin", "noise"]))
