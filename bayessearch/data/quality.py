"""Vertical differentiation (Wildenbeest 2011): sellers compete in price net of quality."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse.linalg import lsqr

from bayessearch._text import counted
from bayessearch.data.adjust import with_prices
from bayessearch.data.cells import to_labels
from bayessearch.data.markets import market_labels
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

_FEWEST_FOR_TEST, _MOST_TYPES = 2, 12
_SLIGHT = 0.05


def _types(data: PriceData, by: str) -> pd.Series:
    types = to_labels(require_price_data(data).column(by))
    if (types == "").any():
        raise InputError(
            f"Column {by!r} is blank for {counted((types == '').sum(), 'price')}. Fill it in."
        )
    return types


def _effects(prices: Array, group: Array, cell: Array) -> Array:
    """Each price's group effect, net of its cell's, and centred within the cell's market."""
    rows = np.arange(prices.size)
    design = sparse.hstack(
        [sparse.csr_array((np.ones(rows.size), (rows, codes))) for codes in (group, cell)]
    )
    return lsqr(design, prices - prices.mean(), atol=1e-14, btol=1e-14, iter_lim=10_000)[0][group]


def remove_quality(
    data: PriceData, by: str = "seller", *, within_market: bool | None = None
) -> PriceData:
    """Subtract the mean price of each seller, or seller type, and keep each market's price level.

    Means are taken over all periods, net of shifts between them (Wildenbeest 2011).

    Parameters
    ----------
    data : PriceData
    by : str, default "seller"
        The column of sellers or types.
    within_market : bool, optional
        Whether a seller has a quality of its own in each market. By default it has, unless most
        have only one price in a market.

    Returns
    -------
    PriceData
        It serves every model and estimator. Its `tables` hold the qualities and the summary of
        `check_types`.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(firms=4, periods=12, premium_sd=20, seed=1)
    >>> net = bs.remove_quality(data)
    """
    types, frame = _types(data, by), data.frame
    if within_market is None:
        within_market = types.groupby([frame["market"], types]).transform("size").median() > 1
    scope = frame["market"] if within_market else pd.Series("all", index=frame.index)
    keys = pd.DataFrame({"market": scope, "type": types})
    group = keys.groupby(["market", "type"]).ngroup().to_numpy()
    alone = int((np.bincount(group) == 1).sum())
    if alone > len(frame) / 2:
        raise InputError(
            f"Most values of {by!r} have one price{' in their market' if within_market else ''}, "
            "so their means would remove all dispersion. Use seller types, several periods, or "
            "within_market=False (--across-markets)."
        )
    cell = pd.factorize(market_labels(frame))[0]
    effect = pd.Series(_effects(frame["price"].to_numpy(), group, cell))
    effect -= effect.groupby(scope).transform("mean")
    qualities = (
        keys.assign(quality=effect)
        .groupby(["market", "type"])["quality"]
        .agg(quality="first", prices="size")
        .reset_index()
    )
    note = (
        "Prices are net of the mean quality of each "
        f"{by!r}{'' if within_market else ', across markets'}. Intervals take those means as known."
    )
    if alone:
        note += f" {counted(alone, 'mean')} rest on one price, which then shows no dispersion."
    # Each estimated mean takes one degree of freedom from the prices of its market and period.
    free = len(frame) - cell.max() - 1
    shrinkage = 1 - np.sqrt(max(1 - (group.max() + 1 - scope.nunique()) / max(free, 1), 0))
    if shrinkage > _SLIGHT:
        few = (
            f"The means of {by!r} rest on few prices, so removing them shrinks the dispersion by "
            f"about {shrinkage:.0%}, and more if prices are sticky. Search costs and margins "
            "shrink with it. Seller types, or more periods, lose less."
        )
        warnings.warn(few, stacklevel=2)
        note += f" {few}"
    adjusted = with_prices(
        data, (frame["price"] - effect).to_numpy(), note, {"Quality premiums": qualities}
    )
    if types.groupby(scope).nunique().max() > _MOST_TYPES:
        return adjusted.with_frame(
            adjusted.frame,
            [
                f"With more than {_MOST_TYPES} types in a market, pairs of them were not tested; "
                "check_types does it."
            ],
        )
    return adjusted.with_frame(
        adjusted.frame,
        _tables={
            **adjusted.tables,
            "Do types look alike net of quality?": _passes(
                check_types(adjusted, by, within_market=within_market)
            ),
        },
    )


def check_types(data: PriceData, by: str = "seller", *, within_market: bool = True) -> pd.DataFrame:
    """Kolmogorov-Smirnov and rank-sum p-values for each pair of types in each market and period.

    These are the checks of Blevins and Senney (2019). Types with one price are not tested.

    Parameters
    ----------
    data : PriceData
    by : str, default "seller"
        The column of types.
    within_market : bool, default True
        Otherwise all markets are pooled.

    Returns
    -------
    pandas.DataFrame
        A row for each pair.

    Examples
    --------
    >>> frame = pd.DataFrame({"price": [5, 6, 7, 8, 9, 7.5], "brand": list("aaabbb")})
    >>> tests = bs.check_types(bs.read_prices(frame, price="price"), "brand")
    """
    frame = data.frame.assign(type=_types(data, by))
    rows = []
    for market, own in frame.groupby(
        market_labels(frame) if within_market else np.full(len(frame), "all"), sort=False
    ):
        samples = {
            name: prices.to_numpy()
            for name, prices in own.groupby("type")["price"]
            if len(prices) >= _FEWEST_FOR_TEST
        }
        for first, second in combinations(samples, 2):
            pair = samples[first], samples[second]
            rows.append(
                (
                    market,
                    first,
                    second,
                    stats.ks_2samp(*pair).pvalue,
                    stats.mannwhitneyu(*pair).pvalue,
                )
            )
    return pd.DataFrame(
        rows, columns=["market", "first", "second", "kolmogorov_smirnov", "rank_sum"]
    )


def _passes(tests: pd.DataFrame) -> pd.DataFrame:
    smallest = tests.groupby("market")[["kolmogorov_smirnov", "rank_sum"]].min().astype(float)
    return pd.DataFrame(
        {
            "test": ["Kolmogorov-Smirnov", "rank-sum"],
            "markets tested": len(smallest),
            **{
                f"share with no pair rejected at {size:.0%}": (smallest >= size).mean().to_numpy()
                for size in (0.05, 0.01)
            },
        }
    )
