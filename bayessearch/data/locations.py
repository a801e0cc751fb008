"""Where sellers are, and the markets that follow from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayessearch import limits
from bayessearch._checks import one_of, positive
from bayessearch._text import counted, listed
from bayessearch.data.cells import to_numbers
from bayessearch.data.columns import free_name
from bayessearch.data.price_data import ISOLATION, PriceData, require_price_data
from bayessearch.data.suspicions import OfMarkets, market_suspicions
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

_EARTH_KM = 6371.0
_MOST_PAIRS = 20_000_000


def _degrees(data: PriceData, name: str, most: int) -> pd.Series:
    column = data.column(name)
    try:
        values = to_numbers(column, name, [])
    except InputError:  # 45,123 is ambiguous as a number, but not as degrees
        values = to_numbers(column, name, [], decimal=",")
    return values.where(values.abs() <= most)


def points_in_km(latitude: Array, longitude: Array) -> Array:
    """Within 500 km, a straight line is within 0.03% of the distance on the surface."""
    up, around = np.radians(latitude), np.radians(longitude)
    ring = np.cos(up)
    return _EARTH_KM * np.column_stack([ring * np.cos(around), ring * np.sin(around), np.sin(up)])


def _clusters(points: Array, km: float, linkage: str) -> Array:
    """Sellers that no chain of short distances joins are clustered apart, which saves memory."""
    tree = KDTree(points)
    if tree.count_neighbors(tree, km) <= 2 * _MOST_PAIRS:
        first, second = tree.query_pairs(km, output_type="ndarray").T
        near = coo_array((np.ones(first.size, bool), (first, second)), (len(points),) * 2)
        chained = connected_components(near, directed=False)[1]
        if linkage == "single":
            return chained
        if np.bincount(chained).max() <= limits.CHAINED_SELLERS:
            within = np.zeros(len(points), int)
            for rows in pd.Series(chained).groupby(chained).indices.values():
                if rows.size > 1:
                    merges = hierarchy.linkage(points[rows], linkage)
                    within[rows] = hierarchy.fcluster(merges, km, "distance")
            return np.unique(np.column_stack([chained, within]), axis=0, return_inverse=True)[1]
    raise InputError(
        f"Too many sellers lie within {km:g} km of one another; the limit is "
        f"{limits.CHAINED_SELLERS:,} in one chain. Lower km, or split the data by region."
    )


def _isolation(sites: pd.DataFrame, points: Array) -> pd.DataFrame:
    tree, rows = KDTree(points), []
    for name, members in sites.groupby("market").indices.items():
        own = points[members]
        distances, others = tree.query(own, list(range(1, min(members.size + 1, len(points)) + 1)))
        distances = np.where(np.isin(others, members), np.inf, distances)
        closest = np.unravel_index(distances.argmin(), distances.shape)
        alone = np.isinf(distances[closest])
        rows.append(
            {
                "market": name,
                "sellers": int(sites["sellers"].iloc[members].sum()),
                "width_km": max(np.linalg.norm(own - each, axis=1).max() for each in own),
                "km_to_next": np.nan if alone else distances[closest],
                "next": "" if alone else sites["market"].iloc[others[closest]],
                **sites[["latitude", "longitude"]].iloc[members].mean(),
            }
        )
    return pd.DataFrame(rows)


def _located(data: PriceData, latitude: str, longitude: str, invalid: str) -> pd.DataFrame:
    """Each row's place. A seller has one, even if its rows differ a little or leave it blank."""
    places = pd.DataFrame(
        {"latitude": _degrees(data, latitude, 90), "longitude": _degrees(data, longitude, 180)}
    )
    places = places.mask(places.isna().any(axis=1) | (places == 0).all(axis=1))
    if data.has("seller"):
        by_seller = places.groupby([data.column("market"), data.column("seller")])
        moved = (by_seller.transform("max") - by_seller.transform("min")).max(axis=1) > 0.1
        if moved.any():
            raise InputError(
                f"Sellers {listed(data.column('seller')[moved].unique())} are at places more than "
                "0.1 degrees apart. seller= must name single outlets, not brands."
            )
        places = by_seller.transform("median")
    lost = places["latitude"].isna()
    if lost.all() or (lost.any() and invalid == "error"):
        raise InputError(
            f"{counted(lost.sum(), 'price')} have no place: {latitude!r} and {longitude!r} are "
            "blank, both zero, or beyond 90 and 180 degrees. Check that they are degrees and not "
            "swapped, or leave those rows out with invalid='drop' (--invalid drop)."
        )
    return places[~lost]


