"""The price law, pole included.

The density has a pole like (v - p)^(-1/2), but F is smooth in t = sqrt((v - p) / width). So F
is a monotone cubic in t through the grid's prices, and the density is its exact derivative.
"""

from typing import Any

import numpy as np

from bayessearch.numerics.jit import Array, check_rows, kernel


def spline(discount: Any, cdf: Any, xp: Any = np) -> tuple[Any, Any, Any]:
    """Knots in t (falling from 1 to 0), F there, and dF/dt. For NumPy and PyTensor alike."""
    # The last discount is zero, where a square root has no gradient.
    knots = xp.concatenate(
        [xp.sqrt(discount[:, :-1] / discount[:, 0, None]), 0 * cdf[:, -1, None]], axis=1
    )
    run = knots[:, :-1] - knots[:, 1:] + 1e-30
    inverse = run / (cdf[:, 1:] - cdf[:, :-1] + 1e-30)
    before, after = run[:, :-1], run[:, 1:]
    inner = ((2 * after + before) * inverse[:, :-1] + (after + 2 * before) * inverse[:, 1:]) / (
        3 * (before + after)
    )
    return (
        knots,
        cdf,
        -1 / xp.concatenate([inverse[:, 0, None], inner, inverse[:, -1, None]], axis=1),
    )


@kernel
def _piece(
    t: float, knots: Array, values: Array, slopes: Array
) -> tuple[int, float, float, float, float]:
    """The cell that holds t, its signed length, the place in it, and the cubic's coefficients."""
    j, above = 0, knots.size - 1
    while above - j > 1:
        middle = (j + above) // 2
        j, above = (middle, above) if knots[middle] >= t else (j, middle)
    run = knots[j + 1] - knots[j]
    secant = (values[j + 1] - values[j]) / run
    return (
        j,
        run,
        (t - knots[j]) / run,
        3 * secant - 2 * slopes[j] - slopes[j + 1],
        slopes[j] + slopes[j + 1] - 2 * secant,
    )


@kernel
def pole_law(
    x: Array, law: Array, knots: Array, values: Array, slopes: Array
) -> tuple[Array, Array]:
    """The CDF and the log density at x = (v - p) / width."""
    check_rows(law, knots.shape[0])
    cdf, log_pdf = np.empty(x.size), np.empty(x.size)
    for i in range(x.size):
        if x[i] <= 0 or x[i] > 1:
            cdf[i], log_pdf[i] = (1.0 if x[i] <= 0 else 0.0), -np.inf
            continue
        m, t = law[i], np.sqrt(x[i])
        j, run, u, square, cube = _piece(t, knots[m], values[m], slopes[m])
        cdf[i] = values[m, j] + run * u * (slopes[m, j] + u * (square + u * cube))
        log_pdf[i] = np.log(-(slopes[m, j] + u * (2 * square + 3 * u * cube)) / (2 * t))
    return cdf, log_pdf


@kernel
def pole_law_pullback(
    x: Array,
    law: Array,
    knots: Array,
    values: Array,
    slopes: Array,
    cdf: Array,
    log_pdf: Array,
    cdf_bar: Array,
    log_pdf_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    x_bar, knots_bar = np.zeros(x.size), np.zeros(knots.shape)
    values_bar, slopes_bar = np.zeros(knots.shape), np.zeros(knots.shape)
    for i in range(x.size):
        if x[i] <= 0 or x[i] > 1:
            continue
        m, t = law[i], np.sqrt(x[i])
        j, run, u, square, cube = _piece(t, knots[m], values[m], slopes[m])
        slope = slopes[m, j] + u * (2 * square + 3 * u * cube)
        slope_bar = log_pdf_bar[i] / slope
        u_bar = cdf_bar[i] * run * slope + slope_bar * (2 * square + 6 * u * cube)
        square_bar = cdf_bar[i] * run * u * u + slope_bar * 2 * u
        cube_bar = cdf_bar[i] * run * u**3 + slope_bar * 3 * u * u
        rise_bar = (3 * square_bar - 2 * cube_bar) / run
        run_bar = (
            cdf_bar[i] * (cdf[i] - values[m, j])
            - u_bar * u
            - rise_bar * (values[m, j + 1] - values[m, j])
        ) / run
        slopes_bar[m, j] += cdf_bar[i] * run * u + slope_bar - 2 * square_bar + cube_bar
        slopes_bar[m, j + 1] += cube_bar - square_bar
        values_bar[m, j] += cdf_bar[i] - rise_bar
        values_bar[m, j + 1] += rise_bar
        knots_bar[m, j] -= run_bar + u_bar / run
        knots_bar[m, j + 1] += run_bar
        x_bar[i] = (u_bar / run - log_pdf_bar[i] / t) / (2 * t)
    return x_bar, knots_bar, values_bar, slopes_bar
