"""Markets whose location and scale, and number of firms if it is unknown, are summed out.

    location       flat
    log scale      two-piece Student-t, with an estimated mean, sd and skew, and a slope on the log
                   number of prices
    firms          each possible number equally likely

No model is exactly right, so the log likelihood of N prices has the power 1 / (1 + N / 3000)
(Miller and Dunson 2019). Otherwise a slight misfit would become a narrow, wrong band. A market's
known cost says far more about G than a price does, so it adds 100 to N.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData
from bayessearch.graphs.kernel_op import fixed, kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, data, expression, held, precision
from bayessearch.markets import kernels
from bayessearch.markets.lattice import Lattice
from bayessearch.numerics.jit import Array
from bayessearch.observation.base import PriceLaws, Records
from bayessearch.observation.joint import observe_jointly
from bayessearch.observation.noise import STEP, CopiedPrices, Standardised, search_part
from bayessearch.observation.scales import Scales
from bayessearch.results.summary import SAMPLE_DIMS

_SCALE_DEGREES, _SLOPE_SD, _SKEW_SD = 7, 0.5, 0.5
# A two-piece law's mean exceeds its mode by this times the difference between its two sds.
_MEAN_DEVIATION = stats.t(_SCALE_DEGREES).expect(abs)
# The sd of log scales is lognormal, above a floor that the lattice's steps can resolve.
_SD_MEDIAN, _SD_SD, _SD_FLOOR = 0.4, 0.75, 0.08
_PRICES_A_COST = 100
# What the gradient may leave out: in full precision, and while sampling.
_NEGLIGIBLE = [1e-10], [1e-4]

bin_densities = kernel_op(
    kernels.bin_densities,
    cdf=varying("laws", "points"),
    terms=whole("terms", "three"),
    factors=fixed("terms"),
    entries=whole("entries"),
    returns={"table": varying("entries")},
)
# A market's likelihood = the sum over its lattice of the prior times the product over its prices
# of (the price's chance + copying * its earlier ties).
sum_markets = kernel_op(
    kernels.sum_markets,
    table=varying("entries"),
    prior=varying("nodes"),
    cost_gap=varying("nodes"),
    copying=varying("one"),
    index=whole("reads"),
    ties=fixed("prices", "two"),
    nodes=fixed("nodes", "three"),
    bounds=whole("markets", "eight"),
    points=whole("points"),
    negligible=fixed("one"),
    returns={
        "log_likelihood": varying("markets"),
        "posterior": varying("nodes"),
        "weights": fixed("points"),
    },
)
draw_points = kernel_op(
    kernels.draw_points,
    weights=fixed("points"),
    bounds=whole("markets", "eight"),
    seed=fixed("seeds"),
    returns={"drawn": fixed("markets", "eight")},
)

# From first cutoffs, numbers of firms and markets, to laws of price less marginal cost in any unit.
Equilibria = Callable[[Tensor, Tensor, Tensor], PriceLaws]


class RecordedCost(NamedTuple):
    """Each market's `cost` as recorded, and its `sd`, which is NaN where there is no record."""

    cost: Tensor
    sd: Array


class Sum(NamedTuple):
    """What the sum gives, an entry a market.

    `mean_price`, `first_cutoff` and `firms` are one draw from its weights. `cost` and
    `lowest_margin` are expectations, which have gradients.
    """

    log_likelihood: Tensor
    mean_price: Tensor
    first_cutoff: Tensor
    firms: Tensor
    cost: Tensor
    lowest_margin: Tensor


