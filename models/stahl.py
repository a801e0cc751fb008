"""Sequential search (Stahl 1989) with unit demand: a whole model of your own.

A share mu of consumers see all K prices. The others search one firm at a time at a cost c, and buy
at or below a reservation price rho. With b = mu / (1 - mu) and marginal cost r:

    P(u) = r + (rho - r) / (1 + b K (1 - u)^(K-1))      the price at which the CDF is u
    rho  = r + c / (1 - A)                              A is the mean of (P - r) / (rho - r)

This holds while rho is below the valuation (Janssen, Moraga-González and Wildenbeest 2005).
Markets share mu. The location and scale of a market's prices give its r and c, and both are summed
out. Run this file to fit simulated prices, or:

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
        "search_cost": "search cost, mean of markets",
        "reservation_price": "reservation price",
        "marginal_cost": "marginal cost",
    }
    sums_markets = True

    def __init__(self, data: bs.PriceData, *, firms: int | str | None = None, **recording):
        super().__init__(data, firms=firms, **recording)
        self.firms = self.markets.firms(firms)

    def equations(self):
        shoppers = pm.Beta("shoppers", 2, 2)

        def laws(first_cutoff, firms, market):
            return bs.PriceLaws.of(lambda u: scaled_price(u, shoppers, firms), self.firms.max())

        cost, margin = self.observe_summed(laws)
        pm.Deterministic("marginal_cost", cost, dims="market")
        pm.Deterministic("reservation_price", cost + margin, dims="market")
        # As pm.Data, this stays out of the compiled code, which then serves any data set.
        firms = pm.Data("firm_count", self.firms, dims="market")
        pm.Deterministic("search_cost", (margin / top_margin(1, shoppers, firms)).mean())

    def describe(self):
        return ["Shoppers: Beta(2, 2)."]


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
