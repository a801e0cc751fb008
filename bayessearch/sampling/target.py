"""What a sampler is given: the posterior to draw from, and the settings of the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayessearch._checks import fraction, one_of, whole_number

if TYPE_CHECKING:
    import pymc as pm

SAMPLERS = ("pymc", "nutpie")


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior.

    Attributes
    ----------
    graph : pymc.Model
    keep : sequence of str
        The variables whose draws are wanted.
    markets : str or None
        A dimension whose entries are independent, given the parameters without it.
    choices : int
        How many values, from zero up, a market's whole-numbered parameter can take.
    starts : int
        From how many points to look for modes that the chains cannot cross between.
    initial : mapping or None
        Values near which chains start. In the graph they would stop PyMC from transforming it.
    """

    graph: "pm.Model"
    keep: Sequence[str]
    markets: str | None = None
    choices: int = 0
    starts: int = 0
    initial: Mapping[str, float] | None = None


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
        one_of("sampler", self.sampler, SAMPLERS)

    @property
    def has_market_step(self) -> bool:
        """nutpie runs a whole chain by itself, so no other step can come between its own."""
        return self.sampler != "nutpie"
