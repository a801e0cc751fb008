"""A chain for a posterior with two regimes, which differ in most parameters at once.

With little noise a market's ends lie at its outermost prices. With much noise they lie well inside,
and search costs differ too. Gradient steps seldom cross, and no one metric suits both.

A soft wall splits the posterior into two sides, whose densities add up to it. The side is one more
unknown of the chain, and has its own metric, step size and market step. A jump takes the shared
parameters to the other side by a linear map, and draws every market anew there from candidates. It
is a Metropolis step in which each market is summed over its candidates (Neal 2011), so the
posterior stays invariant however poor the map is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from bayessearch.numerics.jit import Array
from bayessearch.sampling.climbing import is_possible
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.hmc import Stats
from bayessearch.sampling.market_step import MarketStep
from bayessearch.sampling.metric import transport
from bayessearch.sampling.sampler import Sampler


class Side(CompiledModel):
    """The posterior where entry `place` is above `cut`, or below it if `width` is negative."""

    def __init__(self, whole: CompiledModel, place: int, cut: float, width: float) -> None:
        vars(self).update(vars(whole))
        self._whole, self._place, self._cut, self._width = whole, place, cut, width

    def _depth(self, point: Array) -> float:
        return (point[self._place] - self._cut) / self._width

    def chance(self, point: Array) -> float:
        """That `point` belongs to this side."""
        return float(expit(self._depth(point)))

    def walled(self, state: State, sign: int = 1) -> State:
        """A state of the whole posterior as one of this side; with a `sign` of -1, the reverse."""
        depth, gradient = self._depth(state.point), state.gradient.copy()
        gradient[self._place] += sign * expit(-depth) / self._width
        return state._replace(logp=state.logp + sign * log_expit(depth), gradient=gradient)

    def at(self, point: Array) -> State:
        return self.walled(self._whole.at(point))


class Regime(NamedTuple):
    """A side, with the mean of its draws and the `matrix` that takes them to the other side."""

    side: Side
    market_step: MarketStep | None
    mean: Array
    matrix: Array
    log_volume: float

    @classmethod
    def pair(
        cls,
        sides: Sequence[Side],
        steps: Sequence[MarketStep | None],
        draws: Sequence[Sequence[State]],
    ) -> tuple["Regime", ...]:
        matrix = transport(sides[0].shared, draws[0], draws[1])
        return tuple(
            cls(side, step, np.mean([s.point for s in own], axis=0), to, np.linalg.slogdet(to)[1])
            for side, step, own, to in zip(
                sides, steps, draws, (matrix, np.linalg.inv(matrix)), strict=True
            )
        )

    def jump(self, state: State, other: "Regime", rng: np.random.Generator) -> tuple[State, float]:
        """A proposal in the `other` regime, and the log of its Metropolis ratio."""
        shared, point = self.side.shared, state.point.copy()
        point[shared] = other.mean[shared] + self.matrix @ (point - self.mean)[shared]
        new, gain = other.side.at(point), self.log_volume
        with np.errstate(invalid="ignore"):
            if self.market_step and other.market_step:
                # The variance of the log ratio grows with the markets, and falls with this count.
                count = len(state.by_market) // 2 + 4
                point, weight = other.market_step.ensemble(new, count, False, rng)
                new = other.side.at(point)
                gain += weight - self.market_step.ensemble(state, count, True, rng)[1]
                gain -= (new.by_market - state.by_market).sum()
            gain += new.logp - state.logp
        return new, gain if is_possible(new) and not np.isnan(gain) else -np.inf


@dataclass(eq=False)
class Switching(Sampler):
    """Each draw picks a side, tries a jump, and is then made by that side's one of `parts`."""

    regimes: Sequence[Regime] = ()
    parts: Sequence[Sampler] = ()

    def shorten_steps(self) -> None:
        for part in self.parts:
            part.shorten_steps()

    def _draw(self, tune: bool) -> Stats:
        rng, regimes = self.rng, self.regimes
        here = int(rng.random() < regimes[1].side.chance(self.state.point))
        state = regimes[here].side.walled(self.state)
        new, gain = regimes[here].jump(state, regimes[1 - here], rng)
        if -rng.exponential() < gain:
            here, state = 1 - here, new
        part = self.parts[here]
        part.state = state
        stats = part._draw(tune)  # noqa: SLF001 - both are samplers
        self.state = regimes[here].side.walled(part.state, -1)
        return {**stats, "regime": here}
