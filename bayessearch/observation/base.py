"""What every way of recording prices offers, and what it needs of a price law."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from bayessearch.data.markets import Markets
from bayessearch.numerics.jit import Array
from bayessearch.observation.noise import quantile_levels
from bayessearch.observation.rounding import Grid, Rounding
from bayessearch.observation.scales import Scales


class Laws(Protocol):
    """Equilibrium price laws in NumPy, one a row."""

    def quantiles(self, levels: Array) -> Array: ...

    def cdf_and_log_pdf(self, prices: Array, law: Array, /) -> tuple[Array, Array]: ...


class Distribution(NamedTuple):
    """A `PriceDistribution` with its arguments."""

    family: Any
    arguments: dict[str, Any]

    def observe(self, name: str, prices: Any, dims: str) -> Any:
        return self.family(name, **self.arguments, observed=prices, dims=dims)

    def density(self, prices: Any) -> Any:
        return self.family.density(prices, **self.arguments)


class LawGraph(NamedTuple):
    """Equilibrium price laws in PyTensor, one a row.

    `cells()` gives a table of prices and the levels of the CDF at them. `exact(law)` gives the
    distribution of prices that follow the rows `law`.
    """

    cells: Callable[[], tuple[Any, Any]]
    exact: Callable[[Any], Distribution]


@dataclass(frozen=True, eq=False)
class Records:
    """Prices as a likelihood takes them.

    `prices`, `law` and `rounding` have an entry a price. `centre` and `spread` locate the prices
    of each law, and `levels` are the values of the CDF at which a law is cut into cells.
    """

    prices: Array
    law: Array
    rounding: Rounding
    centre: Array
    spread: Array
    levels: Array

    @cached_property
    def bins(self) -> tuple[Array, Array]:
        return self.rounding.bins(self.prices)

    def take(self, rows: Array, law: Array | None = None) -> "Records":
        """Some of the prices, which may repeat and follow other laws."""
        return replace(
            self,
            prices=self.prices[rows],
            law=self.law[rows] if law is None else law,
            rounding=self.rounding.take(rows),
        )

    def binned(self, centres: Array, width: Any) -> "Records":
        """Prices moved to the `centres` of bins of that `width`, unless they heap more coarsely."""
        wide = self.rounding._replace(least=np.maximum(self.rounding.least, width))
        moved = np.where(wide.bins(self.prices)[1][:, 1:].any(axis=1), self.prices, centres)
        shift = wide.shift + (moved - self.prices)
        return replace(self, prices=moved, rounding=wide._replace(shift=shift))


@dataclass(frozen=True)
class Observation(ABC):
    """A way in which equilibrium prices become recorded prices. It works on any price law."""

    price_error: ClassVar[str]
    # The parameters that it adds to a model, with their names in a summary.
    variables: ClassVar[Mapping[str, str]] = {}
    # What to try if the chains do not converge.
    advice: ClassVar[tuple[str, ...]] = ()

    tick: float

    @property
    def grids(self) -> tuple[Grid, ...]:
        return (Grid(self.tick, 0.0, 1.0),)

    @property
    def options(self) -> dict[str, Any]:
        """What it found in the data, as options of a model."""
        return {}

    @property
    def initial(self) -> dict[str, float]:
        """The values of its parameters near which chains start."""
        return {}

    def rounding(self, markets: Markets) -> Rounding:
        """How each of the markets' prices was rounded."""
        return Rounding.of(self.grids, markets.prices.size)

    def levels(self, firms: int) -> Array:
        """The values of the CDF at which to cut a law of up to that many firms into cells."""
        return quantile_levels(firms)

    @property
    def _rounding_in_words(self) -> str:
        return f"rounded to a tick of {self.tick:g}" if self.tick else "not rounded"

    @abstractmethod
    def describe(self) -> str:
        """The model and its priors in words."""

    @abstractmethod
    def describe_ends(self) -> str:
        """The prior on the ends of a market's prices in words."""

    @abstractmethod
    def support_ends(self, scales: Scales, step: float, dims: str) -> tuple[Any, Any]:
        """Add the priors to the open PyMC model; return each law's lowest and highest price.

        Prices are known to within `step`.
        """

    @abstractmethod
    def distribution(self, laws: LawGraph, records: Records) -> Distribution:
        """The distribution of the recorded prices, in the open model that has `support_ends`."""

    @abstractmethod
    def density(self, laws: Laws, draw: Mapping[str, Any], records: Records) -> Array:
        """The density of each recorded price at one draw."""

    @abstractmethod
    def draw(
        self, laws: Laws, draw: Mapping[str, Any], records: Records, rng: np.random.Generator
    ) -> Array:
        """A new price in the place of each recorded one."""
