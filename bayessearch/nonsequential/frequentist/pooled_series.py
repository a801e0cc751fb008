"""The pooled semi-nonparametric estimator (Moraga-González, Sándor and Wildenbeest 2013)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize

from bayessearch._checks import one_of, true_or_false, whole_number
from bayessearch._text import counted, listed
from bayessearch.costs.series import Series
from bayessearch.data.price_data import PriceData
from bayessearch.nonsequential.equilibrium import MarketLaws
from bayessearch.nonsequential.frequentist.sample import Sample
from bayessearch.nonsequential.kernels.fixed_point import (
    cutoff_basis,
    solve_markets,
    solve_markets_pullback,
)
from bayessearch.nonsequential.kernels.price_law import (
    cost_ratio,
    demand_basis,
    unit_law,
    unit_law_pullback,
    unit_quantiles,
)
from bayessearch.nonsequential.quantities import market_quantities, with_averages
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.quadrature import gauss_nodes
from bayessearch.parallel.replication import resolve_seed
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.search.points import SeriesCurves
from bayessearch.search.selection import first_cutoffs

_FAILED = 1e3
# Bounds on the location (around the typical width), the log scale and each coefficient.
_LOCATION_REACH, _LOG_SCALE, _THETA = 12.0, (-2.5, 3.0), 20.0
# The lowest price's margin stays this share below that price, which absorbs the optimiser's error.
_SLACK = 1e-4


@dataclass(frozen=True)
class _Options:
    negative_cost: bool = False
    published_criterion: bool = False


class _Likelihood:
    """The mean log density of scaled prices, with each market's equilibrium solved exactly."""

    def __init__(self, sample: Sample, options: _Options) -> None:
        self.sample, self.options, self.width = sample, options, floats(sample.width)
        self.x, self.law = sample.stacked()
        grid = sample.grid
        self.log_costs, self.middle = grid.log_costs, np.log(np.median(self.width)) - 3
        self._inputs = (
            grid.span,
            integers([0]),
            self.width,
            integers(sample.firms),
            cutoff_basis(int(sample.firms.max())),
            first_cutoffs(int(sample.firms.max())),
        )

    def equilibria(self, series: Series) -> tuple[Array, Array]:
        return solve_markets(series.table(self.log_costs), *self._inputs)

    def loss(self, parameters: Array) -> tuple[float, Array]:
        series = Series(parameters)
        table = series.table(self.log_costs)
        shares, cutoffs = solve_markets(table, *self._inputs)
        cdf, log_pdf = unit_law(self.x, self.law, shares)
        if not np.isfinite(log_pdf.sum()):
            return _FAILED, np.zeros(parameters.size)
        weights = np.full(self.x.size, -1 / self.x.size)
        shares_bar = unit_law_pullback(
            self.x, self.law, shares, cdf, log_pdf, np.zeros(self.x.size), weights
        )[1]
        table_bar = solve_markets_pullback(
            table, *self._inputs, shares, cutoffs, shares_bar, np.zeros(shares.shape)
        )[0]
        return -log_pdf.mean(), series.pullback(self.log_costs[None], table_bar)[0]

    def headroom(self, parameters: Array) -> tuple[float, Array]:
        """The least, over markets, of log(lowest price / its margin), and the gradient of that."""
        series = Series(parameters)
        table = series.table(self.log_costs)
        shares, cutoffs = solve_markets(table, *self._inputs)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.log(self.sample.lowest / (self.width * cost_ratio(shares)))
        m, shares_bar = room.argmin(), np.zeros(shares.shape)
        if not np.isfinite(room[m]):
            return float(np.sign(np.nan_to_num(room[m], nan=-1))) * _FAILED, 0 * parameters
        quotes = np.arange(2, shares.shape[1] + 1)
        shares_bar[m] = [-1 / shares[m, 0], *quotes / (shares[m, 1:] @ quotes)]
        table_bar = solve_markets_pullback(
            table, *self._inputs, shares, cutoffs, shares_bar, np.zeros(shares.shape)
        )[0]
        return room[m], series.pullback(self.log_costs[None], table_bar)[0]

    def bounds(self, degree: int) -> Array:
        return np.array(
            [
                (self.middle - _LOCATION_REACH, self.middle + _LOCATION_REACH),
                _LOG_SCALE,
                *[(-_THETA, _THETA)] * degree,
            ]
        )

    def maximise(self, starts: list[Array]) -> Any:
        bounds = self.bounds(starts[0].size - 2)
        options = {"maxiter": 400, "ftol": 1e-5 / self.x.size}
        bound_on_cost = {
            "type": "ineq",
            "fun": lambda x: self.headroom(x)[0] - _SLACK,
            "jac": lambda x: self.headroom(x)[1],
        }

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
        fits = [fit if (fit := climb(x)).allowed else climb(x, bound_on_cost) for x in starts]
        return min(fits, key=lambda fit: (not fit.success, not fit.allowed, fit.fun))

    def integrated_squared_error(self, series: Series) -> float:
        """The supplement's criterion: the integral of f^2 less twice f's mean, over markets."""
        shares, _ = self.equilibria(series)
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PooledSeries(SeriesCurves):
    """`estimates` holds the posterior's variables by market.

    `path` has the estimate of each degree up to the highest tried, and `degrees` their scores.
    """

    estimates: xr.Dataset
    log_likelihood: float
    criterion: float
    sample: Sample
    options: _Options = _Options()
    path: tuple["PooledSeries", ...] = ()

    published_interval = "normal"

    @property
    def degrees(self) -> pd.DataFrame:
        rows = [
            (each.degree, each.log_likelihood, each.criterion, each.converged) for each in self.path
        ]
        return pd.DataFrame(rows, columns=["degree", "log_likelihood", "criterion", "converged"])

    @property
    def identified_range(self) -> tuple[float, float]:
        return float(self.estimates["cutoff"].min()), float(self.estimates["cutoff"].max())

    @property
    def laws(self) -> MarketLaws:
        """The fitted price law of each market."""
        return MarketLaws(
            *(
                self.estimates[name].to_numpy()
                for name in ("search_share", "lowest_price", "valuation")
            )
        )

    def named_values(self) -> dict[str, xr.DataArray]:
        return with_averages(market_quantities(self.estimates))

    def resampled(self, rng: np.random.Generator) -> "PooledSeries":
        """Markets with replacement, then prices from each one's fitted law.

        A panel's markets keep their own prices, since new ones would be independent over time.
        """
        panel = self.sample.clusters is not None
        sample = self.sample.whole_markets(rng)[0] if panel else self._drawn(rng)
        likelihood = _Likelihood(sample, self.options)
        return _estimate(likelihood, likelihood.maximise([self.fitted[0].parameters]))

    def changed(self, original: Any, **changes: Any) -> Counterfactual:
        return original.sample.counterfactual(self.search_cost_cdf, **changes)

    def _drawn(self, rng: np.random.Generator) -> Sample:
        laws = self.laws
        chosen = rng.integers(len(self.sample.prices), size=len(self.sample.prices))
        prices = [
            MarketLaws(laws.shares[m], laws.lowest_price[m], laws.valuation[m]).quantiles(
                np.sort(rng.random(self.sample.prices[m].size))
            )
            for m in chosen
        ]
        labels = [f"resampled {i}" for i in range(chosen.size)]
        return Sample(labels, prices, self.sample.firms[chosen])


