import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.graphs.evaluation import Evaluator
from bayessearch.private_cost import simulate, solve
from bayessearch.sampling.compiled import CompiledModel
from tests import designs, stored
from tests.monte_carlo import assert_mean
from tests.stated import stated_fit

ERRORS = {"rank_error": [0.1, 0.3], "false_ties": 0.25}


@pytest.fixture(scope="module")
def design():
    return designs.private_cost()


@pytest.fixture(scope="module")
def fit():
    return stored.fit("private-cost")


def read(frame, **roles):
    return bs.read_prices(frame, price="price", market="market", **roles)


def test_fit_recovers_the_truth(fit, design):
    assert fit.converged
    table = bs.compare(fit, design[1])
    rows = table[
        table["quantity"].isin(
            ["G at cutoff k", "cutoff k", "quantile of firm costs", "mean markup"]
        )
    ]
    assert rows["truth"].between(rows["lower_95"], rows["upper_95"]).mean() >= 0.85
    assert (rows["upper_95"] - rows["lower_95"]).max() < 0.4
    assert fit.firm_costs(draws=200)["cost"].sub(design[1].costs).abs().median() < 0.05
    assert (
        min(
            fit.check_prices(draws=300).table["p_value"].min(),
            fit.check_shares(draws=300).table["p_value"].min(),
        )
        > 0.01
    )
    costs = np.linspace(0, 3.5, 3000)
    assert np.trapezoid(fit.firm_cost_pdf(costs, market_type="type 2"), costs) == pytest.approx(
        1, abs=0.01
    )
    with pytest.raises(bs.InputError, match="'type 1', 'type 2'"):
        fit.firm_cost_cdf(1.5)


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_a_saved_fit_predicts_sales_in_pymc(fit, tmp_path):
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.model.options == fit.model.options
    found = pm.sample_posterior_predictive(
        loaded.idata.isel(draw=slice(5)),
        loaded.model.build(),
        random_seed=0,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    ).posterior_predictive["share"]
    cheapest = fit.model.markets.starts
    assert found.data[..., cheapest].mean() == pytest.approx(
        fit.model.sales.observed[cheapest].mean(), abs=0.01
    )


def test_counterfactual_agrees_with_solve(fit):
    assert fit.counterfactual(draws=20).table["change"].abs().max() < 1e-5
    draw = fit.select(1)
    laws = fit.type_laws[0]
    costs = stats.rv_histogram((np.diff(laws.cost_cdf[0]), laws.costs[0]), density=False)
    known = solve(
        lambda c: fit.model.search_cost.curves(draw, "search_cost", c / 0.5)[0][0, 0],
        firm_cost=costs,
        firms=5,
    )
    after = fit.counterfactual(search_cost_scale=0.5, firms=5, draws=1).after.isel(
        sample=0, market_type=0
    )
    assert after["mean number of prices seen"] == pytest.approx(
        known.search_shares @ np.arange(1, 6), rel=3e-3
    )
    assert after["mean posted price"] == pytest.approx(
        known.quantile((np.arange(999) + 0.5) / 999).mean(), rel=1e-3
    )


def sales_log_likelihood(model, shares, concentration, **others):
    fit = stated_fit(model, search_share=[shares], share_concentration=concentration, **others)
    share = model.graph["share"]
    logp = pm.logp(share, model.graph.rvs_to_values[share]) / model.pooled_power
    return Evaluator(model.graph, [logp], fit.draws.data_vars)(fit.draws)[0].ravel()


def test_sales_likelihood_against_scipy(design):
    frame = pd.DataFrame(
        {"market": 1, "price": [1.0, 2, 3], "quantity": [6, 3, 1], "share": [0.6, 0.3, 0.1]}
    )
    alpha = 30 * np.array([0.2 + 0.2 / 3 + 0.3, 0.2 + 0.1 / 3, 0.2])
    for role, known in (
        ("quantity", lambda at: stats.dirichlet_multinomial.pmf([6, 3, 1], alpha[at], 10)),
        ("share", lambda at: stats.dirichlet.pdf([0.6, 0.3, 0.1], alpha[at])),
    ):
        model = bs.PrivateCostSearch(read(frame, **{role: role}), exact_ranks=True)
        exact = known([0, 1, 2])
        assert sales_log_likelihood(model, [0.6, 0.1, 0.3], 30.0) == pytest.approx(np.log(exact))
        # The cheapest or the dearest firm moves; noise can also move the middle one.
        far = [known(at) for at in ([1, 0, 2], [2, 0, 1], [1, 2, 0], [0, 2, 1])]
        near = [*far, known([1, 0, 2]), known([0, 2, 1])]
        found = sales_log_likelihood(
            model.with_options(exact_ranks=False), [0.6, 0.1, 0.3], 30.0, **ERRORS
        )
        assert found == pytest.approx(
            np.log(0.6 * exact + 0.1 * np.mean(near) + 0.3 * np.mean(far))
        )


def test_a_tie_may_be_real_or_made_by_rounding():
    frame = pd.DataFrame({"market": [1, 1, 2, 2], "price": [1, 1, 2, 3], "quantity": [2, 8, 5, 5]})
    model = bs.PrivateCostSearch(read(frame, quantity="quantity"))
    shared, first, second = (
        stats.betabinom.pmf(2, 10, 30 * mean, 30 * (1 - mean)) for mean in (0.5, 0.8, 0.2)
    )
    known = 0.6 * (0.75 * shared + 0.25 * (first + second) / 2) + 0.4 * second
    assert sales_log_likelihood(model, [0.4, 0.6], 30.0, **ERRORS)[0] == pytest.approx(
        np.log(known)
    )


