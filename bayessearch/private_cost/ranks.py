"""Expected market shares by price rank."""

import numpy as np
from scipy.special import comb

from bayessearch.numerics.jit import Array


def rank_matrix(firms: int) -> Array:
    """Over (rank, prices seen): the chance that the firm of that price rank wins a consumer."""
    k = np.arange(1, firms + 1)
    return comb(firms - k[:, None], k - 1) / comb(firms, k)


def tied_rank_rows(prices: Array, firms: int) -> Array:
    """The rows of `rank_matrix` for sorted prices (markets, firms). Ties share their ranks."""
    tied = prices[:, :, None] == prices[:, None, :]
    return tied @ rank_matrix(firms) / tied.sum(axis=-1, keepdims=True)


def regression_rows(dearer: Array, firms: int) -> Array:
    """The paper's regressors k s^(k-1) / K, where a share s of prices is higher."""
    k = np.arange(1, firms + 1)
    return k * dearer[:, None] ** (k - 1) / firms


def share_dearer(prices: Array) -> Array:
    """One less the empirical CDF, counting ties (and the price itself) as half."""
    ordered = np.sort(prices)
    return 1 - (
        np.searchsorted(ordered, prices, "left") + np.searchsorted(ordered, prices, "right")
    ) / (2 * prices.size)
