import pandas as pd
import pytest

import bayessearch as bs
from bayessearch import export_table

NAMES = ["<script>alert(1)</script>", "=1+1", "$x$", r"$\nonsense{$"]


@pytest.mark.rendered
def test_hostile_labels(small_design, quick, tmp_path):
    frame = small_design[0].frame
    frame["market"] = frame["market"].map(dict(zip(frame["market"].unique(), NAMES, strict=True)))
    data = bs.read_prices(frame, price="price", market="market", unit="$/$")
    fit = quick(bs.NonsequentialSearch(data, firms="firms"))
    page = fit.report(tmp_path / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert "://" not in page
    assert r"\$x\$" in [label.get_text() for label in fit.plot_margins().get_yticklabels()]
    assert "'=1+1" in pd.read_csv(export_table(fit.summary(), tmp_path / "a.csv"))["at"].tolist()
    assert r"\$x\$" in export_table(fit.summary(), tmp_path / "a.tex").read_text()
