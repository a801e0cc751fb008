"""The density and gradient of each model, for sets of options in which every pair of values occurs.

The density that the sampler gets is compared with the sum of PyMC's own terms, the gradient with
finite differences, and a market's cutoffs and shares with quadrature and with G.
"""

from itertools import combinations, product

import numpy as np
import pytest

import bayessearch as bs
from bayessearch._internals import python_function
from bayessearch.sampling.compiled import CompiledModel
from tests import designs
from tests.gradients import model_gradient_error

PRIORS = ["mixture", "hermite"]
COSTS = {"cost": ["unknown", "known", "with others"], "margin": [None, (0.2, 0.5)]}
KNOWN = {
    "unknown": {},
    "known": {"marginal_cost": 50},
    "with others": {"marginal_cost": (40, 5), "other_costs": (10, 1)},
}


def nonsequential(cost, panel, **options):
    design = {"valuation": [200, 250, 300], "marginal_cost": 50, "firms": 5, "tick": 0.5}
    data = bs.nonsequential.simulate(**design, periods=6, seed=1)[0]
    frame = data.frame.assign(income=data.frame["market"].factorize()[0] ** 2)
    data = bs.read_prices(frame, **designs.ROLES) if panel else designs.read(frame)
    return bs.NonsequentialSearch(data, panel=panel, **KNOWN[cost], **options)


def dynamic(cost, **options):
    data = bs.dynamic.simulate(periods=4, prices=20, firms=5, tick=1, seed=1)[0]
    known = {key: np.divide(each, 50).tolist() for key, each in KNOWN[cost].items()}
    return bs.DynamicSearch(data, **known, **options)


def private_cost(sales, **options):
    role = {"quantity": {"quantity": "quantity"}, "none": {}}.get(sales, {"share": "share"})
    data = bs.read_prices(designs.private_cost()[0].frame, price="price", market="market", **role)
    kind = "regression" if sales == "regression" else None
    return bs.PrivateCostSearch(data, market_type="market_type", share_model=kind, **options)


def clearinghouse(**options):
    return bs.Clearinghouse(designs.clearinghouse()[0], pool=True, **options)


OPTIONS = {
    nonsequential: {
        "search_cost": PRIORS,
        "firms": [5, range(3, 8, 2)],
        **COSTS,
        "vary": [False, True],
        "covariates": [None, ["income"]],
        "panel": [False, True],
        "price_error": ["heaped", "robust", "exact"],
    },
    dynamic: {
        "search_cost": PRIORS,
        "firms": [5, range(3, 8, 2)],
        **COSTS,
        "policy": ["free", "decreasing"],
        "price_error": ["heaped", "exact"],
    },
    private_cost: {
        "sales": ["quantity", "share", "regression", "none"],
        "firm_cost": PRIORS,
        "search_cost": PRIORS,
        "price_error": ["heaped", "exact"],
    },
    clearinghouse: {
        "click_fee": [0, 0.2],
        "max_firms": [4, None],
        "empty_dates": [None, 9],
        "price_error": ["heaped", "exact"],
    },
}


def is_offered(options):
    return not options.get("panel") or (options["firms"] == 5 and options["price_error"] != "exact")


def every_pair(values):
    """A few combinations, chosen greedily, that hold every pair of values that can occur."""
    rows = [dict(zip(values, row, strict=True)) for row in product(*values.values())]
    pairs = [
        (row, set(combinations(map(repr, row.items()), 2))) for row in filter(is_offered, rows)
    ]
    left = set().union(*(own for _, own in pairs))
    while left:
        row, own = max(pairs, key=lambda each: len(each[1] & left))
        left -= own
        yield row


def cases():
    """A set of options is quick if it has a value that no earlier set has."""
    for make, values in OPTIONS.items():
        seen = set()
        for row in every_pair(values):
            own, name = set(map(repr, row.items())), "-".join(map(str, row.values()))
            marks = [pytest.mark.slow] * (own <= seen)
            yield pytest.param(make, row, id=f"{make.__name__}-{name}", marks=marks)
            seen |= own


@pytest.mark.parametrize(("make", "options"), list(cases()))
def test_density_and_gradient(make, options):
    model = make(**options)
    compiled, graph = CompiledModel(model.graph), model.graph
    assert model_gradient_error(compiled, step=1e-6) < 1e-5

    point = compiled.start + np.random.default_rng(1).uniform(-0.3, 0.3, compiled.start.size)
    pieces = np.split(point, compiled._offsets[1:-1])
    values = [each.reshape(shape) for each, shape in zip(pieces, compiled._shapes, strict=True)]
    (theirs,) = python_function(graph.value_vars, [graph.logp()])(*values)
    assert compiled(point)[0] == pytest.approx(theirs, rel=1e-9)

    if isinstance(model, bs.NonsequentialSearch):
        draws = model.complete(compiled.draws_at(point[None, None]))
        assert_equilibrium(model.make_fit(draws, None, {"kind": "prior"}))


def assert_equilibrium(fit):
    """Consumers search as G says at the cutoffs that the prices imply."""
    last = fit.draws.isel(chain=0, draw=0, market=-1)
    cutoffs = last["cutoff"].dropna("step").data
    shares = last["search_share"].data[: cutoffs.size + 1]
    law = bs.nonsequential.Equilibrium(
        shares, cutoffs, last["valuation"].item(), last["marginal_cost"].item()
    )
    prices = np.linspace(law.lowest_price, law.valuation, 20_001)
    cdf, k = law.cdf(prices), np.arange(1, shares.size)[:, None]
    assert cutoffs == pytest.approx(np.trapezoid(cdf * (1 - cdf) ** k, prices), rel=0.01)
    searching = fit.search_cost_cdf(cutoffs, market=last["market"].item()).data[0, 0]
    assert 1 - shares.cumsum()[:-1] == pytest.approx(searching, abs=0.003)
