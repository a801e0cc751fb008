import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayessearch as bs


@pytest.fixture
def panel():
    """Premium sellers enter late, when all prices are higher: plain means would confuse the two."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"day": np.repeat(np.arange(30), 40), "size": rng.uniform(1, 3, 1200)})
    frame["kind"] = np.where(rng.random(1200) < 0.1 + frame["day"] / 40, "premium", "plain")
    frame["base"] = 50 + rng.normal(size=1200)
    return frame


def test_additive_regression_matches_scipy(panel):
    panel["p"] = panel["base"] + 4 * panel["size"]
    data = bs.homogenise(bs.read_prices(panel, price="p"), characteristics="size")
    known = stats.linregress(panel["size"], panel["p"])
    row = data.tables["Homogenising regression"].iloc[0]
    assert (row["estimate"], row["se"]) == pytest.approx((known.slope, known.stderr))
    assert data.frame["price"].values == pytest.approx(
        panel["p"] - known.slope * (panel["size"] - panel["size"].mean())
    )
    assert data.frame["posted_price"].equals(panel["p"])


def test_log_fixed_effects_undo_a_factor(panel):
    panel["p"] = panel["base"] * np.where(panel["kind"] == "premium", 3, 1)
    data = bs.homogenise(
        bs.read_prices(panel, price="p", period="day"), fixed_effects="kind", log=True
    )
    ratio = data.frame["price"] / panel["base"]
    assert ratio.max() / ratio.min() < 1.005


def test_bad_regressions_name_the_cause(panel):
    data = bs.read_prices(panel.assign(twice=2 * panel["size"]), price="base", market="day")
    with pytest.raises(bs.InputError, match="collinear"):
        bs.homogenise(data, characteristics=["size", "twice"])
    with pytest.raises(bs.InputError, match="fixed_effects"):
        bs.homogenise(data, characteristics="kind")


def test_quality_is_removed_net_of_period_shifts(panel):
    panel["p"] = panel["base"] + panel["day"] + 3 * (panel["kind"] == "premium")
    data = bs.read_prices(panel, price="p", period="day")
    net = bs.remove_quality(data, "kind")
    assert np.ptp(net.tables["Quality premiums"]["quality"]) == pytest.approx(3, abs=0.2)
    assert net.frame["price"].mean() == pytest.approx(panel["p"].mean())
    for test in ("kolmogorov_smirnov", "rank_sum"):
        assert (bs.check_types(data, "kind")[test] < 0.05).mean() > 0.9
        assert (bs.check_types(net, "kind")[test] < 0.05).mean() < 0.2


@pytest.mark.parametrize("weeks", [2, 5])
def test_means_of_few_prices_do_not_shrink_the_dispersion(weeks):
    seller, week = np.divmod(np.arange(4000 * weeks), weeks)
    price = np.random.default_rng(0).uniform(10, 11, seller.size)
    frame = pd.DataFrame({"town": seller // 20, "seller": seller, "week": week, "price": price})
    data = bs.read_prices(frame, price="price", market="town", seller="seller", period="week")
    net = bs.remove_quality(data)
    before, after = (d.frame.groupby(["market", "period"])["price"].var() for d in (data, net))
    assert np.sqrt(after.mean() / before.mean()) == pytest.approx(1, abs=0.015)


def test_sellers_seen_once_cannot_have_a_quality(panel):
    data = bs.read_prices(panel.assign(id=range(1200)), price="base", market="day", seller="id")
    with pytest.raises(bs.InputError, match="remove all dispersion"):
        bs.remove_quality(data)
