"""How a panel's prices come about, for simulations and for predictive checks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayessearch import limits
from bayessearch._checks import positive, whole_number
from bayessearch.errors import InputError
from bayessearch.nonsequential.equilibrium import Equilibrium
from bayessearch.nonsequential.quantities import KEEP_PLACE, PREMIUMS, SEARCH
from bayessearch.numerics.jit import Array
from bayessearch.observation.simulated import numbered


def carried(values: Array, keeps: Array) -> Array:
    """Over (period, seller): the `values`, but the last period's wherever a seller `keeps`."""
    periods = np.arange(len(values))[:, None]
    return np.take_along_axis(values, np.maximum.accumulate(periods * ~keeps), axis=0)


def posted(
    draws: Array,
    shifts: Array,
    keep_price: float,
    keep_place: float,
    record: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """Prices over (period, seller), from new `draws` and the `shifts` by costs and premiums.

    A seller keeps its posted price with the chance `keep_price`. Otherwise it keeps its draw with
    the chance `keep_place`. `record` adds noise to a vector of prices, and rounds them.
    """
    stays, holds = (rng.random(draws.shape) < chance for chance in (keep_price, keep_place))
    wanted = carried(draws, stays | holds) + shifts
    return carried(record(wanted.ravel()).reshape(draws.shape), stays)


@dataclass(frozen=True)
class PanelDesign:
    """The options of `simulate` that make a panel."""

    periods: int
    cost_sd: float
    premium_sd: float
    keep_price: float
    keep_place: float
    absent_share: float

    @classmethod
    def of(cls, periods: int | None, *others: float) -> "PanelDesign | None":
        design = cls(
            1 if periods is None else whole_number("periods", periods, 1, limits.ROWS), *others
        )
        for name, value in [*vars(design).items()][1:]:
            if positive(name, value, or_zero=True) and periods is None:
                raise InputError(f"{name} describes a panel: give periods too.")
            if value >= 1 and not name.endswith("_sd"):
                raise InputError(f"{name} must be below 1; got {value}.")
        return None if periods is None else design

    def simulate(
        self,
        market: str,
        law: Equilibrium,
        sellers: int,
        record: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> dict[str, Array]:
        """One market's columns. Its costs and premiums average zero."""
        shape = self.periods, sellers
        path = rng.normal(0, self.cost_sd, (self.periods, 1)).cumsum(axis=0)
        shifts = path + rng.normal(0, self.premium_sd, sellers)
        shifts -= shifts.mean()
        draws = law.quantile(rng.random(shifts.size)).reshape(shape)
        if (draws + shifts).min() <= 0:
            raise InputError("cost_sd or premium_sd is so large that some prices are negative.")
        prices = posted(draws, shifts, self.keep_price, self.keep_place, record, rng)
        period, seller = seen = np.nonzero(rng.random(shape) >= self.absent_share)
        return {
            "period": period + 1,
            "seller": np.array(numbered(f"{market}, seller", sellers))[seller],
            "price": prices[seen],
            "cost": law.marginal_cost + shifts[seen],
        }

    def named_values(self, laws: Iterable[Equilibrium]) -> dict[str, xr.DataArray]:
        variances = np.array([law.quantile((np.arange(2000) + 0.5) / 2000).var() for law in laws])
        share = np.mean(self.premium_sd**2 / (self.premium_sd**2 + variances))
        values = {PREMIUMS: share, SEARCH: 1 - share, KEEP_PLACE: self.keep_place}
        return {name: xr.DataArray(value) for name, value in values.items()}
