"""Markets whose location and scale, and number of firms if it is unknown, are summed out.

    location       flat
    log scale      two-piece Student-t, with an estimated mean, sd and skew, and a slope on the log
                   number of prices
    firms          each possible number equally likely

The likelihood of N independent prices has the power 1 / (1 + N / 3000), as `likelihood_power`
explains. A market's known cost says far more about G than a price does, so it adds 100 to N.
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
from bayessearch.data.repeats import likelihood_power, worth
from bayessearch.graphs.kernel_op import fixed, kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, data, expression, held, precision
from bayessearch.markets import kernels
from bayessearch.markets.lattice import Lattice
from bayessearch.markets.premiums import Premiums
from bayessearch.numerics.jit import Array
from bayessearch.observation.base import PriceLaws, Records
from bayessearch.observation.joint import observe_jointly
from bayessearch.observation.noise import STEP, CopiedPrices, Standardised, noise_at, search_part
from bayessearch.observation.scales import Scales
from bayessearch.results.summary import SAMPLE_DIMS

_SCALE_DEGREES, _SLOPE_SD, _SKEW_SD = 7, 0.5, 0.5
_PEAK = stats.t.pdf(0, _SCALE_DEGREES)
# A two-piece law's mean exceeds its mode by this times the difference between its two sds.
_MEAN_DEVIATION = 2 * _PEAK * _SCALE_DEGREES / (_SCALE_DEGREES - 1)
# The sd of log scales is lognormal, above a floor that the lattice's steps can resolve.
_SD_MEDIAN, _SD_SD, _SD_FLOOR = 0.4, 0.75, 0.08
TRUSTED_PRICES, _PRICES_A_COST = 3000, 100
# The variables that `from_prior` needs.
SCALE_PRIOR = (
    *(f"log_scale_{x}" for x in ("mode", "slope", "sd_below", "sd_above")),
    "scale_spread",
)
# The log sd of a factor on `error`, which is itself an estimate.
_ERROR_SD = 0.2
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
    moves=varying("moved"),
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
    posterior=fixed("nodes"),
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

    `mean_price`, `first_cutoff` and `firms` are one draw from its weights, and so is `departure`,
    the factor on its search costs. `cost` and `lowest_margin` are expectations, which have
    gradients. `expect` gives others: it takes a function like `Equilibria` that has a row of
    numbers for each law. `log_prior` is that of the departures.
    """

    log_likelihood: Tensor
    log_prior: Tensor
    mean_price: Tensor
    first_cutoff: Tensor
    firms: Tensor
    departure: Tensor | None
    cost: Tensor
    lowest_margin: Tensor
    expect: Callable[[Callable[..., Tensor]], Tensor]


class OwnLaws(NamedTuple):
    """Markets whose search costs depart from G by a Student-t log factor of this `spread`.

    A market's law then depends on its scale only through the scale over that factor. The log of
    this ratio, `position`, is sampled in place of the factor, so that a market needs one law.
    `log_jacobian` makes up for the coordinates and the stand-in prior of `position`.
    """

    spread: Tensor
    position: Tensor
    log_jacobian: Tensor


