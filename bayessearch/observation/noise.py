"""The robust observation model as a finite mixture.

The equilibrium law is cut into cells of known probability. Each cell becomes a Student-t
component whose scale combines the noise with the cell's own width, and one broad component
holds stray prices. Smoothing by cell width, not by a floor on the noise, keeps the likelihood
smooth on noise-free data and blurs least where prices are densest.
"""

from typing import Any, NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.quadrature import cell_edges
from bayessearch.observation.cells import SMOOTHING
from bayessearch.observation.kernels import mixture_density

CELLS = 63
STRAY_SCALE = 3.0


def quantile_levels(firms: int, cells: int = CELLS) -> Array:
    """Values of F that bound the cells. With K firms the law changes within 1/K of F = 0."""
    return cell_edges(cells, min(0.1, 4 / firms), 0.03)


def component_weights(levels: Any, stray_share: Any, xp: Any = np) -> Any:
    rows = levels if levels.ndim == 2 else levels[None, :]
    masses = (rows[:, 1:] - rows[:, :-1]) * (1 - stray_share)
    return xp.concatenate([masses, stray_share * rows[:, -1, None]], axis=1)


class NoisyLaw(NamedTuple):
    """One mixture a row, in NumPy or PyTensor arrays."""

    centres: Any
    variances: Any
    weights: Any

    @classmethod
    def of(
        cls,
        quantiles: Any,
        levels: Any,
        noise: Any,
        stray_share: Any,
        stray_centre: Any,
        stray_scale: Any,
        xp: Any = np,
    ) -> "NoisyLaw":
        """From each law's prices at `levels`. The noise and the stray law have one value a row."""
        below, above = quantiles[:, :-1], quantiles[:, 1:]
        variances = (SMOOTHING * (above - below)) ** 2 + noise[:, None] ** 2
        return cls(
            xp.concatenate([(above + below) / 2, stray_centre[:, None]], axis=1),
            xp.concatenate([variances, stray_scale[:, None] ** 2], axis=1),
            component_weights(levels, stray_share, xp),
        )

    def density(self, prices: Array, law: Array, tick: float | Array) -> Array:
        widths = np.broadcast_to(tick, prices.shape)
        arrays = (floats(array) for array in self)
        return mixture_density(floats(prices), floats(widths), integers(law), *arrays)[0]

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
