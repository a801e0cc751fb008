"""Panels: lasting premiums, sticky prices, and whole markets as the unit of resampling."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from scipy.stats import chi2, lognorm, multivariate_normal

import bayessearch as bs
from bayessearch._compat import elpd
from bayessearch.cli import main
from bayessearch.nonsequential.panel.effects import LOG_RATIOS, Effects, Persistence
from bayessearch.nonsequential.panel.spells import Spells
from bayessearch.nonsequential.quantities import KEEP_PLACE, PREMIUMS
from tests import stored
from tests.designs import PANEL, ROLES, panel, panel_model
from tests.monte_carlo import FALSE_ALARM

COSTS = np.geomspace(2, 30, 6)


def repeated(frame, times):
    copies = [frame.assign(period=frame["period"] * times + i) for i in range(times)]
    return pd.concat(copies, ignore_index=True)


@pytest.fixture(scope="module")
def design():
    return panel()


@pytest.fixture(scope="module")
def frame(design):
    return design[0].frame


@pytest.fixture(scope="module")
def fit():
    return stored.fit("panel")


def test_simulated_persistence_has_its_closed_form():
    data, _ = panel(firms=60, periods=40, premium_sd=0, cost_sd=0, tick=0, keep_place=0.5)
    table = bs.check_persistence(data).set_index("statistic")["observed"]
    assert table["share of unchanged prices"] == pytest.approx(0.7, abs=0.02)
    assert table["rank correlation at lag 2"] == pytest.approx(0.49, abs=0.05)


def test_restricted_likelihood_against_a_dense_normal_law():
    starts = Spells.of(panel(valuation=650, periods=5)[0], 1).starts
    periods = pd.get_dummies(starts["time"]).to_numpy(float)
    same = starts["seller"].to_numpy()[:, None] == starts["seller"].to_numpy()
    clock = starts["steps"].replace(np.inf, 0).cumsum().to_numpy()
    plane = null_space(periods.T)
    contrasts = plane.T @ starts["tamed"]

    def dense(chance, log_ratio):
        shape = plane.T @ (same * (np.exp(log_ratio) + chance ** abs(clock[:, None] - clock)))
        shape = shape @ plane
        variance = contrasts @ np.linalg.solve(shape, contrasts) / contrasts.size
        return multivariate_normal(cov=variance * shape).logpdf(contrasts)

    gaps = [
        Effects(starts)._log_likelihood(chance)[i] - dense(chance, LOG_RATIOS[i])
        for chance in (0.0, 0.3, 0.8)
        for i in (10, 30, 40)
    ]
    assert np.ptp(gaps) < 1e-7


def test_net_prices_err_by_their_stated_amount():
    """The simulated cost holds a price's level and premium, so the true draw is known."""
    data, _ = panel(valuation=np.full(12, 650), keep_price=0, keep_place=0)
    net = panel_model(data.frame).net_prices
    rows = net.starts[net.starts["weight"] > 0]
    error = rows["net"] - (data.frame["price"] - data.frame["cost"] + 400)[rows.index]
    stated = rows["sd"] * rows["market"].map(dict(zip(net.markets.labels, net.error, strict=True)))
    assert np.sqrt(np.mean((error / stated) ** 2)) == pytest.approx(1, abs=0.12)


def test_the_truth_is_recovered(design, fit):
    truth = design[1]
    low, high = fit.search_cost_cdf(COSTS).quantile([0.005, 0.995], ["chain", "draw"]).data
    assert ((low < truth.search_cost.cdf(COSTS)) & (truth.search_cost.cdf(COSTS) < high)).all()
    chance, ratio = fit.model.net_prices.persistence
    for name, draws in {KEEP_PLACE: chance, PREMIUMS: ratio / (1 + ratio)}.items():
        assert fit.values_at(name, [""])[0] == pytest.approx(draws.mean(), abs=0.02)


@pytest.mark.slow
def test_intervals_for_persistence_are_calibrated():
    scores = []
    for seed in range(60):
        data, truth = panel(seed=seed)
        markets = Spells.of(data, 1).starts.groupby("market")
        chance, ratio = Persistence.of([Effects(own) for _, own in markets])
        found = {KEEP_PLACE: chance, PREMIUMS: (ratio / (1 + ratio)).mean(axis=1)}
        scores.append(
            [(d.mean() - truth.values_at(n, [""])[0]) / d.std() for n, d in found.items()]
        )
    low, high = chi2.interval(1 - FALSE_ALARM / 2, len(scores))
    assert ((low < (squares := np.square(scores).sum(axis=0))) & (squares < high)).all()


def test_premiums_are_those_simulated(frame, fit):
    gaps = frame["cost"] - frame.groupby(["market", "period"])["cost"].transform("mean")
    found = fit.premiums().set_index("seller")["premium"]
    # Five draws a seller, of twice a premium's sd, allow 0.74, with a standard error of 0.09.
    assert found.corr(gaps.groupby(frame["seller"]).mean()) > 0.55


def test_repeating_every_period_adds_no_evidence(frame):
    once, often = (panel_model(each) for each in (frame, repeated(frame, 4)))
    assert often.markets.prices == pytest.approx(once.markets.prices)
    assert often.summed.error == pytest.approx(once.summed.error)
    assert once.markets.prices.size == pytest.approx(once.net_prices.starts["weight"].sum(), abs=2)


