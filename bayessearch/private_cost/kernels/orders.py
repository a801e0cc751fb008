"""Summing out the order in which a market's buyers saw its firms."""

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, kernel

# An order that is this much less likely than the best, in logs, is lost in rounding.
_NEGLIGIBLE = 40.0


@kernel
def sum_orders(
    terms: Array, log_weights: Array, entry: Array, market: Array, kind: Array
) -> tuple[Array, Array]:
    """Each market's log likelihood, and its posterior over the orders.

    In order c, firm i adds `terms[entry[i, c]]` to the log likelihood of `market[i]`. Market m has
    the prior `log_weights[kind[m]]`.
    """
    check_rows(entry.ravel(), terms.size)
    check_rows(market, kind.size)
    check_rows(kind, log_weights.shape[0])
    orders = entry.shape[1]
    log_likelihood, posterior = np.empty(kind.size), np.zeros((kind.size, orders))
    for i in range(market.size):
        for c in range(orders):
            posterior[market[i], c] += terms[entry[i, c]]
    for m in range(kind.size):
        top, total = -np.inf, 0.0
        for c in range(orders):
            posterior[m, c] += log_weights[kind[m], c]
            top = max(top, posterior[m, c])
        for c in range(orders):
            below = top - posterior[m, c]
            posterior[m, c] = 0.0 if below > _NEGLIGIBLE else np.exp(-below)
            total += posterior[m, c]
        for c in range(orders):
            posterior[m, c] /= total
        log_likelihood[m] = top + np.log(total)
    return log_likelihood, posterior


@kernel
def sum_orders_pullback(
    terms: Array,
    log_weights: Array,
    entry: Array,
    market: Array,
    kind: Array,
    log_likelihood: Array,
    posterior: Array,
    log_likelihood_bar: Array,
    posterior_bar: Array,
) -> tuple[Array, Array]:
    orders = entry.shape[1]
    terms_bar, weights_bar = np.zeros(terms.size), np.zeros(log_weights.shape)
    sums_bar = np.empty(posterior.shape)
    for m in range(kind.size):
        bar = log_likelihood_bar[m]
        for c in range(orders):
            bar -= posterior[m, c] * posterior_bar[m, c]
        for c in range(orders):
            sums_bar[m, c] = posterior[m, c] * (bar + posterior_bar[m, c])
            weights_bar[kind[m], c] += sums_bar[m, c]
    for i in range(market.size):
        for c in range(orders):
            if sums_bar[market[i], c] != 0:
                terms_bar[entry[i, c]] += sums_bar[market[i], c]
    return terms_bar, weights_bar
