"""Whether near neighbours swap ranks less than other sellers (Chandra and Tappata 2011)."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayessearch._checks import whole_number
from bayessearch.data.locations import points_in_km
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

_SHUFFLES, _FEWEST_PERIODS = 999, 3


def _swaps(prices: Array) -> Array:
    """For each pair of columns, the share of rows in which the usually cheaper one is dearer."""
    dearer = np.zeros((prices.shape[1],) * 2)
    for period in prices:
        dearer += period[:, None] > period
    seen = 1.0 * np.isfinite(prices)
    together = seen.T @ seen
    np.fill_diagonal(together, 0)
    return np.minimum(dearer, dearer.T) / np.where(together < _FEWEST_PERIODS, np.nan, together)


def check_neighbours(data: PriceData, *, seed: int = 0) -> pd.DataFrame:
    """Whether sellers swap ranks less often with their nearest rival than with others.

    Buyers who see two sellers together need not search between them. So search predicts fewer
    swaps for neighbours (Chandra and Tappata 2011), and noise that is alike for all predicts none.

    Parameters
    ----------
    data : PriceData
        With `seller` and `period`, and from `with_coordinates` or `markets_from_coordinates`.
    seed : int, default 0

    Returns
    -------
    pandas.DataFrame
        One row. A swap is a period in which the usually cheaper of two sellers is dearer. The
        `pairs` of neighbours are `median_km` apart, and swap in a share `neighbours` of periods.
        `any_pair` is that share when places are shuffled within markets, and `p_value` is the
        chance that a shuffle gives as few swaps as the true places.

    Examples
    --------
    >>> frame = bs.nonsequential.simulate(valuation=300, firms=8, periods=6, seed=1)[0].frame
    >>> frame = frame.assign(lat=45 + frame["seller"].factorize()[0] ** 2 / 1000, lon=8)
    >>> data = bs.read_prices(frame, price="price", seller="seller", period="period")
    >>> test = bs.check_neighbours(bs.with_coordinates(data, latitude="lat", longitude="lon"))
    """
    if not all(map(require_price_data(data).has, ("seller", "period", "latitude"))):
        raise InputError(
            "The test of neighbours needs seller=, period= and sellers' places, which "
            "with_coordinates (--latitude and --longitude) adds."
        )
    rng, found, distances = np.random.default_rng(whole_number("seed", seed, 0)), [], []
    for _, own in data.frame.dropna(subset="latitude").groupby("market"):
        prices = own.pivot_table("price", "period", "seller", aggfunc="last")
        prices = prices.loc[:, prices.count() >= _FEWEST_PERIODS]
        if (count := prices.shape[1]) < 3:
            continue
        places = own.groupby("seller")[["latitude", "longitude"]].first().loc[prices.columns]
        points = points_in_km(*places.to_numpy().T)
        km, nearest = KDTree(points).query(points, 2)
        # Of two sellers at one place, either may be found first.
        other = np.where(nearest[:, 0] == np.arange(count), nearest[:, 1], nearest[:, 0])
        pairs = np.sort([np.arange(count), other], axis=0)
        pairs, first = np.unique(pairs, axis=1, return_index=True)
        orders = np.tile(np.arange(count), (_SHUFFLES + 1, 1))
        orders[1:] = rng.permuted(orders[1:], axis=1)
        found.append(_swaps(prices.to_numpy())[orders[:, pairs[0]], orders[:, pairs[1]]])
        distances.append(km[first, 1][np.isfinite(found[-1][0])])
    if not sum(map(len, distances)):
        raise InputError(
            f"No market has three sellers with places, and neighbours with prices in "
            f"{_FEWEST_PERIODS} of the same periods."
        )
    means, km = pd.DataFrame(np.hstack(found)).mean(axis=1), np.concatenate(distances)
    row = {"pairs": km.size, "median_km": np.median(km), "neighbours": means[0]}
    return pd.DataFrame(
        [row | {"any_pair": means[1:].mean(), "p_value": (means <= means[0]).mean()}]
    )