def test_a_gross_error_does_not_spread_to_other_prices(frame):
    spoiled = frame.assign(price=frame["price"].where(frame.index != 50, 60_000))
    clean, found = (panel_model(each).net_prices.starts["net"] for each in (frame, spoiled))
    assert found[50] > 50_000
    assert (found - clean).drop(50).abs().max() < 2 * clean.std()


def test_checks_of_persistence_and_prices(fit):
    table = fit.check_persistence(draws=60)
    assert table["observed"][0] > 0.5
    assert table["observed"].between(table["lower_95"], table["upper_95"]).mean() > 0.8
    assert not any("keep their places" in warning for warning in fit.warnings())
    check = fit.check_prices(draws=200)
    assert [ax.has_data() for ax in check.plot()] == [True] * 3
    assert check.table["p_value"].min() > FALSE_ALARM


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_loo_leaves_out_whole_markets():
    fit = stored.few("panel")
    assert fit.log_likelihood().shape == (*fit.stats["diverging"].shape, 3)
    loo = fit.loo()
    assert loo.n_data_points == 3
    assert elpd(loo) < fit.log_likelihood().mean(["chain", "draw"]).sum()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_saved_fit_and_report(tmp_path):
    fit = stored.few("panel")
    fit.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    pd.testing.assert_frame_equal(again.premiums(), fit.premiums())
    assert "Lasting premiums and sticky prices" in again.report(tmp_path / "r.html").read_text()
    assert "premium_share" in fit.to_arviz().posterior


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_counterfactual_holds_the_true_change(fit):
    found = fit.counterfactual(search_cost_scale=0.5, draws=100)
    change = (found.after - found.before)["industry profit"]
    low, high = change.quantile([0.005, 0.995], "sample").data
    assert found.failed == 0
    for m, valuation in enumerate(PANEL["valuation"]):
        before, after = (
            bs.nonsequential.solve(
                lognorm(1.5, scale=scale), valuation=valuation, marginal_cost=400, firms=10
            ).search_shares[0]
            for scale in (12, 6)
        )
        assert low[m] < (after - before) * (valuation - 400) < high[m] < 0


def test_prior_draws_have_no_persistence(fit):
    prior = fit.model.sample_prior(50, seed=1)
    assert PREMIUMS not in set(prior.summary()["quantity"])
    assert np.isfinite(prior.search_cost_cdf(COSTS)).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_costs_covariates_and_heaps_from_the_command_line(tmp_path):
    grids = [(1, 0, 0.4), (10, 9, 0.6)]
    frame = panel(valuation=[600, 650, 700, 750], tick=0, grids=grids)[0].frame
    frame.assign(income=pd.factorize(frame["market"])[0]).to_csv(tmp_path / "p.csv")
    flags = [text for role, name in ROLES.items() for text in (f"--{role}", name)]
    flags += ["--panel", "--vary", "--covariates", "income", "--marginal-cost", "cost"]
    flags += ["--draws", "40", "--tune", "60", "--seed", "1", "--out", str(tmp_path / "out")]
    main(["fit", "nonsequential", str(tmp_path / "p.csv"), *flags])
    fit = bs.load(tmp_path / "out" / "fit.nc")
    assert list(fit.effects().index) == ["income"]
    assert len(fit.model.observation.grids) > 1
    assert PREMIUMS in set(fit.summary()["quantity"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.drop(columns="seller"), "no seller column"),
        (lambda f: f[f["period"] == 1].drop(columns="period"), "no period column"),
        (lambda f: f[f["period"] == 1], "one period"),
        (lambda f: f.assign(seller=f.index), "sellers with prices in several periods"),
        (lambda f: f.assign(cost=f["cost"].where(f.index != 7, -1)), "must not be negative"),
    ],
)
def test_bad_panels_are_named(frame, change, words):
    changed = change(frame)
    data = bs.read_prices(changed, **{role: role for role in ROLES if role in changed})
    with pytest.raises(bs.InputError, match=words):
        bs.NonsequentialSearch(data, panel=True, marginal_cost="cost")


def test_the_number_of_firms_may_be_unknown(frame, quick):
    fit = quick(panel_model(frame, firms=range(8, 13)))
    assert fit.firms_posterior().sum("firms").data == pytest.approx(1) and "8 to 12" in repr(fit)


def test_bad_options_are_named(frame):
    with pytest.raises(bs.InputError, match="never exact"):
        panel_model(frame, price_error="exact")
    with pytest.raises(bs.InputError, match="give periods too"):
        bs.nonsequential.simulate(keep_price=0.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_brazilian_stations_keep_their_places_in_the_model_too(real_data, quick, without_sampling):
    """Persistence is estimated beside the sampler, so any draws of the equilibrium will do."""
    data = bs.read_prices(real_data / "petrol_brazil_panel.csv", **ROLES)
    fit = quick(bs.NonsequentialSearch(data, panel=True), draws=30, tune=60)
    first = fit.check_persistence(draws=20).iloc[0]
    assert first["predicted"] == pytest.approx(first["observed"], abs=0.15)
