"""The counterfactual of either model of search: new equilibria, and who gains from them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from bayessearch.numerics.continuation import Path, follow
from bayessearch.numerics.jit import Array
from bayessearch.policy.changes import SHIFTS, Changes
from bayessearch.results.effects import LOSE, PASSED_ON, STATES
from bayessearch.search.population import Population, expected_spending

PRICE_LEVELS = np.linspace(0, 1, 21)
_SHOWN = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_EVERYONE = (np.arange(100) + 0.5) / 100
_CONSUMERS = [*(f"search cost at its {level:.0%} quantile" for level in _SHOWN), "never searches"]
_USERS = "uses the tool"


class Prices(NamedTuple):
    """The means of posted prices, of prices paid and of the cost of a sale, by market."""

    posted: Array
    paid: Array
    cost: Array
    sd: Array
    # Over (market, level), if the model has them.
    quantiles: Array | None = None


@dataclass(frozen=True, eq=False)
class SearchMarkets(ABC):
    """Many markets in a flat list, each in equilibrium at the position `start`."""

    consumers: Population
    firms: Array
    valuation: Array
    start: Array

    @abstractmethod
    def solve(self, position: Array, which: Array) -> tuple[Array, Array]:
        """The search shares and cutoffs of the markets `which`, at these positions."""

    @abstractmethod
    def pull(self, position: Array, which: Array) -> Array:
        """Positive where consumers' response to this dispersion would make firms widen it."""

    @abstractmethod
    def prices(self, shares: Array) -> Prices:
        """What firms charge if consumers search like this."""

    @abstractmethod
    def with_costs(self, changes: Changes) -> Self:
        """These markets with their new costs and valuations."""

    @property
    def trades(self) -> Array:
        return np.ones(self.firms.size, dtype=bool)

    def changed(self, changes: Changes) -> Self:
        consumers = self.consumers.changed(changes["search_cost_scale"], changes["informed_share"])
        firms = changes.new_firms(self.firms)
        return replace(self.with_costs(changes), consumers=consumers, firms=firms)

    def search(self, position: Array) -> tuple[Array, Array]:
        """Shares and cutoffs, which are NaN without a position or without trade."""
        shares, cutoffs = np.full((2, position.size, max(self.firms.max(), 2)), np.nan)
        alone = (self.firms == 1) & self.trades
        shares[alone], cutoffs[alone] = np.eye(shares.shape[1])[0], 0
        if (solved := np.flatnonzero(np.isfinite(position) & self.trades & ~alone)).size:
            shares[solved], cutoffs[solved] = self.solve(position[solved], solved)
        return shares, cutoffs


class _State(NamedTuple):
    outcomes: dict[str, Array]
    prices: Prices
    cutoffs: Array


