"""The points at which each market's likelihood is summed, and where its prices fall in the tables.

A market's recorded prices are its location plus its scale times draws from a standardised law. A
node is one scale, one class of numbers of firms, and a run of locations a table's step apart.
Markets with the same search costs share laws, which are solved on a coarse grid of log scales.

The prices decide only where the lattice lies, which is wherever the likelihood is not negligible.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit
from scipy.stats import median_abs_deviation

from bayessearch.markets.kernels import BLOCK, CHUNK, REACH
from bayessearch.markets.scale_estimates import ScaleEstimate, estimate_scales
from bayessearch.markets.table import WIDEST, Bins, Table
from bayessearch.numerics.jit import Array, integers
from bayessearch.numerics.lanes import LANES
from bayessearch.observation.noise import LEAST_VARIANCE, POINTS, SD, STEP, TAIL
from bayessearch.observation.rounding import Rounding

# In log scale: between laws, and between nodes times the root of the number of prices.
_LAW_STEP, _SCALE_STEP = 0.35, 0.35
# A node takes the nearest law. Each time so many prices could tell that from its own, the step
# between laws is divided once more.
_PRICES_A_STEP = 100
# Small markets' errors add up too, so it is also divided where so many prices share the laws.
_SHARED_A_STEP, _MOST_DIVISIONS = 800, 3
# Prices that mostly lie within this many scales of their median are placed so much more finely.
_CROWDED, _FINER = 1 / 3, 4
# Beyond a few firms, numbers within this ratio give much the same law.
_FEW_FIRMS, _FIRMS_RATIO = 6, 1.5
# Steps shrink with the root of a market's count, up to this one. Beyond it the blur grows instead.
_MOST_RESOLVED = 400
# A price that moves by fewer steps than this, on either side, needs no sweep.
_SWEPT = 1.5
_GOLDEN = (np.sqrt(5) - 1) / 2


class Laws(NamedTuple):
    """The laws to solve: each one's scale, number of firms, a market that uses it, and its blur."""

    scale: Array
    firms: Array
    market: Array
    blur: Array


def _stacked(parts: Sequence[dict[str, Array]]) -> pd.DataFrame:
    return pd.DataFrame({key: np.concatenate([each[key] for each in parts]) for key in parts[0]})


def firms_classes(firms: Array) -> tuple[Array, Array]:
    """Each number's class, and each class's mean."""
    steps = np.round(np.log(firms) / np.log(_FIRMS_RATIO))
    keys = np.where(firms > _FEW_FIRMS, _FEW_FIRMS + steps, firms)
    kinds = np.unique(keys, return_inverse=True)[1].reshape(firms.shape)
    means = np.bincount(kinds.ravel(), firms.ravel()) / np.bincount(kinds.ravel())
    return kinds, integers(means.round())


@dataclass(frozen=True, eq=False)
class _Market:
    """One market's grid of scales and locations, and its prices in the order of the product."""

    order: Array
    blurred: Array
    repeats: Array
    own_scale: float
    log_scales: Array
    scale_step: float
    phases: int
    places: int
    locations: int
    law_divisions: float
    blur: float

    @classmethod
    def of(cls, posted: Array, prices: Array, scale: ScaleEstimate, moves: bool) -> "_Market":
        """`prices` are the sorted `posted` ones less their premiums, which may yet move."""
        n, first = prices.size, np.searchsorted(posted, posted)
        # Of equal posted prices, the one that is most usual for its seller counts as the original.
        turns = np.lexsort([prices, abs(prices - np.median(prices)), posted])
        prices = prices[turns]
        # Ties, whether copied or rounded, say less than other prices.
        telling = min(n, 3 * np.unique(first).size)
        resolved = max(telling, n / 8)
        blur = 2.0 ** round(np.log2(max(resolved / _MOST_RESOLVED, 1)))
        resolved = min(resolved, _MOST_RESOLVED)
        phases, step = int(np.ceil(np.sqrt(resolved / 40))), _SCALE_STEP / np.sqrt(max(resolved, 9))
        # A price is rounded to one of so many places in a table's step. On a sharp peak, that
        # rounding would jolt the likelihood from node to node.
        crowded = median_abs_deviation(prices[np.unique(first)]) < _CROWDED * scale.shrunk
        places = phases * (_FINER if crowded else 1)

        # The tables blur each law a little, or its edges would slip between the lattice's points.
        # So the prices are blurred alike, by evenly spread logistic quantiles. Too much blur passes
        # for noise, and too little biases G.
        variance = LEAST_VARIANCE * blur + 5 / 12 - 1 / (4 * places**2) + moves / 4
        spread = STEP * scale.shrunk * np.sqrt(3 * variance) / np.pi
        shift = (np.sum(first) * np.sqrt(2) + round(1e3 * scale.low / scale.own) * np.sqrt(3)) % 1
        levels = (shift + _GOLDEN * np.arange(n)) % 1
        blurred = prices + spread * logit(levels.clip(1e-3, 1 - 1e-3))

        # Prices with more than their share of a long tail have a mean far from the law's.
        reach = (4 * SD / np.sqrt(telling) + 0.3) * max(scale.own / scale.shrunk, 1) / STEP
        locations = BLOCK * min(max(round(2 * reach / BLOCK), 1), 6)
        # Each chunk of the product is a fair sample, so none makes the weights underflow.
        order = np.argsort(np.sqrt(2) * np.arange(n) % 1)
        low = np.log(scale.low) - 0.05 - 1.6 / np.sqrt(telling)
        log_scales = np.arange(low, np.log(scale.high) + 0.15 + 3 / np.sqrt(telling), step)
        repeats = (np.arange(n) - first)[order]
        grid = log_scales, step, phases, places, locations, np.ceil(resolved / _PRICES_A_STEP)
        return cls(turns[order], blurred[order], repeats, scale.own, *grid, blur)

    def centres(self) -> Array:
        """At each scale, the mean of the prices when those that would be stray are drawn in."""
        middle, reach = np.median(self.blurred), 5 * np.exp(self.log_scales)[:, None]
        return self.blurred.clip(middle - reach, middle + reach).mean(axis=1)


