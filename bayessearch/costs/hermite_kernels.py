"""The Gallant-Nychka (1987) law: a squared Hermite series times the normal density."""

import math

import numpy as np

from bayessearch.numerics.jit import Array, kernel


@kernel
def _orthonormal(x: float, roots: Array, out: Array) -> None:
    out[0] = 1.0
    for n in range(1, out.size):
        out[n] = (x * out[n - 1] - (roots[n - 1] * out[n - 2] if n > 1 else 0.0)) / roots[n]


@kernel
def _partial_moments(x: float, roots: Array, values: Array, moments: Array) -> float:
    """Fill `moments[m, n]` with the integral of H_m H_n phi up to x, by parts; return phi(x)."""
    phi = math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
    _orthonormal(x, roots, values)
    moments[0, 0] = 0.5 * math.erfc(-x / math.sqrt(2.0))
    for m in range(1, values.size):
        for n in range(m + 1):
            lower = roots[n] * moments[m - 1, n - 1] if n > 0 else 0.0
            moments[m, n] = moments[n, m] = (lower - values[m - 1] * values[n] * phi) / roots[m]
    return phi


@kernel
def hermite_law(x: Array, theta: Array) -> tuple[Array, Array]:
    """The CDF and density at `x[b]` for the coefficients `theta[b]`."""
    terms = theta.shape[1]
    cdf, density = np.empty(x.shape), np.empty(x.shape)
    values, moments, roots = np.empty(terms), np.empty((terms, terms)), np.sqrt(np.arange(terms))
    for b in range(x.shape[0]):
        norm = 0.0
        for n in range(terms):
            norm += theta[b, n] ** 2
        for j in range(x.shape[1]):
            phi = _partial_moments(max(min(x[b, j], 38.0), -38.0), roots, values, moments)
            series = area = 0.0
            for m in range(terms):
                series += theta[b, m] * values[m]
                for n in range(terms):
                    area += theta[b, m] * theta[b, n] * moments[m, n]
            cdf[b, j], density[b, j] = area / norm, series**2 * phi / norm
    return cdf, density


@kernel
def hermite_law_pullback(
    x: Array, theta: Array, cdf: Array, density: Array, cdf_bar: Array, density_bar: Array
) -> tuple[Array, Array]:
    terms = theta.shape[1]
    x_bar, theta_bar = np.zeros(x.shape), np.zeros(theta.shape)
    values, moments, roots = np.empty(terms), np.empty((terms, terms)), np.sqrt(np.arange(terms))
    for b in range(x.shape[0]):
        norm = 0.0
        for n in range(terms):
            norm += theta[b, n] ** 2
        for j in range(x.shape[1]):
            if cdf_bar[b, j] == 0 and density_bar[b, j] == 0:
                continue
            phi = _partial_moments(max(min(x[b, j], 38.0), -38.0), roots, values, moments)
            series, slope = theta[b, 0], 0.0
            for n in range(1, terms):
                series += theta[b, n] * values[n]
                slope += theta[b, n] * roots[n] * values[n - 1]
            x_bar[b, j] = cdf_bar[b, j] * density[b, j] + density_bar[b, j] * (
                2 * series * slope * phi / norm - x[b, j] * density[b, j]
            )
            for m in range(terms):
                area = -cdf[b, j] * theta[b, m]
                for n in range(terms):
                    area += moments[m, n] * theta[b, n]
                height = series * values[m] * phi - density[b, j] * theta[b, m]
                theta_bar[b, m] += 2 * (cdf_bar[b, j] * area + density_bar[b, j] * height) / norm
    return x_bar, theta_bar