def _with_places(data: PriceData, places: pd.DataFrame, latitude: str, longitude: str) -> PriceData:
    """The places become roles. Another column with a role's name makes way."""
    frame, names = data.frame, {"latitude": latitude, "longitude": longitude}
    for axis, own in names.items():
        if axis in frame and data.column(own).name != axis:
            frame = frame.rename(columns={axis: free_name(axis, frame)})
    return replace(data, _frame=frame.assign(**places), _names={**data.names, **names})


def with_coordinates(data: PriceData, *, latitude: str, longitude: str) -> PriceData:
    """Say where sellers are, and keep the markets. A panel's report then has `check_neighbours`.

    Parameters
    ----------
    data : PriceData
    latitude, longitude : str
        Columns in degrees. A price without a valid place is kept, and has none.

    Returns
    -------
    PriceData

    Examples
    --------
    >>> frame = pd.DataFrame({"price": [5, 6, 7], "lat": [45.0, 45.1, 45.2], "lon": 8.2})
    >>> data = bs.read_prices(frame, price="price")
    >>> data = bs.with_coordinates(data, latitude="lat", longitude="lon")
    """
    places = _located(require_price_data(data), latitude, longitude, "drop")
    placed, lost = _with_places(data, places, latitude, longitude), len(data) - len(places)
    note = f"There is no valid place for {counted(lost, 'price')}."
    return placed.with_frame(placed.frame, [note] * bool(lost))


def markets_from_coordinates(
    data: PriceData,
    *,
    latitude: str,
    longitude: str,
    km: float,
    linkage: str = "complete",
    invalid: str = "error",
) -> PriceData:
    """Cluster sellers into markets by distance.

    Parameters
    ----------
    data : PriceData
        Any markets that it has, such as products, are divided further.
    latitude, longitude : str
        Columns in degrees.
    km : float
    linkage : {"complete", "single"}, default "complete"
        With "complete", no two sellers in a market are more than `km` apart. With "single", no
        seller is within `km` of another market, and a city may become one market.
    invalid : {"error", "drop"}, default "error"
        What to do with a price whose seller has no valid place.

    Returns
    -------
    PriceData
        Its markets are "area 1", "area 2" and so on, from the largest. Its `tables` give each
        one's sellers, its width and its distance to the next, and its report has a map.

    Examples
    --------
    >>> north = [45.0, 45.01, 45.02, 45.3, 45.31, 45.32]
    >>> frame = pd.DataFrame({"price": [5, 6, 7, 6, 7, 8], "lat": north, "lon": 8.2})
    >>> data = bs.read_prices(frame, price="price")
    >>> bs.markets_from_coordinates(data, latitude="lat", longitude="lon", km=5).markets
    ['area 1', 'area 2']
    """
    km, linkage = positive("km", km), one_of("linkage", linkage, ("complete", "single"))
    invalid = one_of("invalid", invalid, ("error", "drop"))
    places = _located(require_price_data(data), latitude, longitude, invalid)
    data = _with_places(data, places, latitude, longitude)
    frame, axes = data.frame.loc[places.index], list(places)
    site = places.groupby(axes).ngroup().to_numpy()
    sites = places.groupby(site).first()
    sites["sellers"] = frame["seller"].groupby(site).nunique() if data.has("seller") else 1
    points = points_in_km(*sites[axes].to_numpy().T)
    cluster = _clusters(points, km, linkage).ravel()
    rank = np.argsort(np.argsort(-np.bincount(cluster, sites["sellers"]), kind="stable")) + 1
    sites["market"] = [f"area {number:0{len(str(rank.max()))}}" for number in rank[cluster]]
    areas = sites["market"].to_numpy()[site]
    divided = frame["market"].astype(str) + " / " + areas if data.has("market") else areas
    frame = frame.assign(market=divided)
    limits.check_markets(frame["market"].nunique())
    table = _isolation(sites, points)
    rule = "no two sellers more than" if linkage == "complete" else "no other seller within"
    notes = [
        *(note for note in data.notes if not isinstance(note, OfMarkets)),
        *[f"Left out {counted(len(data) - len(frame), 'price')} without a place."]
        * (len(frame) < len(data)),
        f"{counted(len(table), 'market')} from coordinates, with {rule} {km:g} km"
        f"{' apart' * (linkage == 'complete')}. {(table['km_to_next'] < km / 2).sum():,} have an "
        f"outside seller within {km / 2:g} km, whom the models take for no rival.",
        *market_suspicions(
            frame.set_axis([f"{row + 1} of the prices" for row in frame.index]),
            data.tick,
            data.has("seller"),
        ),
    ]
    return replace(
        data,
        _frame=frame.reset_index(drop=True),
        _names={"market": "area", **data.names},
        _notes=tuple(notes),
        _tables={**data.tables, ISOLATION: table},
        empty_markets=None,
    )
