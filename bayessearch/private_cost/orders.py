"""The orders in which buyers may have seen a market's firms, given the order of recorded prices.

Sales depend on a firm's rank alone, and many buyers make them precise. So one market in fifty with
a wrong rank would bias the search shares by several standard deviations.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.graphs.kernel_op import kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.private_cost.kernels import orders

_ODDS, _ODDS_SD = 0.02, 2.0
# Beyond the first few ranks, sales hardly differ from one to the next.
_NEAR_RANKS, _FAR_RANKS = 3, 8

# A market's likelihood = the sum over orders of the weight times exp(the sum of its firms' terms).
sum_orders = kernel_op(
    orders.sum_orders,
    terms=varying("terms"),
    log_weights=varying("types", "orders"),
    entry=whole("firms", "orders"),
    market=whole("firms"),
    kind=whole("markets"),
    returns={"log_likelihood": varying("markets"), "posterior": varying("markets", "orders")},
)


def _moves(firms: int) -> list[list[tuple[int, int]]]:
    """Pairs of one firm's recorded and true rank: with no error, with noise, and if it is stray."""
    ranks = range(firms)
    near = [(i, j) for i in ranks for j in ranks if 0 < abs(i - j) <= 2 and min(i, j) < _NEAR_RANKS]
    far = [
        (i, j) for i in (0, firms - 1) for j in sorted({*ranks[:_FAR_RANKS], firms - 1}) if i != j
    ]
    return [[(0, 0)], near, far]


def _weighted_orders(firms: int, exact: bool) -> dict[tuple[int, ...], Array]:
    found: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(3))
    for cause, moves in enumerate(_moves(firms)[: 1 if exact else None]):
        for recorded, true in moves:
            others = [rank for rank in range(firms) if rank != true]
            found[(*others[:recorded], true, *others[recorded:])][cause] += 1 / len(moves)
    return found


@dataclass(frozen=True, eq=False)
class Orders:
    """The recorded order comes first. In each of the others, one firm has moved.

    `true_rank` is over (type, recorded rank, order), and `given_cause` over (type, order, cause).
    """

    true_rank: Array
    given_cause: Array

    @classmethod
    def of(cls, firms: Array, exact: bool) -> "Orders":
        each = [_weighted_orders(count, exact) for count in firms.tolist()]
        most = max(map(len, each))
        true_rank = np.tile(np.arange(firms.max())[:, None], (firms.size, 1, most))
        given_cause = np.zeros((firms.size, most, 3))
        for t, found in enumerate(each):
            true_rank[t, : firms[t], : len(found)] = np.array(list(found)).T
            given_cause[t, : len(found)] = list(found.values())
        return cls(true_rank, given_cause)

    @property
    def exact(self) -> bool:
        return self.given_cause.shape[1] == 1

    def log_weights(self) -> Tensor:
        """Add the prior to the open model. Return the orders' log chances, over (type, order)."""
        if self.exact:
            return held(np.zeros(self.given_cause.shape[:2]))
        odds = _ODDS * pt.exp(_ODDS_SD * pm.Normal("rank_error_score", shape=2))
        errors = pm.Deterministic("rank_error", odds / (1 + odds.sum()))
        none, near, far = (held(self.given_cause[..., cause]) for cause in range(3))
        return pt.log(none * (1 - errors.sum()) + near * errors[0] + far * errors[1] + 1e-300)

    def describe(self) -> str:
        if self.exact:
            return "Buyers saw the firms in the order of the recorded prices."
        return (
            "In some markets one firm's recorded rank is wrong: by one or two places, or by any "
            f"number if its price is the lowest or highest (odds each lognormal, median {_ODDS:g}, "
            f"log sd {_ODDS_SD:g})."
        )
