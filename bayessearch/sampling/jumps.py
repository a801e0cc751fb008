"""A step between modes of the shared parameters that differ by a swap.

If many dates share one number of firms, the next number can explain them almost as well, with other
primitives. A blend of the two fits worse than either, so gradient steps do not cross. A jump makes
the swap, and adds or subtracts the shift of the other parameters that suits it. It keeps volume and
is as likely as its reverse, so a Metropolis step leaves the posterior invariant.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayessearch.numerics.jit import Array
from bayessearch.sampling.climbing import BRIEF_CLIMB, NEGLIGIBLE, is_possible, uphill
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.target import Swaps

# A swap needs a jump if the shift gains this much in log density.
_LEAST_GAIN = 2.0
# Of each jump in a draw, and of all together.
_TRIES, _MOST_TRIES = 2, 12


class _Jump(NamedTuple):
    places: Array
    swap: Array
    shift: Array | float = 0.0

    def of(self, point: Array, sign: int = 1) -> Array:
        new = point + sign * self.shift
        new[self.places] = self.swap @ point[self.places]
        return new


@dataclass(frozen=True, eq=False)
class Jumps:
    model: CompiledModel
    jumps: tuple[_Jump, ...]

    @classmethod
    def around(cls, model: CompiledModel, swaps: Swaps, mode: State) -> tuple["Jumps", list[State]]:
        """The jumps that lead from `mode` to others that might matter, and on; and those modes."""
        places = model.positions_of(swaps.variable)
        others, modes = np.setdiff1d(model.shared, places), [mode]
        found: dict[int, _Jump] = {}
        for origin in modes:
            for i in sorted(set(range(len(swaps.matrices))) - set(found)):
                jump = _Jump(places, swaps.matrices[i])
                swapped = model.at(jump.of(origin.point))
                if not is_possible(swapped) or swapped.logp > origin.logp - _LEAST_GAIN:
                    continue
                end = uphill(model, swapped.point, others, BRIEF_CLIMB)
                # The swapped variable has not yet adapted, so the mode itself is higher.
                least = max(each.logp for each in modes) - 2 * NEGLIGIBLE
                if end.logp > max(least, swapped.logp + _LEAST_GAIN):
                    found[i] = jump._replace(shift=end.point - swapped.point)
                    modes.append(uphill(model, end.point, model.shared, BRIEF_CLIMB))
        return cls(model, tuple(found.values())), modes[1:]

    def __call__(self, state: State, rng: np.random.Generator) -> State:
        for _ in range(min(_TRIES * len(self.jumps), _MOST_TRIES)):
            jump = self.jumps[rng.integers(len(self.jumps))]
            new = self.model.at(jump.of(state.point, int(rng.choice((-1, 1)))))
            if is_possible(new) and -rng.exponential() < new.logp - state.logp:
                state = new
        return state
