"""Markets grouped into types, with their prices and checked shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import counted, listed
from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, integers

# Shares are often rounded to a percent.
_SLACK_A_FIRM = 0.005


@dataclass(frozen=True, eq=False)
class Types:
    """Markets of one type share their number of firms and their distribution of costs."""

    markets: Markets
    labels: list[Any]
    of_market: Array
    firms: Array
    # One entry a price of `markets`; NaN in markets whose sales are not known.
    shares: Array
    quantities: Array | None
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: PriceData, market_type: str | None, firms: int | str | None) -> "Types":
        markets = Markets.of(data, dispersed_only=False)
        names = (
            np.full(len(markets), "all")
            if market_type is None
            else markets.constant(market_type, numeric=False)
        )
        of_market, labels = pd.factorize(names, sort=True)
        each = markets.counts if firms is None else markets.firms(firms)
        usual = integers([np.bincount(each[of_market == t]).argmax() for t in range(len(labels))])
        _refuse(
            markets,
            each != usual[of_market],
            "Markets of one type must have the same number of firms (usually "
            f"{listed(np.unique(usual))}), but these differ",
            "Group them with market_type= (--market-type), or give the true number with firms= "
            "(--firms).",
        )
        markets.firms(firms)
        _refuse(
            markets, markets.counts > each, "There are more prices than firms in", "Raise firms."
        )
        for t, label in enumerate(labels):
            if np.unique(markets.prices[of_market[markets.index] == t]).size < 3:
                raise InputError(
                    f"Market type {label!r} has fewer than 3 distinct prices, so it shows no "
                    "distribution."
                )
        shares, quantities, notes = _sales(markets, markets.counts == each)
        return cls(
            markets, labels.tolist(), integers(of_market), usual, shares, quantities, tuple(notes)
        )

    @property
    def of_price(self) -> Array:
        return self.of_market[self.markets.index]

    @property
    def has_sales(self) -> bool:
        return bool(np.isfinite(self.shares).any())

    @property
    def totals(self) -> Array:
        return np.bincount(self.markets.index, self.shares)

    @property
    def all_seen(self) -> Array:
        return self.markets.counts == self.firms[self.of_market]

    @property
    def complete(self) -> bool:
        """Whether, wherever sales are known, every firm is seen and shares add to one."""
        whole = self.all_seen & (self.totals >= 1 - _SLACK_A_FIRM * self.markets.counts - 1e-9)
        return bool((whole | np.isnan(self.totals)).all())

    def inside_share(self, t: int) -> float:
        """What the firms sell together, where all are seen and an outside option takes the rest."""
        totals = self.totals[(self.of_market == t) & self.all_seen & np.isfinite(self.totals)]
        return float(totals.mean()) if totals.size else 1.0


def _refuse(markets: Markets, wrong: Array, problem: str, remedy: str) -> None:
    if wrong.any():
        raise InputError(
            f"{problem}: market {listed(markets.labels[m] for m in np.flatnonzero(wrong))}. "
            f"{remedy}"
        )


def _sales(markets: Markets, all_seen: Array) -> tuple[Array, Array | None, list[str]]:
    data = markets.data
    # Quantities say more than shares, but make shares only where every firm is seen.
    role = (
        "quantity"
        if data.has("quantity") and (all_seen.all() or not data.has("share"))
        else "share"
    )
    if not data.has(role):
        return np.full(markets.prices.size, np.nan), None, []
    values = markets.column(role).to_numpy(dtype=float)
    _refuse(
        markets, np.bincount(markets.index, values < 0) > 0, f"A {role} is negative", "Correct it."
    )
    totals = np.bincount(markets.index, values)
    if role == "share":
        _refuse(
            markets,
            totals > 1 + _SLACK_A_FIRM * markets.counts,
            "Shares add to more than one",
            "Check the market column, or pass sales as quantity=.",
        )
    else:
        _refuse(
            markets,
            ~all_seen,
            "Quantities give no shares where some firms are not seen",
            "Give shares of the whole market with share=.",
        )
    unknown = ~(totals > 0)
    notes = []
    if unknown.any():
        left = (markets.labels[m] for m in np.flatnonzero(unknown))
        notes.append(
            f"Sales are blank or all zero in {counted(unknown.sum(), 'market')}, whose prices "
            f"alone are used: {listed(left)}."
        )
    values = np.where(unknown[markets.index], np.nan, values)
    if role == "share":
        return values, None, notes
    whole = bool(np.all(values[np.isfinite(values)] % 1 == 0))
    return values / np.where(unknown, 1, totals)[markets.index], values if whole else None, notes
