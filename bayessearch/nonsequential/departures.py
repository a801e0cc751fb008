"""Markets that depart from the common G in the scale of search costs and in how many compare.

    search costs    those of G times a factor, whose log has the sd `scale_spread`
    odds of G       times a factor, whose log is normal with the sd `odds_spread`

Margins are roughly proportional to the spread of prices over the odds that a consumer compares
them. So markets have equal margins if those odds rise in proportion to the spread. The mean of the
second factor moves them that way from what G gives, by the estimated share `margin_pooling`.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.graphs.variables import Tensor, data
from bayessearch.numerics.table import CostGrid

# The lognormal priors on the two sds, as medians and log sds.
_OF_SCALE, _OF_ODDS, _WEIGHT_SD = (0.2, 0.8), (0.3, 0.7), 2.0
# A sum over scales cannot resolve a smaller sd.
LEAST_SPREAD = 0.08
IN_WORDS = (
    f"Markets vary. Their log search costs depart by amounts with a lognormal sd (median "
    f"{_OF_SCALE[0]:g}, log sd {_OF_SCALE[1]:g}), and the logit of their G by normal amounts with "
    f"another (median {_OF_ODDS[0]:g}, log sd {_OF_ODDS[1]:g}). That logit also moves towards "
    f"equal margins in all markets, by a logit-normal share (sd {_WEIGHT_SD:g})."
)


def _lognormal(name: str, median: float, log_sd: float) -> Tensor:
    return median * pt.exp(log_sd * pm.Normal(f"{name}_score"))


def scale_spread() -> Tensor:
    """Add its prior to the open model."""
    own = _lognormal("scale_spread", *_OF_SCALE)
    return pm.Deterministic("scale_spread", pt.sqrt(LEAST_SPREAD**2 + own**2))


def odds(cdf: Tensor, grid: CostGrid, first_cutoff: float, log_size: Tensor) -> Tensor:
    """Add the prior to the open model, and return the factor on the odds of each market's G.

    `log_size` is the log spread of a market's prices, over that of a market with this
    `first_cutoff`.
    """
    places = np.searchsorted(grid.log_costs, np.log(first_cutoff) + np.array([-0.5, 0.5]))
    logits = pm.math.logit(cdf[:, data("elasticity_places", places)].clip(1e-9, 1 - 1e-9))
    elasticity = (logits[:, 1] - logits[:, 0]) / data(
        "elasticity_run", np.ptp(grid.log_costs[places])
    )
    weight = pt.sigmoid(_WEIGHT_SD * pm.Normal("margin_pooling_score"))
    mean = pm.Deterministic("margin_pooling", weight) * (1 - elasticity.mean()) * log_size
    spread = pm.Deterministic("odds_spread", _lognormal("odds_spread", *_OF_ODDS))
    own = pt.exp(mean + spread * pm.Normal("odds_score", dims="market"))
    return pm.Deterministic("market_odds", own, dims="market")
