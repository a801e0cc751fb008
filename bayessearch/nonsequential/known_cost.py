"""What is known about marginal cost from outside the prices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayessearch._checks import finite, positive
from bayessearch._text import counted, listed
from bayessearch.data.cells import to_numbers
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, data, held
from bayessearch.markets.summed import RecordedCost, SummedMarkets
from bayessearch.numerics.jit import Array
from bayessearch.observation.coordinates import cost_barrier
from bayessearch.observation.scales import Scales

# Prices imply a cost, so an exact one would confine the sampler to a surface.
_SHARE_OF_MARGIN, _SHARE_OF_SPREAD = 0.02, 0.005
# All markets' variance among sellers counts as this many sellers in each market's own.
_POOLED_SELLERS = 3
_CONTRADICTED_SDS = 3
# G is very sensitive to the gap between cost and the lowest price. Strays and skewed noise move
# that price by a part of a market's scale, in a way that many small markets cannot reveal.
_SHARED_ERROR = 0.2


def _by_market(name: str, value: Any, markets: Markets) -> tuple[Array, Array]:
    """Each market's mean, NaN where it has no record, and the sampling error of that mean."""
    if not isinstance(value, str):
        return np.full(len(markets), positive(name, value, or_zero=True)), np.zeros(len(markets))
    costs = to_numbers(markets.column(value), value, [])
    if costs.isna().all():
        raise InputError(f"Column {value!r} is blank in every market, so it gives no cost.")
    if (costs < 0).any():
        raise InputError(f"{name} must not be negative, but column {value!r} has {costs.min():g}.")
    groups = costs.groupby(markets.index)
    counts = groups.count().to_numpy()
    others = np.maximum(counts - 1, 0)
    squares = np.where(groups.nunique() > 1, groups.var() * others, 0.0)
    pooled = squares.sum() / max(others.sum(), 1)
    variance = (squares + _POOLED_SELLERS * pooled) / (others + _POOLED_SELLERS)
    return groups.mean().to_numpy(), np.sqrt(variance / np.maximum(counts, 1))


def _other_costs(option: Any) -> tuple[float, float]:
    pair = option if isinstance(option, tuple | list) else (option or 0.0, 0.0)
    if len(pair) != 2:
        raise InputError(f"other_costs must be a number or (mean, sd); got {option!r}.")
    return finite("other_costs", pair[0]), positive("The sd of other_costs", pair[1], or_zero=True)


