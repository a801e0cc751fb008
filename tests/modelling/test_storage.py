import html
import json
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayessearch as bs
from bayessearch._compat import arviz
from bayessearch.numerics.continuation import follow
from bayessearch.search import counterfactual
from tests import designs

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_everything_survives_saving(small_design, quick, tmp_path):
    frame = small_design[0].frame.assign(
        cost=40.0, when=pd.Timestamp("2026-01-02"), **{"a/b é": np.repeat([*"xyxy"], 80)}
    )
    data = bs.read_prices(frame, price="price", market="market", period="when", unit="EUR")
    options = {
        "search_cost": bs.Mixture(smoothness=2),
        "firms": "firms",
        "marginal_cost": ("cost", 10),
        "tick": 1.0,
        "covariates": ["a/b é"],
    }
    fit = quick(bs.NonsequentialSearch(data, **options))
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.model.options == fit.model.options
    assert loaded.model.notes == fit.model.notes
    assert loaded.run == fit.run
    pd.testing.assert_frame_equal(loaded.model.data.frame, data.frame)
    xr.testing.assert_equal(loaded.search_cost_cdf([5, 20]), fit.search_cost_cdf([5, 20]))
    xr.testing.assert_equal(loaded.log_likelihood(), fit.log_likelihood())
    assert "cutoff" in arviz().from_netcdf(tmp_path / "fit.nc").posterior


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.rendered] * ("-2-" in path.name))
        for path in sorted(FIXTURES.glob("format-*.nc"))
    ],
)
def test_saved_fits_of_every_format_open(path, tmp_path):
    fit, stored = bs.load(path), pd.read_csv(path.with_suffix(".csv"))
    means = fit.summary().groupby("quantity")["mean"].mean()
    assert means[stored["quantity"]].values == pytest.approx(stored["mean"].values, rel=1e-6)
    page = html.unescape(fit.report(tmp_path / "report.html").read_text())
    assert all(f">{name}</td>" in page for name in stored["quantity"])
    assert fit.diagnostics().headline in page and page.count("<img") >= 2


@pytest.mark.filterwarnings("ignore::bayessearch.ConvergenceWarning")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-[12]-*.nc")), ids=lambda p: p.stem)
def test_older_fits_are_saved_again_and_answer_as_their_release_did(path, tmp_path, monkeypatch):
    fit = bs.load(bs.load(path).save(tmp_path / "again.nc"))
    stored = xr.load_dataset(path, group="posterior", engine="h5netcdf")
    assert all(np.array_equal(fit.idata.posterior[n], x, equal_nan=True) for n, x in stored.items())
    assert fit.summary().equals(bs.load(path).summary()) and "An earlier release" in repr(fit)
    # The release trusted the prior everywhere, and left an unstable equilibrium after any change.
    monkeypatch.setattr(counterfactual, "follow", lambda _, *rest: follow(None, *rest))
    found = fit.counterfactual(added_firms=1).under_prior
    released = json.loads((FIXTURES / "released-effects.json").read_text())[path.stem]
    assert {name: found.after[name].mean().item() for name in released} == pytest.approx(
        released, rel=1e-5
    )
    for needs_its_density in (fit.extend, fit.prior_sensitivity, fit.model.build):
        with pytest.raises(bs.InputError, match="Fit the data again"):
            needs_its_density()


def test_the_model_of_an_older_fit_samples_as_today_s(fixtures, quick):
    old = bs.load(fixtures / "format-1-nonsequential.nc")
    new = quick(old.model)
    assert "copying" in new.draws and "saved" not in new.run and not new.model.outdated


def test_options_are_saved_as_they_were_resolved():
    assert designs.MODELS["nonsequential"]().options["margin_prior"] == "wide"
    options = designs.MODELS["private-cost"]().options
    assert (options["share_model"], options["bins"]) == ("rank", [48, 48])
    assert options["search_cost"].most_roughness == 1


def test_a_fit_of_format_1_keeps_its_markets_within_one_tick(fixtures, tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes((fixtures / "format-1-nonsequential.nc").read_bytes())
    with h5netcdf.File(path, "a") as file:
        file.attrs["options"] = file.attrs["options"].replace('"tick": 0.5', '"tick": 1000')
    fit = bs.load(path)
    assert fit.model.observation.tick == 1000 and len(fit.model.markets) == 2
    assert len(bs.load(fit.save(tmp_path / "again.nc")).model.markets) == 2


def test_files_that_are_no_fit(fixtures, tmp_path):
    whole = (fixtures / "format-1-nonsequential.nc").read_bytes()
    path = tmp_path / "fit.nc"
    for content in (whole[: len(whole) // 2], b"town,price", b""):
        path.write_bytes(content)
        with pytest.raises(bs.InputError, match="not a saved fit"):
            bs.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bs.InputError, match="not a fit that bayessearch saved"):
        bs.load(path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayessearch_format"] = 99
    with pytest.raises(bs.InputError, match="newer"):
        bs.load(path)


def test_a_path_in_the_home_folder(fixtures, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    fit = bs.load(fixtures / "format-2-nonsequential.nc")
    assert fit.save("~/x.nc") == tmp_path / "home" / "x.nc"
    bs.export_table(bs.load("~/x.nc").summary(), "~/x.csv")
    bs.replicate(lambda rng: 1, 1, seed=0, workers=1, progress=False, checkpoint="~/x.jsonl")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["home", "x.csv", "x.jsonl", "x.nc"]


def test_a_missing_text_stays_missing_under_the_older_pandas(small_design, tmp_path):
    with pd.option_context("future.infer_string", True):
        frame = small_design[0].frame.assign(cost=pd.Series([None, "40"] * 160, dtype="str"))
        data = bs.read_prices(frame, price="price", market="market")
        model = bs.NonsequentialSearch(data.with_frame(frame), marginal_cost="cost")
        path = model.sample_prior(2, seed=0).save(tmp_path / "fit.nc")
    with pd.option_context("future.infer_string", False):  # as in pandas 2
        assert bs.load(path).model.data.frame["cost"].isna().sum() == 160
