"""Covariates, and markets that depart from the common G."""

import numpy as np
import pytest

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.graphs.tape import Tape
from bayessearch.sampling.compiled import CompiledModel
from tests import designs, stored
from tests.designs import EFFECT, search_cost_at, towns_model


@pytest.fixture(scope="module")
def towns():
    return designs.towns()


@pytest.fixture(scope="module")
def fit():
    return stored.fit("towns")


def test_a_gradient_solves_one_law_for_each_market(towns, monkeypatch):
    calls, record = [], Tape.call
    monkeypatch.setattr(
        Tape, "call", lambda tape, op, *rest: calls.append(str(op)) or record(tape, op, *rest)
    )
    CompiledModel((stated := towns_model(towns)).graph)
    assert calls.count("solve_markets") == 1 and stated.summed.lattice.laws.scale.size == 8


def test_effects_are_recovered(fit):
    """The tails are long, so 800 draws cannot place the ends of a 99% interval."""
    effects = fit.effects(0.9)
    assert list(effects.index) == ["income", "coast: y"]
    assert effects.loc["income", "lower_90"] > EFFECT / 3
    assert ((effects["lower_90"] < [EFFECT, 0]) & (effects["upper_90"] > [EFFECT, 0])).all()


def test_each_market_s_draws_are_an_equilibrium_of_its_own_g(fit):
    one = fit.model.make_fit(fit.select(1), None, {"kind": "prior"})
    for name in ("t0", "t7"):
        draw = one.draws.sel(market=name).isel(chain=0, draw=0)
        known = bs.nonsequential.solve(
            lambda costs, name=name: one.search_cost_cdf(costs, market=name).data[0, 0],
            valuation=draw["valuation"].item(),
            marginal_cost=draw["marginal_cost"].item(),
            firms=6,
        )
        assert draw["search_share"].data == pytest.approx(known.search_shares, abs=2e-3)


def test_g_of_a_fitted_market_and_of_a_new_one(fit):
    dims, costs = ("chain", "draw"), [5, 15]
    own = fit.search_cost_cdf(costs, market="t7")
    new = fit.search_cost_cdf(costs, covariates={"income": 1, "coast": "y"})
    for draws in (own, new):
        assert (abs(draws.mean(dims) - search_cost_at(1).cdf(costs)) < 3 * draws.std(dims)).all()
    assert (new.std(dims) > own.std(dims)).all()
    slope = fit.search_cost_cdf([9.999, 10.001], market="t7").diff("cost").data / 0.002
    assert fit.search_cost_pdf([10], market="t7").data == pytest.approx(slope, rel=1e-3)


def test_a_change_of_a_covariate_is_a_change_of_scale(fit):
    one = fit.model.make_fit(fit.select(1), None, {"kind": "prior"})
    factor = np.exp(0.4 * one.draws["effect"].sel(covariate="income").item())
    changed = one.counterfactual(covariate_changes={"income": 0.4})
    scaled, same = one.counterfactual(search_cost_scale=factor), one.counterfactual()
    for name, values in changed.after.items():
        assert values.data == pytest.approx(scaled.after[name].data, rel=1e-4)
        assert same.after[name].data == pytest.approx(same.before[name].data, rel=1e-4)
    assert (changed.after["mean price paid"] > changed.before["mean price paid"]).all()


@pytest.mark.parametrize(
    "options",
    [
        {"firms": range(4, 9, 2), "marginal_cost": None, "margin": (0.5, 0.7)},
        {"search_cost": bs.Hermite(), "price_error": "exact", "other_costs": (2, 1)},
        {"vary": False, "marginal_cost": None, "firms": range(4, 9, 2), "margin": (0.5, 0.7)},
    ],
)
def test_prior_draws_are_saved_whatever_the_options(towns, options, tmp_path):
    prior = towns_model(towns[::4], **options).sample_prior(10, seed=0)
    assert bs.load(prior.save(tmp_path / "fit.nc")).summary().equals(prior.summary())


def test_it_is_saved_and_reported(tmp_path):
    fit = stored.few("towns")
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.summary().equals(fit.summary())
    assert loaded.search_cost_cdf([9], market="t2").equals(fit.search_cost_cdf([9], market="t2"))
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "How markets differ" in page
    assert "Margins are not known" not in page


def test_the_flags(towns, tmp_path):
    towns.to_csv(tmp_path / "towns.csv", index=False)
    flags = "--price price --market market --firms firms --marginal-cost 50 --vary --covariates "
    flags += "income coast --draws 20 --tune 40 --chains 2 --seed 1 --no-progress --out"
    arguments = [str(tmp_path / "towns.csv"), *flags.split(), str(tmp_path)]
    assert main(["fit", "nonsequential", *arguments]) == 0
    model = bs.load(tmp_path / "fit.nc").model
    assert (model.vary, model.covariates.names) == (True, ("income", "coast"))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda f: 3, "'x' is constant"),
        (lambda f: 2 * f["income"] + 1, "'x' is collinear with 'income'"),
        (lambda f: f["income"].where(f["market"] != "t3"), "'x' is blank in t3"),
        (lambda f: f["price"], "'x' varies within t0"),
        (lambda f: f["market"], "'x: t7' is collinear"),
    ],
)
def test_a_bad_covariate_is_named(towns, column, message):
    with pytest.raises(bs.InputError, match=message):
        towns_model(towns.assign(x=column), covariates=["income", "x"])
