"""Coordinates for a mixture and its level, in which prices alone leave a nearly straight ridge.

Prices fix how many consumers compare a few prices, relative to those who see one. In the mixture's
scores and the ratio m, that is a thin, curved shell. So the components form three blocks: low costs
(A), those around the first cutoffs (B), and higher ones (C). After the shift of G's logit,

    log(B / C) takes the place of the scores' part along a smooth bump over B, and
    log(A / C) takes that of m.

The bump's height is the root of log(B (A + B + C) / (A C)), which no shift of the logit changes and
which rises with it through all numbers. So the map is one to one, and with its Jacobian the
posterior is the same.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayessearch.costs import block_kernels
from bayessearch.costs.level import Level, lift_cdf
from bayessearch.graphs.kernel_op import fixed, kernel_op, varying
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array

# The ends of the middle block, in log cost from a typical first cutoff.
_BELOW, _ABOVE = -1.5, 0.25
# The prior median of each atom's mass, relative to the kernels'.
ATOM_MASS = 0.25

bump_height = kernel_op(
    block_kernels.bump_height,
    log_weights=varying("components"),
    bump=fixed("components"),
    blocks=fixed("four", "components"),
    wanted=varying("one"),
    returns={"height": varying("one")},
)


def block_of(centres: Array, level: Level) -> Array:
    """0, 1 or 2 for the kernels at these log costs, and then for the two atoms."""
    first, last = np.log(level.cutoffs[[0, -1]])
    return np.append(np.digitize(centres, [max(first + _BELOW, last), first + _ABOVE]), [0, 2])


@dataclass(frozen=True, eq=False)
class BlockCoordinates:
    """For the mixture `name`, whose kernels have the log weights `factor` times their scores.

    `at_cutoffs` holds each component's CDF at the level's cutoffs.
    """

    name: str
    block: Array
    factor: Array
    atom_sd: float
    at_cutoffs: Array
    level: Level

    @property
    def variables(self) -> tuple[str, ...]:
        return f"{self.name}_score", f"{self.name}_atom_score", "ratio_score"

    def __call__(self, *sampled: Tensor) -> tuple[list[Tensor], Tensor]:
        scores, atoms, low = sampled
        unit = self.factor.T @ (self.block[:-2] == 1)
        unit /= np.linalg.norm(unit)
        along, bump = held(unit), held(np.append(self.factor @ unit, [0, 0]))
        blocks = held(np.vstack([np.eye(3)[:, self.block], np.ones(self.block.size)]))
        middle, atom_sd = scores @ along, held(self.atom_sd)
        across, compare = scores - middle * along, pt.exp(low) + pt.exp(middle)

        # An atom's coordinate is its log weight beside the kernels', and not beside their sum.
        usual = held(np.log(len(self.factor)))
        logs = pt.concatenate([held(self.factor) @ across, atom_sd * atoms + usual])
        height = bump_height(logs, bump, blocks, (middle - low + pt.log1p(compare))[None])[0]
        weights = pt.exp(logs + height * bump)
        masses = blocks @ weights
        rise = (blocks @ (weights * bump) / masses) @ block_kernels.SIGNS
        atoms = atoms + (usual - pt.log(weights[:-2].sum() * ATOM_MASS)) / atom_sd

        odds = compare * masses[2] / (masses[0] + masses[1])
        cdf = lift_cdf(weights @ held(self.at_cutoffs) / masses[3], odds)
        compared, moves = cdf[0] + cdf.sum(), cdf * (1 - cdf)
        fall = cdf[0] + (moves[0] + moves.sum()) / compared
        log_ratio = pt.log((1 - cdf[0]) / compared)
        ratio_score = (log_ratio - held(self.level.log_median)) / held(self.level.log_sd)
        return [across + height * along, atoms, ratio_score], pt.log(fall / rise)
