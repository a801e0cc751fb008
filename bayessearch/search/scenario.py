"""Changes to search costs and to the number of firms, which both search models offer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bayessearch import limits
from bayessearch._checks import positive, whole_number
from bayessearch.errors import InputError
from bayessearch.numerics.continuation import follow
from bayessearch.numerics.jit import Array, integers


@dataclass(frozen=True)
class Scenario:
    search_cost_scale: float = 1.0
    firms: int | None = None
    added_firms: int = 0

    def __post_init__(self) -> None:
        positive("search_cost_scale", self.search_cost_scale)
        whole_number("added_firms", self.added_firms, -limits.FIRMS, limits.FIRMS)
        if self.firms is not None:
            whole_number("firms", self.firms, 1, limits.FIRMS)
            if self.added_firms:
                raise InputError("Give firms or added_firms, not both.")

    def new_firms(self, firms: Array) -> Array:
        new = integers(
            firms + self.added_firms if self.firms is None else np.full(firms.shape, self.firms)
        )
        if new.min() < 1:
            raise InputError(f"added_firms={self.added_firms} leaves a market without a firm.")
        return new

    def changes(self) -> list[str]:
        return [
            *(
                [f"search costs times {self.search_cost_scale:g}"]
                if self.search_cost_scale != 1
                else []
            ),
            *([f"{self.firms} firms"] if self.firms is not None else []),
            *([f"{self.added_firms:+d} firms"] if self.added_firms else []),
        ]


def nearest_equilibria(
    solve: Callable[[Array, Array], tuple[Array, Array]],
    pull: Callable[[Array, Array], Array],
    odds: Array,
    firms: Array,
    trades: Array | bool = True,
) -> tuple[Array, Array, Array, Array]:
    """Each market's nearest stable equilibrium: odds, shares, cutoffs, and whether it collapses.

    `solve` gives shares and cutoffs for the arguments of `follow`'s `pull`.
    """
    odds, collapsed = follow(pull, odds, (firms > 1) & trades)
    collapsed |= firms == 1
    shares, cutoffs = np.full((2, odds.size, max(firms.max(), 2)), np.nan)
    shares[collapsed], cutoffs[collapsed] = np.eye(shares.shape[1])[0], 0
    solved = np.flatnonzero(np.isfinite(odds))
    shares[solved], cutoffs[solved] = solve(odds[solved], solved)
    return odds, shares, cutoffs, collapsed


def search_outlay(costs: Array, table: Array, cutoffs: Array) -> Array:
    """What consumers spend on search, for G tabulated at `costs` and cutoffs (..., step).

    Everyone whose cost is below a cutoff pays it once for that step.
    """
    paid_below = cumulative_trapezoid(costs, table, initial=0)
    return np.interp(np.nan_to_num(cutoffs), costs, paid_below).sum(axis=-1)
