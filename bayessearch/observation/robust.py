"""Prices with noise and a few strays."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.observation.base import Distribution, Observation, PriceLaws, Records
from bayessearch.observation.coordinates import bent_score, reach
from bayessearch.observation.distributions import NoisyPrice
from bayessearch.observation.scales import Scales

# The cells of a law and the kinds of stray price, together. The kernels take them in fours.
_COMPONENTS = 64
REACH_SD = 1.0
NOISE_MEDIAN, NOISE_SD = 0.01, 2.0
# A few hundred prices cannot tell a noise score below -0.4, or strays below 0.4%, from none at all.
# These are the knees of `bent_score`, and the second number of a bend is its slope.
NOISE_BEND, _STRAY_KNEE = (-0.4, 1 / 8), 0.004
# Chains start with much noise, which blurs minor modes away, and lose it as far as the prices
# allow.
_NOISE_START = 1.2


class RobustPrices(Observation):
    """An equilibrium price plus Student-t noise, or rarely a stray price; rounded to the tick.

    A subclass can change `stray_median`, `stray_sd`, `stray_kinds` or `least_noise`.

    Parameters
    ----------
    tick : float
        The step in which prices move, or zero.

    Examples
    --------
    >>> class ManyStrays(bs.RobustPrices):
    ...     name, stray_median = "many strays", 0.05
    """

    name = "robust"
    reported = {
        "noise": "price noise, as a share of the spread",
        "stray_share": "share of stray prices",
    }
    # Far below one price in any data set, so that clean data do not explain a rare low price away;
    # a single gross error is enough to raise it.
    stray_median: ClassVar[float] = 1e-5
    stray_sd: ClassVar[float] = 3.0
    # Each kind of stray price: its share of them, and its scale in spreads of their market.
    stray_kinds: ClassVar[tuple[tuple[float, float], ...]] = ((1.0, 3.0),)

    @property
    def stray_bend(self) -> tuple[float, float]:
        return float(np.log(_STRAY_KNEE / self.stray_median)) / self.stray_sd, 1 / 5

    def initial(self, scales: Scales) -> dict[str, Array | float]:
        return {"noise_score": _NOISE_START, "stray_score": self.stray_bend[0]}

    @property
    def least_noise(self) -> float:
        """A scale of noise that is added to the estimated one, in the unit of prices."""
        return 0.0

    @property
    def cells(self) -> int:
        """Into how many cells of known probability a price law is cut."""
        return _COMPONENTS - len(self.stray_kinds)

    def describe(self) -> str:
        scales = " or ".join(f"{scale:g} ({share:.0%})" for share, scale in self.stray_kinds)
        return (
            f"{self.name.capitalize()} prices: equilibrium prices plus Student-t noise, "
            f"{self._rounding_in_words}. The noise scale is lognormal (median {NOISE_MEDIAN:.0%} "
            f"of a market's range of prices, log sd {NOISE_SD:g}); the share of stray prices is "
            f"logit-normal (median {self.stray_median:g}, sd {self.stray_sd:g}), and their "
            f"scale in spreads is {scales}."
        )

    def describe_ends(self) -> str:
        return (
            f"lognormal distances from each market's mean price (log sd {REACH_SD:g}), centred on "
            "its outermost prices other than far outliers"
        )

    def add_priors(self) -> None:
        noise = bent_score("noise_score", *NOISE_BEND)
        stray = bent_score("stray_score", *self.stray_bend)
        pm.Deterministic("noise", NOISE_MEDIAN * pt.exp(NOISE_SD * noise))
        pm.Deterministic(
            "stray_share", pt.sigmoid(np.log(self.stray_median) + self.stray_sd * stray)
        )

    def support_ends(self, scales: Scales, step: float, dims: str) -> tuple[Tensor, Tensor]:
        below = reach("low", scales.centre - scales.low, scales.low_spacing, REACH_SD, dims)
        above = reach("high", scales.high - scales.centre, scales.high_spacing, REACH_SD, dims)
        centre = held(scales.centre)
        return centre - below, centre + above

    def distribution(self, laws: PriceLaws, records: Records) -> Distribution:
        model, spread = pm.modelcontext(None), held(records.spread)
        quantiles, levels = laws.cells(self.cells)
        noise = model["noise"] * spread
        return Distribution(
            NoisyPrice,
            {
                "quantiles": quantiles,
                "levels": levels,
                "market": held(records.law),
                "noise": (noise**2 + held(self.least_noise) ** 2) ** 0.5,
                "stray_share": model["stray_share"],
                "stray_centre": held(records.centre),
                "stray_scale": spread,
                "stray_kinds": held(self.stray_kinds),
                "tick": records.tick,
            },
        )
