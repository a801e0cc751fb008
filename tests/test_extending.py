"""A model, a prior, an observation model and a cost process of a user's own."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch import registry
from bayessearch.cli import main
from models import stahl
from tests import stored

SOURCE = Path(stahl.__file__)


pytestmark = pytest.mark.usefixtures("forget_registered_classes")


@pytest.fixture(scope="module")
def design():
    return stahl.simulate(seed=1)


@pytest.fixture(scope="module")
def fit():
    return stored.fit("stahl")


def test_stahl_is_short_and_uses_public_names_only():
    nodes = list(ast.walk(ast.parse(SOURCE.read_text())))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert len(SOURCE.read_text().splitlines()) <= 150
    assert {node.attr for node in attributes if node.attr.startswith("_")} == {"__init__"}
    assert {node.attr for node in attributes if getattr(node.value, "id", "") == "bs"} <= {
        *bs.__all__
    }
    assert not any(isinstance(node, ast.ImportFrom) for node in nodes)


def test_stahl_s_law_is_the_nonsequential_one_with_two_kinds_of_consumer():
    firms, levels = np.array([5]), np.linspace(0, 1, 2001)
    margin = stahl.top_margin(6.0, 0.3, firms)[0]
    prices = 80 + margin * stahl.scaled_price(levels, 0.3, firms)[0]
    known = bs.nonsequential.Equilibrium(np.array([0.7, 0, 0, 0, 0.3]), None, 80 + margin, 80)
    assert prices == pytest.approx(known.quantile(levels))
    assert 80 + margin - np.trapezoid(prices, levels) == pytest.approx(6, rel=1e-5)


def test_stahl_recovers_its_parameters_and_has_all_that_a_fit_has(fit, design, tmp_path):
    assert fit.converged
    for name, true in design[1].items():
        mean, sd = fit.draws[name].mean(("chain", "draw")), fit.draws[name].std(("chain", "draw"))
        assert (abs(mean - true) < 3 * sd).all() and (sd < 0.25 * np.array(true)).all()
    assert fit.check_prices(draws=300).table["p_value"].min() > 0.01
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    assert type(loaded.model) is stahl.Stahl and loaded.summary().equals(fit.summary())
    page = loaded.report(tmp_path / "report.html").read_text()
    assert all(words in page for words in ("Sequential search", "share of shoppers", "Beta(2, 2)"))
    assert "a simulation" in page
    with pytest.raises(bs.InputError, match="price_error .heaped. or .robust."):
        fit.model.with_options(price_error="exact").build()


def test_loo_prefers_the_model_that_made_the_prices(fit, quick):
    others = {name: stored.fit(name) for name in ("stahl-as-nonsequential", "stahl-duopoly")}
    assert bs.compare_models(others | {"stahl": fit}).index[0] == "stahl"
    with pytest.warns(bs.ConvergenceWarning):
        notes = bs.compare_models({"short": quick(fit.model), "stahl": fit})["note"]
    assert notes["stahl"] == "" and "did not converge" in notes["short"]


def test_fits_of_other_data_or_ticks_are_not_compared(fit, fixtures):
    def with_model(model):
        return model.make_fit(fit.draws, fit.stats, fit.run)

    for other, message in (
        (with_model(stahl.Stahl(stahl.simulate(seed=2)[0], firms=5)), "different data"),
        (with_model(fit.model.with_options(tick=1)), "different ticks, 0.1 and 1"),
        (
            bs.load(fixtures / "format-2-clearinghouse.nc"),
            "a price at a time, and the other a date",
        ),
        (fit.model.sample_prior(5), "posterior fits"),
    ):
        with pytest.raises(bs.InputError, match=message):
            bs.compare_models({"a": fit, "b": other})


def test_stahl_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # so that the path is put back afterwards
    registry.MODELS.own.clear()
    plugin = ["--plugin", str(SOURCE)]
    assert main(["simulate", "stahl", "--out", "p.csv", "--seed", "1", *plugin]) == 0
    assert main(["simulate", "stahl", "--out", "p.csv", "--grids", "1:0:1", *plugin]) == 2
    assert "does not take --grids" in capsys.readouterr().err
    flags = "p.csv --price price --market market --firms 5 --tick 0.1 --out . --draws 30 --tune 50"
    assert main(["fit", "stahl", *flags.split(), *plugin]) == 0
    assert bs.load("fit.nc").model.options["firms"] == 5
    registry.MODELS.own.clear()
    assert main(["report", "fit.nc"]) == 2
    assert "got 'stahl'. For one of your own, call bayessearch.register" in capsys.readouterr().err


@dataclass(frozen=True)
class Lognormal(bs.CostPrior):
    sd: float = 1.0

    def table(self, name):
        middle = pm.Data(f"{name}_middle", np.mean(self.log_range))
        z = (
            pm.Data(f"{name}_at", self.grid.log_costs) - pm.Normal(f"{name}_median", middle)
        ) / self.sd
        return 0.2 + 0.8 * pm.math.invprobit(z)


class ManyStrays(bs.RobustPrices):
    name, stray_median = "many-strays", 0.2


def test_a_prior_and_an_observation_model_are_saved_and_loaded(small_design, tmp_path):
    bs.register(ManyStrays)
    options = {"search_cost": Lognormal(sd=0.5), "price_error": "many-strays", "firms": "firms"}
    prior = bs.NonsequentialSearch(small_design[0], **options).sample_prior(200, seed=0)
    with pytest.warns(UserWarning, match="Lognormal is saved under the name 'lognormal'"):
        path = prior.save(tmp_path / "fit.nc")
    with pytest.raises(bs.InputError, match="got 'lognormal'.*register"):
        bs.load(path)
    bs.register(Lognormal)
    loaded = bs.load(path)
    assert (
        loaded.model.options == prior.model.options and loaded.draws["stray_share"].median() > 0.05
    )
    law = stats.lognorm(0.5, scale=np.exp(loaded.draws["search_cost_median"].data[..., None]))
    assert loaded.search_cost_cdf([3, 9]).data == pytest.approx(
        0.2 + 0.8 * law.cdf([3, 9]), abs=1e-3
    )
    assert loaded.search_cost_pdf([3, 9]).data == pytest.approx(0.8 * law.pdf([3, 9]), abs=2e-3)
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "sd=0.5" in page and "Many-strays prices" in page


class Doubled(bs.CostProcess):
    def tables(self):
        return bs.CostTables(
            self.prior.table("search_cost")[None], scale=pm.Data("two", np.full(4, 2.0))
        )


def test_a_cost_process_s_scale_is_a_scaled_prior(small_design):
    doubled, plain = (
        bs.NonsequentialSearch(
            small_design[0], firms="firms", search_cost=Lognormal(cost_range=costs)
        )
        for costs in ((1, 50), (2, 100))
    )
    doubled.costs = Doubled(doubled.search_cost)
    first, second = (model.sample_prior(5, seed=0) for model in (doubled, plain))
    assert first.draws["cutoff"].data == pytest.approx(second.draws["cutoff"].data, nan_ok=True)
    ours, theirs = (each.counterfactual(added_firms=1).table["after"] for each in (first, second))
    assert ours.values == pytest.approx(theirs.values, rel=1e-6)


class Uniform(bs.Model):
    name, title, reported = "uniform", "Uniform prices", {"top": "highest price"}

    def equations(self):
        low, high = self.observation.support_ends(self.scales, 0, "market")
        width = pm.Deterministic("top", high, dims="market") - low
        self.observe(bs.PriceLaws.of(lambda f: low[:, None] + width[:, None] * f, 2))


@pytest.mark.slow
def test_a_model_that_samples_its_ends_finds_them():
    prices = np.random.default_rng(0).uniform([10, 30], [20, 35], (150, 2))
    frame = pd.DataFrame(prices).melt(var_name="market", value_name="price")
    fit = Uniform(bs.read_prices(frame, price="price", market="market")).sample(seed=1)
    assert fit.converged and fit.values_at("highest price", [0, 1]) == pytest.approx(
        [20, 35], rel=0.02
    )


@pytest.mark.parametrize("cls", [int, 3, type("Mine", (bs.NonsequentialSearch,), {})])
def test_what_cannot_be_registered(cls):
    with pytest.raises(bs.InputError, match="a subclass of|`name` of its own"):
        bs.register(cls)
