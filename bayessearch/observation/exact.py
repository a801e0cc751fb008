"""Prices that are the equilibrium's, apart from rounding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.numerics.quadrature import cell_edges
from bayessearch.observation.base import Distribution, LawGraph, Laws, Observation, Records
from bayessearch.observation.scales import Scales

_FINE_LEVELS = cell_edges(255, 0.02, 0.002)


class ExactPrices(Observation):
    """Equilibrium prices, rounded to the tick. The outermost prices bound the support."""

    price_error = "exact"
    advice = ("Stray prices make the exact model hard to sample. Try price_error='heaped'.",)

    def describe(self) -> str:
        return f"Exact prices: equilibrium prices, {self._rounding_in_words}."

    def describe_ends(self) -> str:
        return "half Student-t gaps beyond each market's outermost prices, scaled by their spread"

    def support_ends(self, scales: Scales, step: float, dims: str) -> tuple[Any, Any]:
        from bayessearch.observation.variables import data, gap

        # The support has to reach into the outermost bins, not to cover them.
        inset = np.minimum(step / 2, (scales.highest - scales.lowest) / 2)
        below = gap("low", scales.spread, scales.low_spacing, dims)
        above = gap("high", scales.spread, scales.high_spacing, dims)
        return (
            data("low_wall", scales.lowest + inset, dims) - below,
            data("high_wall", scales.highest - inset, dims) + above,
        )

    def _widths(self, records: Records) -> Array:
        return np.maximum(records.rounding.least, self.tick)

    def distribution(self, laws: LawGraph, records: Records) -> Distribution:
        from bayessearch.observation.variables import data

        family, arguments = laws.exact(data("market_of_price", records.law))
        widths = self._widths(records)
        return Distribution(
            family, {**arguments, "tick": data("tick", widths) if widths.any() else 0.0}
        )

    def density(self, laws: Laws, draw: Mapping[str, Any], records: Records) -> Array:
        prices, law, width = records.prices, records.law, self._widths(records)
        if not width.any():
            return np.exp(laws.cdf_and_log_pdf(prices, law)[1])
        above, below = (laws.cdf_and_log_pdf(prices + side * width / 2, law)[0] for side in (1, -1))
        return (above - below) / width

    def draw(
        self, laws: Laws, draw: Mapping[str, Any], records: Records, rng: np.random.Generator
    ) -> Array:
        """Not yet rounded: checks read a CDF between the ticks, where rounding has no effect."""
        table, law = laws.quantiles(_FINE_LEVELS), records.law
        position = np.interp(rng.random(law.size), _FINE_LEVELS, np.arange(_FINE_LEVELS.size))
        cell = position.astype(int)
        return table[law, cell] + (position - cell) * (table[law, cell + 1] - table[law, cell])
