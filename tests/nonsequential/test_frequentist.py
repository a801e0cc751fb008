from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayessearch as bs
from bayessearch.nonsequential import mle, paper_search_cost, simulate, snp
from bayessearch.nonsequential.frequentist.series_likelihood import (
    EmpiricalLikelihood,
    HeldLikelihood,
    Likelihood,
)
from tests import stored
from tests.gradients import slope


@pytest.fixture(scope="module")
def pooled(small_design):
    return snp(small_design[0], firms="firms", max_degree=3)


@pytest.mark.parametrize("firms", [4, 35])
def test_mle_recovers_a_large_market_within_its_standard_errors(firms):
    data, truth = simulate(valuation=250, firms=firms, prices=20_000, seed=1)
    true, found = truth.equilibria["market 1"], mle(data, firms=firms, starts=2)
    own = found.estimates.isel(market=0)
    assert found.converged
    assert (abs(own["search_share"] - true.search_shares) < 3 * own["search_share_se"]).all()
    assert abs(own["marginal_cost"] - 50) < 3 * own["marginal_cost_se"]
    assert found.points["cutoff"].values[:3] == pytest.approx(true.cutoffs[:3], rel=0.03)


def test_mle_standard_errors_match_the_sampling_spread():
    fits = mle(
        simulate(valuation=[250] * 60, firms=3, prices=3000, seed=2)[0], firms=3, starts=1
    ).markets
    assert fits["marginal_cost"].std() == pytest.approx(fits["marginal_cost_se"].mean(), rel=0.3)


@pytest.mark.slow
def test_snp_recovers_g_from_many_markets():
    data, truth = simulate(valuation=np.linspace(90, 450, 40), prices=200, seed=1)
    found = snp(data, firms=35, starts=2)
    costs = np.geomspace(*found.identified_range, 50)
    assert found.converged
    assert abs(found.search_cost_cdf(costs) - truth.search_cost_cdf(costs)).max() < 0.05


def test_snp_gradient_and_degree_choice(pooled):
    likelihood, point = Likelihood(pooled.sample, pooled.options), np.array([2.5, 0.3, 0.2, -0.3])
    numeric = [
        slope(lambda t, step=step: likelihood.loss(point + t * step)[0], 1e-4) for step in np.eye(4)
    ]
    assert likelihood.loss(point)[1] == pytest.approx(numeric, rel=1e-6)
    degrees = pooled.degrees
    assert pooled.degree == degrees["criterion"][1:].idxmin()
    assert (degrees["log_likelihood"].diff()[1:] > -1e-6).all()


def test_series_pass_through_the_points(small_design):
    separate = mle(small_design[0], firms="firms")
    costs = np.geomspace(4, 60, 25)
    smooth = pd.DataFrame({"market": "a", "cutoff": costs, "cdf": paper_search_cost.cdf(costs)})
    through = replace(separate, points=smooth).series(8).search_cost_cdf(costs)
    assert through.data == pytest.approx(smooth["cdf"].values, abs=0.01)
    each = [
        separate.series(1, market=market).search_cost_cdf(15).item()
        for market in small_design[1].equilibria
    ]
    assert separate.average(1).search_cost_cdf(15).item() == pytest.approx(np.mean(each), abs=0.01)
    assert np.isnan(separate.search_cost_cdf(1e6)).all()


def test_ties_outliers_and_boundaries_are_reported():
    prices = [0.2, 1.80, 1.81, 1.82, 1.83, 1.85, 1.86, 1.89, 1.89, 1.89]
    data = bs.read_prices(pd.DataFrame({"p": prices}), price="p", price_range=(0, None))
    kept, dropped = mle(data), mle(data, outliers="drop")
    assert (kept.markets["lowest_price"].item(), dropped.markets["lowest_price"].item()) == (
        0.2,
        1.8,
    )
    assert kept.on_boundary
    assert "2 prices tied" in repr(kept) and "1 far outlier kept" in repr(kept)


@pytest.mark.slow
def test_bootstrap_is_the_same_on_any_workers(pooled):
    from distributed import Client, LocalCluster

    def draws(**where):
        return pooled.bootstrap(6, seed=5, progress=False, **where).search_cost_cdf([5, 20]).data

    alone = draws(workers=1)
    assert alone.std(axis=0).min() > 0
    assert (draws(workers=2) == alone).all()
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert (draws(scheduler=cluster.scheduler_address) == alone).all()
        with Client(cluster) as client:
            assert (draws(client=client) == alone).all()


