"""What the sampler is given: the posterior to draw from, and the settings of the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pymc as pm

from bayessearch._checks import fraction, one_of, whole_number
from bayessearch.numerics.jit import Array

Start = Mapping[str, Array | float]


class Target(NamedTuple):
    """A posterior, and values of its variables near which to look for its modes."""

    graph: pm.Model
    starts: Sequence[Start] = ({},) * 6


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
        one_of("sampler", self.sampler, ("nutpie", "pymc"))