@dataclass(eq=False)
class SummedMarkets:
    """Prices of several markets, with each market's location and scale summed out.

    It takes any price law, and adds noise, stray prices, copying and heaps. Use
    `SummedMarkets.of`, and do not call the class.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(valuation=[200, 300], firms=8, seed=1)
    >>> with pm.Model() as model:
    ...     power = pm.LogNormal("power", 0, 0.5)
    ...     def laws(cutoff, firms, market):
    ...         return bs.PriceLaws.of(lambda f: 0 * cutoff[:, None] + (f + 0.01) ** power, 8)
    ...     bs.SummedMarkets.of(data).add_prices(laws)
    """

    observation: CopiedPrices
    records: Records
    firms: Array
    group: Array
    labels: list[Any]
    dim: str = "market"
    trusted_prices: float = 3000
    known_costs: int = 0

    def __post_init__(self) -> None:
        own = self.records
        self.lattice = Lattice(own.prices, own.law, own.rounding, self.firms, self.group)
        log_counts = np.log(np.bincount(own.law))
        self._size = log_counts - log_counts.mean()
        self._typical = float(np.log(self.lattice.own_scale).mean())

    @classmethod
    def of(cls, data: PriceData, *, firms: int | str | None = None, alike: bool = True) -> Self:
        """The markets of these data, with the tick and the heaps that their prices show.

        Parameters
        ----------
        data : PriceData
        firms : int or str, optional
            A number or a column. By default it is each market's count of sellers.
        alike : bool, default True
            Whether markets with the same first cutoff and firms have the same law. They then share
            the work of solving it.

        Returns
        -------
        SummedMarkets
        """
        markets = Markets.of(data)
        for note in markets.notes:
            warnings.warn(note, stacklevel=2)
        observation = CopiedPrices.of(data, data.tick, None)
        scales = Scales.of(markets.prices, markets.index, data.tick)
        rounding = observation.rounding(markets)
        records = Records(markets.prices, markets.index, rounding, scales.centre, scales.spread)
        group = np.arange(len(markets)) * (not alike)
        return cls(observation, records, markets.firms(firms)[:, None], group, markets.labels)

    def add_prices(self, equilibria: Equilibria) -> None:
        """Add the observed `price` to the open PyMC model, with the priors that it needs.

        Each draw also gets every market's `mean_price` and `first_cutoff`, and `search_dispersion`.

        Parameters
        ----------
        equilibria : callable
            It takes vectors of first cutoffs, of numbers of firms and of markets' positions, and
            returns `PriceLaws` with a row for each entry. Only their shape matters. A law's first
            cutoff is half the mean gap between two of its prices.
        """
        pm.modelcontext(None).add_coord(self.dim, self.labels)
        self.observation.add_priors()
        found = self.sum_out(equilibria)
        laws = equilibria(found.first_cutoff, found.firms, held(np.arange(len(self.labels))))
        drawn = Standardised.of(laws)._replace(mean=found.mean_price, cutoff=found.first_cutoff)
        self.observe(found, drawn)

    @property
    def power(self) -> float:
        """That of the likelihood."""
        evidence = self.records.prices.size + _PRICES_A_COST * self.known_costs
        return 1 / (1 + evidence / self.trusted_prices)

    def describe(self) -> str:
        """The priors in words."""
        return (
            "Each market's location and scale are summed out. The location has a flat prior. The "
            f"log scale is a two-piece Student-t ({_SCALE_DEGREES} degrees of freedom), with an "
            f"estimated mean (normal around log {np.exp(self._typical):.3g}, sd 1), sd (lognormal, "
            f"median {_SD_MEDIAN:g}), skew (normal, sd {_SKEW_SD:g}) and slope on the log number "
            f"of prices (normal, sd {_SLOPE_SD:g}). "
            f"The likelihood has the power {self.power:.2f}, since no model is exactly right."
        )

    def _node(self, name: str) -> Array:
        return self.lattice.nodes[name].to_numpy()

    def _scale_prior(self) -> Tensor:
        """Add its parameters to the open model, and return its density at each node."""
        mean = data("typical_log_scale", self._typical) + pm.Normal("scale_mean_score")
        spread = _SD_MEDIAN * pt.exp(_SD_SD * pm.Normal("scale_sd_score"))
        skew = pt.exp(_SKEW_SD * pm.Normal("scale_skew_score"))
        below, above = (
            pm.Deterministic(f"log_scale_sd_{side}", pt.sqrt(_SD_FLOOR**2 + own**2))
            for side, own in (("below", spread / skew), ("above", spread * skew))
        )
        mode = pm.Deterministic("log_scale_mode", mean - _MEAN_DEVIATION * (above - below))
        slope = pm.Deterministic("log_scale_slope", _SLOPE_SD * pm.Normal("scale_slope_score"))
        gap = held(self._node("log_scale")) - mode - slope * held(self._size[self._node("market")])
        score = gap * pt.where(gap < 0, 1 / below, 1 / above)
        root = 1 / (1 + pt.sqr(score) / _SCALE_DEGREES)
        return pt.sqr(pt.sqr(root)) * (2 * stats.t.pdf(0, _SCALE_DEGREES) / (below + above))

    def _at_nodes(self, by_law: Tensor) -> Tensor:
        """An amount in units of a law's scale, as money at each node."""
        lattice, scale = self.lattice, np.exp(self._node("log_scale"))
        parts = zip(lattice.neighbours, lattice.interpolation * scale, strict=True)
        return pt.add(*(by_law[held(law)] * held(weight) for law, weight in parts))

    def least_cost_sd(self, margin: Array) -> Array:
        """The sd of a recorded cost that the lattice can resolve, at about this margin."""
        step = self.lattice.nodes.groupby("market")["scale_step"].first().to_numpy()
        return np.hypot(0.5 * step * margin, 0.7 * STEP * self.lattice.own_scale)

    def sum_out(self, equilibria: Equilibria, recorded: RecordedCost | None = None) -> Sum:
        """Add the prior on scales to the open model, and sum over each market's lattice."""
        lattice, observation, model = self.lattice, self.observation, pm.modelcontext(None)
        market, scale = self._node("market"), np.exp(self._node("log_scale"))
        cutoff = held(lattice.laws.scale) * search_part()
        laws = Standardised.of(equilibria(cutoff, *map(held, lattice.laws[1:3])))
        cdfs = observation.cdfs(laws, held(lattice.laws.blur))
        layout = lattice.table
        table = bin_densities(cdfs, held(layout.terms), held(layout.factors), _entries(layout.size))
        margin = self._at_nodes(search_part() * laws.mean / laws.cutoff)

        gap, per_sd, constant = pt.zeros_like(held(scale)), 0 * scale, lattice.constant
        if recorded is not None:
            per_sd = np.nan_to_num(1 / recorded.sd)[market]
            highest_cost = held(self._node("highest")) - margin
            gap = (recorded.cost[held(market)] - highest_cost) * held(per_sd)
            height = stats.t.logpdf(0, kernels.COST_DEGREES, 0, recorded.sd)
            constant = constant + np.nan_to_num(height)
        log_likelihood, posterior, weights = sum_markets(
            table,
            self._scale_prior(),
            gap,
            model["copying"][None],
            held(layout.starts),
            held(lattice.ties),
            held(np.column_stack([self._node("weight"), scale, STEP * scale * per_sd])),
            held(lattice.bounds),
            _entries(lattice.bounds[-1, 5]),
            precision(*_NEGLIGIBLE),
        )
        # The i-th price of a market is divided by 1 + i * copying.
        counts = np.bincount(self.records.law)
        divisors = pt.log1p(model["copying"] * held(np.arange(counts.max()))).cumsum()
        log_likelihood += held(constant) - divisors[held(counts - 1)]

        def expected(values: Tensor) -> Tensor:
            return pt.zeros(held(counts.size))[held(market)].inc(posterior * values)

        cost = expected(held(self._node("centre")) - margin)
        lowest = expected(margin + self._at_nodes(search_part() * laws.edges[:, 0]))
        return Sum(log_likelihood, *self._draw(weights, posterior), cost, lowest)

    def _draw(self, weights: Tensor, posterior: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A point of each market's lattice, moved at random within the cell that it stands for."""
        model = pm.modelcontext(None)
        seed = pt.stack([model[f"{each}_score"] for each in ("noise", "copying", "scale_mean")])
        drawn = draw_points(weights, held(self.lattice.bounds), seed)
        node = drawn[:, 0].astype("int64")
        log_scale, scale_step, highest, phases = (
            held(self._node(name))[node]
            for name in ("log_scale", "scale_step", "highest", "phases")
        )
        mean = highest - STEP * pt.exp(log_scale) * (drawn[:, 1] + (drawn[:, 2] - 0.5) / phases)
        scale = pt.exp(log_scale + scale_step * (drawn[:, 3] - 0.5))
        scale = pm.Deterministic("price_scale", scale, dims=self.dim)
        return (
            pm.Deterministic("mean_price", mean, dims=self.dim),
            pm.Deterministic("first_cutoff", scale * search_part(), dims=self.dim),
            self._draw_firms(posterior, drawn[:, 4], node),
        )

    def _draw_firms(self, posterior: Tensor, uniform: Tensor, node: Tensor) -> Tensor:
        """The numbers in one class of firms are equally likely."""
        if self.firms.shape[1] == 1:
            return held(self.firms[:, 0])
        kinds, kind = self.lattice.firms_class[0], held(self._node("firms"))
        members = np.bincount(kinds)
        pm.modelcontext(None).add_coord("firms", self.firms[0])
        by_class = pt.zeros((held(len(self.firms)), held(members.size)))
        by_class = by_class[held(self._node("market")), kind].inc(posterior)
        chances = by_class[:, held(kinds)] / held(members[kinds])
        pm.Deterministic("firms_probability", chances, dims=(self.dim, "firms"))
        first, count = (held(each)[kind[node]] for each in (members.cumsum() - members, members))
        choice = first + pt.floor(uniform * count).astype("int64")
        return held(self.firms[0])[pm.Deterministic("firms_choice", choice, dims=self.dim)]

    def observe(self, found: Sum, drawn: Standardised, log_prior: Tensor = 0.0) -> None:
        """Add the prices to the open model. `drawn` has the laws of the markets in `found`.

        `log_prior` is a factor on the prior that depends on the sum. It goes into the prices' own
        term, because PyMC would compute the whole sum again for a potential.
        """
        observation = self.observation
        pm.Deterministic("search_dispersion", observation.search_dispersion(drawn).mean())
        given = observation.log_density(drawn, self.records, self.lattice.unit)
        expression("price_log_density", given)
        new = observation.replicate(drawn, self.records)
        prior = expression("price_log_prior", pt.as_tensor(log_prior)) / held(len(self.firms))
        terms = held(self.power) * found.log_likelihood + prior
        observe_jointly("price", self.records.prices, terms, new)

    def from_prior(self, draws: xr.Dataset, seed: int) -> xr.Dataset:
        """`draws` with markets from their prior. A flat one cannot be drawn, so locations stay."""
        rng, dims = np.random.default_rng(seed), (*SAMPLE_DIMS, self.dim)
        size = xr.DataArray(self._size, dims=self.dim)
        middle = draws["log_scale_mode"] + draws["log_scale_slope"] * size
        scores = middle.copy(data=abs(rng.standard_t(_SCALE_DEGREES, middle.shape)))
        below, above = draws["log_scale_sd_below"], draws["log_scale_sd_above"]
        is_below = middle.copy(data=rng.random(middle.shape)) < below / (below + above)
        scale = np.exp(middle + scores * xr.where(is_below, -below, above))
        location = np.broadcast_to(self.records.centre, middle.shape).copy()
        draws = draws.assign(price_scale=scale, mean_price=(dims, location))
        if (count := self.firms.shape[1]) == 1:
            return draws
        even = xr.DataArray(np.full(count, 1 / count), {"firms": self.firms[0]})
        choice = dims, rng.integers(count, size=middle.shape)
        return draws.assign(firms_choice=choice, firms_probability=xr.ones_like(middle) * even)


def _entries(count: int) -> Tensor:
    """An argument that only tells a kernel how long its result is."""
    return pt.zeros(held(count), "int64")
