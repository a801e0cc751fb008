"""The primitives that maximise a likelihood of listed prices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayessearch.clearinghouse.frequentist.likelihoods import ByDate, ByPrice
from bayessearch.clearinghouse.primitives import ListedLaws, Primitives
from bayessearch.numerics.jit import Array

# The log loyal ratio, logits of the chance not to list and of the click share, and spare width
# below and above the prices.
_BOUNDS = np.array([(-7, 7), (-12, 5), (-9, 3), (0, 2), (0, 2)])
_NAMES = ("the shopper share", "the listing fee", "the conversion rate")


@dataclass(frozen=True, eq=False)
class SecondStep:
    primitives: Primitives
    log_likelihood: float
    converged: bool
    boundaries: list[str]


def bin_chances(likelihood: ByPrice | ByDate, primitives: Primitives) -> Array:
    """Over (firms, bins)."""
    laws, bins = ListedLaws(primitives, likelihood.firms), likelihood.bins
    centres, law = bins.with_each(likelihood.firms.size)
    above, below = (
        laws.cdf_and_log_pdf(centres + side * bins.width, law)[0] for side in (0.5, -0.5)
    )
    return (above - below).reshape(likelihood.firms.size, -1)


def maximise(
    likelihood: ByPrice | ByDate,
    click_fee: float,
    tick: float,
    starts: int,
    free_valuation: bool,
    rng: np.random.Generator,
) -> SecondStep:
    """The valuation is the highest price, or with `free_valuation` the likeliest from there up."""
    prices, widest, size = likelihood.prices, likelihood.widest, 4 + free_valuation
    highest, bounds = prices.max() + tick / 2, _BOUNDS[:size]

    def primitives_at(x: Array) -> Primitives:
        top = highest + (x[4] * np.ptp(prices) if free_valuation else 0)
        ratio, reach = np.exp(x[0]), top - likelihood.lowest
        least = min(click_fee / (reach * (1 + ratio / widest)).max(), 0.9)
        shape = ratio, expit(x[1]), least + (1 - least) * expit(x[2]) if click_fee else 0.0
        binding = Primitives.from_support(top, reach, widest, *shape).marginal_cost.argmin()
        return Primitives.from_support(top, reach[binding] * (1 + x[3]), widest[binding], *shape)

    def loss(x: Array) -> float:
        primitives = primitives_at(x)
        penalty = 10 * prices.size * max(-primitives.marginal_cost / highest, 0)
        return penalty - likelihood(primitives, bin_chances(likelihood, primitives))

    scattered = np.array([0, -3, -3, 0.01]) + rng.normal(size=(25 * starts, 4)) * [1.5, 2, 1.5, 0]
    scattered = np.pad(scattered, [(0, 0), (0, size - 4)], constant_values=1e-3)
    guesses = sorted(np.clip(scattered, *(bounds.T * 0.9)), key=loss)[:starts]

    def climb(guess: Array) -> Any:
        simplex = guess + np.vstack([np.zeros(size), np.diag([0.5, 0.5, 0.3, 0.05, 0.01][:size])])
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-3, "maxfev": 2000}
        return minimize(loss, guess, method="Nelder-Mead", bounds=bounds, options=options)

    # A simplex can flatten against a bound, so the best one starts afresh until it gains nothing.
    best = min(map(climb, guesses), key=lambda fit: fit.fun)
    for _ in range(10):
        previous, best = best, climb(best.x)
        if previous.fun - best.fun < 1e-2:
            break
    primitives = primitives_at(best.x)
    near = (np.abs(best.x[:3, None] - _BOUNDS[:3]) < 0.5).any(axis=1) & [True, True, click_fee > 0]
    boundaries = [name for name, flag in zip(_NAMES, near, strict=True) if flag]
    if primitives.marginal_cost < 1e-4 * highest:
        boundaries.append("marginal cost")
        # The penalty lets the simplex stop a hair beyond it.
        primitives = replace(primitives, marginal_cost=max(primitives.marginal_cost, 0.0))
    return SecondStep(
        primitives,
        -best.fun - prices.size * np.log(likelihood.bins.width),
        bool(previous.fun - best.fun < 1e-2),
        boundaries,
    )