def test_replicated_sales_have_wrong_ranks_as_often_as_stated():
    data, _ = simulate(firms=2, markets=1000, seed=0)
    stated = {"search_share": [[0.1, 0.9]], "share_concentration": 1e4, **ERRORS}
    fit = stated_fit(bs.PrivateCostSearch(data), **stated)
    cheapest = next(fit.evaluate("share", fit.draws))[::2]
    assert_mean(cheapest < 0.5, 0.4)


def test_stray_prices_do_not_bias_the_search_shares():
    fit, truth = stored.fit("private-strays"), designs.private_strays()[1]
    one = fit.draws["search_share"].data[..., 0]
    true = [each.search_shares[0] for each in truth.equilibria.values()]
    assert (np.abs(one.mean(axis=(0, 1)) - true) < 3 * one.std(axis=(0, 1))).all()
    assert one.std(axis=(0, 1)).max() < 0.01
    assert 0.03 < fit.draws["rank_error"].data.sum(axis=-1).mean() < 0.12


def test_an_absurd_concentration_gains_nothing_from_rounding_error(fit):
    model = CompiledModel(fit.model.graph)
    sizes = [each.size.eval(mode="FAST_COMPILE") for each in fit.model.graph.free_RVs]
    names = np.repeat([each.name for each in fit.model.graph.free_RVs], sizes)
    logps = [model(model.start + z * (names == "concentration_score"))[0] for z in (8, 20)]
    assert logps[1] - logps[0] == pytest.approx((8**2 - 20**2) / 2)


def test_prices_alone_run_and_say_what_is_not_identified(design, quick, tmp_path):
    with pytest.warns(UserWarning, match="not identified"):
        fit = quick(
            bs.PrivateCostSearch(read(design[0].frame), market_type="market_type"),
            draws=30,
            tune=50,
        )
    assert "not identified" in fit.plot_firm_cost(market_type="type 1").get_title()
    assert "prices alone" in fit.report(tmp_path / "report.html").read_text()


def test_percent_zero_shares_and_ties_are_valid():
    frame = pd.DataFrame(
        {
            "market": [1, 1, 1, 2, 2, 2],
            "price": [1, 1, 2, 1, 3, 4],
            "share": [50, 50, 0, 70, 20, 10],
        }
    )
    model = bs.PrivateCostSearch(read(frame, share="share"))
    assert any("percent" in note for note in model.notes)
    assert np.isfinite(sales_log_likelihood(model, [0.5, 0.2, 0.3], 9.0, **ERRORS)).all()


@pytest.mark.parametrize(
    ("market", "share", "message"),
    [
        ("aabbcc", [0.5, 0.5, -0.1, 0.9, 0.5, 0.5], "negative: market b"),
        ("aabbcc", [0.5, 0.5, 0.5, 0.5, 0.7, 0.6], "more than one: market c"),
        ("aabbccc", [0.1] * 7, "same number of firms.*market c"),
    ],
)
def test_bad_sales_name_the_market(market, share, message):
    frame = pd.DataFrame(
        {"market": list(market), "price": 1 + np.arange(len(share)), "share": share}
    )
    with pytest.raises(bs.InputError, match=message):
        bs.PrivateCostSearch(read(frame, share="share"))


def test_unseen_firms_take_the_regression(design):
    data = read(design[0].frame.query("market_type == 'type 2' and seller < 4"), share="share")
    assert "regression" in bs.PrivateCostSearch(data, firms=4).sales.description
    with pytest.raises(bs.InputError, match="every firm"):
        bs.PrivateCostSearch(data, firms=4, share_model="rank")


def test_command_line_with_quality(tmp_path):
    data, truth = designs.private_quality()
    data.frame.to_csv(tmp_path / "p.csv", index=False)
    flags = (
        "--price price --market market --seller seller --quantity quantity --quality seller "
        "--compare"
    )
    quick = "--draws 100 --tune 200 --chains 2 --seed 1 --no-progress"
    assert (
        main(
            [
                "fit",
                "private-cost",
                str(tmp_path / "p.csv"),
                "--out",
                str(tmp_path),
                *f"{flags} {quick}".split(),
            ]
        )
        == 0
    )
    shares = pd.read_csv(tmp_path / "comparison.csv").query("quantity == 'share who see k prices'")
    true = truth.equilibria["all"].search_shares
    assert shares["two-step"].values == pytest.approx(true, abs=0.08)
    fit = bs.load(tmp_path / "fit.nc")
    mean = fit.draws["search_share"].mean(("chain", "draw")).data[0]
    assert shares["posterior"].values == pytest.approx(mean)
    assert fit.model.records.prices == pytest.approx(
        stored.fit("private-quality").model.records.prices
    )


def test_shares_are_recovered_from_prices_net_of_quality():
    shares = stored.fit("private-quality").draws["search_share"].mean(("chain", "draw"))
    true = designs.private_quality()[1].equilibria["all"].search_shares
    assert shares.data[0] == pytest.approx(true, abs=0.08)
