"""A panel's likelihood: prices net of their period's level and their seller's premium.

    posted price = the level of period t + the premium of seller i + a draw from F

Levels and premiums are predicted from all prices (`effects.py`). A net price is then a draw from F
plus the error of that prediction, whose variance is known and blurs F. Net prices are not
independent, so a market's likelihood takes as many of their quantiles as they are worth in
independent draws. It has no unknown for any seller or period.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import counted, listed
from bayessearch.data.cells import to_numbers
from bayessearch.data.markets import FEWEST_PRICES, Markets
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.nonsequential.panel.effects import Effects, Persistence
from bayessearch.nonsequential.panel.spells import Spells
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.observation.scales import Scales

# Beyond this leverage, a net price has three times as much error as draw.
_MOST_LEVERAGE = 0.75
# Markets whose errors differ by less than this in logs share their laws.
_ALIKE = 0.1


@dataclass(frozen=True, eq=False)
class _NetMarkets(Markets):
    """`present` is the most sellers in one period."""

    present: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def sellers(self) -> Array:  # type: ignore[override]
        return self.present


def _net(effects: Effects, chance: float, ratio: float) -> pd.DataFrame:
    starts, (level, premium, leverage, sd) = effects.starts, effects.split(chance, ratio)
    rows = starts.assign(level=level, premium=premium)
    mean, free = rows.groupby("time")["level"].first().mean(), (1 - leverage).clip(1e-9)
    left, cut = rows["tamed"] - level - premium, rows["price"] - rows["tamed"]
    # A tie by chance is a new draw, and dropping it would flatten the peak of F.
    weights = (leverage <= _MOST_LEVERAGE) * floats(rows["length"])
    if weights.any():
        weights = weights * free * effects.worth(chance, weights) / weights.sum()
    return rows.assign(
        shift=level - mean,
        shrunk=mean + left + cut,
        net=mean + left / free + cut,
        sd=sd,
        error_variance=leverage / free,
        weight=weights,
    )


def _quantiles(rows: pd.DataFrame) -> pd.DataFrame:
    """As many as one market's sorted net prices are worth, each labelled with the nearest row."""
    weights = rows["weight"].to_numpy()
    count = max(round(weights.sum()), FEWEST_PRICES)
    levels, reached = (np.arange(count) + 0.5) / count, weights.cumsum() / weights.sum()
    prices = np.interp(levels, reached - weights / weights.sum() / 2, rows["net"])
    return rows.iloc[np.searchsorted(reached, levels)].assign(net=prices)


def _with_net_costs(data: PriceData, column: Any, rows: pd.DataFrame, every: pd.DataFrame) -> Any:
    """One record a period: its sellers' mean cost, less the shift in that period's prices."""
    if not isinstance(column, str):
        return data
    cell, recorded = ["market", "period"], data.column(column)
    costs = to_numbers(recorded, column, [])
    if (costs < 0).any():
        raise InputError(
            f"marginal_cost must not be negative, but column {column!r} has {costs.min():g}."
        )
    means = every.assign(cost=costs).groupby(cell)["cost"].mean()
    first = rows.drop_duplicates(cell).join(means, on=cell)
    # Centred on the periods in use, so that a cost that never moves keeps its mean.
    shift = first["shift"] - first.groupby("market")["shift"].transform("mean")
    return data.with_frame(data.frame.assign(**{str(recorded.name): first["cost"] - shift}))


@dataclass(frozen=True, eq=False)
class NetPrices:
    """`starts` has every spell of the markets in use, and `markets` their net prices.

    `quantiles` are those that the likelihood takes. In each market, their `error` has that many
    times the sd of a draw.
    """

    spells: Spells
    persistence: Persistence
    starts: pd.DataFrame
    markets: Markets
    quantiles: Markets
    error: Array
    scales: Scales

    @classmethod
    def of(cls, data: PriceData, tick: float, cost: Any) -> "NetPrices":
        """`cost` is the column of recorded costs, if it is a name."""
        spells = Spells.of(data, tick)
        each = {name: Effects(own) for name, own in spells.starts.groupby("market")}
        each = {name: own for name, own in each.items() if cls._is_dispersed(own, tick)}
        if not each:
            raise InputError(
                "No market is left: a panel needs periods in which several sellers post new and "
                "different prices."
            )
        found = Persistence.of([*each.values()])
        ratios = np.median(found.ratio, axis=0)
        starts = pd.concat(
            _net(own, found.chance.mean(), ratio)
            for own, ratio in zip(each.values(), ratios, strict=True)
        )
        rows = starts[starts["weight"] > 0]
        rows = rows[rows.groupby("market")["net"].transform("nunique") >= FEWEST_PRICES]
        if rows.empty:
            raise InputError(
                "No market is left: too few sellers change their prices together, or too seldom, "
                "to tell search from costs and premiums."
            )
        rows = rows.sort_values(["market", "net"])
        index, labels = pd.factorize(rows["market"])
        starts = starts[starts["market"].isin(labels)]
        present = spells.prices.groupby(["market", "time"]).size().groupby("market").max()
        markets = _NetMarkets(
            _with_net_costs(data, cost, rows, spells.prices),
            labels.tolist(),
            integers(index),
            integers(rows.index),
            floats(rows["net"]),
            (*spells.notes, *cls._notes(spells, starts, rows)),
            present[labels].to_numpy(),
        )
        shrunk = rows["shrunk"].to_numpy()[np.lexsort([rows["shrunk"], index])]
        found = found._replace(ratio=found.ratio[:, pd.Index([*each]).get_indexer(labels)])
        some = pd.concat(_quantiles(own) for _, own in rows.groupby(index))
        quantiles = replace(
            markets,
            index=integers(labels.get_indexer(some["market"])),
            rows=integers(some.index),
            prices=floats(some["net"]),
        )
        weights = rows["weight"].to_numpy()
        variance = np.bincount(index, weights * rows["error_variance"]) / np.bincount(
            index, weights
        )
        error = np.exp(_ALIKE * np.round(np.log(variance) / 2 / _ALIKE))
        scales = Scales.of(shrunk, markets.index, tick)
        return cls(spells, found, starts, markets, quantiles, error, scales)

    @staticmethod
    def _is_dispersed(effects: Effects, tick: float) -> bool:
        by_period = effects.starts.groupby("time")["tamed"]
        widest = (by_period.max() - by_period.min()).max()
        return effects.freedom >= FEWEST_PRICES and widest > tick * (1 + 1e-9)

    @staticmethod
    def _notes(spells: Spells, starts: pd.DataFrame, rows: pd.DataFrame) -> list[str]:
        notes, every = [], spells.prices["market"]
        if len(left := every[~every.isin(rows["market"])]):
            notes.append(
                f"Left out {counted(left.nunique(), 'market')} with too few new and different "
                f"prices ({counted(len(left), 'price')}): {listed(left.unique())}."
            )
        if unused := len(starts) - len(rows):
            notes.append(
                f"The other prices say too little about the period or the seller of "
                f"{counted(unused, 'new price')}, so those inform only levels and premiums."
            )
        return [
            *notes,
            f"{len(rows):,} net prices are worth {rows['weight'].sum():,.0f} independent draws, "
            "so the model takes that many of their quantiles.",
        ]

    def describe(self) -> str:
        return (
            "Panel: a price is its period's level, plus its seller's lasting premium, plus a draw "
            "from its market's one equilibrium. A seller may keep its posted price, or its draw. "
            "A seller with a premium has a cost that is higher by the same amount. Costs, "
            "valuations and net prices are those of the average seller in the average period."
        )
