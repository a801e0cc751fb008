"""The choice of observation model, and the constants of its priors."""

from dataclasses import dataclass

from bayessearch._checks import one_of, positive
from bayessearch.data.tick import lattice_phase
from bayessearch.numerics.jit import Array

REACH_SD = 1.0
NOISE_MEDIAN, NOISE_SD = 0.01, 2.0
# Far below one price in any data set, so that clean data do not explain a rare low price away;
# a single gross error is enough to raise it.
STRAY_MEDIAN, STRAY_SD = 1e-5, 3.0


@dataclass(frozen=True)
class Observation:
    price_error: str
    tick: float

    def __post_init__(self) -> None:
        one_of("price_error", self.price_error, ("robust", "exact"))
        object.__setattr__(self, "tick", positive("tick", self.tick, or_zero=True))

    @property
    def robust(self) -> bool:
        return self.price_error == "robust"

    @property
    def variables(self) -> list[str]:
        return ["noise", "stray_share"] if self.robust else []

    def grid_phase(self, observed: Array) -> float | None:
        """Where the grid of recorded prices starts, or None if most of them lie on no grid."""
        if self.tick == 0:
            return None
        phase, share = lattice_phase(observed, self.tick)
        return phase if share >= 0.5 else None

    def describe(self) -> str:
        rounding = f"rounded to a tick of {self.tick:g}" if self.tick else "not rounded"
        if not self.robust:
            return f"Exact prices: equilibrium prices, {rounding}."
        return (
            f"Robust prices: equilibrium prices plus Student-t noise, {rounding}. The noise scale "
            f"is lognormal (median {NOISE_MEDIAN:.0%} of a market's price spread, log sd "
            f"{NOISE_SD:g}); the share of stray prices is logit-normal (median {STRAY_MEDIAN:g}, "
            f"sd {STRAY_SD:g})."
        )