def _state(markets: SearchMarkets, position: Array, worth: Array, rate: Array) -> _State:
    """`worth` is what the good is worth to consumers, and `rate` the proportional tax."""
    shares, cutoffs = markets.search(position)
    prices, outlay = markets.prices(shares), markets.consumers.outlay(cutoffs)
    profit = (prices.paid - prices.cost) / (1 + rate)
    outcomes = {
        "mean posted price": prices.posted,
        "mean price paid": prices.paid,
        "mean number of prices seen": shares @ np.arange(1, shares.shape[1] + 1),
        "spending on search": outlay,
        "industry profit": profit,
        "profit of a firm": profit / markets.firms,
        "consumer surplus": worth - prices.paid - outlay,
    }
    if prices.quantiles is not None:
        outcomes["median posted price"] = prices.quantiles[:, PRICE_LEVELS.size // 2]
    return _State(outcomes | {"sd of posted prices": prices.sd}, prices, cutoffs)


def _add_taxes(before: _State, after: _State, changes: Changes) -> None:
    old, (old_rate, new_rate) = before.prices, changes["tax_rate"].T
    if changes.given.keys() & {"tax", "tax_rate"}:
        before.outcomes["tax revenue"] = old.paid * old_rate / (1 + old_rate)
        collected = after.prices.paid * new_rate + changes["tax"]
        after.outcomes["tax revenue"] = collected / (1 + new_rate)
    if changes.given.keys() <= {*SHIFTS, "valuation_response"}:
        # The rise in price that would leave firms their margin, net of tax.
        whole = changes.new_cost(old.cost) - old.cost
        whole += (old.paid - old.cost) * (changes.tax_factor - 1)
        if whole.any():
            before.outcomes[PASSED_ON] = 0 * whole
            rise = after.prices.paid - old.paid
            after.outcomes[PASSED_ON] = rise / np.where(whole != 0, whole, np.nan)


def _spending(old: Population, before: _State, after: _State, changes: Changes) -> Array:
    """Over (state, market, consumer). It adds the share who lose to the outcomes."""
    costs = old.quantiles(np.concatenate([_EVERYONE, _SHOWN]))
    costs = np.column_stack([costs, np.full(len(costs), np.inf)])
    was = expected_spending(before.prices.posted, before.cutoffs, costs)
    costs = np.column_stack([costs * changes["search_cost_scale"][:, None], np.zeros(len(costs))])
    now = expected_spending(after.prices.posted, after.cutoffs, costs)
    everyone, users, share = was[:, : _EVERYONE.size], now[:, -1:], changes["informed_share"]
    lose = [
        (each - everyone > 1e-9 * np.abs(everyone)).mean(axis=1)
        for each in (now[:, : _EVERYONE.size], users)
    ]
    before.outcomes[LOSE] = 0 * share
    after.outcomes[LOSE] = (1 - share) * lose[0] + share * lose[1] + 0 * after.prices.paid
    # The tool's users are drawn evenly from all consumers.
    average = before.prices.paid + before.outcomes["spending on search"]
    now[:, -1] = np.where(share > 0, now[:, -1], np.nan)
    shown = np.array([np.column_stack([was, average]), now])[..., _EVERYONE.size :]
    return shown if "informed_share" in changes.given else shown[..., :-1]


def _outcomes(old: SearchMarkets, path: Path, changes: Changes) -> tuple[dict[str, Any], Array]:
    """The variables of `Effects.draws` over the flat list of markets, and the new cutoffs."""
    new, rates, touched = old.changed(changes), changes["tax_rate"].T, changes.touched
    before = _state(old, old.start, old.valuation, rates[0])
    after = _state(new, path.position, old.valuation, rates[1])
    _add_taxes(before, after, changes)
    spending = _spending(old.consumers, before, after, changes)
    pairs = {
        "outcome": np.array([np.transpose([*x.outcomes.values()]) for x in (before, after)]),
        "spending": spending,
    }
    if before.prices.quantiles is not None:
        pairs["price"] = np.array([before.prices.quantiles, after.prices.quantiles])
    for pair in pairs.values():
        pair[1, ~touched] = pair[0, ~touched] + 0 * pair[1, ~touched]
    flags = {
        "collapsed": path.collapsed | (new.firms == 1),
        "failed": np.isnan(after.prices.paid),
        "closed": ~new.trades,
        "jumped": path.jumped,
        "unstable": path.unstable,
    }
    return pairs | flags | {"names": [*before.outcomes]}, new.consumers.reach(after.cutoffs)


def _path(old: SearchMarkets, changes: Changes, active: Array) -> Path:
    new = old.changed(changes)
    return follow(old.pull, new.pull, old.start, active & (new.firms > 1) & new.trades)


def _labelled(found: dict[str, Any], labels: Sequence[Any]) -> xr.Dataset:
    third = {"outcome": "quantity", "spending": "consumer", "price": "level"}
    coords = {"state": STATES, "market": labels, "quantity": found.pop("names")}
    coords["consumer"] = [*_CONSUMERS, _USERS][: found["spending"].shape[-1]]
    variables = {
        name: (("state", "sample", "market", third[name]), x.reshape(2, -1, len(labels), len(x.T)))
        if name in third
        else (("sample", "market"), x.reshape(-1, len(labels)))
        for name, x in found.items()
    }
    return xr.Dataset(variables, coords | ({"level": PRICE_LEVELS} if "price" in found else {}))


class Batch(NamedTuple):
    """Some draws of the markets, and the `changes` to each.

    `informed` has the outermost cutoffs of all fitted markets, as `Population.reach` gives them.
    `turn` numbers the draws of a posterior, and is None for a single estimate.
    """

    markets: SearchMarkets
    changes: Changes
    informed: Array
    turn: Array | None


def _solved(batch: Batch, labels: Sequence[Any]) -> list[xr.Dataset]:
    """The draws with G as it was fitted and then, for a posterior, with its tails at extremes."""
    old, changes, informed, turn = batch
    path = _path(old, changes, changes.touched)
    fitted, reach = _outcomes(old, path, changes)
    low, high = reach.T
    beyond = (low < np.floor(informed[:, 0])) | (high > np.ceil(informed[:, 1]))
    results = [fitted]
    if turn is not None:
        old = replace(old, consumers=old.consumers.at_extremes(informed, turn))
        again = (beyond | fitted["failed"]) & changes.touched
        both = zip(_path(old, changes, again), path, strict=True)
        results.append(_outcomes(old, Path(*(np.where(again, *x) for x in both)), changes)[0])
    return [_labelled(each | {"beyond": beyond}, labels) for each in results]


def solve_batches(
    batches: Iterable[Batch], labels: Sequence[Any], sizes: Array | None
) -> dict[str, Any]:
    """The fields of `Effects` that hold numbers."""
    weight = xr.DataArray(np.ones(len(labels)) if sizes is None else sizes, dims="market")
    solved = zip(*(_solved(batch, labels) for batch in batches), strict=True)
    joined = (xr.concat(parts, "sample") for parts in solved)
    *guessed, draws = (x.assign(weight=xr.ones_like(x["failed"], float) * weight) for x in joined)
    return {"draws": draws, "guessed": next(iter(guessed), None), "has_sizes": sizes is not None}
