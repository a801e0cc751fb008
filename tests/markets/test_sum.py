"""The sum over a market's location and scale, on a law that owes nothing to search."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pytensor.graph import ancestors
from scipy import integrate, interpolate, signal, stats
from scipy.special import expit, logit

import bayessearch as bs
from bayessearch.graphs.evaluation import Evaluator, labelled, with_deterministics
from bayessearch.graphs.variables import find, held
from bayessearch.markets.premiums import Premiums
from bayessearch.markets.summed import RecordedCost, SummedMarkets, sum_markets
from bayessearch.observation import noise
from bayessearch.observation.base import Records
from bayessearch.observation.rounding import Rounding, as_grids
from tests.gradients import gradient_error
from tests.monte_carlo import assert_mean

SCORES = {
    "noise_score": -0.5,
    "noise_tail_score": [0.8, -0.5],
    "stray_score": [0.5, 1.0, 0.2],
    "noise_slope_score": 0.3,
    "stretch_score": [-0.3, 0.4],
    "copying_score": 1.0,
    "scale_mean_score": 0.2,
    "scale_sd_score": 0.3,
    "scale_slope_score": 0.0,
    "scale_skew_score": -0.7,
}
HEAPS = [(0.1, 0, 0.5), (1, 0, 0.3), (5, 0, 0.2)]
# The law is uniform, and its mean lies this many first cutoffs above marginal cost.
MARGIN = 9.0
LOG_SCALES, PLACES = np.linspace(-2, 4, 31), np.linspace(-60, 60, 12_001)


def uniform(cutoff, firms, market):
    return bs.PriceLaws.of(lambda f: 0 * cutoff[:, None] + MARGIN + 6 * (f - 0.5), 2)


def summed(prices, grids=((0, 0, 1),), markets=1):
    market = np.repeat(np.arange(markets), len(prices))
    grids, prices = as_grids(grids), np.tile(np.sort(prices), markets).astype(float)
    records = Records(prices, market, Rounding.of(grids, prices.size), *np.ones((2, markets)))
    observation, firms = noise.CopiedPrices(grids[0].step, grids), np.full((markets, 1), 2)
    return SummedMarkets(observation, records, firms, np.zeros(markets, int), [*range(markets)])


def at_scores(graph, draws=1, arrays=(), **changes):
    """Draws that differ only in their last digits, which seed the draws of the markets."""
    values = {name: np.tile(each, (1, draws, 1)) for name, each in (SCORES | changes).items()}
    values = {name: each[..., 0] if each.shape[2] == 1 else each for name, each in values.items()}
    values |= {name: np.tile(arrays[name], (1, draws, 1)) for name in arrays}
    values["noise_score"] = values["noise_score"] + 1e-12 * np.arange(draws)
    named = {name: labelled(graph, name, each, ("chain", "draw")) for name, each in values.items()}
    return with_deterministics(graph, xr.Dataset(named))


def noise_at(markets, state, log_scale):
    """The odds of the squared noise, out of its most, fall with a power of the scale."""
    share = (state["noise"] / 0.95) ** 2
    relative = log_scale - np.log(markets.lattice.own_scale).mean()
    return 0.95 * np.sqrt(expit(logit(share) - 2 * state["noise_slope"] * relative))


def own_price_cdf(state, blur, size):
    """In units of the scale, by convolving continuous densities on a fine grid."""
    z, (up, down) = np.linspace(-60, 60, 60_001), state["noise_tails"]
    step, sd, half = z[1] - z[0], np.sqrt(np.pi) * size, 3 * np.sqrt(1 - size**2)
    mass = np.diff(stats.uniform.cdf(np.append(z, z[-1] + step) - step / 2, -half, 2 * half))
    rest = np.sqrt((sd**2 * (1 - up - down) + blur**2) / 6)
    for shape, scale, sign in [
        (1, sd * up**0.5, 1),
        (1, sd * down**0.5, -1),
        (3, rest, 1),
        (3, rest, -1),
    ]:
        part = stats.gamma.pdf(sign * z + shape * scale, shape, scale=scale)
        mass = signal.fftconvolve(mass, part / part.sum(), "same")
    stretched = zip((*state["stray_stretch"], 1), noise._STRAY_KINDS, strict=True)
    kinds = [stats.t.cdf(z / by, nu, centre, scale) for by, (centre, scale, nu) in stretched]
    cdf = (1 - state["stray_share"]) * (mass.cumsum() - mass / 2) + state["stray_kinds"] @ kinds
    return lambda points: np.interp(points, z, cdf)


def joint_density(markets, state, cost, earlier=None):
    """Of the first market's prices, recorded cost, location and log scale."""
    records, copying = markets.records, state["copying"]
    of_all = records.prices, markets.lattice.blurred, *records.bins
    prices, blurred, widths, shares = (each[records.law == 0] for each in of_all)
    widths, finest = np.maximum(widths, 1e-2), markets.observation.grids[0].step or 1.0
    if earlier is None:
        earlier = np.array([(prices[:i] == each).sum() for i, each in enumerate(prices)])
    blur, axes = noise.STEP * np.sqrt(noise.LEAST_VARIANCE + 1 / 6), (LOG_SCALES, PLACES)
    cdfs = [own_price_cdf(state, blur, x)(PLACES) for x in noise_at(markets, state, LOG_SCALES)]
    table = interpolate.RegularGridInterpolator(axes, cdfs)
    mode, below, above = (state[f"log_scale_{each}"] for each in ("mode", "sd_below", "sd_above"))

    def density(points):
        location, log_scale = points.T
        scale = np.exp(log_scale)[:, None, None]
        z, half = (blurred[:, None] - location[:, None, None]) / scale, widths / (2 * scale)
        high, low = (table((np.log(scale), (z + x).clip(-60, 60))) for x in (half, -half))
        own = ((high - low) / widths * shares).sum(axis=-1)
        each = (own + copying * earlier / finest) / (1 + copying * np.arange(prices.size))
        margin = MARGIN * np.sqrt(1 - noise_at(markets, state, log_scale) ** 2) * scale[:, 0, 0]
        record = stats.t.pdf(cost[0], 15, location - margin, cost[1]) if cost else 1.0
        score = (log_scale - mode) / np.where(log_scale < mode, below, above)
        return each.prod(axis=1) * stats.t.pdf(score, 7) * 2 / (below + above) * record

    return density


