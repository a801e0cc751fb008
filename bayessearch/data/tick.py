"""Finding the step in which prices move."""

import numpy as np
from scipy.special import bdtrc

from bayessearch.numerics.jit import Array

_COARSER = (100, 50, 25, 20, 10, 5)
_MOST_STEPS = 1e6
# An odd price shows when one of so many folds of the prices is left out.
_FOLDS, _ODD_SHARE = 8, 0.002


def _common_step(prices: Array) -> float:
    """The largest step of which all price differences are multiples; zero if there is none."""
    distinct = np.unique(prices)
    gaps = distinct[1:] - distinct[0]
    gaps = gaps[gaps > 1e-9 * distinct[-1]]
    if not gaps.size:
        return 0.0
    decimal_steps = 10.0 ** (np.floor(np.log10(gaps[-1])) - np.arange(7))
    # The second family finds a lattice that was converted to another currency.
    spacings = np.diff(gaps, prepend=0.0)
    other_steps = spacings[spacings > 1e-9 * distinct[-1]].min() / np.arange(1, 11)
    for step in np.concatenate([decimal_steps, other_steps if gaps.size > 4 else []]):
        multiples = gaps / step
        if (
            multiples[-1] < _MOST_STEPS * 10
            and np.abs(multiples - np.round(multiples)).max() < 1e-6
        ):
            whole = np.round(multiples).astype(np.int64)
            if whole[0] > 0:
                return float(f"{step * np.gcd.reduce(whole):.12g}")
    return 0.0


def recorded_step(prices: Array) -> float:
    """The step of all prices, or of all but a few odd ones that chance would not explain."""
    distinct, counts = np.unique(prices, return_counts=True)
    step = _common_step(distinct)
    for fold in range(_FOLDS * (distinct.size >= _FOLDS)):
        others = np.delete(distinct, slice(fold, None, _FOLDS))
        if (coarser := _common_step(others)) > 1.5 * step:
            multiples = (distinct - others[0]) / coarser
            odd = abs(multiples - multiples.round()) > 1e-6
            by_chance = bdtrc((~odd).sum() - 2, distinct.size - 1, step / coarser)
            if counts[odd].sum() <= max(1, _ODD_SHARE * prices.size) and by_chance < 1e-3:
                return recorded_step(np.repeat(distinct[~odd], counts[~odd]))
    return step


def lattice_phase(prices: Array, tick: float) -> tuple[float, float]:
    """The commonest remainder of prices after whole ticks, and the share of prices that have it."""
    remainders = np.round(prices / tick % 1, 5) % 1
    values, counts = np.unique(remainders, return_counts=True)
    return float(values[counts.argmax()] * tick), float(counts.max() / prices.size)


def grid_phase(prices: Array, tick: float) -> float | None:
    """Where the grid of prices starts, or None if most of them lie on no grid."""
    if tick == 0:
        return None
    phase, share = lattice_phase(prices, tick)
    return phase if share >= 0.5 else None


def find_tick(prices: Array, market: Array) -> tuple[float, str]:
    """The effective tick and a note on how it was found."""
    step = recorded_step(prices)
    if step == 0:
        return 0.0, "Prices lie on no grid, so they are treated as unrounded (tick 0)."
    steps = np.round((prices - lattice_phase(prices, step)[0]) / step).astype(np.int64)
    # Distinct prices are the evidence: one much-repeated price makes no grid.
    distinct = np.unique(np.column_stack([market, steps]), axis=0)[:, 1]
    for factor in _COARSER:
        counts = np.bincount(steps % factor)
        hits = int(np.sum(distinct % factor == counts.argmax()))
        points = np.unique(steps[steps % factor == counts.argmax()]).size
        share = counts.max() / prices.size
        by_chance = bdtrc(hits - 1, distinct.size, 1 / factor) * factor
        if share >= 2 / 3 and points >= 4 and by_chance < 1e-3:
            tick = float(f"{step * factor:.12g}")
            return tick, (
                f"Prices are recorded in steps of {step:g}, but {share:.0%} of them lie on a grid "
                f"of {tick:g}, which is taken as the tick."
            )
    return step, f"Prices move in steps of {step:g}, which is taken as the tick."
