"""The nonsequential model's markets, as a counterfactual changes them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from scipy.special import expit, ndtri

from bayessearch._text import listed
from bayessearch.errors import InputError
from bayessearch.nonsequential.kernels.fixed_point import solve_markets, solver_settings
from bayessearch.nonsequential.kernels.price_law import cost_ratio, demand_basis, unit_quantiles
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.numerics.quadrature import gauss_nodes
from bayessearch.policy import assumptions
from bayessearch.policy.changes import Changes
from bayessearch.policy.markets import owners_in, sizes, valuation_response
from bayessearch.policy.result import Counterfactual
from bayessearch.results.summary import market_among
from bayessearch.search.counterfactual import (
    PRICE_LEVELS,
    Batch,
    Prices,
    SearchMarkets,
    solve_batches,
)
from bayessearch.search.fixed_point import SHARE_FLOOR
from bayessearch.search.population import Population
from bayessearch.search.selection import multiplicity

if TYPE_CHECKING:
    from bayessearch.nonsequential.draws import NonsequentialDraws

_MARKETS_AT_ONCE = 4000
# By default, draws times markets are kept to this many, which take about 0.3 GB.
_MOST_CASES, _FEWEST_DRAWS = 200_000, 200
_GOLDEN = (np.sqrt(5) - 1) / 2


def search_at(
    consumers: Population, firms: Array, size: Array, which: Array, shift: float | None = 0.0
) -> tuple[Array, Array]:
    """Shares and cutoffs, given the width of the support or, with no `shift`, the first cutoff."""
    firms, scale = np.maximum(firms, 2), consumers.scale[which]
    basis, start, tolerances = solver_settings(int(firms.max()))
    start = start + (-start[0] if shift is None else shift)
    given = integers(which), floats(size / scale), firms[which], basis, start, tolerances
    shares, cutoffs = solve_markets(consumers.tables, consumers.span, *given)
    return shares, cutoffs * scale[:, None]


def _margin_in_cutoffs(shares: Array) -> Array:
    """The valuation less marginal cost, over the first cutoff."""
    demand, gains = solver_settings(shares.shape[1])[0]
    first, sold, ratio = shares[:, :1], shares @ demand, cost_ratio(shares)
    return (1 + ratio) / (((first - ratio[:, None] * sold) / (first + sold)) @ gains[0])


@dataclass(frozen=True, eq=False)
class MixedMarkets(SearchMarkets):
    """A position is the log of the first cutoff, in `unit`s. The likelihood solves from it too."""

    cost: Array
    unit: Array

    @classmethod
    def at(cls, consumers: Population, firms: Array, valuation: Array, cutoff: Array) -> Self:
        """With the marginal costs that put them in equilibrium at this first `cutoff`."""
        shares = search_at(consumers, firms, cutoff, np.arange(firms.size), None)[0]
        margin = cutoff * (ratio := _margin_in_cutoffs(shares))
        return cls(consumers, firms, valuation, -np.log(ratio), valuation - margin, margin)

    def solve(self, position: Array, which: Array) -> tuple[Array, Array]:
        cutoff = self.unit[which] * np.exp(position)
        return search_at(self.consumers, self.firms, cutoff, which, None)

    def pull(self, position: Array, which: Array) -> Array:
        needed = self.unit[which] * _margin_in_cutoffs(self.solve(position, which)[0])
        return np.log((self.valuation - self.cost)[which] / needed) - position

    @property
    def trades(self) -> Array:
        return self.valuation > self.cost

    def with_costs(self, changes: Changes) -> Self:
        cost = changes.new_cost(self.cost)
        rise = np.nan_to_num(changes["valuation_response"]) * (cost - self.cost)
        valuation = np.minimum(self.valuation + rise, changes["price_cap"])
        return replace(self, cost=cost, valuation=valuation)

    def prices(self, shares: Array) -> Prices:
        nodes, weights = gauss_nodes(96, min(0.1, 2 / shares.shape[1]), 0.001)
        margin, levels = self.valuation - self.cost, np.concatenate([nodes, PRICE_LEVELS])
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = unit_quantiles(shares, demand_basis(shares.shape[1], levels))
            discount = (margin / (1 + cost_ratio(shares)))[:, None] * (1 - unit)
        # If nobody compares prices, all are the valuation. If everyone does, all are the cost.
        first = shares[:, :1]
        discount = np.select([first == 1, first < 2 * SHARE_FLOOR], [0, margin[:, None]], discount)
        mean = discount[:, : nodes.size] @ weights
        sd = np.sqrt((discount[:, : nodes.size] - mean[:, None]) ** 2 @ weights)
        quantiles = self.valuation[:, None] - discount[:, nodes.size :]
        paid = self.cost + shares[:, 0] * margin
        return Prices(self.valuation - mean, paid, self.cost, sd, quantiles)

    def multiplicity(self) -> dict[str, Array]:
        def shares(odds: Array, which: Array, shift: float = 0.0) -> Array:
            width = self.unit[which] * expit(odds)
            return search_at(self.consumers, self.firms, width, which, shift)[0]

        fitted = -np.log(cost_ratio(self.search(self.start)[0]))
        return multiplicity(shares, lambda x, at: -np.log(cost_ratio(shares(x, at))) - x, fitted)


def _check_trade(
    changes: Changes, labels: Sequence[Any], valuation: Array, cost: Array, lowest: bool
) -> None:
    """Refuse a change after which a market most likely sells nothing. Amounts are by draw."""

    def most_likely(closed: Array) -> str:
        return listed(np.array(labels, dtype=object)[closed.mean(axis=0) > 0.5])

    new = changes.new_cost(cost)
    if closed := most_likely(changes["price_cap"] <= new):
        raise InputError(f"The price cap is not above marginal cost in {closed}.")
    if closed := most_likely(valuation + changes["valuation_response"] * (new - cost) <= new):
        advice = " If the highest prices rise with cost, give valuation_response=1." * lowest
        raise InputError(
            f"That marginal cost exceeds a market's valuation, so nothing would be sold in {closed}"
            f".{advice}"
        )


def _at_each_response(
    solve: Callable[[Changes], dict[str, Any]], changes: Changes, is_unknown: bool
) -> dict[str, Any]:
    if not is_unknown:
        return solve(changes)
    stated = changes["valuation_response"]
    ends = [
        solve(changes.with_values(valuation_response=np.nan_to_num(stated, nan=s))) for s in (0, 1)
    ]
    response = np.repeat([0, 1], ends[0]["draws"].sizes["sample"])
    return ends[0] | {
        name: xr.concat([end[name] for end in ends], "sample").assign_coords(
            valuation_response=("sample", response)
        )
        for name in ("draws", "guessed")
        if ends[0][name] is not None
    }


def _result(
    batches: Callable[[Changes], Iterable[Batch]],
    labels: Sequence[Any],
    changes: Changes,
    weights: Array | None,
    ends: tuple[Array, Array] | None,
    estimated: tuple[float, float] | None = None,
) -> Counterfactual:
    """`ends` are the valuations and costs over (draw, market), if the change is to be checked."""
    unstated = np.isnan(changes["valuation_response"]) & changes.touched
    is_unstated = changes.moves_cost and bool(unstated.any())
    if ends is not None:
        usual = np.clip(estimated[0], 0, 1) if estimated else 0.0
        response = np.nan_to_num(changes["valuation_response"], nan=usual)
        _check_trade(changes.with_values(valuation_response=response), labels, *ends, is_unstated)
    found = _at_each_response(
        lambda each: solve_batches(batches(each), labels, weights),
        changes,
        is_unstated and not estimated,
    )
    said = assumptions.of_nonsequential(changes, is_unstated, estimated)
    return Counterfactual(str(changes), assumptions=said, **found)


def at_point(
    markets: MixedMarkets,
    labels: list[Any],
    owners: list[set[str]] | None = None,
    check: bool = True,
    *,
    market: Any = None,
    weights: Any = None,
    **options: Any,
) -> Counterfactual:
    """The counterfactual of one estimate, or of a truth."""
    changes, size = Changes.of(labels, lambda: owners, **options), sizes(weights, labels)
    reach = markets.consumers.reach(markets.search(markets.start)[1])
    informed = np.tile([np.nanmin(reach), np.nanmax(reach)], (len(labels), 1))
    if market is not None:
        at = integers([market_among(labels, market)])
        own = replace(markets.consumers, tables=markets.consumers.tables[at])
        parts = {name: values[at] for name, values in vars(markets).items() if name != "consumers"}
        markets = MixedMarkets(replace(own, scale=own.scale[at]), **parts)
        changes, informed, labels = changes.take(at), informed[at], [labels[at[0]]]
        size = None if size is None else size[at]
    ends = (markets.valuation[None], markets.cost[None]) if check else None
    return _result(lambda each: [Batch(markets, each, informed, None)], labels, changes, size, ends)


def _fitted(
    fit: "NonsequentialDraws", chosen: xr.Dataset, markets: Array
) -> Iterator[tuple[xr.Dataset, MixedMarkets, Array]]:
    """A few of the `chosen` draws at a time, their `markets`, and the informed places in G."""
    size = max(_MARKETS_AT_ONCE // markets.size, 1)
    tables, scales = (fit.evaluate(f"search_cost_{name}", chosen) for name in ("tables", "scale"))
    every, span = len(fit.model.markets), fit.model.search_cost.grid.span
    for first in range(0, chosen.sizes["draw"], size):
        draws = chosen.isel(draw=slice(first, first + size), chain=0)
        cdf = [np.broadcast_to(x, (every, x.shape[1]))[markets] for x in islice(tables, size)]
        scale = np.array([np.resize(each, every) for each in islice(scales, size)])
        consumers = Population(floats(np.concatenate(cdf)), span, scale[:, markets].ravel())
        cutoffs = draws["cutoff"].to_numpy()
        common = replace(consumers, scale=np.ones(len(scale)))
        informed = common.reach((cutoffs / scale[..., None]).reshape(len(scale), -1))
        own = cutoffs[:, markets].reshape(-1, cutoffs.shape[-1])
        firms, top = integers(np.isfinite(own).sum(axis=1) + 1), draws["valuation"].data[:, markets]
        yield (
            draws,
            MixedMarkets.at(consumers, firms, top.ravel(), own[:, 0]),
            informed.repeat(markets.size, axis=0),
        )


def other_equilibria(fit: "NonsequentialDraws", count: int) -> xr.Dataset:
    """`selection.multiplicity` over (sample, market)."""
    labels = fit.draws["market"].data
    found = [
        x.multiplicity() for _, x, _ in _fitted(fit, fit.select(count), np.arange(labels.size))
    ]
    joined = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    return xr.Dataset(
        {name: (("sample", "market"), x.reshape(-1, labels.size)) for name, x in joined.items()},
        {"market": labels},
    )


def counterfactual(
    fit: "NonsequentialDraws",
    market: Any,
    weights: Any,
    covariates: tuple[Mapping[str, Any], Mapping[str, float]],
    count: int | None,
    **options: Any,
) -> Counterfactual:
    """`covariates` has their new values and their changes."""
    model, labels = fit.model, fit.model.markets.labels
    markets = np.arange(len(labels)) if market is None else integers([fit.market_position(market)])
    changes = Changes.of(labels, lambda: owners_in(model.data, labels), **options).take(markets)
    chosen = fit.select(max(_MOST_CASES // markets.size, _FEWEST_DRAWS) if count is None else count)
    size, design, estimated = sizes(weights, labels, model.data), None, None
    if any(covariates):
        design = fit.covariates().changed(fit.covariates().design.iloc[markets], *covariates)
        said = [f"{name} {value}" for name, value in covariates[0].items()]
        said += [f"{name} {change:+g}" for name, change in covariates[1].items()]
        changes = replace(changes, given=changes.given | {"covariates": ", ".join(said)})
    if changes.moves_cost:
        cost = model.options.get("marginal_cost")
        estimated = valuation_response(model.data, cost[0] if isinstance(cost, tuple) else cost)

    def batches(changes: Changes) -> Iterator[Batch]:
        done = 0
        for draws, old, informed in _fitted(fit, chosen, markets):
            turn = (done + np.arange(draws.sizes["draw"])).repeat(markets.size)
            own = changes.take(np.tile(np.arange(markets.size), draws.sizes["draw"]))
            done += draws.sizes["draw"]
            if design is not None:
                factor = np.exp(draws["effect"].data @ design.T).ravel()
                own = own.with_values(search_cost_scale=own["search_cost_scale"] * factor)
            if estimated:
                # Multiples of the golden ratio spread evenly over the normal's quantiles.
                drawn = estimated[0] + estimated[1] * ndtri((0.5 + turn * _GOLDEN) % 1)
                stated = own["valuation_response"]
                response = np.where(np.isnan(stated), drawn.clip(0, 1), stated)
                own = own.with_values(valuation_response=response)
            yield Batch(old, own, informed, turn)

    top, cost = (chosen[x].data[0][:, markets] for x in ("valuation", "marginal_cost"))
    shown, size = [labels[m] for m in markets], None if size is None else size[markets]
    found = _result(batches, shown, changes, size, (top, cost), estimated)
    about = assumptions.of_prices(model.data, bool(model.net_prices or model.premiums))
    return replace(found, assumptions=found.assumptions + about, caveat=fit.weak_note)
