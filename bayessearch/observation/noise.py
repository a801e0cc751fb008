"""The robust observation model as a finite mixture.

The equilibrium law is cut into cells of known probability. Each cell becomes a Student-t
component whose scale combines the noise with the cell's own width, and broad components
hold stray prices. Smoothing by cell width, not by a floor on the noise, keeps the likelihood
smooth on noise-free data and blurs least where prices are densest.
"""

from typing import Any, NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.quadrature import cell_edges
from bayessearch.observation.cells import components
from bayessearch.observation.kernels import mixture_density

# The kernels take components in groups of four.
COMPONENTS = 64


def quantile_levels(firms: int, cells: int = COMPONENTS - 1) -> Array:
    """Values of F that bound the cells. With K firms the law changes within 1/K of F = 0."""
    return cell_edges(cells, min(0.1, 4 / firms), 0.03)


def component_weights(levels: Any, stray_share: Any, kinds: Any, xp: Any = np) -> Any:
    """`kinds` has the share of stray prices that are of each kind."""
    rows = levels if levels.ndim == 2 else levels[None, :]
    masses = (rows[:, 1:] - rows[:, :-1]) * (1 - stray_share)
    return xp.concatenate([masses, stray_share * (rows[:, -1, None] * kinds)], axis=1)


class NoisyLaw(NamedTuple):
    """One mixture a row."""

    centres: Array
    variances: Array
    weights: Array

    @classmethod
    def of(
        cls,
        quantiles: Array,
        levels: Array,
        noise: Array,
        stray_share: float,
        stray_centre: Array,
        stray_scale: Array,
        stray_kinds: Array,
    ) -> "NoisyLaw":
        """From the arguments of `NoisyPrice`. The noise and the stray law have one value a row."""
        weights = component_weights(levels, stray_share, stray_kinds[:, 0])
        parts = quantiles, noise, stray_centre, np.outer(stray_scale, stray_kinds[:, 1]), weights
        centres, variances = components(*map(floats, parts))
        return cls(centres, variances, weights)

    def density(self, prices: Array, law: Array, widths: Array, shares: Array) -> Array:
        """The density of prices whose bins are those of `Rounding.bins`."""
        given = (floats(array) for array in (prices, widths, shares))
        return mixture_density(*given, integers(law), *map(floats, self))[0]

    def draw(self, law: Array, rng: np.random.Generator) -> Array:
        # Each row of weights adds to one, so one running sum serves them all.
        row, (_, parts) = law % len(self.weights), self.weights.shape
        part = np.clip(
            np.searchsorted(self.weights.cumsum(), row + rng.random(law.size)) - row * parts,
            0,
            parts - 1,
        )
        return self.centres[law, part] + np.sqrt(self.variances[law, part]) * rng.standard_t(
            4, law.size
        )
