import inspect
import json
import os
import re
import subprocess
import sys
from unittest.mock import Mock

import pandas as pd
import pytest

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.cli.arguments import make_parser
from bayessearch.cli.fitting import model_from_file
from bayessearch.modelling.fit import Fit
from bayessearch.registry import MODELS

QUICK = ["--draws", "50", "--tune", "100", "--chains", "2", "--seed", "1", "--no-progress"]
OUTPUTS = ["diagnostics.json", "fit.nc", "report.html", "summary.csv"]


@pytest.fixture
def prices(small_design, tmp_path):
    small_design[0].frame.to_csv(tmp_path / "prices.csv", index=False)
    return [str(tmp_path / "prices.csv"), "--price", "price", "--market", "market"]


def test_fit_then_report(prices, tmp_path):
    out = tmp_path / "out"
    flags = [
        "--firms",
        "firms",
        "--marginal-cost",
        "50",
        "--marginal-cost-sd",
        "5",
        "--search-cost",
        "mixture:smoothness=2",
        "--cores",
        "1",
    ]
    assert main(["fit", "nonsequential", *prices, *flags, "--out", str(out), *QUICK]) == 0
    assert sorted(path.name for path in out.iterdir()) == OUTPUTS
    assert json.loads((out / "diagnostics.json").read_text())["ok"] is False
    assert bs.load(out / "fit.nc").run["cores"] == 1
    (out / "report.html").unlink()
    assert main(["report", str(out / "fit.nc")]) == 0
    assert "correlation length 2" in (out / "report.html").read_text()


def test_a_fit_is_saved_before_its_report_is_interrupted(prices, tmp_path, monkeypatch):
    monkeypatch.setattr(Fit, "report", Mock(side_effect=KeyboardInterrupt))
    assert main(["fit", "nonsequential", *prices, "--out", str(tmp_path), *QUICK]) == 130
    assert bs.load(tmp_path / "fit.nc").run["draws"] == 50
    assert not (tmp_path / "report.html").exists()


def test_a_step_that_fails_is_reported_and_the_rest_is_written(
    prices, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(Fit, "loo", Mock(side_effect=MemoryError("too large")))
    flags = ["--sensitivity", "--out", str(tmp_path / "out")]
    assert main(["fit", "nonsequential", *prices, *flags, *QUICK]) == 1
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == OUTPUTS
    said = "sensitivity.csv failed. MemoryError: too large"
    assert said in capsys.readouterr().out and said in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--firms 5..9 --marginal-cost 4", {"firms": range(5, 10), "marginal_cost": 4}),
        ("--firms firms --tick 1e-1", {"firms": "firms", "tick": 0.1}),
        ("--grids 0.5:0:0.4,5:-0.5:0.6", {"grids": ((0.5, 0, 0.4), (5, -0.5, 0.6))}),
    ],
)
def test_flags_become_options(prices, flags, options):
    argv = ["fit", "nonsequential", *prices, "--out", "unused", *flags.split()]
    assert model_from_file(make_parser(argv).parse_args(argv)).options.items() >= options.items()


@pytest.mark.parametrize("name", list(MODELS.built_in))
def test_every_option_has_a_flag_with_help(name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit):
        main(["fit", name, "--help"])
    text = capsys.readouterr().out.split("the model:")[1]
    for option in list(inspect.signature(MODELS[name]).parameters)[1:]:
        assert re.search(
            rf"--{option.replace('_', '-')}(,? \S+| COL \[COL \.\.\.\])?\s+[A-Z][a-z]* \w", text
        ), option


def test_bad_input_exits_2_with_one_message(prices, capsys):
    assert main(["inspect", prices[0], "--price", "cost"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "prices.csv" in line and "'market', 'price'" in line


def test_a_closed_pipe_is_not_reported_as_bad_input(prices):
    script = "import sys; from bayessearch.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "inspect", prices[0], "--price", "price"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_simulate_and_inspect_need_no_pymc(tmp_path):
    script = (
        "import sys; from bayessearch.cli import main;"
        "main(['simulate', 'nonsequential', '--out', 'p.csv', '--seed', '1',"
        "'--grids', '0.01:0:0.7,1:-0.01:0.3']);"
        "main(['inspect', 'p.csv', '--price', 'price', '--market', 'market', '--json']);"
        "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    facts = json.loads(result.stdout.split("\n", 1)[1])
    assert (facts["prices"], facts["markets"], facts["tick"]) == (350, 10, 0.01)


@pytest.mark.parametrize("use", ["bs.NonsequentialSearch", "bs.NonsequentialPrice"])
def test_arviz_s_daily_notice_is_not_printed(tmp_path, use):
    command = [sys.executable, "-c", f"import bayessearch as bs; {use}"]
    first_today = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    assert subprocess.run(command, env=first_today, capture_output=True, check=True).stderr == b""


def test_demo(tmp_path):
    assert main(["demo", "--out", str(tmp_path), *QUICK]) == 0
    assert "These prices are simulated" in (tmp_path / "report.html").read_text()


def test_compare_bootstrap_quality_and_sensitivity(small_design, tmp_path):
    frame = small_design[0].frame.assign(kind=["a", "b"] * 160)
    frame.to_csv(tmp_path / "p.csv", index=False)
    flags = (
        "--price price --market market --firms 4 --quality kind --bootstrap 3 --workers 1 "
        "--sensitivity"
    )
    assert (
        main(
            [
                "fit",
                "nonsequential",
                str(tmp_path / "p.csv"),
                *flags.split(),
                "--out",
                str(tmp_path),
                *QUICK,
            ]
        )
        == 0
    )
    assert {"SNP", "MLE upper_95"} <= set(pd.read_csv(tmp_path / "comparison.csv"))
    variants = (
        pd.read_csv(tmp_path / "sensitivity.csv")
        .groupby(["prior", "price_error"])["elpd_loo"]
        .first()
    )
    assert variants.nunique() == 7 and ("Mixture, nearly all is search", "heaped") in variants
    assert "Kolmogorov-Smirnov" in (tmp_path / "report.html").read_text()
    assert len(bs.load(tmp_path / "fit.nc").model.data.tables["Quality premiums"]) == 8