@dataclass(frozen=True, eq=False)
class KnownCost:
    """A normal measurement of each market's cost, or only that it is not negative.

    `mean` includes the mean of other costs, and is NaN for a market without a record. `low` is the
    low price that scales the barrier. `shared_sd` is each market's factor on an error of all.
    """

    mean: Array | None
    sd: Array
    low: Array
    description: str
    other_sd: float = 0.0
    shared_sd: Array | float = 0.0

    @classmethod
    def of(
        cls, option: Any, other_costs: Any, markets: Markets, scales: Scales, blurs: bool
    ) -> "KnownCost":
        """`blurs` says whether recorded prices can lie outside the equilibrium's support."""
        if option is None:
            if other_costs is not None:
                raise InputError("other_costs is added to a recorded cost: give marginal_cost too.")
            words = "Marginal cost: implied by prices, and kept above zero by a smooth barrier."
            return cls(None, scales.low, scales.low, words)
        rough, (other, other_sd) = isinstance(option, tuple | list), _other_costs(other_costs)
        if rough and len(option) != 2:
            raise InputError("marginal_cost must be a number, a column or (mean, sd).")
        mean, error = _by_market("marginal_cost", option[0] if rough else option, markets)
        mean, known = mean + other, np.isfinite(mean)
        if rough:
            sd = _by_market("Its sd", option[1], markets)[0]
            if not (sd[known] > 0).all():
                raise InputError(
                    "The sd of marginal_cost must be positive. For a known cost, give the mean "
                    "alone."
                )
            lowest, sd = mean - 2 * sd, np.hypot(sd, error)
            words = f"normal with mean {option[0]} and sd {option[1]}, in each market independently"
        else:
            least = np.fmax(
                _SHARE_OF_MARGIN * (scales.low - mean), _SHARE_OF_SPREAD * scales.spread
            )
            lowest, sd = mean, np.maximum(least, error)
            kind = "each market's mean record" if error.any() else "known"
            words = (
                f"{kind} ({option}), and held there with an sd of {sd[known].min():.2g} to "
                f"{sd[known].max():.2g}"
            )
        # In a few markets a record may err, or a stray or rounded price fall below the cost. The
        # fit reports both.
        reached = lowest >= scales.low
        if reached.sum() > known.sum() / 2:
            too_high = reached
        elif error.any() or other_sd or not known.all():
            too_high = np.zeros_like(reached)
        else:
            too_high = lowest >= scales.centre if blurs else reached
        if too_high.any():
            raise InputError(
                "marginal_cost is not below the prices of "
                f"{listed(markets.labels[m] for m in np.flatnonzero(too_high))}. Check its unit."
            )
        if other_costs is not None:
            words += f", plus other costs of {other:g} (sd {other_sd:g}, common to all markets)"
        if not known.all():
            words += (
                f". Prices imply it in the {counted((~known).sum(), 'market')} without a record"
            )
        sd = np.where(known, sd, scales.spread)
        return cls(mean, sd, scales.low, f"Marginal cost: {words}.", other_sd)

    @property
    def known(self) -> Array:
        return np.zeros(self.sd.size, bool) if self.mean is None else np.isfinite(self.mean)

    def add_priors(self) -> None:
        if self.other_sd:
            error = data("other_costs_sd", self.other_sd) * pm.Normal("other_costs_score")
            pm.Deterministic("other_costs_error", error)

    def centre(self) -> Tensor:
        """In the open model: each market's recorded cost with the other costs, or zero."""
        model = pm.modelcontext(None)
        if "recorded_cost" not in model.named_vars:
            data("recorded_cost", np.nan_to_num(np.asarray(self.mean)))
        return model["recorded_cost"] + model.named_vars.get("other_costs_error", 0.0)

    def in_sum(self, summed: SummedMarkets, mean_price: Array) -> "KnownCost":
        """With no sd finer than a sum over each market's lattice can resolve."""
        if self.mean is None:
            words = "Marginal cost: implied by prices. A smooth barrier keeps its average positive."
            return replace(self, description=words)
        sd = np.fmax(self.sd, summed.least_cost_sd(mean_price - self.mean))
        low, high = sd[self.known].min(), sd[self.known].max()
        words = (
            f"{self.description} In the sum over scales its sd is {low:.2g} to {high:.2g}. All "
            f"records share one more error, whose sd is {_SHARED_ERROR:g} of a market's scale."
        )
        shared = _SHARED_ERROR * summed.lattice.own_scale
        return replace(self, sd=sd, shared_sd=shared, description=words)

    def recorded(self) -> RecordedCost | None:
        """In the open model: the records, as a sum takes them."""
        if self.mean is None:
            return None
        error = held(self.shared_sd) * pm.Normal("cost_error_score")
        return RecordedCost(self.centre() + error, np.where(self.known, self.sd, np.nan))

    def log_factor(self, cost: Tensor, market: Array | slice = slice(None)) -> Tensor:
        """The log density's term for the implied `cost` of each `market`."""
        barrier = cost_barrier(cost, self.low[market])
        if self.mean is None:
            return barrier
        centre = self.centre() if isinstance(market, slice) else self.centre()[held(market)]
        measured = -0.5 * ((cost - centre) / held(self.sd[market])) ** 2
        return pt.where(held(self.known[market]), measured, barrier)

    def add_factors(self, cost: Tensor, dim: str) -> None:
        """Add `log_factor` to the open model. Records are data, but the barrier is a prior."""
        factor, known = self.log_factor(cost), held(self.known)
        pm.Potential("cost_knowledge", pt.where(known, factor, 0), dims=dim)
        pm.Potential("cost_barrier", pt.where(known, 0, factor).sum())

    def contradicted(self, draws: xr.Dataset) -> Array:
        """The markets whose prices lie below their known cost, or pull the posterior from it."""
        if self.mean is None:
            return np.flatnonzero(self.known)
        error = float(draws["other_costs_error"].mean()) if self.other_sd else 0.0
        pulled = draws["marginal_cost"].mean(("chain", "draw")).data - self.mean - error
        too_high = self.mean + error >= self.low
        room = _CONTRADICTED_SDS * np.hypot(self.sd, self.shared_sd)
        return np.flatnonzero(too_high | (np.abs(pulled) > room))
