"""Summing out a discrete unknown, such as the number of firms, that a group of prices shares."""

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, kernel
from bayessearch.numerics.lanes import LANES, load, repeat, store, sum_lanes


@kernel
def _padded(matrix: Array) -> Array:
    """A copy with zeros that fill each row up to whole groups of lanes."""
    wide = np.zeros((matrix.shape[0], -(-matrix.shape[1] // LANES) * LANES))
    for i in range(matrix.shape[0]):
        for v in range(matrix.shape[1]):
            wide[i, v] = matrix[i, v]
    return wide


@kernel
def sum_out(
    density: Array, log_weights: Array, cell: Array, counts: Array, kind: Array
) -> tuple[Array, Array]:
    """Each group's log likelihood, and its posterior over the unknown's values l.

    Group t has the next `counts[t]` entries of `cell` and the likelihood: the sum over l of
    exp(`log_weights[kind[t], l]`) times the product of `density[cell[i], l]`.
    """
    check_rows(cell, density.shape[0])
    check_rows(kind, log_weights.shape[0])
    if counts.sum() != cell.size:
        raise ValueError("The groups' counts do not add up to the number of prices")
    values = density.shape[1]
    weights, offsets = np.empty(log_weights.shape), np.empty(log_weights.shape[0])
    for g in range(offsets.size):
        offsets[g] = log_weights[g].max()
        for v in range(values):
            weights[g, v] = np.exp(log_weights[g, v] - offsets[g])
    log_likelihood, posterior = np.empty(counts.size), np.empty((counts.size, values))
    density, weights = _padded(density), _padded(weights)
    groups, product, i = density.shape[1] // LANES, np.empty(density.shape[1]), 0
    for t in range(counts.size):
        # Products with an occasional rescaling need one logarithm a group, not one a price.
        log_scale, sums = offsets[kind[t]], repeat(0.0)
        for g in range(groups):
            store(product, g, load(weights, kind[t] * groups + g))
            sums += load(product, g)
        total = sum_lanes(sums)
        for _ in range(counts[t]):
            sums = repeat(0.0)
            for g in range(groups):
                store(product, g, load(product, g) * load(density, cell[i] * groups + g))
                sums += load(product, g)
            total, i = sum_lanes(sums), i + 1
            if total > 1e50 or 0 < total < 1e-50:
                log_scale += np.log(total)
                for g in range(groups):
                    store(product, g, load(product, g) / total)
                total = 1.0
        log_likelihood[t] = log_scale + np.log(total)
        for v in range(values):
            posterior[t, v] = product[v] / total
    return log_likelihood, posterior


@kernel
def sum_out_pullback(
    density: Array,
    log_weights: Array,
    cell: Array,
    counts: Array,
    kind: Array,
    log_likelihood: Array,
    posterior: Array,
    log_likelihood_bar: Array,
    posterior_bar: Array,
) -> tuple[Array, Array]:
    values = density.shape[1]
    groups = -(-values // LANES)
    sums, term = np.zeros((density.shape[0], groups * LANES)), np.zeros(groups * LANES)
    density_bar, weights_bar, i = np.empty(density.shape), np.zeros(log_weights.shape), 0
    for t in range(counts.size):
        bar = log_likelihood_bar[t]
        for v in range(values):
            bar -= posterior[t, v] * posterior_bar[t, v]
        for v in range(values):
            term[v] = posterior[t, v] * (bar + posterior_bar[t, v])
            weights_bar[kind[t], v] += term[v]
        for _ in range(counts[t]):
            for g in range(groups):
                at = cell[i] * groups + g
                store(sums, at, load(sums, at) + load(term, g))
            i += 1
    for b in range(density.shape[0]):
        for v in range(values):
            # A density of zero lies outside a support, where it does not move.
            density_bar[b, v] = sums[b, v] / density[b, v] if density[b, v] > 0 else 0.0
    return density_bar, weights_bar
