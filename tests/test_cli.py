import json
import subprocess
import sys

import pandas as pd
import pytest

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.inference.fit import Fit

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
    ]
    assert main(["fit", "nonsequential", *prices, *flags, "--out", str(out), *QUICK]) == 0
    assert sorted(path.name for path in out.iterdir()) == OUTPUTS
    assert json.loads((out / "diagnostics.json").read_text())["ok"] is False
    (out / "report.html").unlink()
    assert main(["report", str(out / "fit.nc")]) == 0
    assert "correlation length 2" in (out / "report.html").read_text()


def test_an_interrupted_run_leaves_earlier_files_whole(prices, tmp_path, monkeypatch):
    out = tmp_path / "out"
    out.mkdir()
    for name in OUTPUTS:
        (out / name).write_text("earlier")

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(Fit, "report", interrupt)
    assert main(["fit", "nonsequential", *prices, "--firms", "8", "--out", str(out), *QUICK]) == 130
    assert {path.name: path.read_text() for path in out.iterdir()} == dict.fromkeys(
        OUTPUTS, "earlier"
    )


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
    assert variants.nunique() == 6
    assert "Kolmogorov-Smirnov" in (tmp_path / "report.html").read_text()
    assert len(bs.load(tmp_path / "fit.nc").model.data.tables["Quality premiums"]) == 8
