"""The tidy, immutable data that every model and estimator takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import pandas as pd

from bayessearch._text import counted
from bayessearch.data import overview
from bayessearch.data.columns import find_column, plain_name
from bayessearch.errors import InputError

ROLES = ("market", "period", "seller", "price", "share", "quantity", "owner")
ISOLATION = "How isolated is each market?"


@dataclass(frozen=True, eq=False, repr=False)
class PriceData:
    """Prices with their markets. `read_prices` makes them; do not call the class.

    Attributes
    ----------
    tick : float
        The step in which prices move, or zero.
    unit : str or None
    source : str
        The name of the file.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> len(data), len(data.markets)
    (350, 10)
    """

    _frame: pd.DataFrame
    _names: dict[str, str] = field(default_factory=dict)
    _notes: tuple[str, ...] = ()
    tick: float = 0.0
    unit: str | None = None
    source: str = "a DataFrame"
    # How many markets (or markets in a period) had blank prices only; None if there were none.
    empty_markets: int | None = None
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Fits saved in format 1 have draws for markets whose prices lie within one tick.
    keeps_narrow_markets: bool = False
    # Some saved fits also counted a seller as a firm each time that it appeared.
    counts_rows_as_firms: bool = False
    # Dynamic fits of formats 1 and 2 have draws for periods that repeat the previous one.
    keeps_repeated_periods: bool = False

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the data: one row a price, with the roles as column names."""
        return self._frame.copy()

    @property
    def roles(self) -> pd.DataFrame:
        """`frame` with only the market, the price and any period and seller."""
        return self._frame.filter(["market", "period", "price", *["seller"] * self.has("seller")])

    @property
    def names(self) -> Mapping[str, str]:
        """The user's own column name for each role."""
        return MappingProxyType(self._names)

    @property
    def notes(self) -> list[str]:
        """Everything that was detected, dropped or suspected."""
        return list(self._notes)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By title, the tables that were made in defining markets and in adjusting prices."""
        return {title: table.copy() for title, table in self._tables.items()}

    @property
    def is_adjusted(self) -> bool:
        """Whether prices were homogenised or are net of quality. Either leaves a table."""
        return bool(self._tables.keys() - {ISOLATION})

    @property
    def markets(self) -> list[Any]:
        return sorted(self._frame["market"].unique().tolist())

    @property
    def unit_label(self) -> str:
        return self.unit or f"units of {self._names.get('price', 'price')}"

    @property
    def price_label(self) -> str:
        name = self._names.get("price", "price")
        return f"{name} ({self.unit})" if self.unit else name

    def has(self, role: str) -> bool:
        return role in self._names

    def column(self, name: str) -> pd.Series:
        """A column by its role or by the name that it had in the user's file."""
        roles = {plain_name(own): role for role, own in self._names.items()}
        if name not in self._frame.columns and plain_name(name) in roles:
            name = roles[plain_name(name)]
        return self._frame[find_column(list(self._frame.columns), name)].copy()

    def with_frame(
        self, frame: pd.DataFrame, notes: Iterable[str] = (), **changes: Any
    ) -> "PriceData":
        return replace(
            self, _frame=frame.reset_index(drop=True), _notes=(*self._notes, *notes), **changes
        )

    @cached_property
    def _splits(self) -> dict[Any, list[Any]]:
        used = {*ROLES[:4], *self._names, "posted_price", "posted_scale"}
        return overview.splits(self._frame, [name for name in self._frame if name not in used])

    @property
    def split_notes(self) -> list[str]:
        """A sentence on each unused column that splits prices into separate groups."""
        return overview.in_words(self._splits)

    def describe(self) -> pd.DataFrame:
        """A table of the prices, with a row for each market, or each market in each period.

        Returns
        -------
        pandas.DataFrame
            `saving` is the mean less the lowest price, which a buyer who saw every price would
            save. `split_by` names any unused column that splits the market's prices into separate
            groups, as two products would.
        """
        return overview.table(self._frame, self._splits, self.has("seller"))

    def plot(self, *, ax: Any = None) -> Any:
        """Each market's prices. Colours show any column that splits them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        title = f"Prices from {self.source}"
        return overview.plot(self._frame, self._splits, title, self.price_label, ax)

    def facts(self) -> dict[str, Any]:
        """The counts, the range, the tick and the notes, as `inspect --json` prints them."""
        prices = self._frame["price"]
        groups = self._frame.groupby([role for role in ("market", "period") if role in self._frame])
        return {
            "prices": len(prices),
            "markets": len(self.markets),
            "firms": int(
                (groups["seller"].nunique() if self.has("seller") else groups.size()).max()
            ),
            "min": float(prices.min()),
            "max": float(prices.max()),
            "mean": float(prices.mean()),
            "tick": self.tick,
            "notes": self.notes,
        }

    def __len__(self) -> int:
        return len(self._frame)

    def __repr__(self) -> str:
        facts = self.facts()
        head = (
            f"{counted(len(self), 'price')} in {counted(facts['markets'], 'market')} from "
            f"{self.source}: {facts['min']:.6g} to {facts['max']:.6g}, mean {facts['mean']:.6g}, "
            f"tick {self.tick:g}"
        )
        return "\n".join([head, *(f"- {note}" for note in self._notes)])


def require_price_data(data: object) -> PriceData:
    if not isinstance(data, PriceData):
        raise InputError(
            f"Expected PriceData but got a {type(data).__name__}. Pass it through "
            "bayessearch.read_prices first."
        )
    return data
