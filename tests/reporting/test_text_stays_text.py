import io
import warnings

import matplotlib
import pandas as pd
import pytest

import bayessearch as bs
from bayessearch import _fonts, export_table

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


def named_plot(name):
    frame = pd.DataFrame({"town": name, "price": [4, 5, 6]})
    return bs.read_prices(frame, price="price", market="town").plot()


def test_a_name_falls_back_on_an_installed_font_or_the_plot_says_that_there_is_none(monkeypatch):
    """Matplotlib's own STIX has a script g, which its default font lacks."""
    stix = f"{matplotlib.get_data_path()}/fonts/ttf/STIXGeneral.ttf"
    monkeypatch.setattr(_fonts.font_manager, "findSystemFonts", lambda: [stix])
    monkeypatch.setattr(_fonts, "_installed", _fonts._installed.__wrapped__)
    with warnings.catch_warnings(action="error"):
        named_plot("\N{SCRIPT SMALL G}").figure.savefig(io.BytesIO())
    with pytest.warns(UserWarning, match="No installed font has the characters 강"):
        named_plot("강")
