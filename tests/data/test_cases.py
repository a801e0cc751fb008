"""Files that are easy to misread. The fixtures' names and values are invented."""

import json

import numpy as np
import openpyxl
import pandas as pd
import polars
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.data.tick import find_tick

TOWNS = {"price": "price", "market": "town"}
PANEL = {"price": "price", "period": "date", "seller": "seller"}


@pytest.fixture
def read(fixtures):
    return lambda name, **options: bs.read_prices(
        fixtures / "cases" / name, **{"price": "price"} | options
    )


def lowest(data):
    return data.frame.groupby("period")["price"].min().tolist()


def in_periods(names, order=slice(None), **options):
    frame = pd.DataFrame({"date": names, "seller": "a", "price": 10.0 + np.arange(len(names))})
    return lowest(bs.read_prices(frame.iloc[order], **PANEL, **options))


@pytest.mark.parametrize(
    "name", ["weeks_in_words", "month_names", "month_point_year", "day_month_year_digits"]
)
def test_periods_are_in_the_order_of_time(read, name):
    assert lowest(read(f"{name}.csv", **PANEL)) == [1.5, 1.6, 1.7, 1.8]


@pytest.mark.parametrize(
    "names",
    [
        ["Q3 2025", "Q4 2025", "Q1 2026"],
        ["2025 week 9", "2025 week 10", "2026 week 1"],
        ["wave9.csv", "wave10.csv", "wave11.csv"],
        ["11/2025", "12/2025", "1/2026"],
        [112025, 122025, 12026],
        [23032026, 30032026, 6042026],
        ["2025.9", "2025.10", "2025.11"],
        ["November 2025", "December 2025", "January 2026"],
        [2025.25, 2025.5, 2025.75],
    ],
)
def test_other_names_of_periods_in_any_order_of_rows(names):
    assert in_periods(names, [1, 2, 0]) == [10, 11, 12]


@pytest.mark.parametrize(
    "names",
    [
        ["23/03", "30/03", "06/04"],
        ["23.03", "30.03", "06.04"],
        [230326, 300326, 60426],
        ["Mar-23", "Mar-30", "Apr-06"],
        ["spring", "summer", "autumn"],
        ["Dez 25", "Jan 26", "Mär 26"],
        ["week 51", "week 52", "week 1", "week 2"],
        [11, 12, 1, 2],
    ],
)
def test_an_order_that_names_do_not_give_is_asked_for(names):
    with pytest.raises(bs.InputError, match="period_order|dates, but not"):
        in_periods(names)
    expected = [*range(10, 10 + len(names))]
    assert in_periods(names, period_order="file") == expected
    assert in_periods(names, slice(None, None, -1), period_order=names) == expected


def test_the_flags_for_orders_and_spellings(fixtures, capsys):
    flags = "--price price --period date --period-order file --merge-spellings"
    assert main(["inspect", str(fixtures / "cases/day_and_month.csv"), *flags.split()]) == 0
    assert "1 = 23/03, 2 = 30/03, 3 = 06/04" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "options", "prices"),
    [
        ("subtotal.csv", {"market": "town", "seller": "station"}, 6),
        ("subtotal.csv", {"market": "town"}, 6),
        ("total_brand.csv", {"market": "brand"}, 8),
        ("total_brand.csv", {"seller": "brand"}, 8),
        ("one_town_twice.csv", {"market": "town"}, 20),
        ("one_town_twice.csv", {"market": "town", "seller": "station"}, 20),
        ("one_town_twice.csv", {"market": "town", "repeats": "keep"}, 24),
        ("level1.csv.bz2", {}, 6),
        ("stray_cell.xlsx", {}, 3),
    ],
)
def test_how_many_prices_a_file_means(read, name, options, prices):
    assert len(read(name, **options)) == prices


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("repeated_labels.dta", {}),
        ("frames_in_list.rda", {}),
        ("inner_list.json", {"price": "offers.price", "where": {"offers.good": "tea"}}),
        ("two_row_header.xlsx", {"price": "Tea price"}),
    ],
)
def test_prices_that_lie_deep_in_a_file(read, name, options):
    facts = read(name, **options).facts()
    assert (facts["prices"], facts["mean"]) == (8, pytest.approx(1.68125))


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("open_quote.csv", {}, "quotation mark in row 2 "),
        ("other_header.zip", {}, "price_eur"),
        ("text_among_numbers.xlsx", {}, "decimal="),
        ("formulas.xlsx", {}, r"not numbers: row 5 \('=B5\*1.2'\), row 6.*DIV/0"),
        ("tick_lost.csv", {"market": "town"}, r"88888.888\) may be in another unit"),
        ("tick_one_in_pounds.csv", {"market": "town"}, r"row 7 \(1.319\) may be in another unit"),
        ("two_row_header.xlsx", {}, "'Tea price'"),
        ("shops.xml", {}, "XML.*read_xml"),
        ("subtotal.csv", {"price": ["price", "price", "town"]}, "named twice"),
    ],
)
def test_what_is_refused_names_its_cause(read, name, options, words):
    with pytest.raises(bs.InputError, match=words):
        read(name, **options)


