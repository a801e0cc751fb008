"""Finding the grids on which posted prices heap, from their last digits."""

import numpy as np
import pandas as pd

from bayessearch.data.tick import find_tick, lattice_phase, recorded_step
from bayessearch.numerics.jit import Array
from bayessearch.observation.rounding import Grid, lies_on

# Round numbers and the distances just below them, in finest steps.
_MULTIPLES = np.unique(np.outer(10 ** np.arange(8), [1, 2, 5, 25]))[1:]
_BELOW = np.append(0, np.outer(10 ** np.arange(7), [1, 2, 3, 5]))
# The gain in log likelihood that a first grid needs, and a further one once prices are known to
# heap. A missed grid passes for noise and biases G, whereas one found by chance gets little weight.
_FIRST_EVIDENCE, _FURTHER_EVIDENCE = 6.0, 2.5
# More is asked of an unusual step or offset, since there are many of them.
_ODD_EVIDENCE = 4.0
# The top of a market's range that gives no evidence.
_TOP = 0.03
_TRIAL_WEIGHTS = np.geomspace(0.003, 0.97, 40)[:, None]
_MOST_GRIDS, _SHORTLIST = 8, 12
_MOST_REPEATS = 3


def _candidates(finest: float, origin: float, span: float) -> list[tuple[float, float]]:
    return [
        (finest * multiple, origin - finest * below)
        for multiple in _MULTIPLES[_MULTIPLES * finest <= span / 2]
        for below in _BELOW[0.3 * multiple >= _BELOW]
    ]


def _oddness(step: float, below: float) -> int:
    """Usual steps are a 1 or a 5 in some decimal place, and usual distances below them 0 or a 1."""
    digits = [f"{number:.3e}"[:5] for number in (step, below)]
    return (digits[0] not in ("1.000", "5.000")) + (digits[1] not in ("0.000", "1.000"))


def _evidence(posted: Array, market: Array, values: Array) -> Array:
    """How often each of `values` counts as evidence for a grid.

    An equilibrium can pile prices up by itself, above all at the valuation. So the top of each
    market is left out, and no price counts much more often than is usual in its market.
    """
    counts = pd.Series(posted).groupby([market, posted]).size()
    prices = counts.index.to_frame()[1]
    low, high = (prices.groupby(level=0).transform(end) for end in ("min", "max"))
    capped = np.minimum(counts, _MOST_REPEATS * counts.groupby(level=0).transform("mean"))
    inner = capped.where(prices < high - _TOP * (high - low), 0)
    return inner.groupby(level=1).sum().reindex(values).to_numpy(dtype=float)


def _weights(odds: Array, counts: Array) -> Array:
    """Maximum likelihood by EM. `odds` are prices' chances on each grid, against the finest."""
    # Prices that lie on the same grids count as one.
    kind = (1 << np.arange(len(odds))) @ (odds > 0)
    kinds, first = np.unique(kind, return_index=True)
    odds, counts = odds[:, first], np.bincount(kind, counts)[kinds]
    weights = np.full(len(odds), 1 / len(odds))
    for _ in range(300):
        weights = weights * (odds @ (counts / (weights @ odds))) / counts.sum()
        # Some weight stays on the finest grid, where any price is possible.
        weights[0] = max(weights[0], 0.5 / counts.sum())
        weights /= weights.sum()
    return weights


def _without_peak(counts: Array, odds: Array) -> Array:
    """One much-repeated price makes no grid, so the commonest counts only as the second does."""
    own = counts * (odds > 0)
    return counts - own + np.minimum(own, np.partition(own, -2)[-2])


def _promise(ratio: Array, counts: Array) -> float:
    """A quick guess at `_gain`, from each price's chance on a new grid over its fitted one."""
    counts = _without_peak(counts, ratio)
    on = np.flatnonzero(ratio * counts)
    terms = counts[on] * np.log1p(_TRIAL_WEIGHTS * (ratio[on] - 1))
    off = (counts.sum() - counts[on].sum()) * np.log1p(-_TRIAL_WEIGHTS[:, 0])
    return float(np.max(terms.sum(axis=1) + off))


def _gain(odds: Array, new: Array, counts: Array) -> float:
    """What one more grid adds to the log likelihood."""
    rest = _without_peak(counts, new)
    if not rest @ new:
        return 0.0
    before, after = (
        rest @ np.log(_weights(each, rest) @ each) for each in (odds, np.vstack([odds, new]))
    )
    return float(after - before)


def find_grids(posted: Array, market: Array, tick: float | None = None) -> tuple[Grid, ...]:
    """The grids that the prices give evidence for, the finest first.

    Parameters
    ----------
    posted, market : ndarray
        Prices as they were posted, and the number of each one's market.
    tick : float, optional
        The finest step. By default it is the one in which the prices are recorded.
    """
    step = recorded_step(posted) if tick is None else tick
    span = float(np.ptp(np.quantile(posted, [0.01, 0.99])))
    if tick == 0 or span == 0:
        return (Grid(step, 0.0, 1.0),)

    def below_round(width: float) -> float:
        return -(-lattice_phase(posted, width)[0] % width)

    # A few unrounded prices hide the step, but the others may still heap.
    finest = step or 10.0 ** (np.floor(np.log10(span)) - 6)
    origin = below_round(step) if step else 0.0
    values, counts = np.unique(posted, return_counts=True)

    def odds_on(grid: tuple[float, float]) -> Array:
        return lies_on(values, *grid, finest) * grid[0] / finest

    chosen = [(finest, origin)]
    if tick is None and (usual := find_tick(posted, market)[0]) > step:
        chosen.append((usual, below_round(usual)))
    odds = np.array([np.ones(values.size), *map(odds_on, chosen[1:])])
    candidates, evidence = _candidates(finest, origin, span), _evidence(posted, market, values)
    while candidates and evidence.any() and len(chosen) < _MOST_GRIDS:
        fitted = _weights(odds, evidence) @ odds
        candidates.sort(key=lambda grid: -_promise(odds_on(grid) / fitted, evidence))
        gains = [
            _gain(odds, odds_on(grid), evidence)
            - _ODD_EVIDENCE * _oddness(grid[0], round((origin - grid[1]) / finest))
            for grid in candidates[:_SHORTLIST]
        ]
        if max(gains) < (_FIRST_EVIDENCE if len(chosen) == 1 else _FURTHER_EVIDENCE):
            break
        chosen.append(candidates.pop(int(np.argmax(gains))))
        odds = np.vstack([odds, odds_on(chosen[-1])])
    # A later grid can explain all that an earlier one did.
    kept = np.append(True, _weights(odds, counts)[1:] * posted.size >= 1)
    if kept.sum() == 1:
        chosen[0] = (step, origin)
    # Floating-point error would otherwise show in the printed grids.
    places = np.round(np.array(chosen)[kept], 6 - int(np.floor(np.log10(finest)))) + 0.0
    grids = np.column_stack([places, _weights(odds[kept], counts)]).tolist()
    return tuple(sorted(Grid(*grid) for grid in grids))
