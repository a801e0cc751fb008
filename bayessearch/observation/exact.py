"""Prices that are the equilibrium's, apart from rounding."""

import numpy as np
import pymc as pm

from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.observation.base import Distribution, Observation, PriceLaws, Records
from bayessearch.observation.scales import Scales


class ExactPrices(Observation):
    """Equilibrium prices, rounded to the tick. The outermost prices bound the support."""

    name, blurs = "exact", False
    advice = ("Stray prices make the exact model hard to sample. Try price_error='heaped'.",)

    def describe(self) -> str:
        return f"Exact prices: equilibrium prices, {self._rounding_in_words}."

    def describe_ends(self) -> str:
        return "half Student-t gaps beyond each market's outermost prices, scaled by their spread"

    def initial(self, scales: Scales) -> dict[str, Array | float]:
        spacings = {"low_gap": scales.low_spacing, "high_gap": scales.high_spacing}
        return {name: np.minimum(each / scales.spread, 0.1) for name, each in spacings.items()}

    def support_ends(self, scales: Scales, step: float, dims: str) -> tuple[Tensor, Tensor]:
        # The support has to reach into the outermost bins, not to cover them.
        inset = np.minimum(step / 2, (scales.highest - scales.lowest) / 2)
        below, above = (
            held(scales.spread) * pm.HalfStudentT(name, nu=3, sigma=1, dims=dims)
            for name in ("low_gap", "high_gap")
        )
        return held(scales.lowest + inset) - below, held(scales.highest - inset) + above

    def distribution(self, laws: PriceLaws, records: Records) -> Distribution:
        if laws.exact is None:
            raise InputError("This model has no exact price law. Use price_error='heaped'.")
        family, arguments = laws.exact(held(records.law))
        rounded = self.tick or records.rounding.least.any()
        return Distribution(family, {**arguments, "tick": records.tick if rounded else 0.0})
