"""Files as they are downloaded. The fixtures' names and values are invented."""

import gzip
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import polars
import pyreadstat
import pytest
import rdata

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.data.markets import Markets

TOWNS = {"price": "price", "market": "town"}
PANEL = {"price": "price", "period": "date", "seller": "seller"}
FRAME = pd.DataFrame({"town": ["a", "a", "b", "b"], "price": [1.5, 1.75, 2.0, 2.5]})


@pytest.fixture
def folder(fixtures):
    return fixtures / "downloads"


@pytest.fixture
def read(folder):
    return lambda name, roles=TOWNS, **options: bs.read_prices(folder / name, **roles | options)


def said(data):
    return " ".join(data.notes)


def test_a_seller_is_one_firm(read):
    kept = read("repeat_visits.csv", seller="seller")
    assert (len(kept), kept.facts()["firms"]) == (24, 3)
    assert Markets.of(kept).firms(None).tolist() == [3, 3]
    assert Markets.of(kept, dispersed_only=False).counts.tolist() == [3, 3]
    assert "counts as one firm" in said(kept)
    last = read("repeat_visits.csv", seller="seller", repeats="last")
    assert len(last) == 6
    assert "left out 18 repeated rows" in said(last)


def test_a_column_called_seller_has_no_role_until_it_is_named(read):
    assert len(read("repeat_visits.csv")) == 6
    data = read("repeat_visits.csv", repeats="keep")
    assert "Rows look repeated" in said(data)
    assert Markets.of(data, dispersed_only=False).firms(None).tolist() == [12, 12]


@pytest.mark.parametrize(("repeats", "price"), [("first", 2), ("last", 1)])
def test_repeats_go_by_time_and_not_by_row(repeats, price):
    frame = pd.DataFrame(
        {"date": ["2026-03-04 18:00", "2026-03-04 07:00"], "seller": "a", "price": [1, 2]}
    )
    data = bs.read_prices(frame, **PANEL, period_unit="day", repeats=repeats)
    assert data.frame["price"].tolist() == [price]


def test_other_units_are_named(read):
    with pytest.raises(bs.InputError, match=r"row 3 \(1.299\), row 4 \(1319.*another unit"):
        read("mixed_units.csv")
    assert len(read("mixed_units.csv", invalid="drop")) == 4
    assert "another unit" in said(read("mixed_units.csv", price_range=(0, None)))
    within = read("mixed_units.csv", price_range=(100, 200))
    assert len(within) == 4
    assert "2 prices below price_range" in said(within)
    assert "2 prices above price_range" in said(within)


def test_points_that_may_mark_thousands(read):
    with pytest.raises(bs.InputError, match="decimal="):
        read("thousands_straddle.csv")
    assert read("thousands_straddle.csv", decimal=",").frame["price"][:2].tolist() == [989, 1015]
    assert "If it separates thousands" in said(read("thousands_point.csv"))


def test_local_currency_signs(read):
    facts = read("reais.csv").facts()
    assert (facts["prices"], facts["min"], facts["max"]) == (8, 98, 112)


def test_a_given_decimal_mark_holds_in_every_column(read):
    data = read("comma_coordinates.csv", decimal=",")
    assert data.frame["rent"][0] == 1.25
    assert len(bs.homogenise(data, characteristics=["rent"])) == len(data)


def test_a_dash_is_a_blank(read):
    data = read("dash.csv")
    assert len(data) == 7
    assert "1 blank price: row 4" in said(data)


@pytest.mark.parametrize(
    ("name", "cause"), [("zero.csv", "not positive"), ("blank_market.csv", "blank 'town'")]
)
def test_invalid_rows_are_refused_or_counted(read, name, cause):
    with pytest.raises(bs.InputError, match="invalid='drop'"):
        read(name)
    data = read(name, invalid="drop")
    assert len(data) == 7
    assert cause in said(data)


def test_timestamps(read):
    assert "period_unit" in said(read("timestamps.csv", PANEL))
    days = read("timestamps.csv", PANEL, period_unit="day")
    assert days.frame.groupby("period").size().tolist() == [5, 5]
    week = read("timestamps.csv", PANEL, period_unit="week").frame["period"]
    assert set(week) == {pd.Timestamp("2026-03-02")}
    assert len(read("timestamps.csv", PANEL, where={"date": "2026-03-04"})) == 5


def test_dates_of_javascript(read):
    periods = read("js_dates.csv", PANEL).frame["period"]
    assert periods.nunique() == 4
    assert periods[0] == pd.Timestamp("2026-03-04 09:00")


def test_labelled_periods_keep_the_order_of_their_codes(read):
    data = read("labelled_months.dta", PANEL)
    assert data.frame["period"].unique().tolist() == [1, 2, 3, 4]
    assert "1 = January, 2 = February, 3 = March, 4 = April" in said(data)


@pytest.mark.parametrize(
    "periods",
    [
        ["2020.1", "2020.10"],
        ["2026-10-25T02:30:00+02:00", "2026-10-25T02:30:00+01:00"],
        ["2026-03-04 09:00", "2026-03-04 17:00"],
    ],
)
def test_periods_that_differ_stay_different(periods):
    frame = pd.DataFrame({"date": periods, "seller": "a", "price": [1, 2]})
    first, second = bs.read_prices(frame, **PANEL).frame["period"]
    assert first < second


