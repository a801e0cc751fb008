"""A test of the equilibrium's shape that needs a known marginal cost r, but no prior and no G.

With s the share of dearer prices, equal profit makes 1 / (p - r) a polynomial in s. Its coefficient
of s^(k-1) is k q_k / (q_1 (v - r)), which cannot be negative.
"""

import numpy as np
from scipy.optimize import nnls

from bayessearch.numerics.jit import Array

FEWEST_PRICES, _REPLICATES = 8, 199
# High powers differ so little that this many will do. So will this many of a market's prices.
_MOST_POWERS, _MOST_PRICES = 20, 200


def _fitted(margins: Array, powers: Array) -> tuple[Array, float]:
    """The coefficients for sorted margins, and the residual as a share of the logs' spread."""
    kept = np.unique(np.linspace(0, margins.size - 1, _MOST_PRICES).round().astype(int))
    dearer = 1 - (kept + 0.5) / margins.size
    weights, norm = nnls(dearer[:, None] ** powers * margins[kept, None], np.ones(kept.size))
    return weights, norm / np.sqrt(kept.size) / (np.log(margins[kept]).std() + 1e-12)


def shape_test(prices: Array, cost: float, firms: int, tick: float, seed: int) -> dict[str, float]:
    """Non-negative least squares, and a p-value from prices that are drawn from its own fit."""
    prices = np.sort(prices)
    powers = np.unique(np.geomspace(1, firms, _MOST_POWERS).round()) - 1
    weights, residual = _fitted(prices - cost, powers)
    dearer = np.sort(np.random.default_rng(seed).random((_REPLICATES, prices.size)))[:, ::-1]
    drawn = cost + 1 / sum(w * dearer**k for w, k in zip(weights, powers, strict=True) if w)
    if tick:
        drawn = prices[0] + tick * np.round((drawn - prices[0]) / tick)
    least = 1e-3 * (prices[0] - cost)
    larger = sum(_fitted(np.maximum(each - cost, least), powers)[1] >= residual for each in drawn)
    shares = weights / (powers + 1)
    row = {"share who see one price": shares[0] / shares.sum()}
    return row | {"residual": residual, "p_value": (1 + larger) / (1 + _REPLICATES)}
