"""Log gamma and its slope. PyTensor 2 cannot cache a graph that holds its own digamma."""

import math

import numpy as np

from bayessearch.numerics.jit import Array, kernel


@kernel
def log_gamma(x: Array) -> tuple[Array]:
    found = np.empty(x.size)
    for i in range(x.size):
        found[i] = math.lgamma(x[i]) if x[i] > 0 else np.inf
    return (found,)


@kernel
def log_gamma_pullback(x: Array, found: Array, found_bar: Array) -> tuple[Array]:
    """Digamma's recurrence carries x past 10, where its asymptotic series errs by under 1e-13."""
    x_bar = np.empty(x.size)
    for i in range(x.size):
        z, passed = x[i], 0.0
        while 0 < z < 10:
            passed += 1 / z
            z += 1
        w = 1 / (z * z)
        series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
        x_bar[i] = found_bar[i] * (np.log(z) - 0.5 / z - series - passed)
    return (x_bar,)
