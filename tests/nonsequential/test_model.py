import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayessearch as bs
from bayessearch.graphs.evaluation import Evaluator
from bayessearch.sampling.compiled import CompiledModel
from tests import stored
from tests.stated import stated_fit


def test_fit_recovers_the_truth(small_fit, small_design, tmp_path):
    truth = small_design[1]
    assert small_fit.diagnostics().ok
    costs = np.geomspace(*small_fit.identified_range, 8)
    band = small_fit.search_cost_band(costs, level=0.99, simultaneous=True)
    true = truth.search_cost_cdf(costs).data
    assert (band["lower_99"] < true).all() and (true < band["upper_99"]).all()
    assert np.abs(band["mean"] - true).max() < 0.15
    assert small_fit.check_prices().table["p_value"].min() > 0.01
    assert list(small_fit.idata.posterior["market"].values) == list(truth.equilibria)
    assert np.median(small_fit.loo().pareto_k) < 0.5
    assert bs.load(small_fit.save(tmp_path / "fit.nc")).summary().equals(small_fit.summary())


def test_units_and_row_order_leave_the_posterior_unchanged(small_design):
    frame = small_design[0].frame
    other = frame.assign(price=frame["price"] / 100).sample(frac=1, random_state=0)
    first, second = (
        CompiledModel(
            bs.NonsequentialSearch(
                bs.read_prices(f, price="price", market="market"), firms="firms"
            ).graph
        )
        for f in (frame, other)
    )
    for point in first.start + np.random.default_rng(0).normal(size=(3, first.start.size)):
        (a, slope_a), (b, slope_b) = first(point), second(point)
        # The flat prior on each of four locations takes one factor away.
        power = 1 / (1 + len(frame) / 3000)
        assert b - a == pytest.approx(power * (len(frame) - 4) * np.log(100), rel=1e-9)
        assert slope_a == pytest.approx(slope_b, rel=1e-6, abs=1e-7)


def test_the_exact_likelihood_is_that_of_the_equilibria(small_design):
    data, truth = small_design
    model, laws = bs.NonsequentialSearch(data, firms="firms", price_error="exact"), truth.equilibria
    fit = stated_fit(
        model,
        search_share=[np.pad(each.search_shares, (0, 10 - each.firms)) for each in laws.values()],
        lowest_price=[each.lowest_price for each in laws.values()],
        valuation=[each.valuation for each in laws.values()],
    )
    in_bins = [
        each.cdf(prices + 0.25) - each.cdf(prices - 0.25)
        for each, prices in zip(laws.values(), model.markets.split(), strict=True)
    ]
    assert fit.log_likelihood().data[0, 0] == pytest.approx(np.log(np.concatenate(in_bins) / 0.5))


def test_completed_draws_are_equilibria(small_fit):
    draw, prior = small_fit.select(1), small_fit.model.search_cost
    first = draw.isel(chain=0, draw=0, market=0)
    known = bs.nonsequential.solve(
        lambda costs: prior.curves(draw, "search_cost", costs)[0][0, 0],
        valuation=first["valuation"].item(),
        marginal_cost=first["marginal_cost"].item(),
        firms=6,
    )
    assert first["search_share"].data == pytest.approx([*known.search_shares, 0, 0, 0, 0], abs=1e-3)
    assert first["cutoff"].data == pytest.approx([*known.cutoffs, *[np.nan] * 4], 1e-2, nan_ok=True)


def test_known_marginal_cost_is_held_and_tightens_g(small_fit):
    known = stored.fit("known-cost")
    errors, sd = known.draws["marginal_cost"].mean(("chain", "draw")) - 50, known.model.held_cost.sd
    assert (abs(errors) < 2 * sd).all() and (sd < 0.04 * (known.model.scales.centre - 50)).all()
    assert known.search_cost_cdf(5).std() < 0.8 * small_fit.search_cost_cdf(5).std()


def test_all_recorded_costs_share_an_error():
    known = stored.fit("known-cost")
    with pm.Model() as graph:
        recorded = known.model.held_cost.recorded().cost
    (moved,) = Evaluator(graph, [recorded], ["cost_error_score"])(known.draws)
    score = known.draws["cost_error_score"].data[..., None]
    assert moved == pytest.approx(50 + 0.2 * known.model.summed.lattice.own_scale * score)
    assert (
        np.corrcoef(score.ravel(), known.draws["marginal_cost"].data.mean(-1).ravel())[0, 1] > 0.5
    )


