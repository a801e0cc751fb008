"""Wald tests of the two-step estimator's assumptions, with covariances from its bootstrap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array


def _wald(values: Array) -> tuple[float, int, float]:
    """That the first row is zero but for noise like that of the others. Hotelling's T squared."""
    size, replications = values.shape[1], len(values) - 1
    covariance = np.atleast_2d(np.cov(values[1:].T))
    statistic = float(values[0] @ np.linalg.pinv(covariance) @ values[0])
    ratio = statistic * (replications - size) / (size * (replications - 1))
    return statistic, size, float(stats.f.sf(ratio, size, replications - size))


def _weakest_direction(matrices: Sequence[Array]) -> Array:
    """Each matrix along the first one's least singular vectors, along which it would lack rank."""
    left, _, right = np.linalg.svd(matrices[0])
    return np.array([[left[:, -1] @ matrix @ right[-1]] for matrix in matrices])


def _listings_gap(estimate: Any) -> Array:
    """The free entries of the first step's P(A | N, A >= 2), less the model's."""
    classes, every = estimate.firms, estimate.firms_probability["firms"].to_numpy()
    chances = stats.binom.pmf(every[:, None], every, estimate.primitives.listing_probability(every))
    members = np.minimum(every, classes[-1]) == classes[:, None]
    model = members @ chances @ members.T
    return (estimate.first_step.matrix - model / model.sum(axis=0))[np.triu_indices(len(model), 1)]


def specification_tests(estimate: Any, replicates: Sequence[Any]) -> pd.DataFrame:
    size, every = estimate.firms.size, [estimate, *replicates]
    if size < 2:
        raise InputError("All listings are pooled in one class, so there is nothing to test.")
    if len(replicates) <= (free := size * (size - 1) // 2) + 1:
        raise InputError(
            f"P(A | N) has {free} free entries, so the tests need at least {free + 2} "
            f"replications; got {len(replicates)}."
        )
    # Chances of bins have the rank of densities at well-chosen prices, and need no bandwidth.
    edges = np.quantile(estimate.sample.prices, np.arange(1, size) / size)
    bins = [np.diff(e.first_step.price_cdfs(edges), axis=0, prepend=0, append=1) for e in every]
    values = {
        "Condition 1 fails: listings against the instrument lack full rank": _weakest_direction(
            [each.first_step.joint for each in every]
        ),
        "Condition 2 fails: the price laws of N lack full rank": _weakest_direction(bins),
        "P(A | N) is the model's": np.array([_listings_gap(each) for each in every]),
    }
    return pd.DataFrame(
        [(null, *_wald(each)) for null, each in values.items()],
        columns=["null", "statistic", "degrees_of_freedom", "p_value"],
    ).assign(note=estimate.caveat)
