"""Nothing is written over, lost or leaked."""

import shutil
import signal
import tempfile
from contextlib import suppress
from functools import partial
from unittest.mock import Mock

import h5netcdf
import numpy as np
import pytest

import bayessearch as bs
from bayessearch._files import check_output
from bayessearch._interrupts import signals
from bayessearch.cli import main
from bayessearch.modelling.fit import Fit
from bayessearch.modelling.model import Model
from tests import designs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FLAGS = ["--price", "price", "--market", "market", "--firms", "6", "--draws", "5", "--no-progress"]
SHORT = {"draws": 5, "seed": 1, "workers": 1, "progress": False}
MODEL = partial(bs.NonsequentialSearch, firms=6)


@pytest.fixture
def frame(small_design):
    own = small_design[0].frame[["market", "price"]].iloc[::4]
    return own.assign(good=["tea", "rice"] * 40, email="a@secret.example", paid=40.0)


@pytest.fixture
def run(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Fit, "report", lambda _, path, **__: path.touch() or path)
    frame.to_csv("p.csv", index=False)
    return lambda *flags, file="p.csv": main(["fit", "nonsequential", file, *FLAGS, *flags])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def read(frame):
    return bs.read_prices(frame, price="price", market="market")


@pytest.mark.parametrize("flags", [[], ["--overwrite"], ["--by", "good", "--overwrite"]])
def test_an_input_or_a_stranger_s_file_is_never_written_over(run, flags, tmp_path, capsys):
    shutil.copy("p.csv", "summary.csv")
    before = contents(tmp_path)
    for file, why in (("summary.csv", "is an input"), ("p.csv", "not such an output")):
        assert run("--out", ".", *flags, file=file) == 2
        assert why in capsys.readouterr().err and contents(tmp_path) == before


def test_simulate_and_report_replace_only_their_own_files(run, fixtures, tmp_path):
    shutil.copy(fixtures / "format-2-clearinghouse.nc", "fit.nc")
    before = contents(tmp_path)
    assert main(["simulate", "dynamic", "--out", "p.csv"]) == 2
    assert [main(["report", "fit.nc", "--out", each]) for each in ("fit.nc", "p.csv")] == [2, 2]
    assert contents(tmp_path) == before
    assert [main(["simulate", "dynamic", "--out", "new.csv"]) for _ in range(2)] == [0, 0]


def test_earlier_outputs_are_known_as_ours(fixtures, tmp_path):
    for path in fixtures.glob("format-*.nc"):
        check_output(path, "fit.nc")
    fit = bs.load(fixtures / "format-2-clearinghouse.nc")
    check_output(fit.report(tmp_path / "report.html"))
    check_output(bs.export_table(bs.compare(fit, fit), tmp_path / "comparison.csv"))
    with pytest.raises(bs.InputError, match="not such an output"):
        check_output(tmp_path / "report.html", "fit.nc")


def test_an_earlier_fit_is_replaced_only_on_request_and_by_a_whole_run(run, tmp_path, monkeypatch):
    assert run("--out", "out", "--seed", "1") == 0
    (out := tmp_path / "out").joinpath("fit.nc").chmod(0o600)
    before = contents(out)
    assert run("--out", "out") == 2
    with monkeypatch.context() as patch:
        patch.setattr(Fit, "report", Mock(side_effect=MemoryError))
        assert run("--out", "out", "--overwrite", "--seed", "2") == 1
    assert contents(out) == before and bs.load(out / "unfinished/fit.nc").run["seed"] == 2
    assert run("--out", "out", "--overwrite", "--seed", "3") == 0
    assert bs.load(out / "fit.nc").run["seed"] == 3
    assert (out / "fit.nc").stat().st_mode & 0o777 == 0o600
    assert [path.name for path in out.iterdir() if path.is_dir()] == ["unfinished"]


def test_a_rerun_by_group_that_fails_or_differs_changes_nothing(run, tmp_path):
    by = "--out", "out", "--by", "good", "--workers", "1", "--seed", "1"
    assert run(*by) == 0
    before = [contents(tmp_path / each) for each in ("out", "out/tea")]
    assert [run(*by, "--seller", "mistyped"), run(*by, "--seed", "2")] == [2, 2]
    assert [contents(tmp_path / each) for each in ("out", "out/tea")] == before
    assert run(*by, "--seed", "2", "--overwrite") == 0
    assert contents(tmp_path / "out/tea") != before[1]


