import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayessearch as bs
from bayessearch.data.price_data import ISOLATION


def haversine(places):
    up, around = np.radians(places[["latitude", "longitude"]].to_numpy().T)
    half = np.sin((up - up[:, None]) / 2) ** 2
    half += np.cos(up) * np.cos(up[:, None]) * np.sin((around - around[:, None]) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(half))


def clustered(frame, roles=(), **options):
    data = bs.read_prices(frame, price="price", **dict(roles))
    return bs.markets_from_coordinates(data, latitude="lat", longitude="lon", **{"km": 5} | options)


def scattered(seed, latitude=45.0, longitude=9.0):
    rng = np.random.default_rng(seed)
    lat, lon = rng.normal([latitude, longitude], 0.08, (60, 2)).T
    return pd.DataFrame({"lat": lat, "lon": (lon + 180) % 360 - 180, "price": 1 + rng.random(60)})


@given(st.integers(0, 99), st.sampled_from([0, 45, -70]), st.sampled_from([9, 180]), st.booleans())
def test_clusters_and_their_table_against_great_circles(seed, latitude, longitude, single):
    linkage = "single" if single else "complete"
    data = clustered(scattered(seed, latitude, longitude), km=3, linkage=linkage)
    km, market = haversine(data.frame), data.frame["market"].to_numpy()
    same = market == market[:, None]
    assert (km[~same] > 3).all() if single else (km[same] <= 3).all()
    for row in data.tables[ISOLATION].itertuples():
        own = market == row.market
        assert row.sellers == own.sum()
        assert row.width_km == pytest.approx(km[own][:, own].max(), abs=1e-3)
        if not own.all():
            assert row.km_to_next == pytest.approx(km[own][:, ~own].min(), abs=1e-3)


def test_the_order_of_rows_does_not_matter():
    frame = scattered(1)
    forth, back = (clustered(each).frame["market"].tolist() for each in (frame, frame[::-1]))
    assert forth == back[::-1]


def test_a_seller_has_one_place_and_products_stay_apart():
    frame = scattered(2).assign(seller=range(60))
    both = pd.concat([frame.assign(fuel="a"), frame.assign(fuel="b")], ignore_index=True)
    both = pd.concat([both, both[:1].assign(lat=np.nan)], ignore_index=True)
    data = clustered(both, {"seller": "seller", "market": "fuel"})
    assert len(data.markets) == 2 * len(clustered(frame).markets)
    assert data.frame["market"].iloc[-1] == data.frame["market"].iloc[0]
    assert not data.is_adjusted


@pytest.mark.parametrize("place", [(np.nan, 9), (0, 0), (120, 9)])
def test_a_price_without_a_place(place):
    frame = scattered(3)
    frame.loc[0, ["lat", "lon"]] = place
    with pytest.raises(bs.InputError, match="no place"):
        clustered(frame)
    assert "Left out 1 price without a place." in clustered(frame, invalid="drop").notes
