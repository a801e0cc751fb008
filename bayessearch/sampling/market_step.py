"""A step that moves each market between its own modes.

A market's outermost prices are either stray or the tail of its equilibrium. Those are separate
modes of its ends, which gradient steps rarely cross. Given the shared parameters, markets are
independent, so one evaluation of the density tries a candidate in every market at once.

Each market draws a few candidates from its own fixed proposal, and gives each the weight w of
posterior over proposal. It picks one in proportion to w, and moves there with chance
min(1, sum of the candidates' w / the same sum with its current w in place of the pick's). That is a
multiple-try Metropolis step, which leaves the posterior invariant. If a factor ties the markets
together, all their moves are one proposal, which a Metropolis step on that factor accepts.

A shared number, such as the share of strays, can hold a market in its mode and be held by it in
turn. It may then move too, by a Metropolis step in which each market's w is summed over its
candidates and its current value (Neal 2011).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bayessearch.numerics.jit import Array, floats, integers, kernel
from bayessearch.sampling.cloud import Cloud, tempered_walk
from bayessearch.sampling.compiled import CompiledModel, State

# For one move, and for integrating a market's parameters out.
_CANDIDATES, _SAMPLE = 3, 64
# The cells on each axis of a histogram, and on all together.
_CELLS, _MOST_CELLS = 20, 400
# Beyond this distance from zero, only gradient steps move an unconstrained parameter.
_REACH = 12.0
# The proposal for a shared number has this many times the sd of its draws.
_WIDER = 1.3
# A proposal is wider than the posterior, and leaves no cell out.
_TEMPER, _EVEN_SHARE = 0.6, 0.03


@kernel
def _log_proposal(edges: Array, running: Array, values: Array) -> float:
    """One market's log density of proposing `values`, given the `running` sum of cells' chances."""
    cell, volume, cells = 0, 1.0, edges.shape[1] - 1
    for axis in range(values.size):
        place = np.searchsorted(edges[axis], values[axis], side="right") - 1
        if not 0 <= place < cells:
            return -np.inf
        cell, volume = cell * cells + place, volume * (edges[axis, place + 1] - edges[axis, place])
    return np.log((running[cell + 1] - running[cell]) / volume)


@kernel
def _log_proposals(edges: Array, running: Array, points: Array, columns: Array) -> Array:
    found = np.empty((points.shape[0], columns.shape[0]))
    values = np.empty(columns.shape[1])
    for m in range(columns.shape[0]):
        for i in range(points.shape[0]):
            for axis in range(values.size):
                values[axis] = points[i, columns[m, axis]]
            found[i, m] = _log_proposal(edges[m], running[m], values)
    return found


@kernel
def _propose(edges: Array, running: Array, uniform: Array, points: Array, columns: Array) -> None:
    cells, axes = edges.shape[2] - 1, columns.shape[1]
    for m in range(columns.shape[0]):
        for i in range(points.shape[0]):
            cell = (
                np.searchsorted(running[m], uniform[i, m, axes] * running[m, -1], side="right") - 1
            )
            for axis in range(axes - 1, -1, -1):
                cell, place = divmod(cell, cells)
                low, high = edges[m, axis, place], edges[m, axis, place + 1]
                points[i, columns[m, axis]] = low + (high - low) * uniform[i, m, axis]


@kernel
def _choose(log_weights: Array, uniform: Array) -> Array:
    """The row that each market takes. Row zero is where it is, and the others are candidates."""
    chosen = np.zeros(log_weights.shape[1], dtype=np.int64)
    weights = np.empty(log_weights.shape[0])
    for m in range(chosen.size):
        top, total = -np.inf, 0.0
        for i in range(weights.size):
            top = log_weights[i, m] if log_weights[i, m] > top else top
        if not np.isfinite(top):
            continue
        for i in range(weights.size):
            # A candidate without an equilibrium has NaN.
            weights[i] = np.exp(log_weights[i, m] - top) if log_weights[i, m] > -np.inf else 0.0
            total += weights[i] if i else 0.0
        pick, passed = 1, weights[1]
        while pick < weights.size - 1 and passed <= uniform[0, m] * total:
            pick += 1
            passed += weights[pick]
        if uniform[1, m] * (total - weights[pick] + weights[0]) < total and weights[pick] > 0:
            chosen[m] = pick
    return chosen


@dataclass(frozen=True, eq=False)
class Histogram:
    """For each market, a density of its entries `columns` of a point that is constant in cells.

    `edges` is over (market, axis, edge), and `running` is the running sum of the cells' chances.
    Whole numbers have cells of width one.
    """

    columns: Array
    edges: Array
    running: Array
    whole: bool

    @classmethod
    def even(cls, columns: Array, choices: int = 0) -> "Histogram":
        cells = min(_CELLS, round(_MOST_CELLS ** (1 / columns.shape[1])))
        edges = np.arange(choices + 1.0) if choices else np.linspace(-_REACH, _REACH, cells + 1)
        running = np.linspace(0, 1, (edges.size - 1) ** columns.shape[1] + 1)
        return cls(
            columns,
            np.tile(edges, (*columns.shape, 1)),
            np.tile(running, (len(columns), 1)),
            choices > 0,
        )

    def propose(self, points: Array, rng: np.random.Generator) -> None:
        """Overwrite each point's entries with a draw."""
        uniform = rng.random((len(points), len(self.columns), self.columns.shape[1] + 1))
        if self.whole:
            uniform[..., :-1] = 0
        _propose(self.edges, self.running, uniform, points, self.columns)

    def log_density(self, points: Array) -> Array:
        """Over (point, market)."""
        return _log_proposals(self.edges, self.running, points, self.columns)

    def scan(self, model: CompiledModel, point: Array, rng: np.random.Generator) -> Array:
        """The chance of each cell under each market's tempered posterior, with the rest held."""
        axes, widths = np.arange(self.columns.shape[1]), np.diff(self.edges)
        logs = []
        for place in product(range(widths.shape[2]), repeat=axes.size):
            trial, width = point.copy(), widths[:, axes, place]
            inside = 0 if self.whole else rng.random(width.shape)
            trial[self.columns] = self.edges[:, axes, place] + inside * width
            logs.append(_TEMPER * model.by_market(trial) + np.log(width).sum(axis=1))
        return softmax(np.nan_to_num(logs, nan=-1e300, neginf=-1e300).T, axis=1)

    def with_chances(self, chances: Array) -> "Histogram":
        mixed = (1 - _EVEN_SHARE) * chances + _EVEN_SHARE / chances.shape[1]
        running = np.pad(mixed.cumsum(axis=1), ((0, 0), (1, 0)))
        return Histogram(self.columns, self.edges, floats(running), self.whole)

    def refined(self) -> "Histogram":
        """An even histogram whose cells are narrow where this one has its mass."""
        if self.whole:
            return self
        markets, axes, count = self.edges.shape
        chances = np.diff(self.running).reshape(markets, *[count - 1] * axes)
        edges = np.empty(self.edges.shape)
        for axis in range(axes):
            mass = np.moveaxis(chances, axis + 1, 1).reshape(markets, count - 1, -1).sum(axis=2)
            # The root gives a minor mode more cells than its mass would.
            wanted = np.sqrt(mass * np.diff(self.edges[:, axis]))
            levels = np.pad(
                (wanted / wanted.sum(axis=1, keepdims=True)).cumsum(axis=1), ((0, 0), (1, 0))
            )
            for m in range(markets):
                edges[m, axis] = np.interp(np.linspace(0, 1, count), levels[m], self.edges[m, axis])
        return Histogram(self.columns, edges, Histogram.even(self.columns).running, False)


