"""Looking for a second regime. Chains that all miss it would agree, and be wrong.

Two scouts are held at the two extremes of one shared number, and then let go. If they pass each
other, gradient steps cross by themselves. If they stay apart, each regime gets its own warm-up.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.registry import SAMPLERS
from bayessearch.sampling.climbing import BRIEF_CLIMB, NEGLIGIBLE, is_possible, uphill
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.regimes import Regime, Side, Switching
from bayessearch.sampling.sampler import Sampler
from bayessearch.sampling.target import Run, Target
from bayessearch.sampling.threads import Threads
from bayessearch.sampling.warm_up import EARLY_DEPTH, adapt, window

# For how many draws a scout is held, and then free. A shorter warm-up than this sends none.
_HELD, _FREE, _LEAST_TUNE = 20, 60, 200
# A jump costs an evaluation for each market.
_MOST_MARKETS = 64
# A wall's width is this share of the distance between the two regimes.
_WALL = 1 / 24
# How many jumps each way tell whether a regime is negligible, and how many draws follow the start.
_TRIALS, _SETTLING = 40, 50


def _scout(
    chain: Sampler, place: int, cut: float, width: float, rng: np.random.Generator, threads: Threads
) -> Sampler | None:
    """A chain whose other parameters have settled with entry `place` held beyond `cut`."""
    whole, point = chain.hmc.model, chain.state.point.copy()
    point[place] = cut
    if not is_possible(whole.at(point)):
        return None
    point = uphill(whole, point, np.setdiff1d(chain.hmc.metric.moved, place), BRIEF_CLIMB).point
    side, step = Side(whole, place, cut, width), chain.market_step
    hmc = replace(chain.hmc, model=side, max_depth=EARLY_DEPTH, tuned=0, momentum=None)
    held = Sampler(side.at(point), rng, hmc, step and replace(step, model=side))
    window(_HELD, threads, held)
    return Sampler(side.walled(held.state, -1), rng, replace(hmc, model=whole), step)


def _stay_apart(scouts: Sequence[Sampler], place: int, threads: Threads) -> Array | None:
    """Entry `place` over (draw, scout), unless the two scouts' ranges come to overlap."""
    seen = np.empty((0, 2))
    while len(seen) < _FREE:
        more = threads.map(partial(window, 5, threads), scouts)
        seen = np.vstack([seen, np.transpose([[s.point[place] for s in own] for own in more])])
        if seen[:, 0].max() > seen[:, 1].min():
            return None
    return seen


def _sides(
    chain: Sampler, place: int, rng: np.random.Generator, threads: Threads
) -> list[tuple[Side, State]]:
    """The two sides with a state in each, or nothing if there is one regime."""
    whole = chain.hmc.model
    low, high = sorted((0.0, whole.start[place]))
    width = _WALL * (high - low)
    jobs = zip((low, high), (-width, width), rng.spawn(2), strict=True)
    scouts = list(filter(None, threads.map(lambda job: _scout(chain, place, *job, threads), jobs)))
    if len(scouts) < 2 or (seen := _stay_apart(scouts, place, threads)) is None:
        return []
    means, sds = seen[_FREE // 3 :].mean(axis=0), seen[_FREE // 3 :].std(axis=0) + 1e-9
    cut, width = float(means @ sds[::-1] / sds.sum()), _WALL * (means[1] - means[0])
    sides = Side(whole, place, cut, -width), Side(whole, place, cut, width)
    return [(side, side.walled(each.state)) for side, each in zip(sides, scouts, strict=True)]


def _explore(
    side: CompiledModel,
    start: State,
    target: Target,
    run: Run,
    rng: np.random.Generator,
    threads: Threads,
) -> tuple[Sampler, list[State]]:
    """A chain that is tuned to one side, and draws from that side."""
    chains, left = adapt(side, target, run, threads, rng.spawn(2), [start, start])
    chains = [SAMPLERS[run.sampler](**vars(each)) for each in chains]
    draws = threads.map(partial(window, left + run.tune, threads), chains)
    return chains[0], [state for own in draws for state in own]


def _log_odds(
    regimes: Sequence[Regime], draws: Sequence[Sequence[State]], rng: np.random.Generator
) -> float:
    """Of the second regime, roughly: what a poor map costs a jump, it costs in both directions."""

    def gain(here: int) -> float:
        some = draws[here][:: len(draws[here]) // _TRIALS]
        gains = [regimes[here].jump(state, regimes[1 - here], rng)[1] for state in some]
        return float(np.median(np.nan_to_num(gains, neginf=-1e300)))

    return (gain(0) - gain(1)) / 2


def in_regimes(
    chains: Sequence[Sampler], target: Target, run: Run, threads: Threads
) -> list[Sampler]:
    """Chains that jump between two regimes, or none if `chains` will do as they are."""
    first, rng = chains[0], np.random.default_rng([run.seed, 1])
    whole, place = first.hmc.model, first.hmc.model.scouted()
    is_practical = run.tune >= _LEAST_TUNE and len(whole.own) <= _MOST_MARKETS
    if place is None or not first.moves_markets or not is_practical:
        return []
    threads.begin("Looking for a second regime", 2 * (_HELD + _FREE))
    if not (found := _sides(first, place, rng, threads)):
        return []
    threads.begin("Warming up in each of two regimes", 8 * run.tune + _SETTLING * run.chains)
    explored = [_explore(side, start, target, run, rng, threads) for side, start in found]
    tuned, draws = zip(*explored, strict=True)
    regimes = Regime.pair([side for side, _ in found], [each.market_step for each in tuned], draws)
    log_odds = _log_odds(regimes, draws, rng)
    heavier, both_matter = int(log_odds > 0), abs(log_odds) < NEGLIGIBLE
    if not both_matter and all(regimes[heavier].side.chance(c.state.point) > 0.5 for c in chains):
        return []

    def switching(number: int, chain: Sampler) -> Sampler:
        # Chains start in both regimes, so that R-hat shows it if the jumps fail.
        here = (heavier + number * both_matter) % 2
        start = whole.at(draws[here][rng.integers(len(draws[here]))].point)
        parts = [
            type(each)(
                state=each.state,
                rng=chain.rng,
                hmc=replace(each.hmc, momentum=None),
                market_step=each.market_step,
            )
            for each in tuned
        ]
        return Switching(start, chain.rng, chain.hmc, regimes=regimes, parts=parts)

    new = [switching(number, chain) for number, chain in enumerate(chains)]
    threads.map(partial(window, _SETTLING, threads), new)
    return new
