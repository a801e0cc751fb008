"""What a user gets by setting no option: panels, one verdict, and fair rivals."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayessearch as bs
from bayessearch import _compat
from bayessearch.cli.output import Output
from bayessearch.data.repeats import worth
from bayessearch.graphs.evaluation import draw_prior
from bayessearch.modelling.power_scaling import _log_densities
from bayessearch.nonsequential.frequentist.sample import Sample
from bayessearch.nonsequential.frequentist.series_likelihood import Likelihood, Options
from bayessearch.nonsequential.panel.effects import Effects
from bayessearch.nonsequential.panel.spells import Spells
from bayessearch.results import diagnostics, summary
from bayessearch.results.verdict import MISFIT
from benchmarks import sticky
from tests import designs, stored


def sticky_frame(keep, periods=400, sellers=30, seed=0):
    levels = sticky.sticky_levels(np.random.default_rng(seed), (periods, sellers), keep)
    return sticky.by_seller(price=10 + levels).assign(market="all")


@pytest.mark.parametrize("keep", [0, 0.5, 0.8])
@pytest.mark.parametrize("pooled", [False, True])
def test_sticky_prices_are_worth_their_closed_form(keep, pooled):
    frame = sticky_frame(keep)
    law = np.zeros(len(frame), int) if pooled else None
    assert worth(frame, law) == pytest.approx((1 - keep) / (1 + keep), rel=0.2)


def test_copies_of_a_period_are_worth_one_even_without_sellers():
    frame = sticky_frame(0, periods=30).drop(columns="seller")
    copies = pd.concat([frame.assign(period=frame["period"] * 4 + i) for i in range(4)])
    assert worth(copies.reset_index(drop=True)) == 0.25


@pytest.mark.parametrize("name", sticky.PANELS)
def test_repeating_every_period_leaves_the_posterior_as_it_is(name):
    data, _, make = sticky.PANELS[name](np.random.default_rng(1))
    once, often = make(data), make(sticky.repeated(data))
    draws = draw_prior(once.graph, 4, 0)[[each.name for each in once.graph.free_RVs]] / 4
    first, second = (stored.log_density(each.graph, draws)[0] for each in (once, often))
    assert np.ptp(first) > 1
    assert second - second[0] == pytest.approx(first - first[0], rel=0.02, abs=0.02)


def test_sellers_and_periods_get_the_panel_model_unless_it_cannot_be_used(tmp_path):
    frame = designs.panel()[0].frame
    data = bs.read_prices(frame, **designs.ROLES)
    assert bs.NonsequentialSearch(data).options["panel"]
    plain = bs.NonsequentialSearch(data, panel=False)
    assert len(plain.markets) == 36 and plain.worth < 0.4
    assert bs.load(plain.sample_prior(5, seed=1).save(tmp_path / "fit.nc")).model.net_prices is None
    by_period = bs.NonsequentialSearch(
        data.with_frame(frame.assign(t=frame["period"])), covariates=["t"]
    )
    assert by_period.net_prices is None and by_period.worth < 0.4
    assert any("Each period is taken for a market" in note for note in by_period.notes)


def test_a_name_in_several_markets_is_several_sellers():
    frame = designs.panel()[0].frame
    chains = frame.assign(seller=frame["seller"].str[-2:])
    first, second = (designs.panel_model(each).markets.prices for each in (frame, chains))
    assert first == pytest.approx(second)


def test_a_panel_s_split_agrees_with_dense_least_squares():
    data = designs.panel(valuation=[600], periods=300, firms=4)[0]
    effects, chance, ratio = Effects(Spells.of(data, 1).starts), 0.8, 2.0
    taken, left = effects._news(chance)
    white = (taken @ effects._design).toarray() / np.sqrt(left)[:, None]
    design, periods = effects._design.toarray()[:, :-1], effects._columns[2]
    shrinkage = np.diag((np.arange(design.shape[1]) >= periods) / ratio)
    inverse = np.linalg.inv(white[:, :-1].T @ white[:, :-1] + shrinkage)
    found = effects.split(chance, ratio)
    assert periods > 256
    assert found.leverage == pytest.approx(((design @ inverse) * design).sum(axis=1), abs=1e-6)
    fitted = effects._means + design @ inverse @ white[:, :-1].T @ white[:, -1]
    assert found.level + found.premium == pytest.approx(fitted)


def test_a_panel_s_memory_grows_in_proportion_to_its_periods():
    peaks = []
    for periods in (500, 4000):
        effects = Effects(Spells.of(sticky.read(sticky_frame(0.4, periods, 5)), 0).starts)
        tracemalloc.start()
        effects.log_likelihood(), effects.split(0.3, 1.0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 10 * peaks[0]


def test_the_prior_on_firms_hardly_depends_on_max_firms():
    data, medians = bs.clearinghouse.simulate(dates=200, firms=[2, 3, 4], seed=0)[0], []
    for most in (20, 60):
        graph = bs.Clearinghouse(data, max_firms=most).graph
        chances = bs.Clearinghouse(data, max_firms=most).complete(draw_prior(graph, 500, 0))
        chances = chances["firms_probability"]
        medians.append(float((chances * chances["firms"]).sum("firms").median()))
    assert medians[1] == pytest.approx(medians[0], rel=0.15)


def test_the_default_prior_allows_two_separate_groups():
    model = bs.NonsequentialSearch(designs.small()[0])
    roughness = model.sample_prior(200, seed=1).draws["search_cost_roughness"]
    assert roughness.min() < 1.1 and roughness.max() > 2


@pytest.mark.parametrize("name", ["stahl-duopoly", "wrong-cost"])
def test_a_misfit_is_said_everywhere(name, tmp_path):
    fit = stored.fit(name)
    (said,) = fit.verdict().misfits
    Output(fit, tmp_path).add_the_rest()
    written = json.loads((tmp_path / "diagnostics.json").read_text())
    assert written["ok"] and written["misfits"] == [said] and not written["describes_data"]
    assert said in fit.warnings() and f"WARNING: {said}" in repr(fit)
    assert pd.read_csv(tmp_path / "summary.csv")["note"].str.contains(MISFIT).all()
    assert said in (tmp_path / "report.html").read_text().split("<h2")[0]


def test_a_group_s_status_has_its_misfit(tmp_path, monkeypatch):
    monkeypatch.setattr(bs.Model, "sample", lambda *_, **__: stored.fit("wrong-cost"))
    data = designs.read(designs.small()[0].frame.assign(region="north"))
    with pytest.warns(UserWarning, match="does not describe these groups well: north"):
        fits = bs.fit_by(data, "region", bs.NonsequentialSearch, out=tmp_path, workers=1)
    assert fits.table["status"].tolist() == ["converged, MISFIT"]
    assert "contradict the known cost" in repr(fits)


def test_a_good_fit_has_no_warning_and_says_what_is_not_identified(small_fit):
    verdict = small_fit.verdict()
    assert verdict.status == "converged" and small_fit.warnings() == []
    assert "' (weakly identified without a known marginal cost)." in repr(small_fit)
    assert not stored.fit("known-cost").verdict().not_identified


def test_draws_survive_a_check_that_fails(monkeypatch):
    monkeypatch.setattr(bs.Fit, "check_prices", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="checks did not finish. ZeroDivisionError"):
        assert bs.NonsequentialSearch(designs.small()[0]).sample(seed=1).draws.sizes["draw"]


def test_chains_that_mix_in_the_bulk_but_not_in_a_tail_have_not_converged():
    draws = np.random.default_rng(0).normal(size=(4, 4000))
    for chain in draws:  # each chain's highest draws come in one stretch
        order = np.argsort(chain > 1.645, kind="stable")
        chain[:] = np.roll(chain[order], 1000)
    table = summary.convergence(
        [summary.Quantity("x", xr.DataArray(draws, dims=("chain", "draw")))]
    )
    assert table["tail_ess"][0] < 400
    found = diagnostics.diagnose(table.assign(r_hat=1.0, ess=4000), np.zeros(4, bool), {}, [])
    assert not found.ok and "in the tails" in found.advice[0]


def test_the_barrier_on_costs_counts_as_prior():
    fit = stored.few("exact")
    likelihood = _log_densities(fit)["log_likelihood"]["total"].data[..., 0]
    near_zero = fit.draws.assign(marginal_cost=0 * fit.draws["marginal_cost"])
    moved = _log_densities(fit.model.make_fit(near_zero, fit.stats, fit.run))
    assert moved["log_likelihood"]["total"].data[..., 0] == pytest.approx(likelihood)
    assert (moved["log_prior"]["total"] < _log_densities(fit)["log_prior"]["total"]).all()


def test_prior_sensitivity_does_not_judge_what_it_cannot(monkeypatch):
    fit = stored.few("nonsequential")
    stuck = fit.draws.isel(draw=[0] * 25).assign_coords(draw=fit.draws["draw"])
    assert len(fit.model.make_fit(stuck, fit.stats, fit.run).prior_sensitivity())
    monkeypatch.setattr(_compat, "power_scaling", lambda *_: {"x": xr.DataArray(np.nan)})
    assert set(fit.prior_sensitivity()["verdict"]) == {"these draws cannot tell"}


def self_service():
    """Self-service is 90 cheaper, and is commoner in cheap districts."""
    rng = np.random.default_rng(0)
    market = np.repeat(np.arange(20), 50)
    own = rng.random(1000) < 0.9 - 0.04 * market
    price = 1500 + 20 * market - 90 * own + rng.normal(0, 10, 1000)
    return designs.read(pd.DataFrame({"market": market, "self": own, "price": price}))


@pytest.mark.parametrize("more", [[], ["market"]])
def test_homogenising_compares_within_markets_and_keeps_their_levels(more):
    data = self_service()
    found = bs.homogenise(data, characteristics="self", fixed_effects=more)
    (row,) = found.tables["Homogenising regression"].itertuples()
    assert abs(row.estimate + 90) < 3 * row.se < 3
    before, after = (each.frame.groupby("market")["price"] for each in (data, found))
    assert after.mean().tolist() == pytest.approx(before.mean().tolist())
    assert (after.std() < before.std()).all()


def test_homogenising_can_pool_products():
    data = self_service()
    for options in ({}, {"characteristics": "self", "keep_levels": False}):
        pooled = bs.homogenise(data, fixed_effects="market", **options).frame
        assert np.ptp(pooled.groupby("market")["price"].mean()) < 1e-6


@pytest.mark.parametrize("keep", [0, 0.5])
def test_removing_quality_keeps_the_dispersion(keep):
    frames = [sticky_frame(keep, 5, 10, seed).assign(market=seed) for seed in range(200)]
    frame = pd.concat(frames, ignore_index=True)
    net = bs.remove_quality(sticky.read(frame.assign(price=frame["price"] + frame["seller"])))
    left = net.frame.groupby(["market", "period"])["price"].var().mean()
    assert np.sqrt(left) == pytest.approx(stats.uniform.std(), rel=0.04)


def test_the_published_estimators_get_a_known_cost():
    data, truth = bs.nonsequential.simulate(valuation=[200, 400], firms=4, prices=300, seed=1)
    rivals = bs.NonsequentialSearch(data, firms=4, marginal_cost=50).estimators()
    found = rivals["MLE"]()
    assert found.estimates["marginal_cost"].data == pytest.approx(50, rel=1e-3)
    assert found.resampled(np.random.default_rng(0)).markets["marginal_cost_se"].max() == 0
    series = bs.nonsequential.snp(data, firms=4, marginal_cost=30, degree=2)
    assert series.estimates["marginal_cost"].data == pytest.approx(30, abs=8)


def test_the_gradient_of_the_series_with_a_known_cost():
    likelihood = Likelihood(Sample.of(designs.small()[0], "firms", "keep", (50, 3)), Options())
    point = np.array([likelihood.middle, 0.5, 0.2])
    steps = [
        likelihood.loss(point + x)[0] - likelihood.loss(point - x)[0] for x in 1e-5 * np.eye(3)
    ]
    assert likelihood.loss(point)[1] == pytest.approx(np.array(steps) / 2e-5, rel=1e-3)


def test_the_strongest_rivals_are_compared():
    data = bs.clearinghouse.simulate(dates=200, firms=[2, 3, 4], seed=1)[0]
    rivals = bs.Clearinghouse(data, click_fee=0.2, max_firms=6).estimators()
    assert [rivals[name]().firms_probability["firms"][-1] for name in ("MLE", "two-step")] == [6, 6]
    data = bs.private_cost.simulate(markets=100, seed=1)[0]
    third = bs.PrivateCostSearch(data).estimators()["two-step in logs"]()
    same = replace(bs.private_cost.two_step(data, estimator=3), label=third.label)
    assert third.firm_cost_pdf([0.3]) == same.firm_cost_pdf([0.3])


@pytest.mark.parametrize("name", ["nonsequential", "private-cost", "dynamic"])
def test_the_curve_of_search_costs_is_in_idata(name):
    fit = stored.few(name)
    curve = fit.idata.posterior["search_cost_cdf"]
    assert curve.data == pytest.approx(fit.search_cost_cdf(curve["cost"].data).data, abs=1e-3)
