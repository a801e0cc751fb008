"""Nodes on [0, 1] that crowd towards both ends, where equilibrium prices change fastest."""

from functools import cache

import numpy as np
from scipy.special import expit, roots_legendre

from bayessearch.numerics.jit import Array


def _stretch(u: Array, near_zero: float, near_one: float) -> tuple[Array, Array]:
    """Map [0, 1] to itself, evenly in log((s + near_zero) / (1 - s + near_one)); and ds/du."""
    first = np.log(near_zero / (1 + near_one))
    span = np.log((1 + near_zero) / near_one) - first
    share = expit(first + span * u)
    length = 1 + near_zero + near_one
    return length * share - near_zero, length * span * share * (1 - share)


@cache
def gauss_nodes(count: int, near_zero: float, near_one: float) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights that resolve features of the given sizes at each end."""
    roots, weights = roots_legendre(count)
    nodes, slope = _stretch((roots + 1) / 2, near_zero, near_one)
    return nodes, weights * slope / 2


def cell_edges(cells: int, near_zero: float, near_one: float) -> Array:
    """`cells + 1` increasing points from exactly 0 to exactly 1."""
    edges, _ = _stretch(np.linspace(0, 1, cells + 1), near_zero, near_one)
    edges[0], edges[-1] = 0.0, 1.0
    return edges