def by_quadrature(function, height):
    found = integrate.cubature(lambda x: function(x) / height, [70, -2], [130, 4], rtol=2e-3)
    assert found.status == "converged"
    return found.estimate


@pytest.mark.parametrize(
    ("prices", "grids", "cost"),
    [
        ([96.3, 99.1, 103.8], [(0, 0, 1)], None),
        ([93.2, 95.9, 97.4, 100.3, 101.1, 104.6, 106.0, 141.7], [(0, 0, 1)], None),
        ([95, 95, 97, 98.4, 100, 100, 100, 103, 105], HEAPS, None),
        ([93.2, 95.9, 97.4, 100.3, 101.1, 104.6], [(0.1, 0, 1)], (78.0, 2.0)),
    ],
)
def test_the_sum_and_its_draws_agree_with_adaptive_quadrature(prices, grids, cost):
    markets = summed(prices, grids, markets=400)
    recorded = cost and RecordedCost(held(np.full(400, cost[0])), np.full(400, cost[1]))
    with pm.Model(coords={"market": markets.labels}) as graph:
        markets.observation.add_priors()
        pm.Deterministic("ours", markets.sum_out(uniform, recorded).log_likelihood)
    state = {name: each.data[0, 0] for name, each in at_scores(graph).items()}
    density, height = joint_density(markets, state, cost), np.exp(state["ours"][0])
    total, *moments = by_quadrature(
        lambda x: density(x)[:, None] * np.column_stack([np.ones(len(x)), x]), height
    )
    assert total == pytest.approx(1, abs=0.06)
    log_scale = np.log(state["price_scale"])
    size = noise_at(markets, state, log_scale)
    assert state["first_cutoff"] == pytest.approx(state["price_scale"] * np.sqrt(1 - size**2))
    assert_mean(np.column_stack([state["mean_price"], log_scale]), np.divide(moments, total))


def test_an_own_law_at_a_sampled_position_is_a_departure_that_is_integrated_out():
    """The law's shape depends on its first cutoff over the departure, so both routes give the
    same marginal likelihood: over positions with one law, and over departures with several.
    """
    prices, spread = [93.2, 95.9, 97.4, 100.3, 101.1, 104.6, 106.0], 0.4
    scores = np.linspace(-7, 7, 57)

    def skewed(cutoff):
        power = (cutoff / 3)[:, None] ** 0.5
        return bs.PriceLaws.of(lambda f: (f + 0.05) ** power, 2)

    def each_score(own):
        markets = replace(summed(prices, markets=scores.size), group=None if own else scores)
        with pm.Model(coords={"market": markets.labels}) as graph:
            markets.observation.add_priors()
            factor = held(np.exp(spread * scores * (not own)))
            laws = markets.own_laws(held(spread)) if own else None
            found = markets.sum_out(lambda c, _, m: skewed(c / factor[m]), own=laws)
            pm.Deterministic("ours", found.log_likelihood + found.log_prior)
        return np.exp(at_scores(graph, **{"position_score": scores} if own else {})["ours"].data)

    by_position = each_score(own=True).ravel() @ stats.norm.pdf(scores)
    by_departure = each_score(own=False).ravel() @ stats.t.pdf(scores, 7)
    assert by_position == pytest.approx(by_departure, rel=0.01, abs=0)


