"""Recorded prices at one parameter value, in NumPy: for predictive checks and LOO."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.numerics.quadrature import cell_edges
from bayessearch.observation.noise import STRAY_SCALE, NoisyLaw
from bayessearch.observation.settings import Observation

_FINE_LEVELS = cell_edges(255, 0.02, 0.002)


class Laws(Protocol):
    """Equilibrium price laws, one a row."""

    def quantiles(self, levels: Array) -> Array: ...

    def cdf_and_log_pdf(self, prices: Array, law: Array, /) -> tuple[Array, Array]: ...


@dataclass(frozen=True, eq=False)
class RecordedPrices:
    """An observation model with the cells it uses, and each law's price `centre` and `spread`."""

    observation: Observation
    levels: Array
    centre: Array
    spread: Array

    def _noisy(self, laws: Laws, draw: Mapping[str, Any]) -> NoisyLaw:
        return NoisyLaw.of(
            laws.quantiles(self.levels),
            self.levels,
            draw["noise"] * self.spread,
            draw["stray_share"],
            self.centre,
            STRAY_SCALE * self.spread,
        )

    def draw(
        self, laws: Laws, draw: Mapping[str, Any], law: Array, rng: np.random.Generator
    ) -> Array:
        """One price, not yet rounded, for each entry of `law`."""
        if self.observation.robust:
            return self._noisy(laws, draw).draw(law, rng)
        table = laws.quantiles(_FINE_LEVELS)
        position = np.interp(rng.random(law.size), _FINE_LEVELS, np.arange(_FINE_LEVELS.size))
        cell = position.astype(int)
        return table[law, cell] + (position - cell) * (table[law, cell + 1] - table[law, cell])

    def density(
        self, laws: Laws, draw: Mapping[str, Any], prices: Array, law: Array, width: Any = None
    ) -> Array:
        """The density averaged over each price's bin, which is one tick wide by default."""
        width = self.observation.tick if width is None else width
        if self.observation.robust:
            return self._noisy(laws, draw).density(prices, law, width)
        if not np.any(width):
            return np.exp(laws.cdf_and_log_pdf(prices, law)[1])
        above, below = (laws.cdf_and_log_pdf(prices + side * width / 2, law)[0] for side in (1, -1))
        return (above - below) / width

    def noisy_arguments(self) -> dict[str, Any]:
        """Add the noise's priors to the open model; return the arguments of `NoisyPrice`."""
        from bayessearch.observation.variables import data, noise_variables

        noise, stray_share = noise_variables()
        spread = data("price_spread", self.spread)
        return {
            "levels": data("quantile_levels", self.levels),
            "noise": noise * spread,
            "stray_share": stray_share,
            "stray_centre": data("price_centre", self.centre),
            "stray_scale": STRAY_SCALE * spread,
        }

    def tick_argument(self) -> Any:
        from bayessearch.observation.variables import data

        return data("tick", self.observation.tick) if self.observation.tick else 0.0