def _student(score: Tensor) -> Tensor:
    root = 1 / (1 + pt.sqr(score) / _SCALE_DEGREES)
    return _PEAK * pt.sqr(pt.sqr(root))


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
    ...     shift, factor = bs.SummedMarkets.of(data).add_prices(laws)
    """

    observation: CopiedPrices
    records: Records
    firms: Array
    group: Array | None
    labels: list[Any]
    worth: float = 1.0
    dim: str = "market"
    trusted_prices: float = TRUSTED_PRICES
    known_costs: int = 0
    # If prices are estimates: in each market, the sd of their error over that of a price.
    error: Array | None = None
    premiums: Premiums | None = None

    def __post_init__(self) -> None:
        own, group = self.records, self.group
        if group is not None and self.error is not None:
            group = np.unique([group, self.error], axis=1, return_inverse=True)[1].ravel()
        expected = self.premiums.expected if self.premiums else None
        self.lattice = Lattice(own.prices, own.law, own.rounding, self.firms, group, expected)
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
        numbers = markets.firms(firms)[:, None]
        return cls(observation, records, numbers, group, markets.labels, worth(markets.frame))

    def add_prices(self, equilibria: Equilibria) -> tuple[Tensor, Tensor]:
        """Add the observed `price` to the open PyMC model, with the priors that it needs.

        Each draw also gets every market's `mean_price` and `first_cutoff`, and `search_dispersion`.

        Parameters
        ----------
        equilibria : callable
            It takes vectors of first cutoffs, of numbers of firms and of markets' positions, and
            returns `PriceLaws` with a row for each entry. Only their shape matters. A law's first
            cutoff is half the mean gap between two of its prices.

        Returns
        -------
        shift, factor : tensor
            At each draw, a market's equilibrium prices are `shift` plus `factor` times those of
            the law that `equilibria` gives it.
        """
        if "noise" not in pm.modelcontext(None).named_vars:
            pm.modelcontext(None).add_coord(self.dim, self.labels)
            self.observation.add_priors()
        found = self.sum_out(equilibria)
        laws = equilibria(found.first_cutoff, found.firms, held(np.arange(len(self.labels))))
        drawn = self.observe(found, laws)
        factor = found.first_cutoff / drawn.cutoff
        return found.mean_price - factor * drawn.mean, factor

    @property
    def power(self) -> float:
        """That of the likelihood."""
        evidence = self.records.prices.size + _PRICES_A_COST * self.known_costs
        return likelihood_power(evidence, self.worth, self.trusted_prices)

    def describe(self) -> str:
        """The priors in words."""
        return (
            "Each market's location and scale are summed out. The location has a flat prior. The "
            f"log scale is a two-piece Student-t ({_SCALE_DEGREES} degrees of freedom), with an "
            f"estimated mean (normal around log {np.exp(self._typical):.3g}, sd 1), sd (lognormal, "
            f"median {_SD_MEDIAN:g}), skew (normal, sd {_SKEW_SD:g}) and slope on the log number "
            f"of prices (normal, sd {_SLOPE_SD:g}). "
            f"The likelihood has the power {self.power:.2g}, since no model is exactly right."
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
        return _student(gap * pt.where(gap < 0, 1 / below, 1 / above)) * (2 / (below + above))

    def _signal(self) -> Tensor:
        """In the open model: each market's factor on its prices, beside their error."""
        if self.error is None:
            return held(np.ones(len(self.labels)))
        if "error_score" not in (model := pm.modelcontext(None)).named_vars:
            pm.Normal("error_score")
        return (1 + (held(self.error) * pt.exp(_ERROR_SD * model["error_score"])) ** 2) ** -0.5

    def _noise(self) -> Tensor:
        """In the open model: each market's noise, at its drawn scale unless it has one law."""
        drawn = pm.modelcontext(None)["price_scale"]
        scale = held(self.lattice.own_scale) if self.group is None else drawn
        return noise_at(pt.log(scale) - held(self._typical))

    def own_laws(self, spread: Tensor) -> OwnLaws:
        """Add the markets' positions to the open model. This sum must have no `group`."""
        score = pm.Normal("position_score", dims=self.dim)
        # About the sd of a position given its market's prices, so that the scores have no funnel.
        width = pt.sqrt(spread**2 + held(0.5 / np.bincount(self.records.law)))
        position = held(np.log(self.lattice.own_scale)) + width * score
        return OwnLaws(spread, position, pt.log(width) - pm.logp(pm.Normal.dist(), score))

    def _at_nodes(self, by_law: Tensor, unit: Array | float) -> Tensor:
        """Amounts whose last axis runs over laws, at each node and times its `unit`."""
        parts = zip(self.lattice.neighbours, self.lattice.interpolation * unit, strict=True)
        return pt.add(*(by_law[..., held(law)] * held(weight) for law, weight in parts))

    def _moves(self) -> Tensor:
        if self.premiums is None:
            return held(np.zeros(0))
        return self.premiums.departures()[held(self.lattice.order)] / -STEP

    def least_cost_sd(self, margin: Array) -> Array:
        """The sd of a recorded cost that the lattice can resolve, at about this margin."""
        step = self.lattice.nodes.groupby("market")["scale_step"].first().to_numpy()
        return np.hypot(0.5 * step * margin, 0.7 * STEP * self.lattice.own_scale)

    def sum_out(
        self,
        equilibria: Equilibria,
        recorded: RecordedCost | None = None,
        own: OwnLaws | None = None,
    ) -> Sum:
        """Add the prior on scales to the open model, and sum over each market's lattice."""
        lattice, observation, model = self.lattice, self.observation, pm.modelcontext(None)
        market, scale = self._node("market"), np.exp(self._node("log_scale"))
        firms, users = map(held, lattice.laws[1:3])
        signal = self._signal()[users]
        size = held(lattice.laws.scale) if own is None else pt.exp(own.position)[users]
        noise = noise_at(held(np.log(lattice.laws.scale) - self._typical))
        solved = size * search_part(signal, noise), firms, users
        laws = Standardised.of(equilibria(*solved), signal, noise)
        cdfs = observation.cdfs(laws, held(lattice.laws.blur))
        layout = lattice.table
        table = bin_densities(cdfs, held(layout.terms), held(layout.factors), _entries(layout.size))
        margin = self._at_nodes(laws.search * laws.mean / laws.cutoff, scale)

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
            self._moves(),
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

        def summed(values: Tensor) -> Tensor:
            return pt.zeros(held(counts.size))[held(market)].inc(values)

        log_prior = pt.zeros(held(counts.size))
        if own is not None:
            # Outside the likelihood's power, or the spread would be pulled up once for each market.
            departures = held(self._node("log_scale")) - own.position[held(market)]
            posterior *= _student(departures / own.spread) / own.spread
            density = summed(posterior)
            posterior /= density[held(market)]
            log_prior = pt.log(density) + own.log_jacobian
        cost = summed(posterior * (held(self._node("centre")) - margin))
        lowest = margin + self._at_nodes(laws.search * laws.edges[:, 0], scale)

        def expect(of_laws: Callable[..., Tensor]) -> Tensor:
            values = (posterior * self._at_nodes(of_laws(*solved).T, 1.0)).T
            return pt.zeros((held(counts.size), values.shape[1]))[held(market)].inc(values)

        drawn = self._draw(weights, posterior, own)
        return Sum(log_likelihood, log_prior, *drawn, cost, summed(posterior * lowest), expect)

    def _draw(
        self, weights: Tensor, posterior: Tensor, own: OwnLaws | None
    ) -> tuple[Any, Any, Any, Any]:
        """A point of each market's lattice, moved at random within the cell that it stands for."""
        model = pm.modelcontext(None)
        seed = pt.stack([model[f"{each}_score"] for each in ("noise", "copying", "scale_mean")])
        drawn = draw_points(weights, posterior, held(self.lattice.bounds), seed)
        node = drawn[:, 0].astype("int64")
        log_scale, scale_step, highest, phases = (
            held(self._node(name))[node]
            for name in ("log_scale", "scale_step", "highest", "phases")
        )
        mean = highest - STEP * pt.exp(log_scale) * (drawn[:, 1] + (drawn[:, 2] - 0.5) / phases)
        scale = pt.exp(log_scale + scale_step * (drawn[:, 3] - 0.5))
        scale = pm.Deterministic("price_scale", scale, dims=self.dim)
        cutoff = scale * search_part(self._signal(), self._noise())
        departure = None
        if own is not None:
            departure = pm.Deterministic("departure", scale / pt.exp(own.position), dims=self.dim)
        return (
            pm.Deterministic("mean_price", mean, dims=self.dim),
            pm.Deterministic("first_cutoff", cutoff, dims=self.dim),
            self._draw_firms(posterior, drawn[:, 4], node),
            departure,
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

    def observe(self, found: Sum, laws: PriceLaws, log_prior: Tensor = 0.0) -> Standardised:
        """Add the prices to the open model. `laws` have the shapes of the markets in `found`.

        `log_prior` is a factor on the prior that depends on the sum. It goes into the prices' own
        term, because PyMC would compute the whole sum again for a potential.
        """
        observation, shapes = self.observation, Standardised.of(laws, self._signal(), self._noise())
        drawn = shapes.placed(found.mean_price, found.first_cutoff)
        dispersion, premium = observation.search_dispersion(drawn), 0.0
        pm.Deterministic("search_dispersion", dispersion.mean())
        if self.premiums:
            premium = held(self.premiums.expected) + self.premiums.departures()
            own = drawn.cutoff**2 * drawn.variance() / dispersion
            share = 1 / (1 + own / self.premiums.variance(self.records.law))
            pm.Deterministic("premium_share", share, dims=self.dim)
        given = observation.log_density(drawn, self.records, self.lattice.unit, premium)
        expression("price_log_density", given)
        expression("stray_chance", observation.stray_chance_given(drawn, self.records, premium))
        prior = expression("price_log_prior", pt.as_tensor(log_prior)) / held(len(self.firms))
        terms = held(self.power) * expression("market_log_likelihood", found.log_likelihood)
        new = observation.replicate(drawn, self.records, premium)
        observe_jointly("price", self.records.prices, terms + found.log_prior + prior, new)
        return shapes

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
        if self.group is None:
            scores = middle.copy(data=rng.standard_t(_SCALE_DEGREES, middle.shape))
            draws = draws.assign(departure=np.exp(scores * draws["scale_spread"]))
        return draws


def _entries(count: int) -> Tensor:
    """An argument that only tells a kernel how long its result is."""
    return pt.zeros(held(count), "int64")
