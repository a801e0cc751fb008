import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.data.repeats import worth

ROLES = {"price": "price", "market": "town", "seller": "seller", "period": "week"}


def panel(keep, towns=30, sellers=20, weeks=10, seed=0):
    """Each week a seller keeps its price with chance `keep`. Sellers' names recur in every town."""
    rng = np.random.default_rng(seed)
    prices = rng.uniform(10, 11, (weeks, towns, sellers))
    for week in range(1, weeks):
        prices[week] = np.where(rng.random((towns, sellers)) < keep, prices[week - 1], prices[week])
    index = pd.MultiIndex.from_product(map(range, prices.shape), names=["week", "town", "seller"])
    return pd.DataFrame({"price": prices.ravel()}, index).reset_index()


def checked(frame):
    return bs.check_persistence(bs.read_prices(frame, **ROLES)).set_index("statistic")


def test_sticky_prices_against_their_closed_form():
    table = checked(panel(0.6, sellers=60).sample(frac=0.8, random_state=0))
    expected = {f"rank correlation at lag {lag}": 0.6**lag for lag in (1, 2, 4)}
    expected |= {"share of unchanged prices": 0.6, "from quartile 1 to 4": 0.1}
    assert table["observed"][list(expected)].to_dict() == pytest.approx(expected, abs=0.035)
    assert table["independent"].filter(like="quartile").values == pytest.approx(0.25, abs=0.015)


def test_two_periods_give_spearman_s_correlation():
    frame = panel(0.5, towns=1, weeks=2)
    known = spearmanr(*frame["price"].to_numpy().reshape(2, -1)).statistic
    assert checked(frame).loc["rank correlation at lag 1", "observed"] == pytest.approx(known)


def test_new_draws_lie_within_the_shuffled_range_and_get_no_warning():
    frame = panel(0).assign(price=lambda f: (f["price"] + f["week"] // 3 + f["town"]).round(1))
    table = checked(frame)
    assert table["observed"].between(table["lower_95"], table["upper_95"]).mean() > 0.8
    assert table.loc["share of unchanged prices", "independent"] > 0.05  # by rounding alone
    assert worth(bs.read_prices(frame, **ROLES).roles) == 1


def test_nine_copies_of_a_period_are_worth_one():
    assert worth(bs.read_prices(panel(1, weeks=9), **ROLES).roles) == pytest.approx(1 / 9)


def test_what_is_missing_is_named():
    with pytest.raises(bs.InputError, match="seller="):
        bs.check_persistence(bs.read_prices(panel(0), price="price", period="week"))
    with pytest.raises(bs.InputError, match="two successive periods"):
        checked(panel(0, weeks=1))
    with pytest.raises(bs.InputError, match="two successive periods"):
        checked(panel(0, sellers=1))


def test_inspect_and_a_fit_show_it(tmp_path, capsys, quick):
    frame = panel(0.9, towns=2, sellers=10, weeks=3).round(2)
    frame.to_csv(tmp_path / "p.csv")
    flags = [text for role, name in ROLES.items() for text in (f"--{role}", name)]
    assert main(["inspect", str(tmp_path / "p.csv"), *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["persistence"][0]["observed"] > 0.5
    fit = quick(bs.NonsequentialSearch(bs.read_prices(frame, **ROLES), panel=False))
    assert "Prices persist from one period to the next, so these 60 count as" in repr(fit)
    assert "Do sellers keep their places?" in fit.report(tmp_path / "report.html").read_text()


def test_brazilian_stations(real_data):
    data = bs.read_prices(
        real_data / "petrol_brazil_panel.csv", **ROLES | {"market": "market", "period": "period"}
    )
    assert bs.check_persistence(data)["observed"][0] == pytest.approx(0.74, abs=0.03)