def _estimate(likelihood: _Likelihood, fit: Any) -> PooledSeries:
    series, sample = Series(fit.x), likelihood.sample
    estimates = sample.state(*likelihood.equilibria(series))
    bounded = bool((np.abs(fit.x[:, None] - likelihood.bounds(series.degree)) < 1e-6).any())
    negative = estimates["market"].to_numpy()[estimates["marginal_cost"] < 0]
    notes = list(sample.notes)
    if bounded:
        notes.append("A parameter of the series lies on the boundary of its range.")
    if at_zero := abs(likelihood.headroom(fit.x)[0] - _SLACK) < _SLACK:
        notes.append(
            "Marginal cost is on its boundary of zero in "
            f"{sample.labels[estimates['marginal_cost'].data.argmin()]}."
        )
    if negative.size:
        notes.append(
            f"The implied marginal cost is negative in {counted(negative.size, 'market')}: "
            f"{listed(negative)}."
        )
    if not fit.success:
        notes.append("No start converged. Raise starts or lower the degree.")
    return PooledSeries(
        label="SNP",
        converged=fit.success,
        on_boundary=bool(bounded or at_zero),
        notes=tuple(notes),
        fitted=[series],
        estimates=estimates,
        log_likelihood=float(
            -fit.fun * likelihood.x.size - np.log(likelihood.width[likelihood.law]).sum()
        ),
        criterion=likelihood.integrated_squared_error(series),
        sample=sample,
        options=likelihood.options,
    )


