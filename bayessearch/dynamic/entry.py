"""The paper's second counterfactual: add sellers of a type, and estimate the population again."""

from typing import Any

import numpy as np
import pandas as pd

from bayessearch._checks import one_of, positive, whole_number
from bayessearch._text import counted, listed
from bayessearch.data.cells import label, market_labels, to_labels
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.data.quality import remove_quality
from bayessearch.dynamic.frequentist.parametric import nls
from bayessearch.errors import InputError

_RULES = ("max", "mean", "min")


def add_sellers(
    data: PriceData,
    by: str,
    seller_type: Any,
    *,
    rule: str = "mean",
    count: int = 1,
    jitter: float = 0.02,
    seed: int | None = 0,
) -> PriceData:
    """Add sellers to each period in which their type is present.

    Parameters
    ----------
    data : PriceData
    by : str
        The column of types.
    seller_type
        A value of that column.
    rule : {"max", "mean", "min"}, default "mean"
        Which of that type's prices they set.
    count : int, default 1
    jitter : float, default 0.02
        The share by which they may depart from that price.
    seed : int or None, default 0

    Returns
    -------
    PriceData

    Examples
    --------
    >>> frame = bs.dynamic.simulate(periods=4, seed=1)[0].frame.assign(kind=["web", "shop"] * 100)
    >>> data = bs.read_prices(frame, price="price", period="period")
    >>> len(bs.dynamic.add_sellers(data, "kind", "web"))
    204
    """
    types = to_labels(require_price_data(data).column(by))
    frame = data.frame[types == label(seller_type)]
    if frame.empty:
        raise InputError(
            f"No seller has {by}={seller_type!r}. The types are: "
            f"{listed(sorted(types.unique()), 20)}."
        )
    if positive("jitter", jitter, or_zero=True) >= 1:
        raise InputError(f"jitter is a share of the price and must be below 1; got {jitter}.")
    periods = frame.groupby(market_labels(data.frame)[frame.index])
    pattern = frame.assign(price=periods["price"].transform(one_of("rule", rule, _RULES)))[
        periods.cumcount() == 0
    ]
    added = pd.concat(
        [
            pattern.assign(
                **({"seller": f"added {i + 1}"} if data.has("seller") and by != "seller" else {})
            )
            for i in range(whole_number("count", count, 1))
        ]
    )
    added["price"] *= 1 + np.random.default_rng(seed).uniform(-jitter, jitter, len(added))
    return data.with_frame(
        pd.concat([data.frame, added]),
        [f"Added {counted(len(added), 'made-up price')} of type {seller_type}, at its {rule}."],
    )


def entry_effects(
    data: PriceData,
    by: str,
    *,
    count: int = 1,
    jitter: float = 0.02,
    seed: int | None = 0,
    **options: Any,
) -> pd.DataFrame:
    """The change in H's mean, median and variance when sellers of each type and rule enter.

    Each scenario removes quality and runs `nls`, as the paper's Table 5 does.

    Parameters
    ----------
    data, by, count, jitter, seed
        As for `add_sellers`.
    **options
        Keywords of `nls`.

    Returns
    -------
    pandas.DataFrame
        Changes in percent.

    Examples
    --------
    >>> frame = bs.dynamic.simulate(periods=4, seed=1)[0].frame.assign(kind=["web", "shop"] * 100)
    >>> data = bs.read_prices(frame, price="price", period="period")
    >>> effects = bs.dynamic.entry_effects(data, "kind", firms=4, family="exponential")
    """

    def estimate(prices: PriceData) -> tuple[Any, bool]:
        found = nls(remove_quality(prices, by), seed=seed, **options)
        return found.moments, found.converged

    (base, base_converged), rows = estimate(data), []
    for seller_type in sorted(to_labels(data.column(by)).unique()):
        for rule in _RULES:
            moments, converged = estimate(
                add_sellers(data, by, seller_type, rule=rule, count=count, jitter=jitter, seed=seed)
            )
            changes = {name: 100 * (moments[name] / base[name] - 1) for name in base}
            rows.append(
                {
                    "seller_type": seller_type,
                    "rule": rule,
                    **changes,
                    "converged": converged and base_converged,
                }
            )
    return pd.DataFrame(rows)
