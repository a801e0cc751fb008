from functools import partial

import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.data.grouping import split
from bayessearch.modelling.groups import _folder_names

pytestmark = pytest.mark.filterwarnings("ignore:These groups")
SHORT = {"draws": 20, "tune": 30, "chains": 2, "seed": 1, "progress": False}
MODEL = partial(bs.NonsequentialSearch, firms=6)


@pytest.fixture(scope="module")
def frame(small_design):
    prices = small_design[0].frame[["market", "price"]].iloc[::4]
    products = {"../tea": prices, "=coffee": prices.assign(price=prices["price"] * 10)}
    products["flat"] = prices.assign(price=3.0)
    return pd.concat([own.assign(product=name) for name, own in products.items()])


def read(frame):
    return bs.read_prices(frame, price="price", market="market")


def stamps(out):
    return {path.parent.name[:4]: path.stat().st_mtime_ns for path in out.glob("*/fit.nc")}


def test_each_group_has_its_own_tick(frame):
    groups = split(read(frame), "product")
    assert [groups[name].tick for name in ("../tea", "=coffee")] == [0.5, 5]
    with pytest.raises(bs.InputError, match="blank in 80 rows"):
        split(read(frame.replace("flat", "")), "product")


def test_folders_are_safe_and_distinct():
    names = _folder_names(["..", "a/b", "a b", "Tea", "tea", "nul", "summary.csv", "diesel"])
    assert len({name.lower() for name in names.values()}) == 8
    assert not {"..", "nul", "summary.csv"} & set(names.values())
    assert names["diesel"] == "diesel" and "/" not in names["a/b"]


def test_a_failure_loses_nothing_and_a_rerun_fits_only_what_changed(frame, tmp_path):
    with pytest.warns(UserWarning, match="failed: flat"):
        fits = bs.fit_by(read(frame), "product", MODEL, out=tmp_path, workers=1, **SHORT)
    assert list(fits) == ["../tea", "=coffee"] and list(fits.failures) == ["flat"]
    assert fits.table["status"].tolist() == ["NOT CONVERGED", "NOT CONVERGED", "failed"]
    own = fits.summary().query("group == '=coffee'")["mean"]
    assert own.to_numpy() == pytest.approx(fits["=coffee"].summary()["mean"].to_numpy())
    assert "'=coffee" in (tmp_path / "groups.csv").read_text()

    before = stamps(tmp_path)
    changed = frame.assign(price=frame["price"] + (frame["product"] == "../tea"))
    again = bs.fit_by(read(changed), "product", MODEL, out=tmp_path, workers=1, **SHORT)
    assert {name: stamp == before[name] for name, stamp in stamps(tmp_path).items()} == {
        "_tea": False,
        "_cof": True,
    }
    assert len(again.summary()) == len(fits.summary())


@pytest.mark.slow
def test_dask_gives_the_same_draws_whatever_the_other_groups(frame, tmp_path):
    alone = read(frame.query("product == '=coffee'"))
    # In a new process too, since this one may hold a compilation that rounds differently.
    local = bs.fit_by(
        alone, "product", MODEL, out=tmp_path / "a", workers=2, sampler="pymc", **SHORT
    )
    # A Dask worker is a daemon, which may start no processes for its chains.
    options = {"n_workers": 1, "threads_per_worker": 2}
    with Client(**options, dashboard_address=None) as client:
        remote = bs.fit_by(
            read(frame),
            "product",
            MODEL,
            out=tmp_path / "b",
            client=client,
            sampler="pymc",
            cores=2,
            **SHORT,
        )
    xr.testing.assert_allclose(remote["=coffee"].margins(), local["=coffee"].margins())


def test_a_model_option_among_the_sampling_options_is_refused(frame, tmp_path):
    with pytest.raises(bs.InputError, match="no argument firms"):
        bs.fit_by(read(frame), "product", bs.NonsequentialSearch, out=tmp_path, firms=6)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_flag_with_a_bad_cell_in_one_group(workers, frame, tmp_path, capsys):
    path, out = tmp_path / "p.csv", tmp_path / "out"
    path.write_text(frame.to_csv(index=False) + "market 1,oops,flat\n")
    flags = "--price price --market market --firms 6 --by product --draws 20 --tune 30"
    flags += f" --workers {workers}"
    command = ["fit", "nonsequential", str(path), "--out", str(out), *flags.split()]
    assert main(command) == 1
    assert "oops" in capsys.readouterr().out
    assert len(list(out.glob("*/report.html"))) == 2
    before = stamps(out)
    assert main([*command, "--where", "product==coffee"]) == 0
    assert "Skipping 1 finished group" in capsys.readouterr().out
    assert stamps(out) == before