def test_compare_plot_and_report(small_design, pooled, tmp_path):
    small_fit = stored.few("nonsequential")
    data, truth = small_design
    others = [
        pooled.bootstrap(20, seed=0, workers=1, progress=False),
        mle(data, firms="firms"),
        truth,
    ]
    table = bs.compare(small_fit, *others, small_fit)
    g = table[table["quantity"].str.startswith("G")]
    assert g["SNP"].values == pytest.approx(pooled.search_cost_cdf(g["at"].tolist()).data)
    assert ((g["SNP lower_95"] <= g["SNP"]) & (g["SNP"] <= g["SNP upper_95"])).all()
    assert table.loc[table["quantity"] == "marginal cost", "truth"].tolist() == [50] * 4
    assert table["posterior 5"].values == pytest.approx(table["posterior"].values)
    drawn = small_fit.plot_search_cost(compare=[*others, small_fit, small_fit])
    labels = drawn.get_legend_handles_labels()[1]
    assert [each[:11] for each in labels if "other" in each] == ["other fit 1", "other fit 2"]
    assert sum(each.startswith("posterior") for each in labels) == 1
    assert {"SNP", "SNP: 95% bootstrap band", "MLE: points", "truth"} <= set(labels)
    assert (
        "Why the estimates differ"
        in small_fit.report(tmp_path / "a.html", compare=others).read_text()
    )
    assert (others[0].summary()["se"][:3] > 0).all()


@pytest.mark.slow
def test_snp_keeps_marginal_cost_from_turning_negative():
    data = bs.nonsequential.simulate(seed=2001960682)[0]
    bound, free = (
        bs.nonsequential.snp(data, firms=35, seed=492749448, negative_cost=allowed)
        for allowed in (False, True)
    )
    assert any(each.estimates["marginal_cost"].min() < -100 for each in free.path)
    assert bound.converged
    assert all(each.estimates["marginal_cost"].min() >= 0 for each in bound.path)


def test_gradient_of_the_bound_on_cost(pooled):
    likelihood, point = Likelihood(pooled.sample, pooled.options), np.array([2.5, 0.3, 0.2, -0.3])
    steps = [
        (likelihood.headroom(point + step)[0] - likelihood.headroom(point - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(4)
    ]
    assert likelihood.headroom(point)[1] == pytest.approx(steps, abs=1e-4)


def test_the_published_criterion_has_the_supplements_size():
    """Its Table 1 has -0.235 to -0.245 from degree 2 up; one data set errs by about 0.02."""
    data = bs.nonsequential.simulate(seed=1)[0]
    found = bs.nonsequential.snp(data, degree=4, criterion="published", starts=1)
    assert found.criterion == pytest.approx(-0.24, abs=0.05)


def test_empirical_cutoffs_recover_the_true_ones_and_g():
    data, truth = simulate(valuation=np.linspace(90, 450, 6), firms=6, prices=400, seed=1)
    found = snp(data, firms=6, degree=2, cutoffs="empirical")
    cutoffs = np.array([each.cutoffs for each in truth.equilibria.values()])
    assert found.converged and found.estimates["cutoff"].data == pytest.approx(cutoffs, rel=0.2)
    costs = np.geomspace(*found.identified_range, 30)
    assert abs(found.search_cost_cdf(costs) - truth.search_cost_cdf(costs)).max() < 0.08


def test_gradients_with_empirical_cutoffs_and_unequal_firms(pooled):
    sample, point = pooled.sample, np.array([2.5, 0.3, 0.2, -0.3])
    held = HeldLikelihood(
        sample, pooled.options, sample.lowest + 1.01 * sample.width, sample.lowest - 5
    )
    bound = held.constraint()
    for value, gradient in (
        *(
            (lambda x, f=f: f.loss(x)[0], f.loss(point)[1])
            for f in (EmpiricalLikelihood(sample, pooled.options), held)
        ),
        (lambda x: bound["fun"](x)[1], bound["jac"](point)[1]),
    ):
        numeric = [slope(lambda t, e=e, f=value: f(point + t * e), 1e-5) for e in np.eye(4)]
        assert gradient == pytest.approx(numeric, rel=1e-4)


def test_the_published_bootstrap_holds_costs_and_gives_narrower_bands():
    data = simulate(seed=1)[0]
    found = snp(data, firms=35, degree=2, cutoffs="empirical", bootstrap="published")
    full = replace(found, options=replace(found.options, published_bootstrap=False))
    held, free = (each.bootstrap(12, seed=1, workers=1, progress=False) for each in (found, full))
    for each in held.replicates:
        assert np.isin(each.estimates["marginal_cost"], found.estimates["marginal_cost"]).all()
        assert (each.estimates["lowest_price"].data <= each.sample.lowest).all()
    assert 0 < held.search_cost_cdf([10]).std() < free.search_cost_cdf([10]).std()
    with pytest.raises(bs.InputError, match="needs cutoffs='empirical'"):
        snp(data, bootstrap="published")
