"""The prior on the distribution of the number of firms N.

Each N has a normal score: a common part, one that is smooth in the root of N, and its own. Its
weight is the softplus of the score. That is nearly zero below zero and linear above, so a few N can
take all the mass at little cost in prior density. Under a prior that forbids this, the posterior
spreads N out and bends the other parameters to make up for it.

The scores also fall with the square of N over an estimated end, and are far below zero soon after
it. Otherwise the more room `max_firms` left, the likelier large N would be beforehand. A sharper
end would make a funnel.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.costs.mixture import matern_factor
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array, floats

_COMMON_SD, _SMOOTH_SD, _OWN_SD = 6.0, 5.0, 5.0
# Small weights would make a funnel, so all scores rise until their soft maximum is this high.
_LEAST_TOP, _SOFT = 10.0, 2.0
# The end is lognormal around this multiple of the most listings. Scores are `_FALL` lower there.
_END, _END_SD, _FALL = 1.5, 0.7, 10.0
IN_WORDS = (
    f"Each number's weight is the softplus of a score with a common part (sd {_COMMON_SD:g}), a "
    f"smooth part (sd {_SMOOTH_SD:g}) and an independent one (sd {_OWN_SD:g}), less "
    f"{_FALL:g} times the square of the number over an estimated end. That end is lognormal "
    f"(median {_END:g} times the most listings, log sd {_END_SD:g}). All scores rise if "
    f"the highest is below about {_LEAST_TOP:g}."
)


def _factor(firms: Array) -> Array:
    smooth = _SMOOTH_SD * matern_factor(np.sqrt(firms))
    return np.linalg.cholesky(_COMMON_SD**2 + smooth @ smooth + _OWN_SD**2 * np.eye(firms.size))


def favouring_each(firms: Array) -> Array:
    """A row for each N: values of `firms_score` at which it has nearly all the mass."""
    return np.linalg.solve(_factor(firms), _LEAST_TOP * (3 * np.eye(firms.size) - 1)).T


def chances(firms: Array, most_listings: int) -> Tensor:
    """Add the prior to the open model, and return P(N)."""
    scores = held(_factor(firms)) @ pm.Normal("firms_score", dims="firms")
    end = held(_END * most_listings) * pt.exp(_END_SD * pm.Normal("end_score"))
    scores -= _FALL * (held(floats(firms)) / end) ** 2
    scores += pt.softplus(_LEAST_TOP - _SOFT * pt.log(pt.exp(scores / _SOFT).sum()))
    # The floor keeps the logarithm of a chance finite.
    weights = pt.softplus(scores) + 1e-30
    return pm.Deterministic("firms_probability", weights / weights.sum(), dims="firms")
