"""What every way of recording prices offers, and what it needs of a price law."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.numerics.quadrature import cell_edges
from bayessearch.observation.distributions import PriceDistribution
from bayessearch.observation.rounding import Grid, Rounding
from bayessearch.observation.scales import Scales


class Distribution(NamedTuple):
    """A family of price distributions with its arguments."""

    family: type[PriceDistribution]
    arguments: dict[str, Any]

    def stray_chance(self, prices: Array) -> Tensor:
        """That each of these prices is stray. It is zero in a family without strays."""
        if "stray_share" not in (given := self.arguments):
            return held(np.zeros(prices.size))
        usual = self.family.log_density(held(prices), **given | {"stray_share": 0.0})
        ratio = np.exp(usual - self.family.log_density(held(prices), **given))
        return 1 - (1 - given["stray_share"]) * ratio


def quantile_levels(firms: int, cells: int) -> Array:
    """Values of F that bound the cells. With K firms the law changes within 1/K of F = 0."""
    return cell_edges(cells, min(0.1, 4 / firms), 0.03)


class PriceLaws(NamedTuple):
    """Equilibrium price laws in PyTensor, one a row. `PriceLaws.of` makes them.

    Parameters
    ----------
    cells : callable
        From a number of cells to a table of the prices that bound them, and the CDF at those.
    exact : callable, optional
        From each price's row to the `Distribution` of the prices.

    Examples
    --------
    >>> uniform = bs.PriceLaws.of(lambda level: 9 + level[None], firms=2)
    >>> uniform.cells(30)[0].shape
    (1, 31)
    """

    cells: Callable[[int], tuple[Tensor, Tensor]]
    exact: Callable[[Tensor], Distribution] | None = None

    @classmethod
    def of(
        cls,
        quantile: Callable[[Array], Tensor],
        firms: int,
        exact: Callable[[Tensor], Distribution] | None = None,
    ) -> Self:
        """Price laws from their quantile function.

        Parameters
        ----------
        quantile : callable
            From a vector of values of the CDF to the prices there, over (market, value).
        firms : int
            The most firms in a market. It says how finely to cut the lower tail.
        exact : callable, optional
            Without it, `price_error="exact"` is refused.
        """

        def cells(count: int) -> tuple[Tensor, Tensor]:
            levels = quantile_levels(firms, count)
            return quantile(levels), held(levels)

        return cls(cells, exact)


@dataclass(frozen=True, eq=False)
class Records:
    """Prices as a likelihood takes them.

    `prices`, `rounding` and `law`, the row of the law that a price follows, have an entry a price.
    `centre` and `spread` locate the prices of each law.
    """

    prices: Array
    law: Tensor
    rounding: Rounding
    centre: Array
    spread: Array

    @cached_property
    def bins(self) -> tuple[Array, Array]:
        return self.rounding.bins(self.prices)

    @property
    def tick(self) -> Rounding:
        """The rounding as a `PriceDistribution` takes it."""
        return Rounding(*map(held, self.rounding))

    def take(self, rows: Array) -> "Records":
        """Some of the prices, which may repeat."""
        return replace(
            self, prices=self.prices[rows], law=self.law[rows], rounding=self.rounding.take(rows)
        )

    def binned(self, centres: Array, width: Array | float) -> "Records":
        """Prices moved to the `centres` of bins of that `width`, unless they heap more coarsely."""
        wide = self.rounding._replace(least=np.maximum(self.rounding.least, width))
        moved = np.where(wide.bins(self.prices)[1][:, 1:].any(axis=1), self.prices, centres)
        shift = wide.shift + (moved - self.prices)
        return replace(self, prices=moved, rounding=wide._replace(shift=shift))


@dataclass(frozen=True)
class Observation(ABC):
    """A way in which equilibrium prices become recorded prices. It works on any price law.

    Parameters
    ----------
    tick : float
        The step in which prices move, or zero.

    Attributes
    ----------
    name : str
        The value of `price_error` that chooses it.
    reported : mapping
        The variables that it adds to a model, with their names in a summary.
    blurs : bool
        Whether prices can lie outside the equilibrium's support.
    advice : tuple of str
        What to try if the chains do not converge.

    Examples
    --------
    >>> model = bs.NonsequentialSearch(bs.nonsequential.simulate(tick=1, seed=1)[0])
    >>> model.observation.name, model.observation.tick
    ('heaped', 1.0)
    """

    name: ClassVar[str]
    reported: ClassVar[Mapping[str, str]] = {}
    blurs: ClassVar[bool] = True
    advice: ClassVar[tuple[str, ...]] = ()

    tick: float

    @classmethod
    def of(cls, data: PriceData, tick: float, grids: Iterable[Any] | None) -> Self:
        """The observation model for these data and a model's options."""
        if grids is not None:
            raise InputError(f"grids needs price_error='heaped', not {cls.name!r}.")
        return cls(tick)

    @property
    def price_error(self) -> str:
        return self.name

    @property
    def grids(self) -> tuple[Grid, ...]:
        return (Grid(self.tick, 0.0, 1.0),)

    @property
    def options(self) -> dict[str, Any]:
        """What it found in the data, as options of a model."""
        return {}

    def initial(self, scales: Scales) -> dict[str, Array | float]:
        """The values of its variables near which chains start."""
        return {}

    def rounding(self, markets: Markets) -> Rounding:
        """How the markets' prices were rounded: by default, to ticks that pass through each."""
        return Rounding.of(self.grids, markets.prices.size)._replace(shift=markets.prices)

    @property
    def _rounding_in_words(self) -> str:
        return f"rounded to a tick of {self.tick:g}" if self.tick else "not rounded"

    @abstractmethod
    def describe(self) -> str:
        """The model and its priors in words."""

    @abstractmethod
    def describe_ends(self) -> str:
        """The prior on the ends of a market's prices in words."""

    def add_priors(self) -> None:  # noqa: B027  # an observation model need have no parameters
        """Add its own variables to the open PyMC model."""

    @abstractmethod
    def support_ends(self, scales: Scales, step: float, dims: str) -> tuple[Tensor, Tensor]:
        """Add priors to the open PyMC model, and return each law's lowest and highest price.

        Prices are known to within `step`.
        """

    @abstractmethod
    def distribution(self, laws: PriceLaws, records: Records) -> Distribution:
        """The distribution of the recorded prices, in the open PyMC model."""