@pytest.mark.parametrize("stored", [1, 1.0, "1", "1.0", "1,0", True, np.float32(1)])
@pytest.mark.parametrize("wanted", [1, "1", "1.0"])
def test_a_filter_on_a_number(stored, wanted):
    other = "0" if isinstance(stored, str) else type(stored)(0)
    frame = pd.DataFrame({"self": [stored, other], "price": [1, 2]})
    data = bs.read_prices(frame, price="price", where={"self": wanted})
    assert data.frame["price"].tolist() == [1]


@pytest.mark.parametrize("last", [("Total", 7.75), ("Average", 1.9375), ("Grand total", None)])
def test_a_row_of_totals_is_no_market(last):
    data = bs.read_prices(pd.DataFrame([*FRAME.values, last], columns=FRAME.columns), **TOWNS)
    assert data.markets == ["a", "b"]
    assert data.empty_markets is None
    assert "1 row of totals" in said(data)


def test_the_brand_total_is_kept():
    frame = FRAME.assign(brand=["Esso", "Total", "Esso", "Total"])[["brand", "town", "price"]]
    assert len(bs.read_prices(frame, **TOWNS, seller="brand")) == 4


def test_several_files(folder):
    days = sorted(folder.glob("day_*.csv"))
    data = bs.read_prices(days, **TOWNS)
    assert data.frame["file"].value_counts().to_dict() == {day.name: 8 for day in days}
    periods = bs.read_prices(days, **TOWNS, period="file").frame["period"]
    assert sorted(set(periods.dt.day)) == [4, 5]
    with pytest.raises(bs.InputError, match="given twice"):
        bs.read_prices([days[0], days[0]], **TOWNS)
    with pytest.raises(bs.InputError, match=r"row 4 of zero\.csv"):
        bs.read_prices([days[0], folder / "zero.csv"], **TOWNS)


def test_a_wide_table_with_quantities(folder):
    roles = {"price": ["p1", "p2", "p3"], "quantity": ["q1", "q2", "q3"], "market": "week"}
    frame = bs.read_prices(folder / "wide_quantities.csv", **roles).frame
    assert len(frame) == 6
    assert frame.query("market == 2 and seller == 'p2'")[["price", "quantity"]].values.tolist() == [
        [0.95, 150]
    ]


@pytest.mark.parametrize(
    "name", ["one_line.json", "indented.json", "prices.csv.gz", "prices.zip", "prices.rda"]
)
def test_other_formats(read, name):
    columns = ["market", "price"]
    assert read(name).frame[columns].equals(read("day_2026-03-04.csv").frame[columns])


def write_nested(path):
    records = [{"at": {"town": town}, "price": price} for town, price in FRAME.values]
    path.write_text(json.dumps({"version": 1, "stations": records}))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("p.jsonl", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("p.jsonl.gz", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("p.json", FRAME.to_json),
        ("p.json", lambda path: FRAME.to_json(path, orient="split")),
        ("nested.json", write_nested),
        ("p.csv.bz2", FRAME.to_csv),
        ("p.rds", lambda path: rdata.write_rds(path, FRAME.astype({"town": object}))),
        ("p.sav", lambda path: pyreadstat.write_sav(FRAME, str(path))),
    ],
)
def test_formats_as_their_own_writers_make_them(tmp_path, name, write):
    write(tmp_path / name)
    market = "at.town" if "nested" in name else "town"
    frame = bs.read_prices(tmp_path / name, price="price", market=market).frame
    assert frame[["market", "price"]].values.tolist() == FRAME.values.tolist()


def test_a_missing_reader_is_named_with_its_command(tmp_path, monkeypatch):
    pyreadstat.write_sav(FRAME, str(tmp_path / "p.sav"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(bs.InputError, match=r"pip install 'bayessearch\[spss\]'"):
        bs.read_prices(tmp_path / "p.sav", **TOWNS)


def test_an_archive_of_several_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        for name in ("north.csv", "south.csv", "__MACOSX/._north.csv"):
            archive.writestr(name, FRAME.to_csv(index=False))
        archive.writestr("readme.txt", "Prices by region")
    data = bs.read_prices(tmp_path / "p.zip", price="price", market="file")
    assert data.markets == ["north.csv", "south.csv"]
    assert "Skipped readme.txt" in said(data)


def test_a_truncated_download(tmp_path):
    (tmp_path / "p.csv.gz").write_bytes(gzip.compress(FRAME.to_csv().encode())[:-12])
    with pytest.raises(bs.InputError, match="as a compressed file"):
        bs.read_prices(tmp_path / "p.csv.gz", **TOWNS)


def test_narrow_floats_of_polars_keep_their_tick():
    prices = polars.Series("price", 1.5 + 0.05 * np.arange(12), polars.Float32)
    assert bs.read_prices(polars.DataFrame(prices), price="price").tick == pytest.approx(0.05)


def test_a_terminal_without_a_name_s_letters(folder):
    flags = [folder / "accents.csv", "--price", "price", "--market", "town"]
    done = subprocess.run(
        [sys.executable, "-m", "bayessearch", "inspect", *flags],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert b"??kowo" in done.stdout


def test_the_flags(folder, capsys):
    files = [str(folder / name) for name in ("repeat_visits.csv", "zero.csv")]
    flags = ["--price", "price", "--market", "town", "--json", "--invalid", "drop"]
    assert main(["inspect", *files, *flags, "--price-range", "1.8:105"]) == 0
    frames = pd.concat(map(pd.read_csv, files))
    assert json.loads(capsys.readouterr().out)["prices"] == frames["price"].between(1.8, 105).sum()
