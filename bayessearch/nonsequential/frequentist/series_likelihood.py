"""The likelihood of all markets' prices under one Hermite series, and its maximum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from bayessearch.costs.series import Series
from bayessearch.nonsequential.frequentist.sample import Sample
from bayessearch.nonsequential.kernels.fixed_point import (
    solve_markets,
    solve_markets_pullback,
    solver_settings,
)
from bayessearch.nonsequential.kernels.price_law import (
    cost_ratio,
    demand_basis,
    unit_law,
    unit_law_pullback,
    unit_quantiles,
)
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.quadrature import gauss_nodes
from bayessearch.search.fixed_point import SHARE_FLOOR
from bayessearch.search.points import empirical_cutoffs

_FAILED = 1e3
# Bounds on the location (around the typical width), the log scale and each coefficient.
_LOCATION_REACH, _LOG_SCALE, _THETA = 12.0, (-2.5, 3.0), 20.0
# The lowest price's margin stays this share below that price, which absorbs the optimiser's error.
SLACK = 1e-4

Pullback = Callable[[Array], Array]


@dataclass(frozen=True)
class Options:
    negative_cost: bool = False
    published_criterion: bool = False
    empirical_cutoffs: bool = False
    published_bootstrap: bool = False


def _log_ratio_slope(shares: Array) -> Array:
    quotes = np.arange(2, shares.shape[1] + 1)
    return np.column_stack([1 / shares[:, 0], -quotes / (shares[:, 1:] @ quotes)[:, None]])


class Likelihood:
    """The mean log density of scaled prices, with each market's equilibrium solved exactly."""

    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample, self.options, self.width = sample, options, floats(sample.width)
        self.x, self.law = sample.stacked()
        grid = sample.grid
        self.log_costs, self.middle = grid.log_costs, np.log(np.median(self.width)) - 3
        if sample.costs:
            # The lowest price misses the end of its support by about two gaps between prices.
            sd = np.hypot(sample.costs.sd / self.width, [2 / own.size for own in sample.prices])
            self._known_ratio = sample.known_ratio
            self._known_weight = (self._known_ratio / sd) ** 2
        self._inputs = (
            grid.span,
            integers([0]),
            self.width,
            integers(sample.firms),
            *solver_settings(int(sample.firms.max())),
        )

    def equilibria(self, series: Series) -> tuple[Array, Array, Pullback]:
        """Shares, cutoffs, and what turns a gradient for the shares into one for the series."""
        table = series.table(self.log_costs)
        shares, cutoffs = solve_markets(table, *self._inputs)

        def pullback(shares_bar: Array) -> Array:
            table_bar = solve_markets_pullback(
                table, *self._inputs, shares, cutoffs, shares_bar, np.zeros(shares.shape)
            )[0]
            return series.pullback(self.log_costs[None], table_bar)[0]

        return shares, cutoffs, pullback

    def state(self, series: Series) -> xr.Dataset:
        return self.sample.state(*self.equilibria(series)[:2])

    def _scaled_loss(self, x: Array, shares: Array) -> tuple[float, Array, Array]:
        """The loss, and its gradients for `x` and `shares`."""
        cdf, log_pdf = unit_law(x, self.law, shares)
        if not np.isfinite(log_pdf.sum()):
            return _FAILED, np.zeros(x.size), np.zeros(shares.shape)
        bars = np.zeros(x.size), np.full(x.size, -1 / x.size)
        return -log_pdf.mean(), *unit_law_pullback(x, self.law, shares, cdf, log_pdf, *bars)

    def loss(self, parameters: Array) -> tuple[float, Array]:
        shares, _, pullback = self.equilibria(Series(parameters))
        loss, _, shares_bar = self._scaled_loss(self.x, shares)
        if self.sample.costs and loss < _FAILED:
            known = np.isfinite(self._known_ratio)
            gaps = np.log(cost_ratio(shares[known]) / self._known_ratio[known])
            weights = self._known_weight[known] / self.x.size
            loss = min(np.nan_to_num(loss + weights @ gaps**2 / 2, nan=_FAILED), _FAILED)
            shares_bar[known] += (weights * gaps)[:, None] * _log_ratio_slope(shares[known])
        return loss, np.zeros(parameters.size) if loss == _FAILED else pullback(shares_bar)

    @property
    def largest_ratio(self) -> Array:
        """The most that each market's `cost_ratio` may be."""
        return self.sample.lowest / self.width

    def headroom(self, parameters: Array) -> tuple[float, Array]:
        """The least, over markets, of log(`largest_ratio` / ratio), and the gradient of that."""
        shares, _, pullback = self.equilibria(Series(parameters))
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.log(self.largest_ratio / cost_ratio(shares))
        m, shares_bar = room.argmin(), np.zeros(shares.shape)
        if not np.isfinite(room[m]):
            return float(np.sign(np.nan_to_num(room[m], nan=-1))) * _FAILED, 0 * parameters
        shares_bar[m] = -_log_ratio_slope(shares[[m]])
        return room[m], pullback(shares_bar)

    def constraint(self) -> dict[str, Any]:
        return {
            "type": "ineq",
            "fun": lambda x: self.headroom(x)[0] - SLACK,
            "jac": lambda x: self.headroom(x)[1],
        }

    def bounds(self, degree: int) -> Array:
        return np.array(
            [
                (self.middle - _LOCATION_REACH, self.middle + _LOCATION_REACH),
                _LOG_SCALE,
                *[(-_THETA, _THETA)] * degree,
            ]
        )

    def maxima(self, starts: list[Array]) -> list[Any]:
        """Where each start leads, the best first."""
        bounds = self.bounds(starts[0].size - 2)
        options = {"maxiter": 400, "ftol": 1e-5 / self.x.size}

        def climb(start: Array, *constraints: Any) -> Any:
            fit = minimize(
                self.loss,
                np.clip(start, *bounds.T),
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options=options,
            )
            fit.allowed = self.options.negative_cost or self.headroom(fit.x)[0] >= 0
            fit.success = bool(fit.success and fit.fun < _FAILED and fit.allowed)
            return fit

        # The constraint triples the cost of a step, and most maxima do not touch it.
        fits = [fit if (fit := climb(x)).allowed else climb(x, self.constraint()) for x in starts]
        return sorted(fits, key=lambda fit: (not fit.success, not fit.allowed, fit.fun))

    def integrated_squared_error(self, series: Series) -> float:
        """The supplement's criterion: the integral of f^2 less twice f's mean, over markets."""
        shares = self.equilibria(series)[0]
        levels, weights = gauss_nodes(96, min(0.1, 2 / shares.shape[1]), 0.001)
        x = unit_quantiles(shares, demand_basis(shares.shape[1], levels))
        law = integers(np.repeat(np.arange(len(x)), levels.size))
        squared = np.exp(unit_law(x.ravel().clip(0, 1), law, shares)[1]).reshape(x.shape) @ weights
        at_prices = np.bincount(
            self.law, np.exp(unit_law(self.x, self.law, shares)[1])
        ) / np.bincount(self.law)
        if self.options.published_criterion:
            squared = squared / self.width
        return float(np.mean((squared - 2 * at_prices) / self.width))


