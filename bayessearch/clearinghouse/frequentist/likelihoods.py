"""Log likelihoods of binned prices, given each bin's chance under each number of firms."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import softmax

from bayessearch.clearinghouse.listings import Bins
from bayessearch.clearinghouse.primitives import Primitives, log_binomials
from bayessearch.numerics.jit import Array
from bayessearch.numerics.simplex import simplex_fit

_BINS, _LEAST_CHANCE = 200, 1e-12


class ByPrice:
    """The paper's: price i has the density sum over N of `weights[kind[i], N - 2]` f(p | N).

    Fine bins replace the density, which jumps as the lowest price of some N passes an observation.
    Each kind of date needs its `widest` N to reach down to its `lowest` price.
    """

    def __init__(self, prices: Array, kind: Array, weights: Array, tick: float) -> None:
        self.prices, self.bins = prices, Bins.of(prices, _BINS, tick)
        self.firms = np.arange(2, weights.shape[1] + 2)
        counts = np.zeros((len(weights), self.bins.centres.size))
        np.add.at(counts, (kind, self.bins.cell), 1)
        seen = counts.any(axis=1)
        self._counts, self._weights = counts[seen], weights[seen]
        self.lowest = np.array([prices[kind == k].min() for k in np.flatnonzero(seen)])
        self.widest = np.array([self.firms[row > 0].max() for row in self._weights])

    def __call__(self, primitives: Primitives, chances: Array) -> float:
        mixed = np.maximum(self._weights @ chances, _LEAST_CHANCE)
        return float(np.sum(self._counts * np.log(mixed)))


def mixture_weights(likelihoods: Array) -> Array:
    """The columns' weights that maximise the rows' summed log, by Newton steps (Wang 2007)."""
    weights = np.full(likelihoods.shape[1], 1 / likelihoods.shape[1])
    for _ in range(100):
        mixed = likelihoods @ weights
        ratios = likelihoods / mixed[:, None]
        # This bounds what is left to gain.
        if ratios.sum(axis=0).max() - len(ratios) < 1e-4:
            break
        step = simplex_fit(ratios, np.full(len(ratios), 2.0)) - weights
        sizes = 0.999 * 0.5 ** np.arange(6)
        gains = np.log1p(np.outer(sizes, ratios @ step)).sum(axis=1)
        if gains.max() < 1e-6:
            break
        weights = weights + sizes[gains.argmax()] * step
    return weights


@dataclass(frozen=True, eq=False)
class ByDate:
    """A date's listings and prices, given that it has any, share one N. P(N) is profiled out."""

    prices: Array
    listings: Array
    firms: Array
    bins: Bins
    in_bins: sparse.csr_array

    @classmethod
    def of(cls, prices: Array, listings: Array, most: int, tick: float) -> "ByDate":
        bins, date = Bins.of(prices, _BINS, tick), np.repeat(np.arange(listings.size), listings)
        in_bins = sparse.csr_array((np.ones(date.size), (date, bins.cell)))
        return cls(prices, listings, np.arange(2, most + 1), bins, in_bins)

    @property
    def lowest(self) -> Array:
        return self.prices.min(keepdims=True)

    @property
    def widest(self) -> Array:
        return self.firms[-1:]

    def profile(self, primitives: Primitives, chances: Array) -> tuple[float, Array]:
        """The log likelihood, and the P(N) of all dates that gives it."""
        counts = np.arange(self.listings.max() + 1)[:, None]
        log_pmf = primitives.listings_log_pmf(self.firms, counts, log_binomials(self.firms, counts))
        log_seen = np.log(-np.expm1(log_pmf[0]))
        logs = (log_pmf - log_seen)[self.listings]
        logs += self.in_bins @ np.log(np.maximum(chances, _LEAST_CHANCE)).T
        peak = logs.max(axis=1)
        likelihoods = np.exp(logs - peak[:, None])
        weights = mixture_weights(likelihoods)
        total = peak.sum() + np.log(likelihoods @ weights).sum()
        return float(total), softmax(np.log(weights) - log_seen)

    def __call__(self, primitives: Primitives, chances: Array) -> float:
        return self.profile(primitives, chances)[0]
