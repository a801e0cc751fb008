"""The tables, plots, report and command of a counterfactual."""

import re

import pandas as pd
import pytest

import bayessearch as bs
from bayessearch._text import rounded
from bayessearch.cli import main
from tests import stored


@pytest.fixture(scope="module")
def fit():
    return stored.few("nonsequential", 9)


@pytest.fixture(scope="module")
def results(fit):
    return {"=Tool & co": fit.counterfactual(informed_share=0.2), "Tax": fit.counterfactual(tax=2)}


@pytest.mark.parametrize(
    "values, texts",
    [
        ((-9.293e-5, -2.1e-4, 3e-5), ["-0.00009", "-0.00021", "0.00003"]),
        ((1234.567, 1100.2, 1400.9), ["1,235", "1,100", "1,401"]),
        ((-0.001, -0.4, 0.5), ["0.00", "-0.40", "0.50"]),
        ((0.123456, float("nan")), ["0.123", ""]),
    ],
)
def test_digits_follow_the_interval(values, texts):
    assert rounded(*values) == texts


def test_scenarios_are_named_columns_with_intervals_beneath(results, tmp_path):
    numbers = (
        bs.compare(results).set_index(["quantity", "at"]).loc["mean price paid", "mean of all"]
    )
    table = pd.read_csv(bs.export_table(results, tmp_path / "t.csv"), dtype=str)
    assert [*table][1:] == ["'=Tool & co", "Tax, valuation fixed", "Tax, valuation follows cost"]
    assert table["quantity"][2] == "mean price paid" and len(table) < 35
    assert float(table.iloc[2, 1]) == pytest.approx(numbers["=Tool & co"], rel=0.1)
    low, high = map(float, table.iloc[3, 1].strip("[]").split(", "))
    assert low < float(table.iloc[2, 1]) < high
    assert "chains did not converge" in " ".join(table["quantity"].dropna())
    for each in (results, results["Tax"], results["Tax"].table, bs.compare(results)):
        text = bs.export_table(each, tmp_path / "t.tex").read_text()
        assert "lower" not in text and not re.search(r"\de[-+]\d", text)
        assert "did not converge" in text
        rows = [x for x in text.splitlines() if x.endswith(r"\\") and "multicolumn" not in x]
        assert len({len(re.findall(r"(?<!\\)&", each)) for each in rows}) == 1


def test_fits_are_named_too(fit, small_design):
    table = bs.paper_table({"Ours": fit, "True": small_design[1]})
    assert [*table] == ["quantity", "at", "Ours", "True"]
    assert table["Ours"][1].startswith("[") and "market 1" not in table["at"].tolist()
    with pytest.raises(bs.InputError, match="name of its own"):
        bs.compare({"note": fit})


def test_plots_show_the_table_s_numbers(fit, results):
    tool = results["=Tool & co"]
    rows = tool.table.query("quantity == 'mean price paid'")[1:].sort_values("before")
    before, after = tool.plot().lines
    assert before.get_xdata() == pytest.approx(rows["before"].to_numpy())
    assert after.get_xdata() == pytest.approx(rows["after"].to_numpy())
    assert len(results["Tax"].plot_consumers().collections) == 2
    line = bs.plot_policy(fit, "informed_share", [0.2, 0]).lines[0]
    assert line.get_ydata() == pytest.approx([0, rows["change"].mean()])
    assert len(bs.plot_policy(fit, "tax", [0, 1], draws=2).collections) == 2


@pytest.mark.rendered
def test_the_command_writes_tables_and_a_report_that_opens_with_the_answer(fit, tmp_path, capsys):
    saved, out = str(fit.save(tmp_path / "fit.nc")), tmp_path / "out"
    sizes = [f"{each}=100" for each in fit.model.markets.labels]
    call = ["counterfactual", saved, "--out", str(out), "--weights", *sizes]
    assert main([*call, "--informed-share", "0.2", "--tax", "market 2=1.5"]) == 0
    expected = fit.counterfactual(informed_share=0.2, tax={"market 2": 1.5}).table["change"]
    written = pd.read_csv(out / "counterfactual.csv")["change"]
    assert written.tolist() == pytest.approx(expected.tolist(), nan_ok=True)
    page = (out / "counterfactual.html").read_text()
    assert (
        page.index("The mean price paid falls")
        < page.index("What it assumes")
        < page.index("<table")
    )
    assert page.index("did not converge") < page.index("The answer") and "Over all markets" in page
    for flags, message in [
        (["--tax", "1"], "Give --overwrite"),
        (["--overwrite"], "Name a change"),
        (["--overwrite", "--click-fee", "1"], "takes no --click-fee"),
        (["--overwrite", "--tax", "0,5"], "a decimal point"),
        (["--overwrite", "--merge", "A", "B"], "--owner"),
    ]:
        assert main([*call, *flags]) == 2 and message in capsys.readouterr().err
    assert (out / "counterfactual.html").read_text() == page
    assert main([*call, "--overwrite", "--marginal-cost-change", "-1"]) == 0
    assert main([*call, "--overwrite", "--added-firms", "-1"]) == 0


@pytest.mark.parametrize(
    "name, flags",
    [
        ("clearinghouse", ["--listing-fee-scale", "2"]),
        ("private-cost", ["--firm-cost-scale", "1.1"]),
    ],
)
def test_the_other_models_have_reports(name, flags, tmp_path):
    saved = stored.few(name, 4).save(tmp_path / "fit.nc")
    assert main(["counterfactual", str(saved), *flags, "--out", str(tmp_path)]) == 0
    assert "The mean price paid rises" in (tmp_path / "counterfactual.html").read_text()
