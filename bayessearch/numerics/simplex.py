"""Least squares over probabilities."""

import numpy as np
from scipy.optimize import nnls

from bayessearch.numerics.jit import Array


def simplex_fit(matrix: Array, target: Array) -> Array:
    """Least squares over weights that are not negative and add to one."""
    heavy = 1e4 * max(np.abs(matrix).max(), 1e-12)
    weights = nnls(
        np.vstack([matrix, np.full(matrix.shape[1], heavy)]),
        np.append(target, heavy),
        maxiter=100 * matrix.shape[1],
    )[0]
    return weights / weights.sum()