class Lattice:
    """The arrays that `kernels` take, for prices that are sorted by market and then by price.

    Parameters
    ----------
    prices, market, rounding
        An entry for each price.
    firms : array
        Over (market, possible number of firms).
    group : array or None
        For each market, a number that it shares with the markets that have its laws. With None, a
        market has one law for each class of firms, whatever its scale.
    premiums : array, optional
        An estimate of each price's premium. The kernels can then move prices away from it.

    Attributes
    ----------
    laws : Laws
    nodes : pandas.DataFrame
        Each node's `market`, `log_scale`, class of `firms`, `law`, `centre`, `highest` location,
        `weight` and `scale_step`, and the number of `phases` into which it cuts a table's step.
    blurred : array
        The prices whose likelihood is summed. They have the same slight blur as the tables.
    order : array
        The prices' positions, in the order in which the kernels take them.
    table : Table
        It is read at each node by each of that market's prices.
    ties : array
        For each price, the factors on its density and on the odds of copying.
    bounds : array
        Where each market's nodes, prices, points and reads start and end.
    constant : array
        The part of each market's log likelihood that no parameter changes.
    """

    def __init__(
        self,
        prices: Array,
        market: Array,
        rounding: Rounding,
        firms: Array,
        group: Array | None,
        premiums: Array | None = None,
    ) -> None:
        counts, moves = np.bincount(market), premiums is not None
        net, self._reach = prices if premiums is None else prices - premiums, REACH * moves
        parts = np.split(np.arange(prices.size), np.cumsum(counts)[:-1])
        scales = zip(parts, estimate_scales([net[own] for own in parts]), strict=True)
        markets = [_Market.of(prices[own], net[own], scale, moves) for own, scale in scales]
        self.order = np.concatenate([own[m.order] for m, own in zip(markets, parts, strict=True)])
        self.own_scale = np.array([each.own_scale for each in markets])
        self.blurred = np.concatenate([each.blurred[each.order.argsort()] for each in markets])
        self.firms_class, class_firms = firms_classes(firms)

        widths, shares = rounding.bins(prices)
        finest = rounding.grids[0, 0] * rounding.scale
        # A price's chance is its density times this. Unrounded prices tie only by copying.
        self.unit = np.maximum(finest * shares.sum(axis=1), 1e-6 * self.own_scale[market])
        self._log_shares = np.log(shares.sum(axis=1))
        # Adjusted prices each have bins of their own width, so near ones count as one kind.
        shares = shares / shares.sum(axis=1, keepdims=True)
        stretch = np.log(rounding.scale / np.median(rounding.scale)).round(1)
        bins = np.column_stack([shares.round(9), stretch])
        _, first, kind = np.unique(bins, axis=0, return_index=True, return_inverse=True)
        self._bins = Bins(widths[first], shares[first])

        built = [
            self._market(m, each, own[each.order], kind.ravel(), self.firms_class[m])
            for m, (each, own) in enumerate(zip(markets, parts, strict=True))
        ]
        nodes, reads, ties, constant = zip(*built, strict=True)
        self.nodes, reads = _stacked(nodes), _stacked(reads)
        self.ties, self.constant = np.concatenate(ties), np.array(constant)
        blur = np.array([each.blur for each in markets])
        if group is None:
            self._give_own_laws(class_firms, blur)
        else:
            step = self._law_steps(group, counts, np.array([x.law_divisions for x in markets]))
            self._share_laws(group, class_firms, blur, step)
        shared = self.nodes[["law", "log_scale"]].take(
            self.nodes.index.repeat(counts[self.nodes["market"]])
        )
        self.table = Table.of(reads.join(shared.reset_index(drop=True)), self._bins, self._reach)
        size = np.bincount(self.nodes["market"])
        runs = [size, counts, size * [each.locations for each in markets], size * counts]
        self.bounds = integers(
            [end for run in runs for end in (run.cumsum() - run, run.cumsum())]
        ).T.copy()

    def _market(
        self, number: int, market: _Market, rows: Array, kind: Array, classes: Array
    ) -> tuple[dict[str, Array], dict[str, Array], Array, float]:
        """A market's nodes, its reads of the table, the factors of its ties, and its constant."""
        n, phases, places, size = rows.size, market.phases, market.places, market.locations
        kinds, members = np.unique(classes, return_counts=True)
        firms, k, phase = (
            each.ravel() for each in np.indices((kinds.size, market.log_scales.size, phases))
        )
        log_scale, centre = market.log_scales[k], market.centres()[k]
        step = STEP * np.exp(log_scale)
        # Each scale's locations are shifted anew, so that a thin ridge cannot run between them all.
        highest = centre + step * (size / 2 - 1 + (phase + _GOLDEN * k % 1) / phases)
        place = (market.blurred - highest[:, None]) / step[:, None] + POINTS // 2
        half = self._bins.widths[kind[rows]].max(axis=1) / (2 * step[:, None])
        # Within one step of scales, a far price sweeps over many points. It takes their mean
        # density, or it would meet a law's end at one node after another, with a jolt each time.
        sweep = abs(market.blurred - centre[:, None]) / step[:, None]
        sweep = np.minimum(sweep, POINTS / 2) * market.scale_step / 2
        sweep *= sweep > _SWEPT
        room = np.minimum(1.3 * np.hypot(half, sweep), WIDEST) + 2 * LANES + self._reach
        inside = place.clip(room, POINTS - size - room)
        # A price beyond the table is a far stray, whose density goes on falling.
        middle = (POINTS - size) / 2
        beyond = TAIL * np.log(
            np.maximum(abs(place - middle), 1) / np.maximum(abs(inside - middle), 1)
        )

        unit, copies = self.unit[rows], market.repeats
        typical = unit + 0.02 * copies * market.own_scale
        ties = np.column_stack([unit, copies]) / typical[:, None]
        log_weight = np.log(members[firms] / classes.size * market.scale_step * step / phases)
        log_weight -= n * log_scale + beyond @ (copies == 0)
        constant = log_weight.max() + np.log(typical / unit).sum() + self._log_shares[rows].sum()
        nodes = {
            "market": np.full(k.size, number),
            "log_scale": log_scale,
            "firms": kinds[firms],
            "centre": centre,
            "highest": highest,
            "weight": np.exp((log_weight - log_weight.max()) / -(-n // CHUNK)),
            "scale_step": np.full(k.size, market.scale_step),
            "phases": np.full(k.size, phases),
        }
        # With several places, a price lies in the middle of one of that many parts of a step.
        first, part = np.divmod(integers((inside + (places == 1) / 2) * places).ravel(), places)
        reads = {
            "kind": np.tile(kind[rows], k.size),
            "first": first,
            "end": first + size,
            "shift": (part + 0.5) / places * (places > 1),
            "sweep": sweep.ravel(),
        }
        return nodes, reads, ties, constant

    def _give_own_laws(self, class_firms: Array, blur: Array) -> None:
        pairs, law = np.unique(self.nodes[["market", "firms"]], axis=0, return_inverse=True)
        self.nodes["law"], (market, firms) = law.ravel(), pairs.T
        self.laws = Laws(self.own_scale[market], class_firms[firms], market, blur[market])
        self.neighbours, self.interpolation = integers(law.reshape(1, -1)), np.ones((1, law.size))

    def _law_steps(self, group: Array, counts: Array, divisions: Array) -> Array:
        """At each node, the distance in log scale between its laws."""
        market, firms = self.nodes["market"].to_numpy(), self.nodes["firms"]
        prices = counts[market] * ~self.nodes.duplicated(["market", "firms"])
        shared = prices.groupby([group[market], firms]).transform("sum").to_numpy()
        together = np.ceil(shared / _SHARED_A_STEP).clip(max=_MOST_DIVISIONS)
        return _LAW_STEP / np.maximum(divisions[market], together)

    def _share_laws(self, group: Array, class_firms: Array, blur: Array, step: Array) -> None:
        """Each node takes the nearest law, and interpolates margins through its neighbours."""
        nodes, market = self.nodes, self.nodes["market"].to_numpy()
        keys = [group[market], nodes["firms"], blur[market], step]
        family = nodes.groupby(keys).ngroup().to_numpy()
        place = (nodes["log_scale"].to_numpy() - np.log(self.own_scale).mean()) / step
        by_family = pd.Series(place.round()).groupby(family)
        low = by_family.min().to_numpy()
        size = integers(np.maximum(by_family.max() - low + 1, 3))
        start, first = size.cumsum() - size, np.unique(family, return_index=True)[1]
        nodes["law"] = integers(start[family] + place.round() - low[family])

        owner = np.repeat(np.arange(size.size), size)
        steps = np.arange(owner.size) - start[owner] + low[owner]
        firms, users = class_firms[nodes["firms"].to_numpy()[first]], market[first]
        scale = np.exp(np.log(self.own_scale).mean() + step[first][owner] * steps)
        self.laws = Laws(scale, firms[owner], users[owner], blur[users][owner])
        middle = (place.round() - low[family]).clip(1, size[family] - 2)
        t = place - low[family] - middle
        self.neighbours = integers(start[family] + middle + np.array([[-1], [0], [1]]))
        self.interpolation = np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2])