@pytest.mark.parametrize("last", ["9999-12-31", np.datetime64("9999-12-31")])
def test_a_date_that_stands_for_none(last):
    with pytest.raises(bs.InputError, match="9999-12-31"):
        in_periods(np.array([type(last)("2026-01-01"), last]))


def test_equal_rows_of_unnamed_sellers_and_an_address_of_two_lines_are_kept(tmp_path):
    text = "town,address,price\n" + 'A,"Via Roma, 1\nAsti, IT",1.85\n' * 3 + "A,x,1.9\nA,y,1.85\n"
    (tmp_path / "p.csv").write_text(text)
    assert len(bs.read_prices(tmp_path / "p.csv", **TOWNS)) == 5


def test_a_town_without_names_that_comes_twice():
    frame = pd.DataFrame({"town": "A", "price": [1.5, 1.6, 1.5, 1.7, 1.9] * 2})
    assert len(bs.read_prices(frame, **TOWNS)) == 5


def test_time_zones_and_months(read):
    days = read("rome_midnight.rds", period="d", period_unit="day").frame["period"]
    assert sorted(set(days.dt.day)) == [2, 3]
    assert read("yyyymm.csv", period="month", period_unit="month").frame["period"].nunique() == 3


def test_long_ids_and_typed_numbers(read, tmp_path):
    assert read("integer64.rds", market="ean").markets == [8001234567890, 8001234567891]
    assert read("long_ids.parquet", seller="id", invalid="drop").frame["seller"].nunique() == 4
    assert read("decimals.parquet", decimal=",").frame["price"][0] == 1.859
    records = [{"id": each, "price": 1.5} for each in (2**60, 2**60 + 1, None)]
    (tmp_path / "p.json").write_text(json.dumps(records))
    for source in (tmp_path / "p.json", polars.DataFrame(records)):
        markets = bs.read_prices(source, price="price", market="id", invalid="drop").markets
        assert [*map(int, markets)] == [2**60, 2**60 + 1]
    with pytest.raises(bs.InputError, match="last digits"):
        bs.read_prices(pd.DataFrame(records), price="price", market="id", invalid="drop")


def test_an_empty_cell_of_a_workbook_is_a_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in (["town", "price"], ["A", 1.5], ["A", None], ["A", 1.6]):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert len(bs.read_prices(tmp_path / "p.xlsx", **TOWNS)) == 2


def test_points_of_geojson(read):
    data = read("points.geojson", price="properties.price")
    areas = bs.markets_from_coordinates(data, latitude="latitude", longitude="longitude", km=5)
    assert areas.frame.groupby("market").size().tolist() == [4, 4]


def test_many_spellings_have_one_note_and_can_be_merged(read):
    apart, merged = (
        read("many_spellings.csv", market="town", merge_spellings=x) for x in (False, True)
    )
    assert (len(apart.markets), len(merged.markets)) == (60, 30)
    assert sum("differ only by case" in note for note in apart.notes) == 1 and len(apart.notes) < 6


@pytest.mark.parametrize("name", ["tick_lost.csv", "tick_one_in_pounds.csv"])
@pytest.mark.parametrize("choice", [{"invalid": "drop"}, {"price_range": (0, None)}])
def test_a_price_in_another_unit_leaves_the_tick_alone(read, name, choice):
    assert read(name, market="town", **choice).tick == 1


@given(st.integers(0, 10**6), st.sampled_from([0.001, 0.05, 1]), st.floats(-5, 70))
def test_one_odd_price_leaves_the_tick_alone(seed, tick, odd):
    prices = tick * (500 + np.append(np.random.default_rng(seed).integers(60, size=40), odd))
    assert find_tick(prices, np.zeros(41, int))[0] == pytest.approx(tick)


def test_another_product_in_a_market_is_no_other_unit():
    frame = pd.DataFrame(
        {"town": "A", "good": [*"ttttttvvv"], "price": [*range(10, 16), 500, 510, 520]}
    )
    assert len(bs.read_prices(frame, **TOWNS)) == 9


def test_utf_16_without_its_mark_asks_for_the_encoding(tmp_path):
    (path := tmp_path / "p.csv").write_bytes("town,price\nSão,1.5\n".encode("utf-16-le"))
    with pytest.raises(bs.InputError, match="encoding="):
        bs.read_prices(path, **TOWNS)
    assert bs.read_prices(path, **TOWNS, encoding="utf-16-le").markets == ["São"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_snp_finds_the_best_optimum_at_every_seed_and_reports_its_rivals(read):
    data = read("snp_two_optima.csv", market="town")
    found = [bs.nonsequential.snp(data, degree=2, seed=seed) for seed in range(3)]
    # The best of 600 climbs from random points is 90.972, and the next is 90.839.
    assert [each.log_likelihood for each in found] == pytest.approx([90.972] * 3, abs=0.005)
    assert np.ptp([each.search_cost_cdf([0.02]) for each in found]) < 0.005
    assert max(each.search_cost_cdf([0.02])[0] for each in found[0].rivals) > 0.25
    assert "other peak" in repr(found[0])


def test_a_no_break_space_in_a_name_is_a_space():
    frame = pd.DataFrame({"town": ["La Spezia", "La\u00a0Spezia"] * 2, "price": [5, 6, 7, 8]})
    assert bs.read_prices(frame, price="price", market="town").markets == ["La Spezia"]