Proposals = Sequence[Histogram | Cloud]


@dataclass(frozen=True, eq=False)
class MarketStep:
    """The step. Each of its `turns` has a proposal that is the product of some histograms.

    `along` is the position, mean and sd of the shared number that moves in the first turn.
    Separate turns cannot reach a mode that differs in the parameters of both, so the `cloud` then
    proposes for them together in a last one.
    """

    model: CompiledModel
    turns: tuple[tuple[Histogram, ...], ...]
    tied: bool = False
    along: tuple[int, float, float] | None = None
    cloud: Cloud | None = None

    @classmethod
    def untrained(cls, model: CompiledModel, choices: int, tied: bool = False) -> "MarketStep":
        apart = model.is_apart()
        usual, others = (integers(model.own[:, which]) for which in (~apart, apart))
        turns = (
            tuple(Histogram.even(*part) for part in parts if part[0].size)
            for parts in ([(usual, 0), (model.discrete, choices)], [(others, 0)])
        )
        return cls(model, tuple(filter(None, turns)), tied)

    @property
    def histograms(self) -> tuple[Histogram, ...]:
        return sum(self.turns, ())

    def trained(
        self, points: Sequence[Array], scans: int, rng: np.random.Generator, apply: Any = map
    ) -> "MarketStep":
        """With cells and chances that suit the posterior at `scans` of the draws `points`.

        `apply` is a `map`, which may use threads.
        """
        chosen = [points[i] for i in np.linspace(len(points) - 1, 0, scans).astype(int)]

        def learnt(old: Histogram) -> Histogram:
            new, jobs = old.refined(), zip(chosen, rng.spawn(scans), strict=True)
            return new.with_chances(
                sum(apply(lambda job: new.scan(self.model, *job), jobs)) / scans
            )

        step = replace(self, turns=tuple(tuple(map(learnt, turn)) for turn in self.turns))
        if len(self.turns) < 2:
            return step
        jobs = zip(chosen, rng.spawn(scans), strict=True)
        walks = list(apply(lambda job: tempered_walk(self.model, *job), jobs))
        return replace(step, cloud=Cloud.around(self.model.own, points, walks))

    def moving_along(self, points: Sequence[Array]) -> "MarketStep":
        """This step, which also moves the target's shared number over its range in `points`."""
        if (place := self.model.along()) is None:
            return self
        values = np.array([point[place] for point in points])
        return replace(self, along=(place, values.mean(), _WIDER * values.std() or 1.0))

    def _weigh(
        self, proposals: Proposals, state: State, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The state's point and `count` candidates, with each market's log weight at each."""
        points = np.repeat(state.point[None], count + 1, axis=0)
        for proposal in proposals:
            proposal.propose(points[1:], rng)
        log_weights = np.array([state.by_market, *map(self.model.by_market, points[1:])])
        for proposal in proposals:
            log_weights -= proposal.log_density(points)
        return points, log_weights

    def shared_logp(self, state: State, rng: np.random.Generator) -> float:
        """The log density of the shared parameters alone, by importance sampling."""
        weighed = self._weigh(self.histograms, state, _SAMPLE, rng)[1]
        log_weights = np.nan_to_num(weighed[1:], nan=-np.inf)
        markets = logsumexp(log_weights, axis=0) - np.log(_SAMPLE)
        return float(state.logp + (markets - state.by_market).sum())

    def ensemble(
        self, state: State, count: int, keep: bool, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """A point with each market drawn by weight from `count` candidates, and their log weight.

        With `keep`, the state's own values are one of the candidates.
        """
        points, log_weights = self._weigh(self.histograms, state, count - keep, rng)
        points, log_weights = points[-count:], np.nan_to_num(log_weights[-count:], nan=-np.inf)
        chosen, point = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(0), points[0]
        for histogram in self.histograms:
            point[histogram.columns] = points[chosen[:, None], histogram.columns]
        return point, float(logsumexp(log_weights, axis=0).sum())

    def _moved_along(
        self, state: State, points: Array, log_weights: Array, rng: np.random.Generator
    ) -> tuple[Array, float] | None:
        """Move the shared number in all `points`, or return None.

        It returns the row that each market then takes, and the change in the number's log prior.
        """
        assert self.along is not None
        (place, mean, sd), score, trials = self.along, rng.standard_normal(), points.copy()
        trials[:, place] = mean + sd * score
        first = self.model.at(trials[0])
        prior = first.logp - state.logp - (first.by_market - state.by_market).sum()
        moved = np.array([first.by_market, *map(self.model.by_market, trials[1:])])
        for histogram in self.turns[0]:
            moved -= histogram.log_density(trials)
        before, after = (np.where(np.isnan(each), -np.inf, each) for each in (log_weights, moved))
        proposal = (score**2 - ((state.point[place] - mean) / sd) ** 2) / 2
        with np.errstate(invalid="ignore"):
            gain = prior + proposal + (logsumexp(after, axis=0) - logsumexp(before, axis=0)).sum()
        if not -rng.exponential() < gain:
            return None
        points[:] = trials
        return (after + rng.gumbel(size=after.shape)).argmax(axis=0), prior

    def _turn(
        self, proposals: Proposals, state: State, rng: np.random.Generator
    ) -> tuple[State, float]:
        points, log_weights = self._weigh(proposals, state, _CANDIDATES, rng)
        together = self.along and proposals is self.turns[0]
        found = self._moved_along(state, points, log_weights, rng) if together else None
        chosen, prior = found or (_choose(log_weights, rng.random((2, len(state.by_market)))), 0)
        point = points[0].copy()
        for proposal in proposals:
            point[proposal.columns] = points[chosen[:, None], proposal.columns]
        new = self.model.at(point)
        if self.tied:
            joint = new.logp - state.logp - prior - (new.by_market - state.by_market).sum()
            if not -rng.exponential() < joint:
                return state, 0.0
        return new, np.count_nonzero(chosen) / chosen.size

    def __call__(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """The next state, and the share of markets that moved in an average turn."""
        moved = 0.0
        turns: Sequence[Proposals] = [*self.turns, [self.cloud]] if self.cloud else self.turns
        for turn in turns:
            state, share = self._turn(turn, state, rng)
            moved += share / len(turns)
        return state, moved
