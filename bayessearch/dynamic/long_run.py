"""The paper's third counterfactual: who is active in the long run if the population changes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import minimize_scalar

from bayessearch._checks import positive
from bayessearch.dynamic.frequentist.envelope import Bounds
from bayessearch.dynamic.frequentist.parametric import Parametric
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, floats

# Scales are sought within this distance, in logs, of H's mean.
_REACH = 7.0


def next_cdf(costs: Array, active: float, population: float, policy: float) -> Array:
    """G_(t+1) if G_t and H are exponential with these means, and exp(-cost / `policy`) buy."""
    buying = 1 / (1 + active / policy)
    bought = -np.expm1(-costs * (1 / active + 1 / policy))
    return -np.expm1(-costs / active) + buying * (-np.expm1(-costs / population) - bought)


def _calibrated(found: Bounds, population: float) -> float:
    """The policy's scale that best predicts each period's points from the period before."""

    def best(squares: Callable[[float], float]) -> float:
        fit = minimize_scalar(lambda x: squares(population * np.exp(x)), bounds=(-_REACH, _REACH))
        return population * float(np.exp(fit.x))

    def mean_of(costs: Array, cdf: Array) -> float:
        return best(lambda mean: np.sum((cdf + np.expm1(-costs / mean)) ** 2))

    points = found.period_points
    steps = [(mean_of(*points[t]), *points[t + 1]) for t in found.pairs]
    return best(
        lambda policy: sum(
            np.sum((next_cdf(costs, active, population, policy) - cdf) ** 2)
            for active, costs, cdf in steps
        )
    )


def long_run_effects(
    estimate: Parametric, changes: ArrayLike = 0.0, *, policy_scale: float | None = None
) -> pd.DataFrame:
    r"""The active consumers' search costs in the long run, after changes to the population's mean.

    Parameters
    ----------
    estimate : Parametric
        The result of `nls` with `family="exponential"`.
    changes : array_like, default 0
        Amounts added to H's mean, in the unit of prices.
    policy_scale : float, optional
        The chance of buying is exp(-cost / `policy_scale`). By default it is fitted to the law of
        motion, over all adjacent periods.

    Returns
    -------
    pandas.DataFrame
        A row a change: the long-run `mean` and `median`, and the `percent` by which both exceed
        those of the estimated H.

    Notes
    -----
    With H's mean :math:`\theta` and the policy's scale :math:`\lambda`, G tends to the exponential
    with mean :math:`1 / (1/\theta - 1/\lambda)`. If :math:`\lambda \le \theta`, it has no limit.

    Examples
    --------
    >>> data, truth = bs.dynamic.simulate(periods=6, firms=5, seed=1)
    >>> estimate = bs.dynamic.nls(data, family="exponential", firms=5)
    >>> effects = bs.dynamic.long_run_effects(estimate, [-0.5, 0, 0.5])
    """
    if getattr(estimate, "family", None) is not stats.expon:
        raise InputError("long_run_effects needs the result of nls(..., family='exponential').")
    mean, amounts = estimate.parameters["scale"], floats(changes).ravel()
    if not (np.isfinite(amounts) & (mean + amounts > 0)).all():
        raise InputError(f"Each change must leave H's mean of {mean:.4g} positive and finite.")
    if policy_scale is None:
        if estimate.bounds.sizes.nunique() > 1:
            raise InputError("The policy is fitted to a market of one size. Give policy_scale=.")
        policy_scale = _calibrated(estimate.bounds, mean)
    rate = 1 / (mean + amounts) - 1 / positive("policy_scale", policy_scale)
    with np.errstate(divide="ignore"):
        means = 1 / np.maximum(rate, 0)
    endless = "no limit: dear searchers pile up without end"
    return pd.DataFrame(
        {
            "change": amounts,
            "mean": means,
            "median": means * np.log(2),
            "percent": 100 * (means / mean - 1),
            "policy_scale": policy_scale,
            "note": [
                "; ".join(filter(None, [estimate.caveat, endless * (r <= 0)]))
                for r in rate.tolist()
            ],
        }
    )
