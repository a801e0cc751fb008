"""Markets whose search costs are the common ones times a factor that their covariates give."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.costs.covariates import Covariates
from bayessearch.costs.process import CostProcess, CostTables
from bayessearch.graphs.variables import data
from bayessearch.numerics.jit import Array

_EFFECT_SD = 1.0


@dataclass(frozen=True, eq=False)
class Scaled(CostProcess):
    """The log factor is linear in the `covariates`. The common G is that at their averages."""

    covariates: Covariates

    def tables(self) -> CostTables:
        cdf = self.common_table()
        pm.modelcontext(None).add_coord("covariate", list(self.covariates.design))
        sds = data("effect_sd", _EFFECT_SD / self.covariates.spread, "covariate")
        scores = pm.Normal("effect_score", dims="covariate")
        effect = pm.Deterministic("effect", sds * scores, dims="covariate")
        log_scale = (data("market_covariates", self.covariates.centred) * effect).sum(axis=1)
        return CostTables(cdf[None, :], scale=pt.exp(log_scale))

    def groups(self, markets: int) -> Array:
        return np.unique(self.covariates.centred, axis=0, return_inverse=True)[1].ravel()

    def describe(self) -> list[str]:
        return [
            *super().describe(),
            f"Covariates: log search costs are linear in {self.covariates.describe()}. The effect "
            f"of a category, or of one sd of a number, is normal with sd {_EFFECT_SD:g}.",
        ]
