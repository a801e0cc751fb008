"""What a policy needs from the data: each market's owners and size, and how prices follow cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._checks import positive
from bayessearch._text import listed
from bayessearch.data.cells import market_labels, to_labels, to_numbers
from bayessearch.data.outliers import far_outliers
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.policy.changes import by_market

_FEWEST_CHANGES, _LARGEST_ERROR = 10, 0.25


def _market_of_rows(data: PriceData, labels: Sequence[Any]) -> pd.Series:
    """A panel's model names whole markets, and any other each market in each period."""
    each = market_labels(frame := data.roles)
    return each if each.isin(labels).any() else frame["market"]


def owners_in(data: PriceData, labels: Sequence[Any]) -> list[set[str]] | None:
    """Without the role `owner`, each seller owns itself."""
    if not (role := next(filter(data.has, ("owner", "seller")), None)):
        return None
    found = to_labels(data.column(role)).groupby(_market_of_rows(data, labels)).unique()
    return [set(found[each]) - {""} for each in labels]


def sizes(weights: Any, labels: Sequence[Any], data: PriceData | None = None) -> Array | None:
    """Each market's size, from a mapping or a column. Quantities are summed over a market."""
    if weights is None:
        return None
    if isinstance(weights, str) and data is not None:
        column = data.column(weights)
        groups = to_numbers(column, weights, []).groupby(_market_of_rows(data, labels))
        if column.name != "quantity" and (groups.nunique() > 1).any():
            raise InputError(
                f"Column {weights!r} varies within markets, so it is not their size. To sum it, "
                "name it with quantity= (--quantity) when you read the prices."
            )
        weights = (groups.sum() if column.name == "quantity" else groups.first())[list(labels)]
    if not hasattr(weights, "items"):
        raise InputError(f"weights must give each market's size by its name; got {weights!r}.")
    given = by_market("weights", weights, labels)
    if missing := [each for m, each in enumerate(labels) if m not in given]:
        raise InputError(f"weights gives no size for {listed(missing)}.")
    return np.array([positive(f"The size of {each}", given[m]) for m, each in enumerate(labels)])


def valuation_response(data: PriceData, cost: Any) -> tuple[float, float] | None:
    """The slope of a period's highest price on its recorded cost within markets, and its error.

    It is None unless costs move enough over the periods to tell it.
    """
    if not (isinstance(cost, str) and "period" in (frame := data.roles)):
        return None
    cell = pd.factorize(market_labels(frame))[0]
    frame = frame.assign(cost=to_numbers(data.column(cost), cost, []))
    usual = frame[~far_outliers(frame["price"].to_numpy(), cell, data.tick)]
    means = usual.groupby(["market", "period"]).agg({"price": "max", "cost": "mean"}).dropna()
    within = means - means.groupby("market").transform("mean")
    markets, squares = means.groupby("market").ngroups, (within["cost"] ** 2).sum()
    freedom = len(means) - markets - 1
    if freedom < _FEWEST_CHANGES or squares <= 1e-18 * (means["cost"] ** 2).sum():
        return None
    slope = within["cost"] @ within["price"] / squares
    left = within["price"] - slope * within["cost"]
    # Prices persist, so the errors of one market's periods may be correlated.
    clustered = ((left * within["cost"]).groupby("market").sum() ** 2).sum()
    clustered *= markets / max(markets - 1, 1)
    error = np.sqrt(max(left @ left / freedom * squares, clustered)) / squares
    return (float(slope), float(error)) if error <= _LARGEST_ERROR else None
