"""Markets whose search costs are the common ones times a factor."""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt

from bayessearch.costs.covariates import Covariates
from bayessearch.costs.process import CostProcess, CostTables
from bayessearch.graphs.variables import data

_EFFECT_SD = 1.0
_SPREAD_MEDIAN, _SPREAD_SD = 0.2, 0.9


@dataclass(frozen=True, eq=False)
class Scaled(CostProcess):
    """The log factor is linear in the `covariates` and, if markets `vary`, has a normal residual.

    The common G is that of a market with average covariates and no residual.
    """

    covariates: Covariates | None
    vary: bool

    def tables(self) -> CostTables:
        cdf, log_scale = self.common_table(), 0.0
        if self.covariates:
            pm.modelcontext(None).add_coord("covariate", list(self.covariates.design))
            sds = data("effect_sd", _EFFECT_SD / self.covariates.spread, "covariate")
            scores = pm.Normal("effect_score", dims="covariate")
            effect = pm.Deterministic("effect", sds * scores, dims="covariate")
            log_scale += (data("market_covariates", self.covariates.centred) * effect).sum(axis=1)
        if self.vary:
            spread = _SPREAD_MEDIAN * pt.exp(_SPREAD_SD * pm.Normal("scale_spread_score"))
            own = pm.Normal("scale_score", dims="market")
            log_scale += pm.Deterministic("scale_spread", spread) * own
        scale = pm.Deterministic("market_scale", pt.exp(log_scale), dims="market")
        return CostTables(cdf[None, :], scale=scale)

    def describe(self) -> list[str]:
        lines = super().describe()
        if self.covariates:
            lines.append(
                f"Covariates: log search costs are linear in {self.covariates.describe()}. The "
                f"effect of a category, or of one sd of a number, is normal with sd {_EFFECT_SD:g}."
            )
        if self.vary:
            lines.append(
                "Each market's log search costs depart by a normal amount, whose sd is lognormal "
                f"(median {_SPREAD_MEDIAN:g}, log sd {_SPREAD_SD:g})."
            )
        return lines