class EmpiricalLikelihood(Likelihood):
    """With cutoffs from each market's empirical CDF, as in the supplement's Monte Carlo."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self._has_cutoff = np.arange(1, sample.firms.max() + 1) < sample.firms[:, None]
        self._cutoffs = np.zeros(self._has_cutoff.shape)
        self._cutoffs[self._has_cutoff] = np.concatenate(
            list(map(empirical_cutoffs, sample.prices, sample.firms))
        )
        self.log_costs = np.log(self._cutoffs[self._has_cutoff])

    def equilibria(self, series: Series) -> tuple[Array, Array, Pullback]:
        cdf = np.zeros(self._cutoffs.shape)
        cdf[self._has_cutoff] = series.table(self.log_costs)[0]
        possible = np.roll(self._has_cutoff, 1, axis=1) | self._has_cutoff
        shares = np.maximum(-np.diff(cdf, prepend=1), SHARE_FLOOR) * possible

        def pullback(shares_bar: Array) -> Array:
            cdf_bar = np.diff(shares_bar, append=0)[self._has_cutoff]
            return series.pullback(self.log_costs[None], cdf_bar[None])[0]

        return shares, self._cutoffs, pullback


class HeldLikelihood(EmpiricalLikelihood):
    """The published bootstrap's: each valuation and marginal cost is given.

    The support's lower end then moves with G, and may not pass the market's lowest price.
    """

    def __init__(self, sample: Sample, options: Options, valuation: Array, cost: Array) -> None:
        super().__init__(sample, replace(options, negative_cost=False))
        self._valuation, self._cost = valuation, cost
        self.law = integers(np.repeat(np.arange(cost.size), list(map(len, sample.prices))))
        prices = np.concatenate(sample.prices)
        self._discount = (valuation[self.law] - prices) / (valuation - cost)[self.law]
        self.x = (prices - sample.lowest[self.law]) / (valuation - sample.lowest)[self.law]

    def state(self, series: Series) -> xr.Dataset:
        state = super().state(series)
        width = (self._valuation - self._cost) / (1 + cost_ratio(state["search_share"].data))
        return state.assign(
            valuation=("market", self._valuation),
            marginal_cost=("market", self._cost),
            lowest_price=("market", self._valuation - width),
        )

    def loss(self, parameters: Array) -> tuple[float, Array]:
        shares, _, pullback = self.equilibria(Series(parameters))
        ratio = cost_ratio(shares)
        x = 1 - self._discount * (1 + ratio[self.law])
        loss, x_bar, shares_bar = self._scaled_loss(np.maximum(x, 0), shares)
        if loss == _FAILED:
            return loss, np.zeros(parameters.size)
        weight = np.bincount(self.law) / x.size
        ratio_bar = -np.bincount(self.law, x_bar * self._discount * (x > 0)) - weight / (1 + ratio)
        shares_bar += (ratio_bar * ratio)[:, None] * _log_ratio_slope(shares)
        return loss - weight @ np.log1p(ratio), pullback(shares_bar)

    @property
    def largest_ratio(self) -> Array:
        return (self.sample.lowest - self._cost) / (self._valuation - self.sample.lowest)

    def constraint(self) -> dict[str, Any]:
        """One for each market, since several bind at once."""

        def room(parameters: Array) -> Array:
            shares = self.equilibria(Series(parameters))[0]
            return np.log(self.largest_ratio / cost_ratio(shares)) - SLACK

        def slopes(parameters: Array) -> Array:
            shares, _, pullback = self.equilibria(Series(parameters))
            slope = -_log_ratio_slope(shares)
            return np.array([pullback(slope * own[:, None]) for own in np.eye(len(slope))])

        return {"type": "ineq", "fun": room, "jac": slopes}