def test_a_known_error_in_prices_is_so_much_more_noise():
    prices, noise_sd, error = [93.2, 95.9, 97.4, 100.3, 101.1, 104.6], 0.3, 0.8

    def log_likelihood(sd, error):
        markets = replace(summed(prices), error=error)
        with pm.Model(coords={"market": markets.labels}) as graph:
            markets.observation.add_priors()
            pm.Deterministic("ours", markets.sum_out(uniform).log_likelihood)
        normal = {"noise_score": stats.norm.ppf(sd / 0.95), "noise_tail_score": [-30, -30]}
        return at_scores(graph, **normal, error_score=0.0, noise_slope_score=-30.0)["ours"].item()

    total = np.sqrt((noise_sd**2 + error**2) / (1 + error**2))
    ours = log_likelihood(noise_sd, np.array([error]))
    assert ours == pytest.approx(log_likelihood(total, None), abs=1e-6)
    assert abs(ours - log_likelihood(noise_sd, None)) > 0.05


def with_premiums(prices, estimate):
    """The sum's log likelihood, as a function of the premium of every second price."""
    design = np.resize([0.5, -0.5], (len(prices), 1))
    given = design, np.ones((1, 1)), np.zeros(1, int), np.array([estimate]), np.ones(1), 5.0, ()
    premiums = Premiums(("brand",), pd.DataFrame(index=["brand: A"]), *given)
    markets = replace(summed(prices, HEAPS), premiums=premiums)
    with pm.Model(coords={"market": markets.labels}) as graph:
        markets.observation.add_priors()
        pm.Deterministic("ours", markets.sum_out(uniform).log_likelihood)
    return markets, graph


@pytest.mark.parametrize("premium", [3.0, 1.3, 5.5])
def test_with_a_premium_the_sum_agrees_with_quadrature_and_heaps_stay_where_they_are(premium):
    markets, graph = with_premiums([95, 95, 97, 98.4, 100, 100, 100, 103, 105, 106.3], 3.0)
    draws = at_scores(graph, arrays={"premium_score": [premium - 3.0], "premium_sd_score": [0.0]})
    state = {name: each.data[0, 0] for name, each in draws.items()}
    # Of equal prices, the one that is nearest to the median net of its premium comes first.
    prices, net = markets.records.prices, markets.records.prices - markets.premiums.expected
    turn = np.lexsort([net, abs(net - np.median(net)), prices]).argsort()
    earlier = turn - np.searchsorted(prices, prices)
    markets.lattice.blurred -= markets.premiums.design[:, 0] * (premium - 3.0)
    density = joint_density(markets, state, None, earlier)
    assert by_quadrature(density, np.exp(state["ours"][0])) == pytest.approx(1, abs=0.06)


def test_the_gradient_of_the_sum_with_prices_that_move():
    rng = np.random.default_rng(0)
    _, graph = with_premiums(rng.uniform(90, 110, 40).round(), 3.0)
    (node,) = {x.owner for x in ancestors([graph["ours"]]) if x.owner and x.owner.op == sum_markets}
    draws = at_scores(graph, arrays={"premium_score": [1.7], "premium_sd_score": [0.0]})
    given = [x[0, 0] for x in Evaluator(graph, node.inputs, draws.data_vars)(draws)]

    def build(table, copying, moves):
        return sum_markets(table, *given[1:3], copying, moves, *given[5:])[:2]

    assert gradient_error(build, [given[0], given[3], given[4]], rng) < 1e-5


@pytest.fixture(scope="module")
def one_market():
    """A user's model of a thousand heaped prices, and a draw of it."""
    markets = summed(np.random.default_rng(0).uniform(90, 110, 1000).round(), HEAPS)
    with pm.Model() as graph:
        markets.add_prices(uniform)
    return markets, graph


def test_replicated_prices_follow_the_law_and_copy_at_its_rate(one_market):
    markets, graph = one_market
    draws = at_scores(graph, 6, copying_score=-8.0)
    state = {name: each.data[0] for name, each in draws.items()}
    (prices,) = Evaluator(graph, [graph["price"]], draws.data_vars, 0)(draws)
    scale, first = state["price_scale"], {name: each[0] for name, each in state.items()}
    cdf = own_price_cdf(first, 0, noise_at(markets, first, np.log(scale).mean()))
    for limit in (88.05, 95.05, 103.05, 112.05):
        edges = [(np.floor(limit / step) + 0.5) * step for step, _, _ in HEAPS]
        expected = cdf((edges - state["mean_price"]) / scale) @ np.array(HEAPS)[:, 2]
        assert_mean(((prices[0] < limit) - expected[:, None]).ravel(), 0)


