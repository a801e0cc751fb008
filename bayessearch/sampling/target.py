"""What a sampler is given: the posterior to draw from, and the settings of the run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pymc as pm

from bayessearch._checks import fraction, whole_number
from bayessearch.graphs.variables import Coordinates
from bayessearch.numerics.jit import Array


class Swaps(NamedTuple):
    """`matrices` that take a shared vector from one mode to another. Each is its own inverse."""

    variable: str
    matrices: Array


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior.

    Attributes
    ----------
    graph : pymc.Model
    markets : str or None
        A dimension whose entries are independent, given the parameters without it.
    market_of : mapping
        For an observed variable, the market of each of its terms.
    choices : int
        How many values, from zero up, a market's whole-numbered parameter can take.
    starts : int
        From how many points to look for modes that the chains cannot cross between.
    initial : mapping
        Values near which chains start. In the graph they would stop PyMC from transforming it.
    apart : collection of str
        Markets' own variables that the market step moves in a turn of their own.
    along : str or None
        A shared number on which the weights of markets' modes depend. Once a fit falls short, the
        market step moves it together with them, which doubles the cost of that step.
    hurried : collection of str
        Shared numbers that may have a second regime far off. They move as fast as the steps allow.
    scouted : str or None
        A shared number that may have one regime towards its initial value and another towards zero,
        on the scale on which it is sampled. If scouts find both, the chains jump between them.
    tied : bool
        Whether the density has a factor on all markets together, besides each one's own terms.
    swaps : Swaps, optional
        With `starts`, they lead to more modes, between which the chains then jump.
    coordinates : Coordinates, optional
        Those in which some shared variables without a transform are sampled.
    tune, draws : int
        The length of a chain's warm-up and of its first run, unless the user gives them.
    """

    graph: pm.Model
    markets: str | None = None
    market_of: Mapping[str, Array] = field(default_factory=dict)
    choices: int = 0
    starts: int = 0
    initial: Mapping[str, Array | float] = field(default_factory=dict)
    apart: Collection[str] = ()
    along: str | None = None
    hurried: Collection[str] = ()
    scouted: str | None = None
    tied: bool = False
    swaps: Swaps | None = None
    coordinates: Coordinates | None = None
    tune: int = 500
    draws: int = 1000


@dataclass(frozen=True)
class Run:
    """The arguments of `sample`. `draws` is what each chain makes before it is first judged."""

    draws: int
    max_draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    max_depth: int
    sampler: str
    cores: int | None

    def __post_init__(self) -> None:
        for name in ("draws", "max_draws", "tune", "chains", "max_depth"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        if self.cores is not None:
            object.__setattr__(self, "cores", whole_number("cores", self.cores, 1))
        object.__setattr__(self, "target_accept", fraction("target_accept", self.target_accept))
