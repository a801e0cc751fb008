"""Consumers' side of every search equilibrium, and the iteration on log cutoffs that finds it."""

import numpy as np

from bayessearch.numerics.anderson import accelerate
from bayessearch.numerics.jit import Array, kernel
from bayessearch.numerics.table import interpolate

TOLERANCE = 1e-11
ADJOINT_TOLERANCE = 3e-9
SHARE_FLOOR = 1e-14
ACCELERATED_STEPS, ATTEMPTS = 40, 8
# Acceleration can wander far from the solution, so a retry first takes this many plain steps of
# this length. Short steps tame an oscillation; long ones pass where two equilibria nearly exist.
WALKS = (0, 20, 40, 200, 80, 160, 320, 2000)
DAMPING = (0.5, 0.5, 0.25, 0.8, 0.125, 0.06, 0.03, 0.8)
RUNNING, SOLVED, FAILED = 0, 1, 2


@kernel
def per_market(values: Array, markets: int) -> Array:
    if values.size not in (1, markets):
        raise ValueError("firms and row need one value, or one a market")
    return values if values.size == markets else np.full(markets, values[0])


@kernel
def best_response(cdf: Array, firms: int, shares: Array) -> None:
    """Shares from G at the cutoffs, which in an iterate may be out of order."""
    above = 1.0
    for k in range(firms - 1):
        below = min(cdf[k], above)
        shares[k] = above - below
        above = below
    shares[firms - 1] = above + SHARE_FLOOR
    shares[0] += SHARE_FLOOR


@kernel
def begin(width: float, size: int, point: Array, anchor: Array) -> tuple[int, int, int]:
    """One starting point for all inputs keeps the solution a function of them alone.

    Returns the progress that `advance` takes: the attempt, its step, and the changes stored.
    """
    for k in range(size):
        point[k] = anchor[k] = np.log(0.3 * width / (k + 2.0) ** 1.3)
    return 0, 0, -1


@kernel
def advance(
    cutoffs: Array,
    size: int,
    point: Array,
    image: Array,
    anchor: Array,
    history: Array,
    progress: tuple[int, int, int],
) -> tuple[int, tuple[int, int, int]]:
    """Move the log cutoffs `point`, given the `cutoffs` that it led to.

    Returns status and progress.
    """
    attempt, step, used = progress
    error = 0.0
    for k in range(size):
        image[k] = np.log(cutoffs[k])
        error += (image[k] - point[k]) ** 2
    error = np.sqrt(error / size)
    if error <= TOLERANCE:
        return SOLVED, progress
    walk = WALKS[attempt]
    if step == walk + ACCELERATED_STEPS or np.isnan(error):
        for k in range(size):
            point[k] = anchor[k]
        return (RUNNING if attempt + 1 < ATTEMPTS else FAILED), (attempt + 1, 0, -1)
    if step >= walk and error <= 1:
        return RUNNING, (attempt, step + 1, accelerate(point, image, size, history, used))
    damping = DAMPING[attempt] / max(error, 1.0)
    for k in range(size):
        point[k] += damping * (image[k] - point[k])
        if step < walk:
            anchor[k] = point[k]
    return RUNNING, (attempt, step + 1, -1)


@kernel
def begin_adjoint(
    values: Array,
    slopes: Array,
    span: Array,
    cutoffs: Array,
    size: int,
    position: Array,
    density: Array,
    adjoint: Array,
) -> None:
    """Find each cutoff's position in the table of G, and G's slope in log cost there."""
    for k in range(size):
        position[k] = (np.log(cutoffs[k]) - span[0]) / span[1]
        density[k] = interpolate(values, slopes, position[k])[1] / span[1]
        adjoint[k] = 0.0


@kernel
def adjoint_image(
    through: Array,
    shares_bar: Array,
    cutoffs: Array,
    cutoffs_bar: Array,
    density: Array,
    size: int,
    adjoint: Array,
    cdf_bar: Array,
    image: Array,
) -> bool:
    """One pass of the adjoint equation, given the shares' cotangent `through` the firms' side.

    Fills `cdf_bar` and `image`, and says whether the equation holds.
    """
    error = norm = 0.0
    for k in range(size):
        cdf_bar[k] = through[k + 1] - through[k] + shares_bar[k + 1] - shares_bar[k]
        image[k] = cutoffs_bar[k] * cutoffs[k] + density[k] * cdf_bar[k]
        error += (image[k] - adjoint[k]) ** 2
        norm += image[k] ** 2
    return not error > ADJOINT_TOLERANCE**2 * norm
