"""Default models of panels in which sellers keep their prices or places: do the intervals cover?

With --repeat, each panel is also fitted with every period four times.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import lognorm

import bayessearch as bs
from bayessearch.clearinghouse.primitives import listed_quantile
from bayessearch.nonsequential.panel.process import carried
from bayessearch.private_cost.ranks import tied_rank_rows
from bayessearch.results.curves import band
from benchmarks.common import new_seed, run_study, sample_briefly, show, study_flags
from benchmarks.random_designs import between, firm_costs, search_costs
from benchmarks.sweep import coverage


def read(frame):
    roles = ("price", "market", "seller", "period", "quantity")
    return bs.read_prices(frame, **{role: role for role in roles if role in frame})


def repeated(data, times=4):
    frame = data.frame
    copies = [frame.assign(period=frame["period"] * times + i) for i in range(times)]
    return read(pd.concat(copies, ignore_index=True))


def sticky_levels(rng, shape, keep):
    """Uniform numbers over (period, seller), each kept with that chance."""
    return carried(rng.random(shape), rng.random(shape) < keep)


def by_seller(**columns):
    period, seller = np.indices(columns["price"].shape)
    named = {"period": period + 1, "seller": seller + 1, **columns}
    return pd.DataFrame({name: each.ravel() for name, each in named.items()})


def nonsequential(rng):
    """Premiums and cost steps are in sds of the middle market's equilibrium prices."""
    search_cost = lognorm(rng.uniform(1.2, 2), scale=rng.uniform(8, 20))
    design = {"marginal_cost": 400, "firms": 12}
    middle = bs.nonsequential.solve(search_cost, valuation=650, **design)
    sd = middle.quantile(np.linspace(0.001, 0.999, 500)).std()
    design |= {"periods": 10, "cost_sd": sd * rng.uniform(0, 0.5), "absent_share": 0.1}
    design |= {"valuation": rng.uniform(550, 750, 4), "tick": 1}
    design["premium_sd"] = sd * rng.uniform(0.5, 1.5)
    design |= {"keep_price": rng.uniform(0.2, 0.7), "keep_place": rng.uniform(0, 0.6)}
    data, truth = bs.nonsequential.simulate(search_cost, **design, seed=new_seed(rng))
    return data, truth, bs.NonsequentialSearch


def private_cost(rng):
    """Firms keep their costs, and so their prices. Buyers are new in each period."""
    firms, keep = int(rng.integers(3, 6)), rng.uniform(0.6, 0.9)
    law, costs = search_costs(rng, between(rng, 0.03, 0.15))[1], firm_costs(rng, 1, 1)[1]
    truth = bs.private_cost.simulate(law, firm_cost=costs, firms=firms, seed=0)[1]
    found, frames = truth.equilibria["all"], []
    for market in range(6):
        prices = found.quantile(sticky_levels(rng, (50, firms), keep))
        chances = tied_rank_rows(np.sort(prices), firms) @ found.search_shares
        sold = rng.multinomial(100, chances / chances.sum(axis=1, keepdims=True))
        sold = np.take_along_axis(sold, prices.argsort().argsort(), axis=1)
        frames.append(by_seller(price=prices.round(3), quantity=sold).assign(market=market))
    return read(pd.concat(frames, ignore_index=True)), truth, bs.PrivateCostSearch


def clearinghouse(rng):
    """The number of firms lasts for a while. Meanwhile a firm may keep its listing and price."""
    most, keep, dates = int(rng.integers(5, 11)), rng.uniform(0.6, 0.9), 800
    truth = bs.clearinghouse.simulate(dates=2, firms=range(2, most + 1), seed=0)[1]
    lasts = rng.random((dates, 1)) < (1 + keep) / 2
    firms = carried(rng.integers(2, most + 1, (dates, 1)), lasts)
    keeps = lasts & (rng.random((dates, most)) < keep)
    lists, levels = (carried(rng.random(keeps.shape), keeps) for _ in range(2))
    listed = (lists < truth.primitives.listing_probability(firms)) & (np.arange(most) < firms)
    prices = listed_quantile(levels, *truth.primitives.law_arguments(firms))
    data = read(by_seller(price=prices.round(1))[listed.ravel()])
    return data, truth, partial(bs.Clearinghouse, click_fee=truth.click_fee)


def dynamic(rng):
    """A seller keeps its place in each period's distribution of prices."""
    periods, sellers = int(rng.integers(8, 13)), int(rng.integers(15, 31))
    law = search_costs(rng, between(rng, 2, 10))[1]
    truth = bs.dynamic.simulate(law, periods=periods, firms=sellers, seed=0)[1]
    levels = sticky_levels(rng, (periods, sellers), rng.uniform(0.6, 0.9))
    prices = [each.quantile(x) for each, x in zip(truth.equilibria.values(), levels, strict=True)]
    return read(by_seller(price=np.round(prices, 1))), truth, bs.DynamicSearch


PANELS = {
    "nonsequential": nonsequential,
    "private-cost": private_cost,
    "clearinghouse": clearinghouse,
    "dynamic": dynamic,
}


def widths(fit):
    shared = [each for each in fit.quantities if not each.local]
    return {q.name: np.mean(np.diff(band(np.vstack(q.columns)), axis=0)) for q in shared}


def one_panel(name, draws, repeat, rng):
    warnings.simplefilter("ignore", UserWarning)
    while True:
        try:
            data, truth, model = PANELS[name](rng)
            break
        except bs.NoEquilibriumError:
            continue
    fit = sample_briefly(model(data), rng, draws)
    row = {"worth": fit.model.worth, **coverage(fit, truth)}
    if repeat:
        again = sample_briefly(model(repeated(data)), rng, draws)
        row["least ratio"] = (pd.Series(widths(again)) / pd.Series(widths(fit))).min()
    return row


if __name__ == "__main__":
    parser = study_flags(__doc__, 20, draws=300)
    parser.add_argument("--models", nargs="+", choices=PANELS, default=list(PANELS))
    parser.add_argument("--repeat", action="store_true", help="give the least ratio of widths")
    flags = parser.parse_args()
    for name in flags.models:
        rows = run_study(
            f"sticky-{name}", partial(one_panel, name, flags.draws, flags.repeat), flags
        )
        show(rows.mean().to_frame("mean"))
        by_panel = rows.drop(columns=["worth", "least ratio"], errors="ignore").mean(axis=1)
        print(f"{name}: coverage {by_panel.mean():.1%} ± {by_panel.sem():.1%}\n", flush=True)
