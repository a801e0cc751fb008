"""Extending, thinning and interrupting chains."""

import _thread
import signal
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.modelling import extending
from bayessearch.results import diagnostics
from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.metric import _followed
from bayessearch.sampling.target import Run, Target
from bayessearch.sampling.threads import Threads

pytestmark = pytest.mark.slow
SHORT = {"tune": 100, "chains": 2, "seed": 1, "progress": False}
OWN_SD = np.geomspace(0.05, 2, 60)


@pytest.fixture
def model(small_design, monkeypatch):
    model = bs.NonsequentialSearch(small_design[0], firms="firms")
    target = replace(model.target(), draws=100, starts=0)
    monkeypatch.setattr(model, "target", lambda _: target)
    return model


@pytest.fixture
def interrupt_after(monkeypatch):
    """Presses Ctrl-C once that many draws have been made."""

    def arrange(draws):
        count, usual = iter(range(10**9)), Threads.count_draw

        def count_draw(self):
            if next(count) == draws:
                _thread.interrupt_main()
            usual(self)

        monkeypatch.setattr(Threads, "count_draw", count_draw)

    # A job that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("sampler", ["hmc", "pymc", "nutpie"])
def test_a_correlated_normal_is_drawn_alike_on_any_cores(sampler):
    with pm.Model(coords={"market": range(OWN_SD.size)}) as graph:
        first = pm.Normal("first")
        pm.Normal("second", first, 0.01)
        pm.Normal("own", first, OWN_SD, dims="market")
    target, run = (
        Target(graph, "market"),
        Run(600, 600, 300, 2, 1, 0.85, 7, sampler, 1),
    )

    def draws_on(cores):
        with start_chains(target, replace(run, cores=cores), False) as running:
            running.draw_until(300, "")
            running.draw_until(600, "")
            return running.results()[0]

    draws = draws_on(1)
    xr.testing.assert_equal(draws, draws_on(2))
    assert draws["first"].std() == pytest.approx(1, rel=0.12)
    assert (draws["second"] - draws["first"]).std() == pytest.approx(0.01, rel=0.12)
    assert (draws["own"] - draws["first"]).std(("chain", "draw")).data == pytest.approx(
        OWN_SD, rel=0.15
    )


@pytest.mark.parametrize(("depth", "modes"), [(40, 1), (2, 2)])
def test_chains_leave_a_negligible_mode_but_not_one_that_matters(depth, modes):
    with pm.Model() as graph:
        x = pm.Flat("x")
        pm.Potential("modes", pm.math.logaddexp(-200 * (x - 1) ** 2, -200 * (x + 1) ** 2 - depth))
    run = Run(20, 20, 100, 12, 1, 0.85, 7, "hmc", 1)
    with start_chains(Target(graph), run, False) as running:
        running.draw_until(20, "")
        sides = set(np.sign(running.results()[0]["x"].mean("draw").data))
    assert len(sides) == modes and 1 in sides


@pytest.mark.parametrize("sampler", ["hmc", "nutpie"])
def test_no_chain_is_lost_when_starts_are_tried_again(sampler):
    """Half of the starts are impossible, and the others lie in two modes of equal weight."""
    with pm.Model() as graph:
        x = pm.Flat("x")
        pm.Potential("modes", pm.math.switch(abs(x) < 0.5, -np.inf, -200 * (abs(x) - 1) ** 2))
    with start_chains(Target(graph), Run(20, 20, 100, 8, 1, 0.85, 7, sampler, 1), False) as running:
        running.draw_until(20, "")
        draws = running.results()[0]["x"].data
    assert draws.shape == (8, 20) and len(set(draws[:, -1])) == 8
    assert set(draws.mean(axis=1).round()) == {-1, 1}


def test_markets_follow_a_straight_ridge_but_not_a_curved_one():
    """Both follow x near the centre. The second stays put along the ridge, where x = y^2 - 1."""
    y, across, *noise = np.random.default_rng(0).standard_normal((4, 4000))
    x = y**2 - 1 + 0.1 * across
    own = np.column_stack([x + noise[0], 0.1 * across + noise[1]])
    assert _followed(own, np.column_stack([x, x])) == pytest.approx([1, 0], abs=0.04)


def test_a_fit_that_falls_short_continues_its_chains(model):
    with pytest.warns(bs.ConvergenceWarning):
        short = model.sample(draws=100, **SHORT)
    longer = model.sample(**SHORT)
    assert short.run["draws"] == 100 and longer.converged
    assert longer.run["draws"] == longer.draws.sizes["draw"] > 100
    assert longer.run["first_attempt"] == short.diagnostics().headline
    xr.testing.assert_equal(longer.draws.isel(draw=slice(100)), short.draws)


