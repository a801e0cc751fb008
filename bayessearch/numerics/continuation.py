"""Following many one-dimensional equilibria from known ones to their new places."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from bayessearch.numerics.jit import Array, integers

# The log odds of the support's width to its largest possible one, below which prices count as one.
_COLLAPSE = -14.0
_AT_REST = 1e-7


def follow(
    pull: Callable[[Array, Array], Array], odds: Array, active: Array
) -> tuple[Array, Array]:
    """Move the `active` markets' log odds along the pull to the nearest stable equilibrium.

    `pull(odds, which)` is positive where markets `which` would widen their price support.
    One that is in equilibrium stays, even if unstable: rounding error must not move it.
    Returns the new odds, NaN where there are none, and where dispersion collapses.
    """
    near = np.maximum(odds, _COLLAPSE)
    far, direction = near.copy(), np.ones(odds.size)
    collapsed, found = np.zeros(odds.size, dtype=bool), np.full(odds.size, np.nan)
    moving, step = np.flatnonzero(active), 0.05
    if moving.size:
        first = pull(far[moving], moving)
        direction[moving] = np.where(first < 0, -1, 1)
        resting = np.abs(first) < _AT_REST
        found[moving[resting]] = far[moving[resting]]
        moving = moving[~resting]
    while moving.size:
        near[moving] = far[moving]
        far[moving] += direction[moving] * step
        moving = moving[pull(far[moving], moving) * direction[moving] > 0]
        collapsed[moving[far[moving] < _COLLAPSE]] = True
        moving, step = moving[~collapsed[moving]], min(1.5 * step, 0.5)
    which = np.flatnonzero(active & ~collapsed & np.isnan(found))
    if which.size:
        bracket = np.minimum(near, far)[which] - 1e-9, np.maximum(near, far)[which] + 1e-9
        root = find_root(
            lambda x, rows: pull(x, integers(rows)),
            bracket,
            args=(which,),
            tolerances={"xatol": 1e-9, "fatol": 1e-9},
        )
        # A sign change without a root is a jump between two fixed points.
        found[which] = np.where(np.abs(root.f_x) < 1e-5, root.x, np.nan)
    return found, collapsed
