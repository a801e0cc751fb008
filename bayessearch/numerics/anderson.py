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
    """Past changes of the residual and of the image, and the Cholesky factor of the former's
    Gram matrix. Row `MEMORY` holds the latest residual, the latest image and the weights."""
    return np.zeros((3, MEMORY + 1, max(size, MEMORY)))


@kernel
def accelerate(point: Array, image: Array, size: int, history: Array, used: int) -> int:
    """Overwrite `point` with the next iterate, given its `image` under the map.

    `used` counts the stored changes: pass -1 to start afresh, then what the last call returned.
    """
    new = used % MEMORY if used > 0 else 0
    for k in range(size):
        residual = image[k] - point[k]
        history[0, new, k] = residual - history[0, MEMORY, k]
        history[0, MEMORY, k] = residual
    for k in range(size):
        history[1, new, k] = image[k] - history[1, MEMORY, k]
        history[1, MEMORY, k] = point[k] = image[k]
    if used < 0:
        return 0
    for i in range(new + 1):
        overlap = target = 0.0
        for k in range(size):
            overlap += history[0, i, k] * history[0, new, k]
            target += history[0, i, k] * history[0, MEMORY, k]
        length, aim = overlap, target
        for j in range(i):
            overlap -= history[2, i, j] * history[2, new, j]
            target -= history[2, i, j] * history[2, MEMORY, j]
        if i == new:
            if overlap <= 1e-11 * length:
                # Nothing new in this change: forget the others and take a secant step along it.
                for k in range(size):
                    point[k] -= aim / (length + 1e-300) * history[1, new, k]
                return 0
            history[2, i, i] = 1 / np.sqrt(overlap)  # the diagonal is kept inverted
        else:
            history[2, new, i] = overlap * history[2, i, i]
        history[2, MEMORY, i] = target * history[2, i, i]
    for i in range(new, -1, -1):
        weight = history[2, MEMORY, i] * history[2, i, i]
        for j in range(i):
            history[2, MEMORY, j] -= weight * history[2, i, j]
        for k in range(size):
            point[k] -= weight * history[1, i, k]
    return new + 1
