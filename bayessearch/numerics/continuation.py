"""Following many one-dimensional equilibria from known ones to their new places.

An equilibrium is a zero of a pull, which is positive where a market's dispersion would grow. As
the old pull turns into the new one, the equilibrium moves along

    (1 - t) old(x) + t new(x) = 0,    so that    t(x) = old(x) / (old(x) - new(x)).

Where t falls before it reaches one, that equilibrium vanishes, and the market jumps to a stable
one. Otherwise the market keeps its equilibrium, stable or not, so a tiny change has a tiny effect.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from bayessearch.numerics.jit import Array, integers

# Of the positions of the markets with the given numbers.
Pull = Callable[[Array, Array], Array]

# A position is the log of dispersion relative to the margin. Below this, prices count as one.
_COLLAPSE = -14.0
_AT_REST, _NUDGE, _SLIGHT_FALL = 1e-9, 1e-4, 1e-3
# A market this near to an equilibrium stays, so that a tiny change makes none jump at a fold.
_NEARLY_AT_REST = 1e-3


class Path(NamedTuple):
    """Where each market ends, which is NaN if no equilibrium was found, and how it got there."""

    position: Array
    collapsed: Array
    jumped: Array
    unstable: Array


def follow(old: Pull | None, new: Pull, start: Array, active: Array) -> Path:
    """Move the `active` markets from `start`. Without an `old` pull, to the nearest stable zero."""
    near, far, found = np.tile(start, (3, 1))
    least = np.minimum(_COLLAPSE, start - 1)
    collapsed, jumped = np.zeros((2, start.size), dtype=bool)
    first, slope, reached = np.zeros((3, start.size))
    if (which := np.flatnonzero(active)).size:
        first[which] = new(far[which], which)
        slope[which] = old(far[which] + _NUDGE, which) / _NUDGE if old else 0
    found[np.isnan(first)] = np.nan
    sign, unstable = np.sign(first), slope > 0
    direction = np.where(unstable, -sign, sign)
    step = np.clip(1.5 * np.abs(first) / np.fmax(np.abs(slope), 1e-12), 1e-6, 0.1)
    moving = which = np.flatnonzero(np.abs(first) > _AT_REST)
    while moving.size:
        near[moving] = far[moving]
        far[moving] += direction[moving] * step[moving]
        step = np.minimum(1.5 * step, 0.5)
        pull = new(far[moving], moving) * sign[moving]
        moving, pull = moving[pull > 0], pull[pull > 0]
        if old and (stays := ~jumped[moving]).any():
            watched = moving[stays]
            resisted = -old(far[watched], watched) * sign[watched]
            t = resisted / (np.abs(resisted) + pull[stays])
            ends = unstable[watched] & (far[watched] < least[watched])
            jumped[watched] = (t < reached[watched] - _SLIGHT_FALL) | ends
            reached[watched] = np.fmax(reached[watched], t)
            direction[jumped] = sign[jumped]
        collapsed[moving] = (far[moving] < least[moving]) & (direction[moving] < 0)
        moving = moving[~collapsed[moving]]
    found[collapsed] = least[collapsed]
    if (which := which[~collapsed[which]]).size:
        root = find_root(
            lambda x, rows: new(x, integers(rows)),
            (np.minimum(near, far)[which], np.maximum(near, far)[which]),
            args=(which,),
            tolerances={"xatol": 1e-9, "fatol": 1e-9},
        )
        # A sign change without a root lies between two of the consumers' fixed points.
        found[which] = np.where(np.abs(root.f_x) < 1e-5, root.x, np.nan)
    stays = jumped & (np.abs(first) < _NEARLY_AT_REST)
    return Path(np.where(stays, start, found), collapsed & ~stays, jumped & ~stays, unstable)
