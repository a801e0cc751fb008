"""Vertical differentiation (Wildenbeest 2011): sellers compete in price net of quality."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse.linalg import lsqr

from bayessearch._text import counted
from bayessearch.data.adjust import with_prices
from bayessearch.data.cells import market_labels, to_labels
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.data.repeats import is_kept
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

_FEWEST_FOR_TEST, _MOST_TYPES = 2, 12
_SLIGHT, _MOST_LOST = 0.01, 0.75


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


def _stretch(data: PriceData, scope: pd.Series, group: Array, cell: Array) -> Array:
    """For each price, the factor that restores the variance which its `scope` lost to the means.

    Each mean but one takes a degree of freedom, or more if prices are kept for several periods.
    """
    rows = data.roles.assign(scope=scope, group=group, cell=cell, new=~is_kept(data.roles))
    rows = rows.sort_values([role for role in ("market", "seller", "period") if role in rows])
    spell = rows["new"].cumsum() if "seller" in rows else np.arange(len(rows))
    rows["length"] = rows.groupby(spell)["new"].transform("size")
    lengths = rows.groupby(["scope", "group"])["length"].mean().groupby("scope")
    free = rows.groupby("scope").size() - rows.groupby("scope")["cell"].nunique()
    lost = lengths.mean() * (lengths.size() - 1) / free.clip(lower=1)
    return scope.map((1 - lost.clip(upper=_MOST_LOST)) ** -0.5).to_numpy(float)


def remove_quality(
    data: PriceData, by: str = "seller", *, within_market: bool | None = None
) -> PriceData:
    """Subtract the mean price of each seller, or seller type, and keep each market's price level.

    Means are taken over all periods, net of shifts between them (Wildenbeest 2011). They absorb
    some of the dispersion by chance, so what is left is stretched to make up for that.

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
    net = frame["price"] - effect
    level, stretch = net.groupby(cell).transform("mean"), _stretch(data, scope, group, cell)
    if stretch.max() > 1 + _SLIGHT:
        note += (
            " Each mean absorbs some of the dispersion, so what is left is stretched back, by a "
            f"factor of up to {stretch.max():.2f}."
        )
    prices = (level + stretch * (net - level)).to_numpy()
    adjusted = with_prices(data, prices, note, {"Quality premiums": qualities}, stretch)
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
