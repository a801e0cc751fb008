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
from bayessearch.private_cost.market_types import Types

_ODDS, _ODDS_SD = 0.02, 2.0
# Beyond the first few ranks, sales hardly differ from one to the next.
_NEAR_RANKS, _FAR_RANKS = 3, 8

# A market's likelihood = the sum over orders of the weight times exp(the sum of its firms' terms).
sum_orders = kernel_op(
    orders.sum_orders,
    terms=varying("terms"),
    log_weights=varying("kinds", "orders"),
    entry=whole("firms", "orders"),
    market=whole("firms"),
    kind=whole("markets"),
    returns={"log_likelihood": varying("markets"), "posterior": varying("markets", "orders")},
)


def _moves(firms: int) -> list[list[tuple[int, int]]]:
    """Pairs of one firm's recorded and true rank: with noise, and if its price is stray."""
    ranks = range(firms)
    near = [(i, j) for i in ranks for j in ranks if 0 < abs(i - j) <= 2 and min(i, j) < _NEAR_RANKS]
    far = [
        (i, j) for i in (0, firms - 1) for j in sorted({*ranks[:_FAR_RANKS], firms - 1}) if i != j
    ]
    return [near, far]


def _weighted_orders(firms: int) -> dict[tuple[int, ...], Array]:
    """Each firm's true rank in each order, and its chance given either kind of error."""
    found = defaultdict(lambda: np.zeros(2), {tuple(range(firms)): np.zeros(2)})
    for cause, moves in enumerate(_moves(firms)):
        for recorded, true in moves:
            others = [rank for rank in range(firms) if rank != true]
            found[(*others[:recorded], true, *others[recorded:])][cause] += 1 / len(moves)
    return found


def untied(prices: Array) -> Array:
    """Sorted prices (markets, firms), with the ties of the two cheapest firms broken."""
    return prices - np.maximum(2 - np.arange(prices.shape[1]), 0)


@dataclass(frozen=True, eq=False)
class Orders:
    """In the first order, tied firms share their ranks. In the others, the ranks are `untied`.

    `true_rank` is over (type, recorded rank, order), without the first order. Markets of one `kind`
    have the same ties. `given_cause` is over (kind, order, cause), and the causes are: the ranks
    are right, rounding made the ties, and the two kinds of error.
    """

    true_rank: Array
    kind: Array
    given_cause: Array

    @classmethod
    def of(cls, types: Types, exact: bool) -> "Orders":
        each = [{} if exact else _weighted_orders(count) for count in types.firms.tolist()]
        markets, most = types.markets, max(map(len, each))
        true_rank = np.tile(np.arange(types.firms.max())[:, None], (len(each), 1, most))
        given = np.zeros((len(markets), 1 + most, 4))
        given[:, 0, 0] = 1
        for t, found in enumerate([] if exact else each):
            ranks, own = np.array(list(found)), (types.of_market == t) & types.all_seen
            true_rank[t, : types.firms[t], : len(found)] = ranks.T
            prices = markets.prices[own[markets.index]].reshape(-1, types.firms[t])
            among_ties = (prices[:, ranks] == prices[:, None]).all(axis=2)
            given[own, 1 : 1 + len(found), 1] = among_ties / among_ties.sum(axis=1, keepdims=True)
            given[own, 1 : 1 + len(found), 2:] = list(found.values())
            given[(types.of_market == t) & ~own, 0] = 1
        given, kind = np.unique(given, axis=0, return_inverse=True)
        return cls(true_rank, kind.ravel(), given)

    @property
    def exact(self) -> bool:
        return not self.true_rank.size

    def log_weights(self) -> Tensor:
        """Add the prior to the open model. Return the orders' log chances, over (kind, order)."""
        if self.exact:
            return held(np.zeros(self.given_cause.shape[:2]))
        scores = _ODDS_SD * pm.Normal("rank_error_score", shape=3)
        odds = _ODDS * pt.exp(scores[1:])
        errors = pm.Deterministic("rank_error", odds / (1 + odds.sum()))
        false_ties = pm.Deterministic("false_ties", pt.sigmoid(scores[0]))
        right, broken, near, far = (held(self.given_cause[..., cause]) for cause in range(4))
        usual = (right + false_ties * (broken - right)) * (1 - errors.sum())
        return pt.log(usual + near * errors[0] + far * errors[1] + 1e-300)

    def describe(self) -> str:
        if self.exact:
            return "Buyers saw the firms in the order of the recorded prices."
        return (
            "In some markets one firm's recorded rank is wrong: by one or two places, or by any "
            f"number if its price is the lowest or highest (odds each lognormal, median {_ODDS:g}, "
            f"log sd {_ODDS_SD:g}). Ties may be real or made by rounding (odds with median 1)."
        )
