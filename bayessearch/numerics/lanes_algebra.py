"""Matrix products and Anderson acceleration for four problems at once, one in each lane.

A vector has the shape (size, LANES). No lane's result depends on the others.
"""

import numpy as np

from bayessearch.numerics.jit import Array, inlined, kernel
from bayessearch.numerics.lanes import LANES, Lanes, choose, load, repeat, sqrt, store

_BLOCK = 8
MEMORY = 16


@kernel
def new_vector(size: int) -> Array:
    """Zeros, with room for the whole blocks that `multiply` writes."""
    return np.zeros((size + _BLOCK, LANES))


@inlined
def multiply(matrix: Array, rows: int, columns: int, vector: Array, out: Array) -> None:
    """The matrix's top left corner times `vector`. Eight running sums keep the processor busy."""
    for b in range(-(-rows // _BLOCK)):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = repeat(0.0)
        # The last block repeats the last row where it has too few.
        i, last = np.uint64(_BLOCK * b), np.uint64(rows - 1)
        for j in range(np.uint64(columns)):
            x = load(vector, j)
            s0 += matrix[i, j] * x
            s1 += matrix[min(i + np.uint64(1), last), j] * x
            s2 += matrix[min(i + np.uint64(2), last), j] * x
            s3 += matrix[min(i + np.uint64(3), last), j] * x
            s4 += matrix[min(i + np.uint64(4), last), j] * x
            s5 += matrix[min(i + np.uint64(5), last), j] * x
            s6 += matrix[min(i + np.uint64(6), last), j] * x
            s7 += matrix[min(i + np.uint64(7), last), j] * x
        store(out, _BLOCK * b, s0)
        store(out, _BLOCK * b + 1, s1)
        store(out, _BLOCK * b + 2, s2)
        store(out, _BLOCK * b + 3, s3)
        store(out, _BLOCK * b + 4, s4)
        store(out, _BLOCK * b + 5, s5)
        store(out, _BLOCK * b + 6, s6)
        store(out, _BLOCK * b + 7, s7)


@kernel
def new_history(size: int) -> Array:
    """Past changes of the residual and of the image, and the Cholesky factor of a Gram matrix.

    Row `MEMORY` of the three holds the latest residual, the latest image and the weights.
    """
    return np.zeros((3, MEMORY + 1, max(size, MEMORY), LANES))


@inlined
def accelerate(
    point: Array, image: Array, size: int, history: Array, step: int, trusted: Lanes, gain: Lanes
) -> None:
    """Overwrite `point`, the `step`th iterate of a map, with the next one, given its `image`.

    Our maps' Jacobians are close to low rank, so a few such steps reach the precision of Newton's
    method without a matrix. On a linear map, such as an adjoint equation, the method is GMRES.
    Where `trusted` is zero, a lane forgets its history and moves `gain` of the way to its image.
    """
    width = history.shape[2]
    new = (step - 1) % MEMORY if step else 0
    images, factor, last = (MEMORY + 1) * width, 2 * (MEMORY + 1) * width, MEMORY * width
    weights = factor + last
    for k in range(size):
        here, there = load(point, k), load(image, k)
        residual = there - here
        # A NaN left by an earlier problem must not reach a product with a weight of zero.
        known = repeat(0.0) < trusted * step
        change = choose(known, residual - load(history, last + k), 0.0)
        store(history, new * width + k, change)
        store(history, last + k, residual)
        change = choose(known, there - load(history, images + last + k), 0.0)
        store(history, images + new * width + k, change)
        store(history, images + last + k, there)
        store(point, k, here + gain * residual)
    if not step:
        return
    for i in range(new + 1):
        overlap = target = repeat(0.0)
        for k in range(size):
            change = load(history, i * width + k)
            overlap += change * load(history, new * width + k)
            target += change * load(history, last + k)
        length, row = overlap, factor + i * width
        for j in range(i):
            overlap -= load(history, row + j) * load(history, factor + new * width + j)
            target -= load(history, row + j) * load(history, weights + j)
        # The diagonal is kept inverted; zero drops a change that is stale or holds nothing new.
        if i == new:
            inverse = choose(1e-11 * length < overlap, 1 / sqrt(overlap), 0.0)
        else:
            inverse = load(history, row + i) * trusted
            store(history, factor + new * width + i, overlap * inverse)
        store(history, row + i, inverse)
        store(history, weights + i, target * inverse)
    for i in range(new, -1, -1):
        row = factor + i * width
        weight = load(history, weights + i) * load(history, row + i)
        for j in range(i):
            store(
                history, weights + j, load(history, weights + j) - weight * load(history, row + j)
            )
        for k in range(size):
            store(point, k, load(point, k) - weight * load(history, images + i * width + k))
