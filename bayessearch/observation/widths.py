"""A prior that ties together the widths of many markets' price supports.

A market's width decides its cutoffs, and so the shape of its prices. If each width had a vague
prior of its own, the posterior would favour any G under which observed spreads hardly respond to
the width. That bias is slight in one market, and adds up over many small ones.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.graphs.variables import Tensor, data, held
from bayessearch.observation.scales import Scales

NAME, MEAN_SD = "tied_widths", 1.0
# The sd of log widths is lognormal. Its floor spares the sampler a funnel where markets are alike.
SD_MEDIAN, SD_SD, SD_FLOOR = 0.5, 0.75, 0.1
IN_WORDS = (
    f"markets' log widths are normal, with an estimated mean (sd {MEAN_SD:g}) and sd (median "
    f"{SD_MEDIAN:g}, at least {SD_FLOOR:g})"
)


def log_factor(below: Tensor, above: Tensor, typical: Tensor, scores: Tensor, xp: Any) -> Tensor:
    """Each market's factor on the prior of its ends, which lie `below` and `above` its mean price.

    It turns a prior that is even in the logs of these distances into one that is even in location,
    and normal in log width. `scores` are the standard normals behind that normal's mean and sd.
    """
    log, width = xp.log, below + above
    variance = SD_FLOOR**2 + SD_MEDIAN**2 * xp.exp(2 * SD_SD * scores[1])
    gap = log(width) - typical - MEAN_SD * scores[0]
    return log(below * above / width) - typical - (gap**2 / variance + log(variance)) / 2


def tie(low: Tensor, high: Tensor, scales: Scales, dims: str) -> None:
    """Add the prior to the open model."""
    scores = pm.Normal("width_mean_score"), pm.Normal("width_sd_score")
    centre, typical = held(scales.centre), data("typical_log_spread", np.log(scales.spread).mean())
    factor = log_factor(centre - low, high - centre, typical, scores, pt)
    pm.Potential(NAME, factor, dims=dims)