def test_g_and_the_share_that_is_search_are_variables(small_fit):
    stored_cdf = small_fit.idata.posterior["search_cost_cdf"]
    assert stored_cdf.data == pytest.approx(small_fit.search_cost_cdf(stored_cdf["cost"]).data)
    assert small_fit.summary()["quantity"].str.contains("that search explains").sum() == 1
    assert small_fit.draws["search_dispersion"].quantile(0.025) > 0.9 and not small_fit.warnings()
    doubtful = small_fit.draws.assign(search_dispersion=small_fit.draws["search_dispersion"] / 2)
    (said,) = small_fit.model.make_fit(doubtful, small_fit.stats, small_fit.run).warnings()
    assert "do not show search" in said and "over time" in said


def test_prior_draws_plot_and_check(small_fit):
    prior = small_fit.model.sample_prior(200, seed=0)
    assert prior.search_cost_cdf(20).std() > 2 * small_fit.search_cost_cdf(20).std()
    assert len(prior.check_prices().plot()) == 4
    assert prior.idata.prior["search_share"].sum("quotes").values == pytest.approx(1)
    assert "Prior draws" in repr(prior)


def test_built_model_draws_prices(small_fit):
    with small_fit.model.build():
        prices = pm.sample_prior_predictive(
            20, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        ).prior_predictive["price"]
    assert prices.shape == (1, 20, 320)
    assert 50 < float(prices.median()) < 450


def test_pymc_can_transform_the_built_model(small_fit):
    graph = pm.do(small_fit.model.build(), {"copying_score": 0.0})
    assert "copying_score" not in [variable.name for variable in graph.free_RVs]


def frame(**markets):
    rows = [(name, price) for name, prices in markets.items() for price in prices]
    return bs.read_prices(pd.DataFrame(rows, columns=["m", "p"]), price="p", market="m")


def test_unusable_markets_are_left_out_and_counted():
    model = bs.NonsequentialSearch(frame(a=[1, 2, 3, 5], b=[1, 2], c=[4, 4, 4]))
    assert model.markets.labels == ["a"]
    assert any(
        "Left out 1 market with fewer than 3 prices (2 prices): b" in note for note in model.notes
    )
    assert any(
        "Left out 1 market with all prices equal (3 prices): c" in note for note in model.notes
    )
    with pytest.raises(bs.InputError, match="No market is left.*all prices equal"):
        bs.NonsequentialSearch(frame(c=[4, 4, 4]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"firms": 1}, "firms must be a whole number"),
        ({"firms": 10**6}, "firms must be a whole number"),
        ({"firms": "p"}, "one value in each market"),
        ({"firms": "k"}, "no column 'k'"),
        ({"marginal_cost": 2}, "not below the prices of a"),
        ({"marginal_cost": (0.5, 0)}, "must be positive"),
        ({"price_error": "normal"}, "'robust', 'exact'"),
        ({"tick": -1}, "tick"),
        ({"search_cost": 3}, "Mixture"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.NonsequentialSearch(frame(a=[1, 2, 3, 5]), **options)


@pytest.mark.slow
def test_petrol_towns_converge_and_fit(real_data):
    data = bs.read_prices(real_data / "petrol_12_towns.csv", price="price", market="town")
    fit = bs.NonsequentialSearch(data).sample(seed=1, progress=False)
    assert fit.diagnostics().ok
    p_values = fit.check_prices().table.set_index("market")["p_value"]
    assert (p_values[["ANCONA", "APRILIA", "BENEVENTO", "BERGAMO"]] > 0.01).all()


@pytest.mark.slow
def test_heaped_gas_prices_converge_and_the_check_follows_the_heaps(real_data):
    data = bs.read_prices(real_data / "gas_sao_paulo.csv", price="price", market="market")
    fit = bs.NonsequentialSearch(data).sample(seed=1, progress=False)
    assert fit.diagnostics().ok
    assert sum(grid.weight for grid in fit.model.observation.grids if grid.step >= 5) > 0.6
    assert (fit.check_prices().table["p_value"] < 0.05).mean() < 0.1
