"""Priors on the distribution of the number of firms N."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.costs.mixture import matern_factor
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.sampling.target import Swaps

# Small weights would make a funnel, so all scores rise until their soft maximum is this high.
_LEAST_TOP, _SOFT = 10.0, 2.0


@dataclass(frozen=True)
class FirmsPrior:
    """Each N has a normal score: a common part, one that is smooth in the root of N, and its own.

    Its weight is the exponential of the score or, if `sparse`, the softplus. That is nearly zero
    below zero and linear above, so a few N can take all the mass at little cost in prior density.
    Where they cannot, the posterior spreads N out and bends the other parameters to make up for it.
    """

    common_sd: float
    smooth_sd: float
    own_sd: float
    sparse: bool

    def _factor(self, firms: Array) -> Array:
        smooth = self.smooth_sd * matern_factor(np.sqrt(firms))
        covariance = self.common_sd**2 + smooth @ smooth + self.own_sd**2 * np.eye(firms.size)
        return np.linalg.cholesky(covariance)

    def swaps(self, firms: Array) -> Swaps:
        """Each exchanges the chances of two neighbouring numbers of firms."""
        factor = self._factor(firms)
        orders = [np.r_[:i, i + 1, i, i + 2 : firms.size] for i in range(firms.size - 1)]
        return Swaps("firms_score", np.array([np.linalg.solve(factor, factor[o]) for o in orders]))

    def chances(self, firms: Array) -> Tensor:
        """Add the prior to the open model, and return P(N)."""
        scores = held(self._factor(firms)) @ pm.Normal("firms_score", dims="firms")
        if self.sparse:
            scores += pt.softplus(_LEAST_TOP - _SOFT * pt.log(pt.exp(scores / _SOFT).sum()))
        weights = (pt.softplus if self.sparse else pt.exp)(scores)
        return pm.Deterministic("firms_probability", weights / weights.sum(), dims="firms")

    def describe(self) -> str:
        parts = f"a smooth part (sd {self.smooth_sd:g}) and an independent one (sd {self.own_sd:g})"
        if not self.sparse:
            return f"Their log probabilities have {parts}."
        return (
            f"Each number's weight is the softplus of a score with a common part (sd "
            f"{self.common_sd:g}), {parts}. All scores rise if the highest is below about "
            f"{_LEAST_TOP:g}."
        )


FIRMS_PRIORS = {"sparse": FirmsPrior(6, 5, 5, True), "smooth": FirmsPrior(0, 1.5, 0.75, False)}
