"""A proposal for all of a market's parameters at once, where they are too many for a histogram.

It is a mixture of normals. Half are centred on the chains' draws. The others come from random walks
on each market's tempered posterior, which reach modes that no chain has visited yet.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayessearch.numerics.jit import Array, floats, kernel
from bayessearch.sampling.compiled import CompiledModel

# Of each kind of centre, and how many nearest ones give a centre its sds.
_CENTRES, _NEIGHBOURS = 96, 12
_LEAST_SD = 0.05
# A walk's length, the power of its posterior, and the sds among which each of its steps chooses.
_STEPS, _TEMPER, _STRIDES = 400, 0.4, (0.3, 0.8, 2.0)


@kernel
def _log_mixture(centres: Array, sds: Array, values: Array) -> Array:
    """Over (point, market), less a constant. `values` is over (point, market, axis)."""
    found = np.empty(values.shape[:2])
    for m in range(centres.shape[0]):
        for i in range(values.shape[0]):
            total = 0.0
            for c in range(centres.shape[1]):
                square, volume = 0.0, 1.0
                for axis in range(centres.shape[2]):
                    square += ((values[i, m, axis] - centres[m, c, axis]) / sds[m, c, axis]) ** 2
                    volume *= sds[m, c, axis]
                total += np.exp(-square / 2) / volume
            found[i, m] = np.log(total)
    return found


def tempered_walk(model: CompiledModel, point: Array, rng: np.random.Generator) -> Array:
    """Each market's own parameters over (step, market, axis), with the shared ones held."""
    own, height, trial = point[model.own], model.by_market(point), point.copy()
    path = np.empty((_STEPS, *own.shape))
    for step in range(_STEPS):
        trial[model.own] = rng.normal(own, rng.choice(_STRIDES, (len(own), 1)))
        found = model.by_market(trial)
        with np.errstate(invalid="ignore"):
            moves = -rng.exponential(size=len(own)) < _TEMPER * (found - height)
        own[moves], height = trial[model.own][moves], np.where(moves, found, height)
        path[step] = own
    return path


def _local_sds(centres: Array) -> Array:
    squares = (centres[:, None] - centres) ** 2
    nearest = np.argsort(squares.sum(axis=2), axis=1)[:, 1 : _NEIGHBOURS + 1, None]
    return np.sqrt(np.take_along_axis(squares, nearest, axis=1).mean(axis=1) + _LEAST_SD**2)


@dataclass(frozen=True, eq=False)
class Cloud:
    """For each market, a density of its entries `columns` of a point.

    `centres` and `sds` are over (market, normal, axis).
    """

    columns: Array
    centres: Array
    sds: Array

    @classmethod
    def around(cls, columns: Array, points: Sequence[Array], walks: Sequence[Array]) -> "Cloud":
        def spaced(count: int) -> Array:
            return np.linspace(count - 1, 0, _CENTRES).astype(int)

        walked = np.concatenate(walks)
        drawn = [points[i][columns] for i in spaced(len(points))]
        centres = floats(np.concatenate([drawn, walked[spaced(len(walked))]]).swapaxes(0, 1))
        return cls(columns, centres, floats([_local_sds(own) for own in centres]))

    def propose(self, points: Array, rng: np.random.Generator) -> None:
        """Overwrite each point's entries with a draw."""
        markets, count = self.centres.shape[:2]
        which = np.arange(markets), rng.integers(count, size=(len(points), markets))
        points[:, self.columns] = rng.normal(self.centres[which], self.sds[which])

    def log_density(self, points: Array) -> Array:
        """Over (point, market), less a constant."""
        return _log_mixture(self.centres, self.sds, floats(points[:, self.columns]))