def snp(
    data: PriceData,
    *,
    degree: int | None = None,
    max_degree: int = 9,
    firms: int | str | None = None,
    starts: int = 4,
    outliers: str = "keep",
    negative_cost: bool = False,
    criterion: str = "ise",
    seed: int | None = 0,
) -> PooledSeries:
    """Estimate one Hermite-series G for all markets by maximum likelihood.

    Parameters
    ----------
    data : PriceData
    degree : int, optional
        By default the supplement's integrated-squared-error criterion picks one.
    max_degree : int, default 9
    firms : int or str, optional
        A number or a column. By default each market's count of sellers.
    starts : int, default 4
        Each degree starts from the one below, and from so many random points.
    outliers : {"keep", "drop"}, default "keep"
        Whether to use the prices that `read_prices` lists as far out.
    negative_cost : bool, default False
        Allow a negative marginal cost, as the paper does.
    criterion : {"ise", "published"}, default "ise"
        The second takes the mean of f^2 over the support in place of its integral. That gives the
        supplement's values, but depends on the unit of prices.
    seed : int or None, default 0

    Returns
    -------
    PooledSeries
        An `Estimate` with `search_cost_cdf`, `search_cost_pdf` and `degrees`.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(firms=8, prices=40, seed=1)
    >>> cdf = bs.nonsequential.snp(data, firms=8, degree=2).search_cost_cdf([5, 20])
    """
    top = (
        whole_number("max_degree", max_degree, 1, 20)
        if degree is None
        else whole_number("degree", degree, 0, 20)
    )
    starts, rng = whole_number("starts", starts, 1), np.random.default_rng(resolve_seed(seed))
    options = _Options(
        true_or_false("negative_cost", negative_cost),
        one_of("criterion", criterion, ("ise", "published")) == "published",
    )
    likelihood = _Likelihood(Sample.of(data, firms, outliers), options)
    best = np.array([likelihood.middle, 0.5])
    path = []
    for terms in range(top + 1):
        grown = np.pad(best, (0, terms + 2 - best.size))
        fresh = np.pad([likelihood.middle, 0.3], (0, terms))
        spread = np.array([1.0, 0.4, *[0.3] * terms])
        others = [
            (grown if i % 2 else fresh) + spread * rng.normal(size=spread.size)
            for i in range(starts)
        ]
        # A zero last coefficient is a stationary point, so it is nudged both ways.
        nudged = [grown + side * np.eye(grown.size)[-1] for side in (-0.1, 0.1)]
        fit = likelihood.maximise([grown, *nudged, *others])
        best = fit.x
        path.append(_estimate(likelihood, fit))
    chosen, how = path[-1], "as given"
    if degree is None:
        chosen = min(
            path[1:],
            key=lambda each: (not each.converged, np.nan_to_num(each.criterion, nan=np.inf)),
        )
        how = f"chosen from 1 to {top} by integrated squared error"
    return replace(
        chosen, path=tuple(path), notes=(f"Degree {chosen.degree}, {how}.", *chosen.notes)
    ).announced()
