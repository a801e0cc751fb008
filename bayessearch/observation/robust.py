"""Prices with noise and a few strays."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.observation.base import Distribution, LawGraph, Laws, Observation, Records
from bayessearch.observation.noise import COMPONENTS, NoisyLaw, quantile_levels
from bayessearch.observation.rounding import Rounding
from bayessearch.observation.scales import Scales

REACH_SD = 1.0
NOISE_MEDIAN, NOISE_SD = 0.01, 2.0
# Some hundred prices cannot tell a noise score below -0.4, or strays below 0.4%, from none at all.
# A bend is such a knee, and the slope above it: see `bent_score`.
NOISE_BEND, _STRAY_KNEE = (-0.4, 1 / 8), 0.004
# Chains start with much noise, which blurs minor modes away, and lose it as far as the prices
# allow.
_NOISE_START = 1.2


class RobustPrices(Observation):
    """An equilibrium price plus Student-t noise, or rarely a stray price; rounded to the tick."""

    price_error = "robust"
    variables = {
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

    @property
    def initial(self) -> dict[str, float]:
        return {"noise_score": _NOISE_START, "stray_score": self.stray_bend[0]}

    @property
    def least_noise(self) -> float:
        """A scale of noise that is added to the estimated one, in the unit of prices."""
        return 0.0

    @property
    def _components(self) -> int:
        return COMPONENTS

    def levels(self, firms: int) -> Array:
        return quantile_levels(firms, self._components - len(self.stray_kinds))

    def describe(self) -> str:
        scales = " or ".join(f"{scale:g} ({share:.0%})" for share, scale in self.stray_kinds)
        return (
            f"{self.price_error.capitalize()} prices: equilibrium prices plus Student-t noise, "
            f"{self._rounding_in_words}. The noise scale is lognormal (median {NOISE_MEDIAN:.0%} "
            f"of a market's price spread, log sd {NOISE_SD:g}); the share of stray prices is "
            f"logit-normal (median {self.stray_median:g}, sd {self.stray_sd:g}), and their "
            f"scale in spreads is {scales}."
        )

    def describe_ends(self) -> str:
        return (
            f"lognormal distances from each market's mean price (log sd {REACH_SD:g}), centred on "
            "its outermost prices other than far outliers"
        )

    def support_ends(self, scales: Scales, step: float, dims: str) -> tuple[Any, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.observation.variables import bent_score, data, reach

        pm.Deterministic(
            "noise",
            NOISE_MEDIAN * pt.exp(NOISE_SD * bent_score("noise_score", *NOISE_BEND)),
        )
        stray = bent_score("stray_score", *self.stray_bend)
        pm.Deterministic(
            "stray_share", pt.sigmoid(np.log(self.stray_median) + self.stray_sd * stray)
        )
        centre = data("centre", scales.centre, dims)
        below = reach("low", scales.centre - scales.low, scales.low_spacing, REACH_SD, dims)
        above = reach("high", scales.high - scales.centre, scales.high_spacing, REACH_SD, dims)
        return centre - below, centre + above

    def distribution(self, laws: LawGraph, records: Records) -> Distribution:
        import pymc as pm

        from bayessearch.observation.distributions import NoisyPrice
        from bayessearch.observation.variables import data

        model, (quantiles, levels) = pm.modelcontext(None), laws.cells()
        rounding = (
            data(f"rounding_{name}", part) for name, part in records.rounding._asdict().items()
        )
        spread, floor = data("price_spread", records.spread), data("least_noise", self.least_noise)
        return Distribution(
            NoisyPrice,
            {
                "quantiles": quantiles,
                "levels": levels,
                "market": data("market_of_price", records.law),
                "noise": ((model["noise"] * spread) ** 2 + floor**2) ** 0.5,
                "stray_share": model["stray_share"],
                "stray_centre": data("price_centre", records.centre),
                "stray_scale": spread,
                "stray_kinds": data("stray_kinds", self.stray_kinds),
                "tick": Rounding(*rounding),
            },
        )

    def _noisy(self, laws: Laws, draw: Mapping[str, Any], records: Records) -> NoisyLaw:
        return NoisyLaw.of(
            laws.quantiles(records.levels),
            records.levels,
            np.hypot(draw["noise"] * records.spread, self.least_noise),
            draw["stray_share"],
            records.centre,
            records.spread,
            np.array(self.stray_kinds),
        )

    def density(self, laws: Laws, draw: Mapping[str, Any], records: Records) -> Array:
        return self._noisy(laws, draw, records).density(records.prices, records.law, *records.bins)

    def draw(
        self, laws: Laws, draw: Mapping[str, Any], records: Records, rng: np.random.Generator
    ) -> Array:
        """Not yet rounded: checks read a CDF between the ticks, where rounding has no effect."""
        return self._noisy(laws, draw, records).draw(records.law, rng)
