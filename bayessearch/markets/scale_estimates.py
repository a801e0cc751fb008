"""Rough estimates of each market's scale, which decide where its lattice lies."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bayessearch.numerics.jit import Array


class ScaleEstimate(NamedTuple):
    """A scale is `low` if the outer prices are stray, and `high` if they are the law's own.

    `own` lies between. `shrunk` also uses the other markets, and `low` and `high` enclose it.
    """

    low: float
    own: float
    shrunk: float
    high: float


def gini_scale(prices: Array) -> float:
    """Half the mean gap between two prices, which estimates the first cutoff."""
    n, k = prices.size, np.arange(1, prices.size)
    return float(np.diff(np.sort(prices)) @ (k * (n - k))) / max(n * (n - 1), 1)


def _inner_scale(prices: Array, one_in: int) -> float:
    """Without the prices that lie farthest from the median: one in so many, and at least one."""
    nearest = prices[np.argsort(abs(prices - np.median(prices)), kind="stable")]
    return gini_scale(nearest[: max(2, prices.size - max(1, prices.size // one_in))])


def _without_gross_errors(markets: list[Array], typical: float) -> list[Array]:
    """They lie very far from the rest of their market, and far beyond what is common in any."""
    gaps = [abs(prices - np.median(prices)) for prices in markets]
    common, kept = np.quantile(np.concatenate(gaps), 0.95, method="lower"), []
    for prices, gap in zip(markets, gaps, strict=True):
        reach = 100 * max(_inner_scale(prices, min(max(prices.size // 3, 3), 10)), typical)
        kept.append(prices[gap <= np.clip(3 * common, reach, 10 * reach)])
    return kept


def _sampling_variance(markets: list[Array]) -> Array:
    """That of each market's log `gini_scale`, from how far random halves of markets disagree."""
    rng, gaps = np.random.default_rng(0), []
    for prices in markets:
        halves = [gini_scale(x) for x in np.array_split(rng.permutation(np.sort(prices)), 2)]
        if min(halves) > 0:
            gaps.append(abs(np.log(halves[0] / halves[1])) * np.sqrt(prices.size) / 2)
    sd = np.median(gaps or [0]) / stats.halfnorm.median()
    return sd**2 / np.array([prices.size for prices in markets])


def estimate_scales(markets: list[Array]) -> list[ScaleEstimate]:
    """From the prices of each market."""
    typical = float(np.median([_inner_scale(own, 3) or gini_scale(own) for own in markets]))
    markets = _without_gross_errors(markets, typical)
    inner = np.array([_inner_scale(own, 10) for own in markets])
    gini = np.array([gini_scale(own) or typical for own in markets])
    whole = np.minimum(gini, 4 * np.maximum(inner, typical))
    inner = inner.clip(0.2 * whole, whole)

    # Where few consumers search, prices crowd together, and a long lower tail sets the scale. A
    # small market can miss that tail, or have far more than its share of it. So each scale is
    # shrunk towards the others, by empirical Bayes.
    within = _sampling_variance(markets)
    between = max(np.log(gini).var() - within.mean(), 0) + 1 / len(markets)
    # The plain mean is unbiased under any law, so it bounds the geometric one.
    pooled = min(np.exp(np.log(gini).mean() + within.mean() / 2), gini.mean())
    weight = within / (within + between)
    shrunk = whole * (pooled / whole) ** weight
    low = np.minimum(inner, shrunk * np.exp(-np.sqrt(weight * between)))
    rows = zip(low, np.sqrt(inner * whole), shrunk, np.maximum(gini, shrunk), strict=True)
    return [ScaleEstimate(*row) for row in rows]
