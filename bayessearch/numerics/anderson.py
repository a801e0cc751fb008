"""Anderson acceleration of a fixed-point iteration.

The Jacobians of our equilibrium maps are close to low rank, so a few steps that each cost one
evaluation reach the precision of Newton's method without forming or factoring a matrix. On a
linear map, such as an adjoint equation, the method is GMRES.
"""

import numpy as np

from bayessearch.numerics.jit import Array, kernel

MEMORY = 16


@kernel
def new_history(size: int) -> Array:
    """Orthonormal residual changes and the matching changes of the image; the last pair is scratch."""
    return np.zeros((2, MEMORY + 1, size))


@kernel
def accelerate(point: Array, image: Array, size: int, history: Array, used: int) -> int:
    """Overwrite `point` with the next iterate, given its `image` under the map.

    `used` counts the stored directions: pass -1 to start afresh, then what the last call returned.
    """
    if used == MEMORY:
        used = 0
    if used >= 0:
        before = 0.0
        for k in range(size):
            history[0, used, k] = image[k] - point[k] - history[0, MEMORY, k]
            history[1, used, k] = image[k] - history[1, MEMORY, k]
            before += history[0, used, k] ** 2
        for i in range(used):
            overlap = 0.0
            for k in range(size):
                overlap += history[0, i, k] * history[0, used, k]
            for k in range(size):
                history[0, used, k] -= overlap * history[0, i, k]
            for k in range(size):
                history[1, used, k] -= overlap * history[1, i, k]
        after = 0.0
        for k in range(size):
            after += history[0, used, k] ** 2
        if after <= 1e-10 * before:
            # Nothing new in this direction: keep the latest secant alone.
            used = 0
            after = before + 1e-300
            for k in range(size):
                history[0, 0, k] = image[k] - point[k] - history[0, MEMORY, k]
                history[1, 0, k] = image[k] - history[1, MEMORY, k]
        scale = 1 / np.sqrt(after)
        for k in range(size):
            history[0, used, k] *= scale
            history[1, used, k] *= scale
    used += 1
    for k in range(size):
        history[0, MEMORY, k] = image[k] - point[k]
        history[1, MEMORY, k] = image[k]
        point[k] = image[k]
    for i in range(used):
        overlap = 0.0
        for k in range(size):
            overlap += history[0, i, k] * history[0, MEMORY, k]
        for k in range(size):
            point[k] -= overlap * history[1, i, k]
    return used
