"""The pooled semi-nonparametric estimator (Moraga-González, Sándor and Wildenbeest 2013)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri
from scipy.stats import qmc

from bayessearch._checks import one_of, true_or_false, whole_number
from bayessearch._text import counted, listed
from bayessearch.costs.series import Series
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.nonsequential.equilibrium import MarketLaws
from bayessearch.nonsequential.frequentist.sample import Sample
from bayessearch.nonsequential.frequentist.series_likelihood import (
    SLACK,
    EmpiricalLikelihood,
    HeldLikelihood,
    Likelihood,
    Options,
)
from bayessearch.nonsequential.quantities import market_quantities, with_averages
from bayessearch.numerics.jit import Array
from bayessearch.parallel.replication import resolve_seed
from bayessearch.results.effects import Effects
from bayessearch.search.points import SeriesCurves

_RIVAL_GAP, _DIFFERENT_G = 2.0, 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PooledSeries(SeriesCurves):
    """`estimates` holds the posterior's variables by market.

    `path` has the estimate of each degree up to the highest tried, and `degrees` their scores.
    `rivals` are other maxima of the likelihood that fit about as well, with a different G.
    """

    estimates: xr.Dataset
    log_likelihood: float
    criterion: float
    sample: Sample
    options: Options = Options()
    path: tuple["PooledSeries", ...] = ()
    rivals: tuple["PooledSeries", ...] = ()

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
        sample, chosen = self.sample.whole_markets(rng) if panel else self._drawn(rng)
        if self.options.published_bootstrap:
            held = (self.estimates[name].data[chosen] for name in ("valuation", "marginal_cost"))
            likelihood: Likelihood = HeldLikelihood(sample, self.options, *held)
        else:
            likelihood = _likelihood(sample, self.options)
        return _estimate(likelihood, likelihood.maxima([self.fitted[0].parameters])[0])

    def changed(self, original: Any, **changes: Any) -> Effects:
        return original.sample.counterfactual(self.search_cost_cdf, self is original, **changes)

    def _drawn(self, rng: np.random.Generator) -> tuple[Sample, Array]:
        laws = self.laws
        chosen = rng.integers(len(self.sample.prices), size=len(self.sample.prices))
        prices = [
            MarketLaws(laws.shares[m], laws.lowest_price[m], laws.valuation[m]).quantiles(
                np.sort(rng.random(self.sample.prices[m].size))
            )
            for m in chosen
        ]
        labels = [f"resampled {i}" for i in range(chosen.size)]
        return self.sample.redrawn(chosen, labels, prices), chosen


def _likelihood(sample: Sample, options: Options) -> Likelihood:
    return (EmpiricalLikelihood if options.empirical_cutoffs else Likelihood)(sample, options)


def _estimate(likelihood: Likelihood, fit: Any) -> PooledSeries:
    series, sample = Series(fit.x), likelihood.sample
    estimates = likelihood.state(series)
    bounded = bool((np.abs(fit.x[:, None] - likelihood.bounds(series.degree)) < 1e-6).any())
    negative = estimates["market"].to_numpy()[estimates["marginal_cost"] < 0]
    notes = list(sample.notes)
    if bounded:
        notes.append("A parameter of the series lies on the boundary of its range.")
    binds = abs(likelihood.headroom(fit.x)[0] - SLACK) < SLACK
    if at_zero := binds and not isinstance(likelihood, HeldLikelihood):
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


def _with_rivals(likelihood: Likelihood, fits: list[Any]) -> PooledSeries:
    """The best of the `fits`, which are in order."""
    kept = [_estimate(likelihood, fits[0])]
    costs = np.geomspace(*kept[0].identified_range, 20)
    for fit in fits[1:]:
        if fit.success and (fit.fun - fits[0].fun) * likelihood.x.size < _RIVAL_GAP:
            other = _estimate(likelihood, fit)
            gaps = [
                abs(x.search_cost_cdf(costs) - other.search_cost_cdf(costs)).max() for x in kept
            ]
            kept += [other] * bool(min(gaps) > _DIFFERENT_G)
    best, *rivals = kept
    note = (
        f"The likelihood has {counted(len(rivals), 'other peak')} within {_RIVAL_GAP:g} of the "
        f"best in logs, where G differs by more than {_DIFFERENT_G:g}. They are in `rivals`."
    )
    return replace(best, rivals=tuple(rivals), notes=(*best.notes, *[note] * bool(rivals)))


def _scattered(middle: float, terms: int, count: int, rng: np.random.Generator) -> Array:
    """Starts: `count` near a lognormal G, as many of any shape, and a random one."""
    even = ndtri(qmc.Halton(terms + 3, seed=0).random(count))
    near = np.vstack([even[:, 1:], rng.normal(size=terms + 2)]) * [1, 0.4, *[0.6] * terms]
    # Only the direction of (1, theta) matters, and these ratios are even over all directions.
    anywhere = np.column_stack([near[:-1, :2], even[:, 3:] / abs(even[:, :1])])
    return np.pad([middle, 0.3], (0, terms)) + np.vstack([near, anywhere[: count * (terms > 0)]])


def snp(
    data: PriceData,
    *,
    degree: int | None = None,
    max_degree: int = 9,
    firms: int | str | None = None,
    marginal_cost: float | str | tuple[Any, Any] | None = None,
    other_costs: float | tuple[float, float] | None = None,
    starts: int = 8,
    outliers: str = "keep",
    negative_cost: bool = False,
    criterion: str = "ise",
    cutoffs: str = "equilibrium",
    bootstrap: str = "full",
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
    marginal_cost, other_costs : optional
        A known cost, as for `NonsequentialSearch`. It counts as a normal measurement.
    starts : int, default 8
        Each degree starts from the best maxima of the one below, from twice so many evenly spread
        points, and from one random point. A given `degree` has four times as many.
    outliers : {"keep", "drop"}, default "keep"
        Whether to use the prices that `read_prices` lists as far out.
    negative_cost : bool, default False
        Allow a negative marginal cost, as the paper does.
    criterion : {"ise", "published"}, default "ise"
        The second takes the mean of f^2 over the support in place of its integral. That gives the
        supplement's values, but depends on the unit of prices.
    cutoffs : {"equilibrium", "empirical"}, default "equilibrium"
        Solve each market, or take its cutoffs from its empirical CDF as the supplement does.
    bootstrap : {"full", "published"}, default "full"
        Whether replications estimate valuations and marginal costs again, or hold them fixed. The
        second needs `cutoffs="empirical"`, and its bands leave out the error in those costs.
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
    options = Options(
        true_or_false("negative_cost", negative_cost),
        one_of("criterion", criterion, ("ise", "published")) == "published",
        one_of("cutoffs", cutoffs, ("equilibrium", "empirical")) == "empirical",
        one_of("bootstrap", bootstrap, ("full", "published")) == "published",
    )
    if options.published_bootstrap and not options.empirical_cutoffs:
        raise InputError("bootstrap='published' needs cutoffs='empirical', as in the supplement.")
    likelihood = _likelihood(Sample.of(data, firms, outliers, marginal_cost, other_costs), options)
    best, path = [np.array([likelihood.middle, 0.5])], []
    for terms in range(top + 1):
        grown = [np.pad(each, (0, terms + 2 - each.size)) for each in best]
        # A zero last coefficient is a stationary point, so it is nudged both ways.
        nudged = [each + side * np.eye(terms + 2)[-1] for each in grown for side in (-0.1, 0.1)]
        others = _scattered(likelihood.middle, terms, starts * (4 if terms == degree else 1), rng)
        fits = likelihood.maxima([grown[0], *nudged, *others])
        path.append(_with_rivals(likelihood, fits))
        best = [each.fitted[0].parameters for each in (path[-1], *path[-1].rivals[:1])]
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