def test_it_stops_at_its_limit_and_says_what_failed(model, monkeypatch):
    monkeypatch.setattr(diagnostics, "ESS", 10**6)
    with pytest.warns(bs.ConvergenceWarning, match="(?s)limit of 300 draws.*too few effective"):
        assert model.sample(max_draws=300, **SHORT).run["draws"] == 300
    with pytest.raises(bs.InputError, match="max_draws"):
        model.sample(draws=100, max_draws=50)


def test_chains_are_judged_half_way_to_each_doubling(model, monkeypatch):
    lengths, usual = [], extending._reason_to_stop
    monkeypatch.setattr(diagnostics, "ESS", 10**6)
    monkeypatch.setattr(
        extending, "_reason_to_stop", lambda *given: lengths.append(given[1]) or usual(*given)
    )
    with pytest.warns(bs.ConvergenceWarning):
        model.sample(max_draws=400, **SHORT)
    assert lengths == [100, 150, 200, 300, 400]


def test_chains_that_stay_far_apart_are_not_extended_to_the_limit(model, monkeypatch):
    monkeypatch.setattr(diagnostics, "ESS", 10**6)
    monkeypatch.setattr(extending, "SPLIT_R_HAT", 0.9)
    with pytest.warns(bs.ConvergenceWarning, match="400 draws, and stopped"):
        model.sample(**SHORT)


@pytest.mark.filterwarnings("ignore::bayessearch.ConvergenceWarning")
def test_a_large_fit_keeps_evenly_spaced_draws(model, monkeypatch, tmp_path):
    whole = model.sample(draws=100, **SHORT)
    monkeypatch.setattr(extending, "_MOST_BYTES", 1)
    monkeypatch.setattr(extending, "_FEWEST_KEPT", 30)
    thinned = model.sample(max_draws=100, **SHORT)
    assert np.array_equal(thinned.draws["noise_score"], whole.draws["noise_score"][:, 3::4])
    # Only the longer chains are evaluated in batches, which round differently.
    assert np.allclose(thinned.draws["valuation"], whole.draws["valuation"][:, 3::4], rtol=1e-9)
    assert "one draw in 4 is kept" in thinned.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("sampler", ["hmc", "nutpie"])
def test_an_interrupt_keeps_the_draws_so_far(model, interrupt_after, sampler):
    interrupt_after(500)
    with pytest.warns(bs.ConvergenceWarning, match="interrupted after"):
        fit = model.sample(draws=50_000, sampler=sampler, **SHORT)
    assert fit.interrupted and 50 < fit.draws.sizes["draw"] < 25_000
    assert np.isfinite(fit.summary()["mean"]).all()


def test_an_interrupt_inside_a_kernel_keeps_the_draws_too(model, monkeypatch):
    usual = model.complete

    def interrupted(*_):
        monkeypatch.setattr(model, "complete", usual)
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(model, "complete", interrupted)
    with pytest.warns(bs.ConvergenceWarning, match="interrupted after 20"):
        assert model.sample(draws=20, **SHORT).interrupted


def test_an_interrupt_before_any_draw_is_raised(model, interrupt_after):
    interrupt_after(5)
    with pytest.raises(KeyboardInterrupt):
        model.sample(tune=50_000, progress=False)


def test_the_command_line_writes_an_interrupted_fit_beside_an_earlier_one(
    small_design, interrupt_after, tmp_path, capsys
):
    small_design[0].frame.to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "fit.nc").write_text("earlier")
    interrupt_after(500)
    flags = [
        "--price",
        "price",
        "--market",
        "market",
        "--firms",
        "firms",
        "--draws",
        "50000",
        "--tune",
        "100",
        "--chains",
        "2",
    ]
    assert (
        main(["fit", "nonsequential", f"{tmp_path}/p.csv", *flags, "--out", str(tmp_path)]) == 130
    )
    assert (tmp_path / "fit.nc").read_text() == "earlier"
    assert bs.load(tmp_path / "interrupted" / "fit.nc").interrupted
    progress = capsys.readouterr().err
    assert all(stage in progress for stage in ("Compiling", "Warming up", "Sampling"))


def test_extended_chains_learn_their_metric_again_and_hurry_what_the_target_names():
    with pm.Model() as graph:
        pm.Normal("calm", 0, 3)
        pm.Normal("restless", 0, 3)
    target = Target(graph, hurried=["restless"])
    with start_chains(target, Run(400, 800, 200, 2, 1, 0.98, 7, "hmc", 1), False) as running:
        running.draw_until(400, "")
        hmc = running._samplers[0].hmc
        hmc.metric = hmc.metric._replace(root=0.3 * np.eye(2))
        running.retune(shorten_steps=False)
        calm, restless = np.linalg.norm(hmc.metric.root, axis=1)
        assert calm == pytest.approx(3, rel=0.2) and restless > 1.15 * calm
        running.draw_until(800, "")
        assert running.results()[0]["restless"][:, 400:].std() == pytest.approx(3, rel=0.12)
