"""One chain, which can be stopped and continued at any draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayessearch.sampling.compiled import State
from bayessearch.sampling.hmc import Hmc, Stats
from bayessearch.sampling.jumps import Jumps
from bayessearch.sampling.market_step import MarketStep
from bayessearch.sampling.threads import Threads

Keep = Callable[[State, Stats], None]


@dataclass(eq=False)
class Sampler:
    """A chain in which each draw is a market step or jumps, if there are any, and then a `step`.

    This class steps by Hamiltonian Monte Carlo, with further market steps along the path, and makes
    the warm-up of every fit. A sampler of your own overrides `step`, and takes over from there.

    Parameters
    ----------
    state : State
        The `point` at which the chain is, with its `logp` and `gradient`.
    rng : numpy.random.Generator
    hmc : Hmc
        `hmc.model.at(point)` gives the state at any point. `hmc.metric.move(point, z)` moves a
        point by z, in coordinates in which the posterior is roughly a standard normal.
    market_step : MarketStep, optional
    jumps : Jumps, optional

    Attributes
    ----------
    name : str
        The value of `sampler` that chooses it.
    moves_markets : bool
        Whether it makes the market step. Without it, whole-numbered unknowns are summed out.
    turn : int
        How many draws it makes before the next chain's turn.

    Examples
    --------
    >>> class Twice(bs.Sampler):
    ...     name = "twice"
    ...
    ...     def step(self, state, tune):
    ...         return super().step(super().step(state, tune)[0], tune)
    """

    name: ClassVar[str] = "hmc"
    moves_markets: ClassVar[bool] = True
    turn: ClassVar[int] = 50

    state: State
    rng: np.random.Generator
    hmc: Hmc
    market_step: MarketStep | None = None
    jumps: Jumps | None = None

    def step(self, state: State, tune: bool) -> tuple[State, Stats]:
        """A move that leaves the posterior invariant unless `tune` is set, and its statistics."""
        return self.hmc(state, self.rng, tune, self._move_markets)

    def _move_markets(self, state: State) -> State:
        step = self.market_step
        return replace(step, along=None)(state, self.rng)[0] if step else state

    def shorten_steps(self) -> None:
        """Called before chains are extended, if too many draws diverged."""
        self.hmc.step_size *= 0.6

    def _draw(self, tune: bool) -> Stats:
        state, moved = self.state, {}
        if self.market_step:
            state, moved["markets_moved"] = self.market_step(state, self.rng)
        if self.jumps:
            state = self.jumps(state, self.rng)
        self.state, stats = self.step(state, tune)
        return {"diverging": False, **stats, **moved}

    def walk(self, draws: int, tune: bool, threads: Threads, keep: Keep) -> None:
        """Make `draws` draws and pass each to `keep`, unless the `threads` are stopped."""
        for _ in range(draws):
            if threads.stop.is_set():
                return
            stats = self._draw(tune)
            keep(self.state, {**stats, "lp": self.state.logp})
            threads.count_draw()