def test_copies_are_as_many_as_the_urn_says():
    prices = bs.nonsequential.simulate(valuation=[200] * 400, firms=12, copying=0.05, seed=0)[0]
    distinct = prices.frame.groupby("market")["price"].nunique()
    assert_mean(distinct, (1 / (1 + 0.05 * np.arange(12))).sum())
    markets = summed(np.arange(12.0), markets=400)
    with pm.Model() as graph:
        markets.add_prices(uniform)
    draws = at_scores(graph)
    (new,) = Evaluator(graph, [graph["price"]], draws.data_vars, 0)(draws)
    distinct = pd.Series(new.ravel()).groupby(markets.records.law).nunique()
    assert_mean(distinct, (1 / (1 + draws["copying"].item() * np.arange(12))).sum())


def test_a_price_s_density_given_its_market_is_the_formula_s(one_market):
    markets, graph = one_market
    draws = at_scores(graph)
    state = {name: each.data[0, 0] for name, each in draws.items()}
    (ours,) = Evaluator(graph, [find(graph, "price_log_density")], draws.data_vars)(draws)
    prices, scale = markets.records.prices, state["price_scale"]
    cdf = own_price_cdf(state, 0.1, noise_at(markets, state, np.log(scale.item())))
    steps, _, weights = np.array(HEAPS).T
    above, below = (
        cdf((prices[:, None] + s * steps / 2 - state["mean_price"]) / scale) for s in (1, -1)
    )
    chance = (
        (above - below) * (np.abs((prices[:, None] / steps + 0.5) % 1 - 0.5) < 1e-6)
    ) @ weights
    ties = (prices[:, None] == prices).sum(axis=1) - 1
    expected = (chance + state["copying"] * ties) / (1 + state["copying"] * 999) / 0.1
    assert ours[0, 0] == pytest.approx(np.log(expected), abs=2e-3)


def test_a_range_of_firms_is_the_mean_over_fixed_numbers():
    data = bs.nonsequential.simulate(valuation=300, firms=5, prices=30, tick=0.5, seed=0)[0]
    options = {"search_cost": bs.Hermite(atom_sd=None, cost_range=(1, 80))}

    def log_likelihood(firms):
        model = bs.NonsequentialSearch(data, firms=firms, **options)
        graph = model.graph
        term = pm.logp(graph["price"], graph.rvs_to_values[graph["price"]])
        term = (term - find(graph, "price_log_prior")) / model.summed.power
        point = {
            name: (("chain", "draw", f"{name}_dim")[: each.ndim + 2], each[None, None] + 0.1)
            for name, each in graph.initial_point().items()
        }
        return Evaluator(graph, [term], point)(xr.Dataset(point))[0].item()

    each = [log_likelihood(firms) for firms in (3, 7)]
    assert log_likelihood(range(3, 8, 4)) == pytest.approx(
        np.logaddexp(*each) - np.log(2), abs=0.02
    )
    assert abs(each[0] - each[1]) > 0.2


@pytest.mark.parametrize("laws", [1, 4, 6])
def test_the_gradient_of_the_noisy_laws(laws):
    rng = np.random.default_rng(laws)
    edges, masses = 45 + rng.uniform(0.01, 8, (laws, 9)).cumsum(axis=1), rng.dirichlet(np.ones(8))
    given = [edges, rng.uniform(0.05, 0.9, (3, laws)), rng.uniform(0, 1e-3, 150), [0.9]]
    assert gradient_error(lambda e, *rest: noise.noisy_cdfs(e, masses, *rest), given, rng) < 1e-6


def test_a_gross_error_and_a_huge_market_leave_the_sum_finite():
    prices = np.append(np.random.default_rng(0).uniform(90, 110, 5000), [1e-3, 1e9])
    with pm.Model() as graph:
        summed(prices).add_prices(uniform)
    drawn = at_scores(graph)
    assert drawn["mean_price"].item() == pytest.approx(100, abs=0.5)
    assert drawn["first_cutoff"].item() == pytest.approx(20 / 6, rel=0.2)


def test_a_large_market_reads_laws_that_lie_closer_to_its_scales():
    def farthest(count):
        lattice = summed(np.random.default_rng(0).uniform(90, 110, count)).lattice
        return abs(
            np.log(lattice.laws.scale[lattice.nodes["law"]]) - lattice.nodes["log_scale"]
        ).max()

    assert farthest(300) < 0.06 < farthest(30) < 0.18
