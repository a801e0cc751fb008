"""Extending, thinning and interrupting chains."""

import _thread
import signal

import numpy as np
import pytest
import xarray as xr
from tqdm import tqdm

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.modelling import model as modelling
from bayessearch.modelling import running
from bayessearch.results import diagnostics
from bayessearch.sampling.chains import Chains
from bayessearch.sampling.target import Target

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:These prices do not show")]
SHORT = {"tune": 90, "chains": 2, "seed": 1, "progress": False}


@pytest.fixture
def model(small_design, monkeypatch):
    model = bs.NonsequentialSearch(small_design[0], firms="firms")
    monkeypatch.setattr(type(model), "target", lambda self: Target(self.graph, [{}]))
    monkeypatch.setattr(modelling, "_FIRST_DRAWS", 50)
    return model


@pytest.fixture
def no_divergences(monkeypatch):
    for module in (running, diagnostics):
        monkeypatch.setattr(module, "DIVERGENT_SHARE", 2)


@pytest.fixture
def interrupt_after(monkeypatch):
    """Presses Ctrl-C once that many draws have been made."""

    def arrange(draws, number=signal.SIGINT):
        count = iter(range(10**9))
        monkeypatch.setattr(
            tqdm,
            "update",
            lambda _, n=1: n and next(count) == draws and _thread.interrupt_main(number),
        )

    # A job that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, before)


def test_a_fit_that_falls_short_continues_its_chains(model, no_divergences):
    with pytest.warns(bs.ConvergenceWarning):
        short = model.sample(draws=50, **SHORT)
    longer = model.sample(**SHORT)
    assert short.run["draws"] == 50 and longer.converged
    assert longer.run["draws"] == longer.draws.sizes["draw"] > 50
    assert longer.run["first_attempt"] == short.diagnostics().headline
    xr.testing.assert_equal(longer.draws.isel(draw=slice(50)), short.draws)


@pytest.mark.filterwarnings("ignore::bayessearch.ConvergenceWarning")
def test_a_saved_fit_is_extended_and_keeps_its_draws(model, tmp_path):
    short = model.sample(draws=30, **SHORT)
    longer = bs.load(short.save(tmp_path / "fit.nc")).extend(20, progress=False)
    assert longer.run["draws"] == longer.stats.sizes["draw"] == 50 and short.run["draws"] == 30
    xr.testing.assert_equal(longer.draws.isel(draw=slice(30)), short.draws)
    xr.testing.assert_equal(longer.draws, short.extend(20, progress=False).draws)
    assert np.unique(longer.draws["noise"][:, 30:]).size > 30
    with pytest.raises(bs.InputError, match="Call sample"):
        model.sample_prior(3, seed=0).extend()


def test_it_stops_at_its_limit_and_says_what_failed(model, monkeypatch):
    monkeypatch.setattr(diagnostics, "ESS", 10**6)
    with pytest.warns(bs.ConvergenceWarning, match="(?s)limit of 120 draws.*too few effective"):
        assert model.sample(max_draws=120, **SHORT).run["draws"] == 120
    with pytest.raises(bs.InputError, match="max_draws"):
        model.sample(draws=100, max_draws=50)


def test_chains_that_stay_far_apart_are_not_extended_to_the_limit(model, monkeypatch):
    monkeypatch.setattr(diagnostics, "ESS", 10**6)
    monkeypatch.setattr(running, "SPLIT_R_HAT", 0.9)
    with pytest.warns(bs.ConvergenceWarning, match="200 draws, and stopped"):
        model.sample(**SHORT)


@pytest.mark.filterwarnings("ignore::bayessearch.ConvergenceWarning")
def test_divergences_are_not_diluted(model, monkeypatch):
    usual = Chains.made

    def diverging_at_first(self, every_chain):
        monkeypatch.setattr(Chains, "made", usual)
        made = usual(self, every_chain)
        return made.assign(diverging=made["diverging"] | True)

    monkeypatch.setattr(Chains, "made", diverging_at_first)
    fit = model.sample(max_draws=100, **SHORT)
    assert fit.run["target_accept"] == pytest.approx(0.95)
    assert fit.stats["diverging"].mean() < 0.1


@pytest.mark.filterwarnings("ignore::bayessearch.ConvergenceWarning")
def test_a_large_fit_keeps_evenly_spaced_draws(model, monkeypatch, tmp_path, no_divergences):
    whole = model.sample(draws=50, **SHORT)
    monkeypatch.setattr(running, "_MOST_BYTES", 1)
    monkeypatch.setattr(running, "_FEWEST_KEPT", 30)
    thinned = model.sample(max_draws=100, **SHORT)
    assert thinned.draws.sizes["draw"] == 25
    assert np.array_equal(thinned.draws["noise"][:, :12], whole.draws["noise"][:, 3::4])
    assert "one draw in 4 is kept" in thinned.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_an_interrupt_keeps_the_draws_so_far(model, interrupt_after, sampler):
    interrupt_after(300)
    with pytest.warns(bs.ConvergenceWarning, match="interrupted after"):
        fit = model.sample(draws=50_000, sampler=sampler, **SHORT)
    assert fit.interrupted and 20 < fit.draws.sizes["draw"] < 25_000
    assert np.isfinite(fit.summary()["mean"]).all()


@pytest.mark.parametrize(
    ("cause", "words"), [(KeyboardInterrupt(), "interrupted after 20"), (None, "failed after 20")]
)
def test_an_error_keeps_the_draws_too(model, monkeypatch, cause, words):
    usual, calls = model.complete, iter(range(9))

    def fails_once(*given):
        if not next(calls):
            raise SystemError("returned a result with an exception set") from cause
        return usual(*given)

    monkeypatch.setattr(model, "complete", fails_once)
    with pytest.warns(bs.ConvergenceWarning, match=words):
        assert model.sample(draws=20, **SHORT).interrupted


def test_an_interrupt_before_any_draw_is_raised(model, interrupt_after):
    interrupt_after(5)
    with pytest.raises(KeyboardInterrupt):
        model.sample(tune=50_000, progress=False)


def test_the_command_line_writes_a_terminated_fit_beside_an_earlier_one(
    small_design, interrupt_after, tmp_path, capsys, fixtures
):
    small_design[0].frame.to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "fit.nc").write_bytes(earlier := (fixtures / "format-2-dynamic.nc").read_bytes())
    interrupt_after(400, signal.SIGTERM)
    flags = "--price price --market market --firms firms --draws 50000 --tune 90 --chains 2"
    flags += " --overwrite --out"
    assert main(["fit", "nonsequential", f"{tmp_path}/p.csv", *flags.split(), str(tmp_path)]) == 143
    assert (tmp_path / "fit.nc").read_bytes() == earlier
    assert bs.load(tmp_path / "interrupted" / "fit.nc").interrupted
    progress = capsys.readouterr().err
    assert all(stage in progress for stage in ("Preparing", "Warming up", "Sampling"))
    assert len(progress.splitlines()) < 12
