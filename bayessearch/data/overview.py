"""A look at prices before any fit: a table by market, a picture, and columns that split markets."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaln

from bayessearch._text import counted, listed
from bayessearch.data.cells import market_labels, to_labels

# Two groups are separate if their medians lie this many of their sds apart, and this share of the
# prices in each lies beyond the same share of the other's.
_SDS_APART, _CLEAR = 4, 0.95
_FEWEST, _LEAST_SHARE, _MOST_VALUES, _BY_CHANCE = 3, 0.1, 12, 0.01
_MOST_MARKETS, _MOST_POINTS = 30, 500


def _log_choose(n: int, k: int) -> float:
    return -np.log(n + 1) - betaln(n - k + 1, k + 1)


def _log_chance_of_split(prices: pd.Series, values: pd.Series) -> float:
    """That values without any effect would split one market's prices so; zero if these do not."""
    medians = prices.groupby(values).transform("median")
    levels = np.unique(medians)
    for level in levels[:-1] if levels.size <= min(_MOST_VALUES, len(prices) / _FEWEST) else ():
        low, high = prices[medians <= level], prices[medians > level]
        sd = np.sqrt(((prices - medians) ** 2).sum() / (len(prices) - levels.size))
        if (
            min(len(low), len(high)) >= max(_FEWEST, _LEAST_SHARE * len(prices))
            and low.quantile(_CLEAR) < high.quantile(1 - _CLEAR)
            and levels[levels > level][0] - level > _SDS_APART * sd
        ):
            return min(values.nunique() * np.log(2) - _log_choose(len(prices), len(low)), -1e-9)
    return 0.0


def splits(frame: pd.DataFrame, unused: list[Any]) -> dict[Any, list[Any]]:
    """The `unused` columns that split prices into separate groups, each with those markets."""
    labels, found = market_labels(frame), {}
    for name in unused:
        rows = frame[["price"]].assign(value=to_labels(frame[name]))
        groups = rows["value"].groupby(labels)
        kinds = groups.transform("nunique")
        varied = (kinds > 1) & (_FEWEST * kinds <= groups.transform("size"))
        # Values that split a market explain over half of its variance, so few need a closer look.
        left = rows["price"] - rows["price"].groupby([labels, rows["value"]]).transform("median")
        spread = rows["price"].groupby(labels).transform("std")
        likely = rows[varied & ((left**2).groupby(labels).transform("mean") < spread**2 / 2)]
        logs = {m: _log_chance_of_split(x["price"], x["value"]) for m, x in likely.groupby(labels)}
        split = [market for market, log in logs.items() if log]
        chance = sum(logs.values()) + _log_choose(labels[varied].nunique(), len(split))
        if chance < np.log(_BY_CHANCE / len(unused)):
            found[name] = split
    return found


def in_words(found: dict[Any, list[Any]]) -> list[str]:
    return [
        f"Column {name!r} splits the prices of {counted(len(markets), 'market')} into separate "
        f"groups, as two products would: {listed(markets)}. Add it to market=, pick one value "
        "with where=, or name it in premiums=."
        for name, markets in found.items()
    ]


def table(frame: pd.DataFrame, found: dict[Any, list[Any]], has_sellers: bool) -> pd.DataFrame:
    frame = frame.sort_values([role for role in ("market", "period") if role in frame])
    groups = frame.groupby(market_labels(frame).rename("market"), sort=False)
    rows = groups["price"].agg(prices="size", mean="mean", sd="std", lowest="min", highest="max")
    if has_sellers:
        rows.insert(1, "sellers", groups["seller"].nunique())
    rows["saving"] = rows["mean"] - rows["lowest"]
    rows["percent_saving"] = 100 * rows["saving"] / rows["mean"]
    columns = pd.Series({name: set(markets) for name, markets in found.items()}, dtype=object)
    named = [listed(name for name, own in columns.items() if m in own) for m in rows.index]
    return rows.assign(split_by=named).reset_index()


def plot(frame: pd.DataFrame, found: dict[Any, list[Any]], title: str, axis: str, ax: Any) -> Any:
    from bayessearch._style import MAIN, OVERLAYS, finish, literal, new_axes  # Matplotlib is slow

    labels, rng = market_labels(frame), np.random.default_rng(0)
    markets = table(frame, {}, False).set_index("market")
    if (count := len(markets)) > _MOST_MARKETS:
        title += f": the {_MOST_MARKETS} largest of {count:,} markets"
        markets = markets[markets.index.isin(markets["prices"].nlargest(_MOST_MARKETS).index)]
    if "period" not in frame:
        markets = markets.sort_values("mean")
    row = labels.map({name: i for i, name in enumerate(markets.index)}).dropna().astype(float)
    row = row.sample(frac=1, random_state=0).groupby(labels).head(_MOST_POINTS)
    ax, groups = new_axes(ax, (7.0, 1.9 + 0.25 * len(markets))), pd.Series("", row.index)
    if name := next(iter(found), None):
        groups = f"{name}: " + to_labels(frame[name])[row.index]
        groups = groups.where(groups.isin(groups.value_counts().index[: len(OVERLAYS)]), "others")
    for (group, own), colour in zip(row.groupby(groups), (MAIN, *OVERLAYS), strict=False):
        heights, prices = own + rng.uniform(-0.3, 0.3, len(own)), frame["price"][own.index]
        ax.plot(prices, heights, ".", color=colour, ms=4, alpha=0.5, label=literal(group) or None)
    rows = np.arange(len(markets))
    ax.plot(markets["mean"], rows, "|", color="black", ms=12, label="mean")
    ax.set_yticks(rows, [literal(each) for each in markets.index], fontsize=9)
    ax.set_ylim(len(markets) - 0.4, -0.6)
    return finish(ax, title, axis, "", f"{name!r} splits the prices" if name else "")
