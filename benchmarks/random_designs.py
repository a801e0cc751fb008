"""Designs drawn at random for each model. No truth is from the family of one of our priors.

Each function returns a design's description, its `simulate` with all but the recording of prices
filled in, and the options that a user who knew the setting would give the model.
"""

from functools import partial

import numpy as np
from scipy import stats

import bayessearch as bs
from bayessearch.numerics.distributions import Blend


def between(rng, low, high):
    """Evenly in logs."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def count_between(rng, low, high):
    return int(between(rng, low, high + 1))


def pick(rng, choices):
    name = list(choices)[rng.integers(len(choices))]
    return name, choices[name]


def search_costs(rng, scale):
    gap = rng.uniform(3, 10)
    name, law = pick(
        rng,
        {
            "gamma": stats.gamma(rng.uniform(0.4, 2), scale=scale),
            "Weibull": stats.weibull_min(rng.uniform(0.5, 2), scale=scale),
            "log-logistic": stats.fisk(rng.uniform(0.8, 2.5), scale=scale),
            "bimodal": Blend(
                [stats.gamma(2, scale=scale / gap), stats.gamma(8, scale=scale / 4)], [0.5, 0.5]
            ),
        },
    )
    if rng.random() < 0.35:
        return f"{name} G", law
    share = rng.uniform(0.05, 0.4)
    shoppers = stats.expon(scale=1e-6 * scale)
    return f"{name} G with shoppers", Blend([shoppers, law], [share, 1 - share])


def firm_costs(rng, low, width):
    def bell(centre, sd):
        return stats.truncnorm(-centre / sd, (1 - centre) / sd, low + width * centre, width * sd)

    rate, even = rng.uniform(0.5, 3), stats.uniform(low, width)
    rising = Blend([stats.triang(1, low, width), even], [0.75, 0.25])
    return pick(
        rng,
        {
            "falling H": stats.truncexpon(rate, low, width / rate),
            "rising H": rising,
            "bell-shaped H": bell(rng.uniform(0.3, 0.7), rng.uniform(0.2, 0.4)),
            "bimodal H": Blend([bell(0.2, 0.12), bell(0.75, 0.15), even], [0.4, 0.4, 0.2]),
        },
    )


def nonsequential(rng, unit):
    markets, typical = count_between(rng, 3, 25), count_between(rng, 3, 30)
    margins = unit * np.exp(rng.normal(0, 0.4, markets))
    firms = np.maximum(rng.poisson(typical, markets), 2)
    words, law = search_costs(rng, unit * between(rng, 0.02, 0.15))
    cost, prices = unit * between(rng, 0.5, 10), count_between(rng, 10, 60)
    simulate = partial(
        bs.nonsequential.simulate,
        law,
        valuation=cost + margins,
        marginal_cost=cost,
        firms=firms,
        prices=prices,
    )
    size = f"{markets} markets of {prices} prices, about {typical} firms"
    return f"{size}, {words}", simulate, {"firms": "firms"}


def private_cost(rng, unit):
    markets, firms = count_between(rng, 60, 400), count_between(rng, 2, 8)
    buyers = count_between(rng, 30, 500)
    words, law = search_costs(rng, unit * between(rng, 0.02, 0.15))
    shape, costs = firm_costs(rng, unit * between(rng, 0.3, 5), unit)
    simulate = partial(
        bs.private_cost.simulate, law, firm_cost=costs, firms=firms, markets=markets, buyers=buyers
    )
    return f"{markets} markets of {firms} firms, {buyers} buyers, {shape}, {words}", simulate, {}


def clearinghouse(rng, unit):
    numbers = np.arange(2, count_between(rng, 6, 16) + 1)
    spikes = np.zeros(numbers.size)
    count = rng.integers(2, 5)
    spikes[rng.choice(numbers.size, count, replace=False)] = rng.uniform(0.3, 1, count)
    smooth = {
        "even N": np.ones(numbers.size),
        "falling N": rng.uniform(0.6, 0.9) ** numbers,
        "binomial N": stats.binom(numbers[-1], rng.uniform(0.4, 0.7)).pmf(numbers),
    }
    words, chances = (
        (f"N on {numbers[spikes > 0].tolist()}", spikes)
        if rng.random() < 0.5
        else pick(rng, smooth)
    )
    conversion, dates = rng.uniform(0.03, 0.3), count_between(rng, 200, 1600)
    # In margins: what clicks cost for each sale. The listing fee then leaves a duopolist a gain.
    clicks = between(rng, 0.005, 0.05) * (rng.random() < 0.6)
    cost, click_fee = unit * between(rng, 0.2, 5), unit * clicks * conversion
    simulate = partial(
        bs.clearinghouse.simulate,
        dates=dates,
        firms=numbers,
        firms_probability=chances,
        valuation=cost + unit,
        marginal_cost=cost,
        listing_fee=between(rng, 0.01, 0.3) * (0.5 - clicks) * unit * conversion,
        conversion=conversion,
        loyals=between(rng, 0.3, 5),
        shoppers=1,
        click_fee=click_fee,
        record_empty=bool(rng.random() < 0.5),
    )
    return f"{dates} dates, {words} up to {numbers[-1]}", simulate, {"click_fee": click_fee}


def _buying(level, slope, scale, costs):
    return 0.03 + 0.94 * stats.norm.cdf(level - slope * np.arctan(np.log(costs / scale) / 2))


def dynamic(rng, unit):
    periods, prices = count_between(rng, 8, 60), count_between(rng, 20, 80)
    firms, scale = count_between(rng, 4, 20), unit * between(rng, 0.02, 0.1)
    words, law = search_costs(rng, scale)
    time = np.arange(periods)
    path, levels = pick(
        rng,
        {
            "steady": 0 * time,
            "trending": rng.normal(0, 0.7) * (time / periods - 0.5),
            "swinging": rng.uniform(0.2, 0.7) * np.sin(2 * np.pi * time / rng.uniform(8, 30)),
        },
    )
    levels, slope = levels + rng.uniform(-0.8, 0.5), rng.uniform(-0.4, 0.9)
    cost = unit * between(rng, 0.5, 10) * (1 - rng.uniform(0, 0.2) * time / periods)
    simulate = partial(
        bs.dynamic.simulate,
        law,
        [partial(_buying, level, slope, scale) for level in levels],
        periods=periods,
        prices=prices,
        firms=firms,
        valuation=cost + unit * np.exp(rng.normal(0, 0.1, periods)),
        marginal_cost=cost,
    )
    policy = "decreasing" if slope > 0.3 else "free"
    size = f"{periods} periods of {prices} prices, {firms} firms"
    return f"{size}, {path} {policy} policy, {words}", simulate, {"firms": firms, "policy": policy}


def recording(rng, data):
    """Rounding and strays, scaled to the range of the tidy `data`."""
    prices = data.frame["price"]
    spread = np.ptp(prices)
    if "firms" in data.frame and "market" in data.frame:  # each market has a range of its own
        spread = prices.groupby(data.frame["market"]).agg(np.ptp).median()
    step = float(f"{spread / between(rng, 20, 100):.1g}")
    heaps = [(step, 0, 0.5), (5 * step, 0, 0.25), (5 * step, -step, 0.25)]
    words, options = pick(
        rng, {"unrounded": {}, "rounded": {"tick": step}, "heaped": {"grids": heaps}}
    )
    strays = rng.uniform(0.005, 0.03) * (rng.random() < 0.5)
    return f"{words}, {strays:.1%} stray", options | {"stray_share": strays}


DESIGNS = {
    "nonsequential": (nonsequential, bs.NonsequentialSearch),
    "private-cost": (private_cost, bs.PrivateCostSearch),
    "clearinghouse": (clearinghouse, bs.Clearinghouse),
    "dynamic": (dynamic, bs.DynamicSearch),
}


def draw_design(name, rng):
    """A description, a model and the truth. A design without an equilibrium is drawn again."""
    design, model = DESIGNS[name]
    while True:
        words, simulate, options = design(rng, between(rng, 0.1, 1000))
        seed = int(rng.integers(2**31))
        try:
            recorded, how = recording(rng, simulate(seed=seed)[0])
        except bs.NoEquilibriumError:
            continue
        data, truth = simulate(seed=seed, **how)
        return f"{words}, {recorded}", model(data, **options), truth
