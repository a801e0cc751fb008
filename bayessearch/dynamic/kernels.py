"""The law of motion of the active consumers' search costs.

CDFs are given at J costs, which cut consumers into J + 1 cells: the first below the grid and the
last above it. A policy has a purchase probability for each cell. Buyers are replaced by draws
from the population.
"""

import numpy as np

from bayessearch.numerics.jit import Array, kernel


@kernel
def motion(population: Array, start: Array, policy: Array) -> tuple[Array]:
    """G_t for each row t of `policy`, which leads from period t to the next."""
    periods, size = policy.shape[0], start.size
    if policy.shape[1] != size + 1:
        raise ValueError("A policy needs one more column than the CDFs have entries")
    cdf = np.empty((periods, size))
    for j in range(size):
        cdf[0, j] = start[j]
    for t in range(periods - 1):
        staying = below = 0.0
        for j in range(size):
            staying += (1 - policy[t, j]) * (cdf[t, j] - below)
            below = cdf[t, j]
            cdf[t + 1, j] = staying
        buying = 1 - staying - (1 - policy[t, size]) * (1 - below)
        for j in range(size):
            cdf[t + 1, j] += buying * population[j]
    return (cdf,)


@kernel
def motion_pullback(
    population: Array, start: Array, policy: Array, cdf: Array, cdf_bar: Array
) -> tuple[Array, Array, Array]:
    """One backward sweep over the periods."""
    periods, size = cdf.shape
    population_bar, policy_bar, bar = np.zeros(size), np.zeros(policy.shape), cdf_bar[-1].copy()
    for t in range(periods - 2, -1, -1):
        buying_bar = 0.0
        for j in range(size):
            buying_bar += bar[j] * population[j]
        mass = 1 - cdf[t, size - 1]
        policy_bar[t, size] = buying_bar * mass
        buying = policy[t, size] * mass
        staying_bar = -buying_bar
        above_bar = -buying_bar * (1 - policy[t, size])
        for j in range(size):
            buying += policy[t, j] * (cdf[t, j] - (cdf[t, j - 1] if j else 0.0))
        for j in range(size - 1, -1, -1):
            population_bar[j] += bar[j] * buying
            staying_bar += bar[j]
            policy_bar[t, j] = -staying_bar * (cdf[t, j] - (cdf[t, j - 1] if j else 0.0))
            mass_bar = staying_bar * (1 - policy[t, j])
            bar[j] = cdf_bar[t, j] + mass_bar - above_bar
            above_bar = mass_bar
    return population_bar, bar, policy_bar


def cell_costs(costs: Array) -> Array:
    """A cost for each cell, at which to read a policy."""
    return np.concatenate([costs[:1], np.sqrt(costs[1:] * costs[:-1]), costs[-1:]])
