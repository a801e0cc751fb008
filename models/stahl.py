"""Sequential search (Stahl 1989) with unit demand: a whole model of your own.

A share mu of consumers see all K prices. The others search one firm at a time at a cost c, and buy
at or below a reservation price rho. With b = mu / (1 - mu) and marginal cost r:

    P(u) = r + (rho - r) / (1 + b K (1 - u)^(K-1))      the price at which the CDF is u
    rho  = r + c / (1 - A)                              A is the mean of (P - r) / (rho - r)

This holds while rho is below the valuation (Janssen, Moraga-González and Wildenbeest 2005).
Markets share mu and c, and each has its own r. Run this file to fit simulated prices, or:

    bayessearch fit stahl FILE --plugin models/stahl.py --price COL --market COL --out DIR
"""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm

import bayessearch as bs

NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)


def scaled_price(level, shoppers, firms):
    """(P - r) / (rho - r), over (market, level). It serves NumPy and PyTensor alike."""
    firms = firms[:, None]
    return 1 / (1 + shoppers / (1 - shoppers) * firms * (1 - level) ** (firms - 1))


def top_margin(search_cost, shoppers, firms):
    """rho - r, at which one more search is just worth its cost."""
    return search_cost / (1 - scaled_price((NODES + 1) / 2, shoppers, firms) @ WEIGHTS / 2)


@bs.register
class Stahl(bs.Model):
    """Shoppers, and consumers who search sequentially.

    Parameters
    ----------
    firms : int or str, optional
        A number or a column. By default each market's count of prices.
    """

    name = "stahl"
    title = "Sequential search"
    reported = {
        "shoppers": "share of shoppers",
        "search_cost": "search cost",
        "reservation_price": "reservation price",
        "marginal_cost": "marginal cost",
    }

    def __init__(self, data: bs.PriceData, *, firms: int | str | None = None, **recording):
        super().__init__(data, firms=firms, **recording)
        self.firms = self.markets.firms(firms)

    def equations(self):
        # As pm.Data, these stay out of the compiled code, which then serves any data set.
        firms = pm.Data("firm_count", self.firms.astype(float), dims="market")
        highest = pm.Data("highest", self.scales.high, dims="market")
        spread = pm.Data("spread", self.scales.spread, dims="market")

        shoppers = pm.Beta("shoppers", 2, 2)
        search_cost = pm.LogNormal("search_cost", pm.math.log(0.4 * spread.mean()), 1)
        # The sampler moves each market on its own, so a market's parameter has about unit scale.
        reservation = highest + 0.1 * spread * pm.StudentT("offset", nu=3, dims="market")
        pm.Deterministic("reservation_price", reservation, dims="market")

        margin = top_margin(search_cost, shoppers, firms)
        cost = pm.Deterministic("marginal_cost", reservation - margin, dims="market")

        def quantile(level):
            return cost[:, None] + margin[:, None] * scaled_price(level, shoppers, firms)

        self.observe(bs.PriceLaws.of(quantile, self.firms.max()))

    def describe(self):
        return [
            "Shoppers: Beta(2, 2). Search cost: lognormal around 40% of the mean price spread, "
            "with log sd 1. Reservation prices: Student-t around each market's highest price."
        ]


def simulate(
    *,
    shoppers=0.3,
    search_cost=6.0,
    costs=(80, 90, 100, 110),
    firms=5,
    prices=60,
    tick=0.1,
    seed=None,
):
    """Simulated prices with a little noise, in a market for each of the marginal `costs`."""
    rng, firms = np.random.default_rng(seed), np.full(len(costs), firms)
    scaled = scaled_price(rng.random((len(costs), prices)), shoppers, firms)
    drawn = np.array(costs)[:, None] + top_margin(search_cost, shoppers, firms)[:, None] * scaled
    noisy = drawn.ravel() + 0.3 * rng.standard_t(4, drawn.size)
    frame = pd.DataFrame(
        {
            "market": np.repeat(np.arange(len(costs)), prices),
            "price": tick * np.round(noisy / tick) if tick else noisy,
        }
    )
    truth = {"shoppers": shoppers, "search_cost": search_cost, "marginal_cost": costs}
    data = bs.read_prices(frame, price="price", market="market")
    return dataclasses.replace(data, source="a simulation"), truth


if __name__ == "__main__":
    data, truth = simulate(seed=1)
    fit = Stahl(data, firms=5).sample(seed=1)
    print(f"Simulated with {truth}", fit, sep="\n")
    nonsequential = bs.NonsequentialSearch(data, firms=5).sample(seed=1)
    print(bs.compare_models({"sequential": fit, "nonsequential": nonsequential}))
