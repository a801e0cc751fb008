import numpy as np
import pandas as pd
import polars
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayessearch as bs
from bayessearch.data.tick import find_tick

CLEAN = pd.DataFrame({"town": ["NA", "NA", "Forlì", "01240"], "price": [1.5, 1234.25, 2.0, 3.75]})
TEXT = CLEAN.to_csv(index=False)


def read(tmp_path, content, encoding="utf-8", **options):
    path = tmp_path / "prices.csv"
    path.write_bytes(content.encode(encoding))
    return bs.read_prices(path, **{"price": "price", "market": "town", **options})


def assert_clean(data):
    assert data.frame["market"].tolist() == CLEAN["town"].tolist()
    assert data.frame["price"].tolist() == CLEAN["price"].tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace(",", "\t").replace("\n", "\r\n"),
        TEXT.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        "Prices, June\n\n" + TEXT.replace(",", "|") + "\n|\n",
        TEXT.replace("town,price", " Town , PRICE ").replace("1234.25", '"€1,234.25"'),
    ],
)
def test_files_as_people_save_them(tmp_path, content, encoding):
    assert_clean(read(tmp_path, content, encoding))


@pytest.mark.parametrize(
    ("suffix", "write"), [("xlsx", "to_excel"), ("dta", "to_stata"), ("parquet", "to_parquet")]
)
def test_binary_formats(tmp_path, suffix, write):
    path = tmp_path / f"prices.{suffix}"
    getattr(CLEAN, write)(path)
    assert_clean(bs.read_prices(path, price="price", market="town"))


def test_frames_are_read_and_never_changed():
    frame = CLEAN.copy()
    data = bs.read_prices(frame, price="price", market="town")
    taken = data.frame
    taken["price"] = 0
    assert frame.equals(CLEAN)
    assert_clean(data)
    assert_clean(
        bs.read_prices(polars.DataFrame(CLEAN.to_dict("list")), price="price", market="town")
    )


def test_wide_table():
    wide = pd.DataFrame({"day": [1, 2], "a": [1.0, 2.0], "b": [3.0, None]})
    frame = bs.read_prices(wide, price=["a", "b"], market="day").frame
    assert frame.values.tolist() == [[1, "a", 1.0], [2, "a", 2.0], [1, "b", 3.0]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1\na,call us", r"prices.csv: .*row 3 \('call us'\)"),
        ("a,1\n\na,inf", "infinite.*row 4"),
        ("a,0\na,-2", r"positive.*row 2 \(0.0\), row 3 \(-2.0\)"),
        ("a,\nb,", "Every price.*blank"),
        ('a,"1,234"', "decimal="),
        ('a,"1,5"\na,2.5', "mixes decimal"),
        ("a,$1\na,€2", "mixes currencies"),
        ("a,1,5", "Row 2 has 3 cells"),
        (",1", "'town' is blank in row 2"),
        ("", "no rows"),
    ],
)
def test_bad_cells_are_named(tmp_path, rows, message):
    with pytest.raises(bs.InputError, match=message):
        read(tmp_path, f"town,price\n{rows}\n")


def test_a_missing_column_lists_the_columns(tmp_path):
    with pytest.raises(bs.InputError, match="no column 'cost'.*'town', 'price'"):
        read(tmp_path, TEXT, price="cost")


def test_notes_count_what_was_dropped_or_suspected(tmp_path):
    rows = [f"Asti,{p}" for p in (1.8, 1.81, 1.82, 1.83, 1.84, "", 0.2)] + ["ASTI,1.8"]
    notes = " ".join(read(tmp_path, "\n".join(["town,price", *rows]), price_range=(0, None)).notes)
    assert "1 blank price: row 7" in notes
    assert "0.2 in Asti (row 8)" in notes
    assert "punctuation, as in 'Asti' and 'ASTI'" in notes


def test_dates(tmp_path):
    content = "town,day,price\na,03/04/2026,1\na,04/04/2026,2\n"
    with pytest.raises(bs.InputError, match="dayfirst"):
        read(tmp_path, content, period="day")
    assert read(tmp_path, content, period="day", dayfirst=True).frame["period"][0] == pd.Timestamp(
        "2026-04-03"
    )
    assert read(tmp_path, content + "a,04/13/2026,2", period="day").frame["period"][0].month == 3


def test_where_and_combined_markets():
    frame = pd.DataFrame({"a": ["x", "x", "y"], "b": [1, 2, 1], "price": ["1", "2", "junk"]})
    assert bs.read_prices(frame, price="price", market=["a", "b"], where={"a": "x"}).markets == [
        "x / 1",
        "x / 2",
    ]
    with pytest.raises(bs.InputError, match="holds: 'x', 'y'"):
        bs.read_prices(frame, price="price", where={"a": "z"})


@given(
    st.sampled_from([0.001, 0.01, 0.05, 1, 25]),
    st.sampled_from([1, 100, 0.01, 1.1734]),
    st.integers(0, 99),
)
def test_tick_follows_the_unit(tick, unit, seed):
    steps = np.random.default_rng(seed).integers(1000, 1200, 200)
    assert find_tick(steps * tick * unit, np.zeros(200, int))[0] == pytest.approx(tick * unit)


def test_unrounded_prices_have_no_tick():
    assert find_tick(np.random.default_rng(0).uniform(1, 2, 50), np.zeros(50, int))[0] == 0


def test_real_files(real_data):
    assert (
        bs.read_prices(real_data / "petrol_12_towns.csv", price="price", market="town").tick == 0.01
    )
    where = {"descCarburante": "Benzina", "isSelf": 1}
    facts = bs.read_prices(
        real_data / "ministry_export_head.csv", price="prezzo", where=where
    ).facts()
    assert [facts[key] for key in ("prices", "min", "max", "mean")] == pytest.approx(
        [58, 1.904, 2.099, 1.99231], abs=1e-5
    )


def test_a_column_called_period_is_not_taken_silently():
    frame = pd.DataFrame({"price": [1.0, 2, 3, 4], "period": [1, 1, 2, 2]})
    unnamed, named = (
        bs.read_prices(frame, price="price", period=each) for each in (None, "period")
    )
    assert "a market of its own" in str(unnamed)
    assert "a market of its own" not in str(named)
