"""The paper's likelihood of prices, in which each price draws its own number of firms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayessearch.clearinghouse.listings import Bins
from bayessearch.clearinghouse.primitives import ListedLaws, Primitives
from bayessearch.numerics.jit import Array

_BINS = 200
# The log loyal ratio, logits of the chance not to list and of the click share, and spare width.
_BOUNDS = np.array([(-7, 7), (-12, 5), (-9, 3), (0, 2)])
_NAMES = ("the shopper share", "the listing fee", "the conversion rate")


@dataclass(frozen=True, eq=False)
class SecondStep:
    primitives: Primitives
    log_likelihood: float
    converged: bool
    boundaries: list[str]


def maximise(
    prices: Array,
    kind: Array,
    weights: Array,
    click_fee: float,
    tick: float,
    starts: int,
    rng: np.random.Generator,
) -> SecondStep:
    """Price i has the density sum over N of `weights[kind[i], N - 2]` f(p | N).

    The highest price estimates the valuation. Fine bins replace the density, which jumps as the
    lowest price of some N passes an observation.
    """
    firms = np.arange(2, weights.shape[1] + 2)
    bins = Bins.of(prices, _BINS, tick)
    counts = np.zeros((len(weights), bins.centres.size))
    np.add.at(counts, (kind, bins.cell), 1)
    seen = counts.any(axis=1)
    counts, weights = counts[seen], weights[seen]
    top = prices.max() + tick / 2
    # Each kind of date needs its most competitive N to reach down to its lowest price.
    reach = top - np.array([prices[kind == k].min() for k in np.flatnonzero(seen)])
    widest = np.array([firms[row > 0].max() for row in weights])
    centres, law = bins.with_each(firms.size)

    def primitives_at(x: Array) -> Primitives:
        ratio = np.exp(x[0])
        least = min(click_fee / (reach * (1 + ratio / widest)).max(), 0.9)
        shape = ratio, expit(x[1]), least + (1 - least) * expit(x[2]) if click_fee else 0.0
        binding = Primitives.from_support(top, reach, widest, *shape).marginal_cost.argmin()
        return Primitives.from_support(top, reach[binding] * (1 + x[3]), widest[binding], *shape)

    def loss(x: Array) -> float:
        primitives = primitives_at(x)
        laws = ListedLaws(primitives, firms)
        above, below = (
            laws.cdf_and_log_pdf(centres + side * bins.width, law)[0] for side in (0.5, -0.5)
        )
        chances = weights @ (above - below).reshape(firms.size, -1)
        negative_cost = max(-primitives.marginal_cost / top, 0)
        return float(
            -np.sum(counts * np.log(np.maximum(chances, 1e-12))) + 10 * prices.size * negative_cost
        )

    scattered = np.array([0, -3, -3, 0.01]) + rng.normal(size=(25 * starts, 4)) * [1.5, 2, 1.5, 0]
    guesses = sorted(np.clip(scattered, *(_BOUNDS.T * 0.9)), key=loss)[:starts]

    def climb(guess: Array) -> Any:
        simplex = guess + np.vstack([np.zeros(4), np.diag([0.5, 0.5, 0.3, 0.05])])
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-3, "maxfev": 2000}
        return minimize(loss, guess, method="Nelder-Mead", bounds=_BOUNDS, options=options)

    # A simplex can flatten against a bound, so the best one starts afresh until it gains nothing.
    best = min(map(climb, guesses), key=lambda fit: fit.fun)
    for _ in range(10):
        previous, best = best, climb(best.x)
        if previous.fun - best.fun < 1e-2:
            break
    primitives = primitives_at(best.x)
    near = (np.abs(best.x[:3, None] - _BOUNDS[:3]) < 0.5).any(axis=1) & [True, True, click_fee > 0]
    boundaries = [name for name, flag in zip(_NAMES, near, strict=True) if flag]
    if primitives.marginal_cost < 1e-4 * top:
        boundaries.append("marginal cost")
    return SecondStep(
        primitives,
        -best.fun - prices.size * np.log(bins.width),
        bool(previous.fun - best.fun < 1e-2),
        boundaries,
    )