def test_a_place_that_cannot_be_written_is_found_before_sampling(run, monkeypatch, capsys):
    monkeypatch.setattr(Model, "sample", sample := Mock())
    # The superuser can write anywhere, so the system's refusal is made up.
    monkeypatch.setattr(tempfile, "TemporaryFile", Mock(side_effect=PermissionError(13, "denied")))
    assert [run("--out", "out"), run("--out", "p.csv/out")] == [2, 2]
    assert "Cannot write in out" in capsys.readouterr().err and not sample.called


def test_a_fit_that_cannot_be_saved_there_is_saved_elsewhere(run, tmp_path, monkeypatch, capsys):
    usual = Fit.save

    def full_disk(fit, path):
        return usual(fit, path if path.is_absolute() else "p.csv/fit.nc")

    monkeypatch.setattr(Fit, "save", full_disk)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert run("--out", "out") == 1
    (path,) = tmp_path.glob("bayessearch-*/fit.nc")
    assert str(path.parent) in capsys.readouterr().out and bs.load(path).run["draws"] == 5


class Owned(bs.NonsequentialSearch):
    name = "owned"

    def equations(self):
        self.data.frame["good"]
        super().equations()


@pytest.mark.usefixtures("forget_registered_classes")
@pytest.mark.parametrize(("kind", "more"), [(bs.NonsequentialSearch, []), (Owned, ["good"])])
def test_a_saved_fit_holds_only_the_columns_that_its_model_uses(frame, kind, more, tmp_path):
    bs.register(Owned)
    prior = kind(read(frame), firms=6, marginal_cost=("PAID", 2)).sample_prior(3, seed=0)
    path = prior.save(tmp_path / "fit.nc")
    assert sorted(bs.load(path).model.data.frame) == sorted(["market", "price", "paid", *more])
    assert b"secret" not in path.read_bytes() and bs.load(path).summary().equals(prior.summary())


def test_a_group_s_fit_holds_nothing_of_other_groups(frame, tmp_path):
    frame = frame.assign(brand=frame["good"] + np.resize(["X", "X", "Y", "Y"], 80))
    data = bs.homogenise(read(frame), fixed_effects="brand")
    assert "riceY" in str(data.tables)
    fits = bs.fit_by(data, "good", MODEL, out=tmp_path, **SHORT)
    assert b"rice" not in (tmp_path / "tea/fit.nc").read_bytes().replace(b"price", b"").replace(
        b"Price", b""
    )
    assert fits["tea"].model.data.is_adjusted


def test_fit_by_knows_other_roles_from_the_same_values_and_keeps_the_earlier_fit(frame, tmp_path):
    def fitted(name):
        data = bs.read_prices(frame.rename(columns={"price": name}), price=name, market="market")
        return bs.fit_by(data, "good", MODEL, out=tmp_path, **SHORT)["tea"].model.data.names[
            "price"
        ]

    assert [fitted("euros"), fitted("pounds")] == ["euros", "pounds"]
    assert bs.load(tmp_path / "tea/earlier/fit.nc").model.data.names["price"] == "euros"


@pytest.mark.parametrize("version", [2, 3])
def test_a_damaged_fit_is_refused(fixtures, version, tmp_path):
    source = fixtures / f"format-{version}-nonsequential.nc"
    whole, path = source.read_bytes(), tmp_path / "fit.nc"
    valuation = bs.load(source).draws["valuation"].data.tobytes()
    start = whole.index(valuation) + 64
    path.write_bytes(whole[:start] + bytes(128) + whole[start + 128 :])
    with pytest.raises(bs.InputError, match="damaged"):
        bs.load(path)


def test_a_fit_with_an_unknown_option_is_refused(fixtures, tmp_path):
    path = shutil.copy(fixtures / "format-2-nonsequential.nc", tmp_path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["options"] = file.attrs["options"].replace('"firms"', '"shops"')
    with pytest.raises(bs.InputError, match="does not take.*shops"):
        bs.load(path)


def test_an_interrupt_that_is_swallowed_is_raised_again():
    with pytest.raises(KeyboardInterrupt), signals(signal.SIGTERM), suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_saved_fit_is_extended_into_another_folder(tmp_path, capsys, quick):
    model = bs.NonsequentialSearch(designs.small()[0])
    path = str(quick(model).save(tmp_path / "fit.nc"))
    assert main(["extend", path, "--out", str(tmp_path), "--overwrite"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert main(["extend", path, "--out", str(tmp_path / "more"), "--draws", "10"]) == 0
    assert bs.load(tmp_path / "more" / "fit.nc").run["draws"] == 40
