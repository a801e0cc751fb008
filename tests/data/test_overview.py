"""A look at the data before any fit, and the test of neighbours."""

import json

import numpy as np
import pandas as pd
import pytest

import bayessearch as bs
from bayessearch.cli import main


def fuels(gap, markets=3, prices=20, seed=0):
    rng, size = np.random.default_rng(seed), markets * prices
    frame = pd.DataFrame({"town": np.arange(size) // prices, "fuel": rng.choice(["a", "b"], size)})
    frame["price"] = 100 + 9 * frame["town"] + rng.normal(size=size) + gap * (frame["fuel"] == "a")
    return frame.assign(brand=rng.choice(list("xyz"), size), address=np.arange(size))


def read(frame):
    return bs.read_prices(frame, price="price", market="town")


def test_the_table_has_each_market_s_figures():
    frame = pd.DataFrame({"town": list("bbbaa"), "price": [4, 5, 9, 10, 12]})
    table = read(frame).describe().set_index("market")
    columns = ["prices", "mean", "sd", "lowest", "highest", "saving", "percent_saving"]
    assert table.loc["b", columns].tolist() == pytest.approx([3, 6, 7**0.5, 4, 9, 2, 100 / 3])
    assert table.index.tolist() == ["a", "b"]


@pytest.mark.parametrize(("markets", "prices"), [(1, 40), (3, 20), (60, 8)])
def test_a_column_that_marks_two_products_is_named_and_no_other(markets, prices):
    data = read(fuels(12, markets, prices))
    assert set(data.describe()["split_by"]) - {""} == {"fuel"}
    assert "'fuel' splits the prices" in data.plot().get_title()


@pytest.mark.parametrize("seed", range(5))
def test_neither_a_premium_nor_a_law_with_two_peaks_is_a_split(seed):
    assert not read(fuels(2, seed=seed)).split_notes
    peaks = fuels(12, 60, 8, seed)
    assert not read(peaks.assign(fuel=np.resize(list("ab"), len(peaks)))).split_notes


def test_inspect_shows_the_table_and_the_split(tmp_path, capsys):
    fuels(12).to_csv(path := tmp_path / "prices.csv", index=False)
    command = ["inspect", str(path), "--price", "price", "--market", "town"]
    main(command)
    assert "Column 'fuel' splits the prices of 3 markets" in capsys.readouterr().out
    main([*command, "--json"])
    assert [row["prices"] for row in json.loads(capsys.readouterr().out)["by_market"]] == [20] * 3


def corners(together, seed):
    """Ten corners with two sellers each, whose prices move `together` or not."""
    rng = np.random.default_rng(seed)
    period, seller = (each.ravel() for each in np.indices((15, 20)))
    draws = rng.normal(size=(15, 20))[period, seller // 2 if together else seller]
    frame = pd.DataFrame({"period": period, "seller": seller, "price": 50 + draws + seller % 2 / 9})
    frame = frame.assign(lat=45 + seller // 2 / 10 + seller % 2 / 1000, lon=8)
    data = bs.read_prices(frame, price="price", seller="seller", period="period")
    return bs.check_neighbours(bs.with_coordinates(data, latitude="lat", longitude="lon")).iloc[0]


def test_neighbours_who_never_swap_are_found_and_the_test_has_its_size():
    found = corners(True, 0)
    assert (found["pairs"], found["neighbours"], found["p_value"]) == (10, 0, 0.001)
    assert found["median_km"] == pytest.approx(0.111, abs=0.001)
    assert np.mean([corners(False, seed)["p_value"] <= 0.05 for seed in range(20)]) <= 0.15


def test_the_test_of_neighbours_says_what_it_lacks():
    with pytest.raises(bs.InputError, match="with_coordinates"):
        bs.check_neighbours(read(fuels(0)))
