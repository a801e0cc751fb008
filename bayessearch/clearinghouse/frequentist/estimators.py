"""`two_step`, `naive` and `mle`, and their results."""

from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch import limits
from bayessearch._checks import one_of, whole_number
from bayessearch.clearinghouse.counterfactual import changed
from bayessearch.clearinghouse.frequentist.first_step import FirstStep
from bayessearch.clearinghouse.frequentist.likelihoods import ByDate
from bayessearch.clearinghouse.frequentist.sample import Sample
from bayessearch.clearinghouse.frequentist.second_step import bin_chances
from bayessearch.clearinghouse.frequentist.specification import specification_tests
from bayessearch.clearinghouse.listings import usual_max_firms
from bayessearch.clearinghouse.primitives import ListedLaws, Primitives
from bayessearch.clearinghouse.quantities import (
    FIRMS_PROBABILITY,
    MEAN_FIRMS,
    fixed_scale,
    identified,
    levels_at,
)
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.numerics.simplex import simplex_fit
from bayessearch.parallel.replication import resolve_seed
from bayessearch.results.curves import as_costs
from bayessearch.results.effects import Effects
from bayessearch.results.estimate import Bootstrap, Estimate

_FEWEST_DATES, _MOST_CLASSES = 20, 11


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ListingEstimate(Estimate):
    """`primitives` holds the identified parameters.

    The bootstrap resamples dates or, if there are several markets, each with all its dates.
    """

    primitives: Primitives
    firms_probability: xr.DataArray
    log_likelihood: float
    sample: Sample

    def named_values(self) -> dict[str, xr.DataArray]:
        named = {
            name: xr.DataArray(value)
            for name, value in identified(self.primitives, self.sample.click_fee).items()
        }
        chances = self.firms_probability
        return {**named, MEAN_FIRMS: (chances * chances["firms"]).sum(), FIRMS_PROBABILITY: chances}

    def levels(
        self,
        *,
        shoppers: float | None = None,
        loyals: float | None = None,
        listing_fee: float | None = None,
    ) -> dict[str, float]:
        """The shoppers, the loyals and, with a click fee, the listing fee, given one of them."""
        fee = self.sample.click_fee
        if not (scale := fixed_scale(shoppers, loyals, listing_fee, fee)):
            raise InputError("Give one of shoppers, loyals and listing_fee: prices fix no scale.")
        return {name: float(each) for name, each in levels_at(scale, self.primitives, fee).items()}

    def resampled(self, rng: np.random.Generator) -> "ListingEstimate":
        return _naive(self.sample.resampled(rng), rng)

    @property
    def possible_changes(self) -> tuple[str, ...]:
        return "firms", "added_firms", "listing_fee_scale", "click_fee"

    def changed(self, original: Any, **changes: Any) -> Effects:
        point = Primitives(*(np.full((1, 1), value) for value in vars(self.primitives).values()))
        chances = self.firms_probability.reindex_like(original.firms_probability, fill_value=0)
        return changed(
            point, chances.expand_dims(["chain", "draw"]), self.sample.click_fee, **changes
        )

    def model_price_cdf(self, price: ArrayLike, *, firms: int) -> xr.DataArray:
        """F(p | N) at the estimated parameters."""
        prices = as_costs(price)
        laws = ListedLaws(self.primitives, np.array([whole_number("firms", firms, 2)]))
        return xr.DataArray(
            laws.cdf_and_log_pdf(prices, np.zeros(prices.size, dtype=int))[0], {"price": prices}
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwoStep(ListingEstimate):
    """`price_weights` is Appendix A's solution: each N's share of listed prices.

    `firms_probability` divides it by the expected listings of each N, to give shares of dates.
    """

    first_step: FirstStep
    price_weights: xr.DataArray
    constrained: bool

    @property
    def firms(self) -> Array:
        """The first step's classes."""
        return self.price_weights["firms"].to_numpy()

    @property
    def price_grid(self) -> Array:
        return np.quantile(self.sample.prices, np.linspace(0.01, 0.99, 50))

    @property
    def price_label(self) -> str:
        return self.sample.price_label

    def listings_matrix(self) -> xr.DataArray:
        """P(A | N, A >= 2). The last row and column pool larger counts."""
        return xr.DataArray(self.first_step.matrix, {"listings": self.firms, "firms": self.firms})

    def price_cdf(self, price: ArrayLike, *, firms: int) -> xr.DataArray:
        """The nonparametric F(p | N)."""
        prices = as_costs(price)
        return xr.DataArray(
            self.first_step.price_cdfs(prices)[
                :, whole_number("firms", firms, 2, self.firms[-1]) - 2
            ],
            {"price": prices},
        )

    def goodness_of_fit(self, bootstrap: Any = None) -> pd.DataFrame:
        """For each N: the largest gap between the two CDFs, and the share inside the band."""
        prices, rows = self.price_grid, []
        for firms in self.firms:
            model = self.model_price_cdf(prices, firms=firms).to_numpy()
            rows.append(
                {
                    "firms": firms,
                    "largest_gap": np.abs(self.price_cdf(prices, firms=firms).data - model).max(),
                }
            )
            if bootstrap is not None:
                limits = bootstrap.band(prices, curve="price_cdf", firms=firms)
                rows[-1]["share_in_95_band"] = np.mean(
                    (limits["lower_95"] <= model) & (model <= limits["upper_95"])
                )
        return pd.DataFrame(rows)

    def specification_tests(self, bootstrap: Bootstrap) -> pd.DataFrame:
        """Tests of the paper's two rank conditions, and of the model's P(A | N).

        Parameters
        ----------
        bootstrap : Bootstrap
            This estimate's. It needs more replications than P(A | N) has free entries.

        Returns
        -------
        pandas.DataFrame
            A row a null hypothesis. A small p-value supports a rank condition, and counts against
            the model's P(A | N). The last two tests mean little unless the first rejects.
        """
        if getattr(bootstrap, "estimate", None) is not self:
            raise InputError("specification_tests needs the result of this estimate's bootstrap().")
        return specification_tests(self, cast(list[TwoStep], bootstrap.replicates))

    def plot_goodness_of_fit(self, bootstrap: Any = None) -> Any:
        from bayessearch.clearinghouse.plots import plot_goodness_of_fit

        return plot_goodness_of_fit(self, bootstrap)

    def resampled(self, rng: np.random.Generator) -> "TwoStep":
        sizes = int(self.firms[-1]), int(self.firms_probability["firms"][-1])
        return _two_step(self.sample.resampled(rng), *sizes, self.constrained, rng)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DateLikelihood(ListingEstimate):
    """The result of `mle`."""

    def resampled(self, rng: np.random.Generator) -> "DateLikelihood":
        return _mle(self.sample.resampled(rng), int(self.firms_probability["firms"][-1]), rng)


def _mle(sample: Sample, most: int, rng: np.random.Generator) -> DateLikelihood:
    likelihood = ByDate.of(sample.prices, sample.counts, most, sample.tick)
    fields = sample.fitted(likelihood, rng)
    primitives = fields["primitives"]
    chances = likelihood.profile(primitives, bin_chances(likelihood, primitives))[1]
    return DateLikelihood(
        label="MLE", firms_probability=xr.DataArray(chances, {"firms": likelihood.firms}), **fields
    )


def _naive(sample: Sample, rng: np.random.Generator) -> ListingEstimate:
    frequency = np.bincount(sample.counts)[2:]
    chances = xr.DataArray(frequency / frequency.sum(), {"firms": np.arange(2, frequency.size + 2)})
    return ListingEstimate(
        label="naive", firms_probability=chances, **sample.second_step(np.eye(frequency.size), rng)
    )


def _two_step(
    sample: Sample, most: int, largest: int, constrained: bool, rng: np.random.Generator
) -> TwoStep:
    first = FirstStep.of(sample.prices, sample.counts, most, constrained, rng, sample.instrument)
    firms, every = np.arange(2, most + 1), np.arange(2, largest + 1)
    members = np.minimum(every, most) == firms[:, None]
    evenly = members / members.sum(axis=1, keepdims=True)
    # The small diagonal gives every observed count some N that can produce it.
    joint = np.maximum(first.matrix, 0) * first.firms_given_two + 1e-9 * np.eye(most - 1)
    fields = sample.second_step(joint @ evenly, rng)
    edges = np.unique(np.quantile(sample.prices, np.linspace(0, 1, 4 * most)))
    edges[0] = -np.inf
    observed = (
        np.diff(np.searchsorted(np.sort(sample.prices), edges, side="right")) / sample.prices.size
    )
    weights = simplex_fit(np.diff(first.price_cdfs(edges), axis=0), observed)
    listed_by_class = evenly @ (every * fields["primitives"].listing_probability(every))
    chances = (weights / listed_by_class) @ evenly
    where = f"at {most}" if most == largest else f"and spread evenly up to {largest} firms"
    notes = [f"Listings and firms of {most} or more are pooled {where}."]
    if first.strong_directions < most - 1:
        notes.append(
            f"The rank condition holds only weakly: {first.strong_directions} of {most - 1} "
            "singular values stand out from sampling noise, so the first step is mostly noise."
        )
    return TwoStep(
        **{**fields, "notes": (*notes, *fields["notes"])},
        label="two-step",
        firms_probability=xr.DataArray(chances / chances.sum(), {"firms": every}),
        price_weights=xr.DataArray(weights, {"firms": firms}),
        first_step=first,
        constrained=constrained,
    )


def two_step(
    data: PriceData,
    *,
    click_fee: float = 0.0,
    max_firms: int | None = None,
    pool_at: int | Literal["auto"] | None = None,
    method: str = "constrained",
    valuation: str = "highest",
    instrument: str | None = None,
    instrument_levels: ArrayLike | None = None,
    starts: int = 4,
    seed: int | None = 0,
) -> TwoStep:
    """The paper's estimator: P(A | N) from an instrument, then the likelihood of prices.

    Parameters
    ----------
    data : PriceData
    click_fee : float, default 0
        The known fee for a click, in the unit of prices.
    max_firms : int, optional
        Counts from there on are pooled. The default is the paper's 11, or less if fewer than 20
        dates reach it.
    pool_at : int or "auto", optional
        Pool counts from there on instead, or from that default, and spread this class evenly up to
        `max_firms`.
    method : {"constrained", "eigen"}, default "constrained"
        Least squares, or the plain decomposition.
    valuation : {"highest", "likelihood"}, default "highest"
        The highest price, or an estimate together with the rest, as in the paper.
    instrument : str, optional
        A column of numbers. Each date's instrument is the price at which it is lowest, so it must
        not depend on prices. By default, and among ties, a price is drawn at random.
    instrument_levels : array_like, optional
        The quantile levels at which instruments are cut into classes: two fewer than the count
        from which listings are pooled. By default they are evenly spaced.
    starts : int, default 4
    seed : int or None, default 0

    Returns
    -------
    TwoStep
        An `Estimate` with `primitives`, `firms_probability` and `listings_matrix()`.

    Examples
    --------
    >>> data, truth = bs.clearinghouse.simulate(dates=400, firms=[2, 3, 4], seed=1)
    >>> chances = bs.clearinghouse.two_step(data, click_fee=0.2).firms_probability
    """
    sample = Sample.of(data, click_fee, starts, valuation, instrument, instrument_levels)
    reached = np.sort(sample.counts)[-min(_FEWEST_DATES, sample.counts.size)]
    usual = int(np.clip(reached, 2, _MOST_CLASSES))
    constrained = one_of("method", method, ("constrained", "eigen")) == "constrained"
    largest = whole_number("max_firms", usual if max_firms is None else max_firms, 2, limits.FIRMS)
    most = min(usual, largest) if pool_at == "auto" else largest if pool_at is None else pool_at
    return _two_step(
        sample,
        whole_number("pool_at", most, 2, largest),
        largest,
        constrained,
        np.random.default_rng(resolve_seed(seed)),
    ).announced()


def naive(
    data: PriceData,
    *,
    click_fee: float = 0.0,
    valuation: str = "highest",
    starts: int = 4,
    seed: int | None = 0,
) -> ListingEstimate:
    """Maximum likelihood with the number of listings taken for the number of firms.

    Parameters
    ----------
    data : PriceData
    click_fee : float, default 0
        The known fee for a click, in the unit of prices.
    valuation : {"highest", "likelihood"}, default "highest"
        As for `two_step`.
    starts : int, default 4
    seed : int or None, default 0

    Returns
    -------
    ListingEstimate
        An `Estimate` with `primitives`.

    Examples
    --------
    >>> data, truth = bs.clearinghouse.simulate(dates=200, seed=1)
    >>> primitives = bs.clearinghouse.naive(data, click_fee=0.2).primitives
    """
    return _naive(
        Sample.of(data, click_fee, starts, valuation), np.random.default_rng(resolve_seed(seed))
    ).announced()


def mle(
    data: PriceData,
    *,
    click_fee: float = 0.0,
    max_firms: int | None = None,
    valuation: str = "highest",
    starts: int = 2,
    seed: int | None = 0,
) -> DateLikelihood:
    """Maximise the likelihood of each date's listings and prices, with P(N) free.

    This is the posterior's likelihood without noise, stray prices or priors.

    Parameters
    ----------
    data : PriceData
        Dates without a listing are not used.
    click_fee : float, default 0
    max_firms : int, optional
        The largest N. The default is that of `Clearinghouse`.
    valuation : {"highest", "likelihood"}, default "highest"
        The highest price, or the likeliest value from there up.
    starts : int, default 2
    seed : int or None, default 0

    Returns
    -------
    DateLikelihood
        It has `primitives` and `firms_probability`.

    Examples
    --------
    >>> data, truth = bs.clearinghouse.simulate(dates=200, firms=[2, 3], seed=1)
    >>> chances = bs.clearinghouse.mle(data, click_fee=0.2, max_firms=4).firms_probability
    """
    sample = Sample.of(data, click_fee, starts, valuation)
    seen = int(sample.counts.max())
    most = whole_number(
        "max_firms", usual_max_firms(seen) if max_firms is None else max_firms, 2, limits.FIRMS
    )
    if most < seen:
        raise InputError(f"max_firms is {most}, but a date has {seen} listings.")
    return _mle(sample, most, np.random.default_rng(resolve_seed(seed))).announced()
