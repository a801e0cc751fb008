"""Skewed noise, stray prices and copying, on any price law.

A law is standardised to a mean of zero and a first cutoff of one. In units of its market's scale,
a seller's own price is

    sqrt(1 - noise^2) * a draw from that law  +  SD * noise * an error of mean 0 and variance 1

or now and then a stray. Markets of a small scale may have more noise. The error is an exponential
upwards, one downwards, and a nearly normal part: three more of each, all of one size. The seller
then rounds, or copies an earlier seller.

A price that is itself an estimate, as in a panel, is `signal` times all this, plus a nearly normal
error that makes up the rest of its variance.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from bayessearch.data.price_data import PriceData
from bayessearch.graphs.kernel_op import fixed, kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, data, held
from bayessearch.numerics.jit import Array
from bayessearch.observation import noise_kernels
from bayessearch.observation.base import Observation, PriceLaws, Records
from bayessearch.observation.heaped import HeapedPrices
from bayessearch.observation.robust import RobustPrices
from bayessearch.observation.scales import Scales

# Tables have so many points, this far apart in units of the scale.
POINTS, STEP = 512, 0.1
# The sd of a normal law whose first cutoff is one.
SD = np.sqrt(np.pi)
# What the tables add to the variance of the noise, in squared steps.
LEAST_VARIANCE = 0.6
# The power with which the density of stray prices falls, far out.
TAIL = 3
_CELLS = 39
# Where all is noise, nothing tells one G from another, and a chain could stay there.
_MOST_NOISE = 0.95
# Less noise than this is lost in the tables' own blur.
_LEAST_NOISE = 0.02
_SHARE_SD, _PAIRS = 1.5, 3
# Each kind of stray price is Student-t: its centre and scale, and its degrees of freedom.
_STRAY_KINDS = np.array([[-6.0, 2.5, 8], [5.0, 2.5, 8], [0.0, 8.0, TAIL - 1]])
# A law's ends lie 1 to 15 scales from its mean. So the low and the high strays' distances have
# estimated factors, between 1 and these. Otherwise a tail of the equilibrium would explain them.
_STRETCHES = np.array([1 / 3, 3.0])
_STRAY_ODDS, _COPYING = 0.005, 0.02
_LEAST_DENSITY = 1e-7

noisy_cdfs = kernel_op(
    noise_kernels.noisy_cdfs,
    edges=varying("laws", "edges"),
    masses=fixed("cells"),
    decays=varying("three", "laws"),
    strays=varying("points"),
    kept=varying("one"),
    returns={"cdf": varying("laws", "points")},
)
copied_prices = kernel_op(
    noise_kernels.copied_prices,
    uniforms=fixed("prices"),
    turn=whole("prices"),
    copying=fixed("one"),
    returns={"source": fixed("prices")},
)


def search_part(signal: Tensor, noise: Tensor) -> Tensor:
    """A first cutoff in units of its market's scale."""
    return pt.sqrt(1 - noise**2) * signal


class Standardised(NamedTuple):
    """Laws as the `edges` of cells between `levels`, with the `mean` and `cutoff` that they had.

    `signal` and `noise` are each law's too.
    """

    edges: Tensor
    levels: Tensor
    mean: Tensor
    cutoff: Tensor
    signal: Tensor
    noise: Tensor

    @classmethod
    def of(cls, laws: PriceLaws, signal: Tensor, noise: Tensor) -> "Standardised":
        prices, levels = laws.cells(_CELLS)
        masses, zero = levels[1:] - levels[:-1], pt.zeros(1)

        def by_parts(integral: Tensor) -> Tensor:
            """The weights on the edges that integrate a function of F over prices."""
            means = pt.concatenate([zero, (integral[1:] - integral[:-1]) / masses, zero])
            return means[:-1] - means[1:]

        mean = prices @ (pt.concatenate([zero, masses]) + pt.concatenate([masses, zero])) / 2
        cutoff = prices @ by_parts(levels**2 / 2 - levels**3 / 3)
        return cls((prices - mean[:, None]) / cutoff[:, None], levels, mean, cutoff, signal, noise)

    @property
    def masses(self) -> Tensor:
        return self.levels[1:] - self.levels[:-1]

    @property
    def search(self) -> Tensor:
        """Each law's first cutoff, in units of its scale."""
        return search_part(self.signal, self.noise)

    def placed(self, mean: Tensor, cutoff: Tensor) -> "Standardised":
        return self._replace(mean=mean, cutoff=cutoff)

    def variance(self) -> Tensor:
        low, high = self.edges[:, :-1], self.edges[:, 1:]
        return (low * low + low * high + high * high) @ self.masses / 3


def noise_at(log_size: Tensor) -> Tensor:
    """In the open model: the noise of markets whose log scales exceed a typical one's by this.

    With a slope of zero it is the same share of every scale, and with one about the same amount.
    """
    model = pm.modelcontext(None)
    scaled = model["noise"] * pt.exp(-model["noise_slope"] * log_size)
    return scaled / pt.sqrt(1 + (scaled**2 - model["noise"] ** 2) / _MOST_NOISE**2)


def _stray_density() -> Tensor:
    """In the open model: that of all kinds of strays together, at a table's points."""
    shares, stretch = (pm.modelcontext(None)[f"stray_{each}"] for each in ("kinds", "stretch"))
    points, (centre, scale, degrees) = STEP * (np.arange(POINTS) - POINTS // 2), _STRAY_KINDS.T
    anywhere = stats.t.pdf(points, degrees[2], centre[2], scale[2])
    score = (held(points) / stretch[:, None] - centre[:2, None]) / scale[:2, None]
    # Student's density with 8 degrees of freedom, without a slow general power.
    root = pt.sqrt(8 / (8 + pt.sqr(score)))
    heights = shares[:2] * (stats.t.pdf(0, 8) / scale[:2]) / stretch
    return heights @ (root * pt.sqr(pt.sqr(pt.sqr(root)))) + shares[2] * held(anywhere)


def _mostly_small(score: Tensor, slope: float) -> Tensor:
    """A positive amount that is either negligible or nearly linear in its score."""
    return pt.softplus(slope * score) ** 1.3


@dataclass(frozen=True)
class CopiedPrices(HeapedPrices):
    """Heaped prices with skewed noise and copying, for models that sum their markets out.

    `dispersion` is a 95% prior range for the share of the variance that is not noise.
    """

    dispersion: tuple[float, float] | None = None

    reported = {
        "search_dispersion": "share of the variance of prices that search explains",
        "noise": "price noise, as a share of the spread",
        "stray_share": "share of stray prices",
        "copying": "odds of copying a given rival's price",
    }

    def initial(self, scales: Scales) -> dict[str, Array | float]:
        return {}

    def describe(self) -> str:
        size = (
            f"In a typical market the sd of the noise is uniform, up to {_MOST_NOISE:.0%} of that "
            "of all prices. That share falls with a market's scale, by a power between 0 and 1."
        )
        if self.dispersion:
            size = "Search is assumed to make {:.0%} to {:.0%} of their variance (95%)."
            size = size.format(*self.dispersion)
        return (
            "Recorded prices: equilibrium prices plus noise that may be skewed, "
            f"{self._rounding_in_words}. {size} A seller may post a stray price (about 1.5% of "
            "them beforehand), or copy a rival's (with odds of about 1% for each rival)."
        )

    def add_priors(self) -> None:
        score = pm.Normal("noise_score")
        if self.dispersion:
            noise = np.sqrt(1 - np.array(self.dispersion)).clip(_LEAST_NOISE, 0.99 * _MOST_NOISE)
            ends = stats.norm.ppf(noise / _MOST_NOISE)
            score = data("noise_mean", ends.mean()) + data("noise_sd", np.ptp(ends) / 3.92) * score
            data("noise_slope", 0.0)  # the stated share is that of every market
        else:
            pm.Deterministic("noise_slope", pm.math.invprobit(pm.Normal("noise_slope_score")))
        pm.Deterministic("noise", _MOST_NOISE * pm.math.invprobit(score))
        tails = pt.exp(_SHARE_SD * pm.Normal("noise_tail_score", shape=2))
        pm.Deterministic("noise_tails", tails / (1 + tails.sum()))
        odds = _STRAY_ODDS * _mostly_small(pm.Normal("stray_score", shape=len(_STRAY_KINDS)), 2)
        strays = pm.Deterministic("stray_kinds", odds / (1 + odds.sum()))
        pm.Deterministic("stray_share", strays.sum())
        stretch = pm.math.invprobit(pm.Normal("stretch_score", shape=2))
        pm.Deterministic("stray_stretch", pt.exp(np.log(_STRETCHES) * stretch))
        pm.Deterministic("copying", _COPYING * _mostly_small(pm.Normal("copying_score"), 2))

    @staticmethod
    def _variances(laws: Standardised) -> Tensor:
        """Rows for the exponential upwards, the one downwards, and each in the normal part."""
        model, normal = pm.modelcontext(None), np.array([[0], [0], [1 / (2 * _PAIRS)]])
        tails = model["noise_tails"]
        shares = pt.concatenate([tails, (1 - tails.sum(keepdims=True)) / (2 * _PAIRS)])[:, None]
        return SD**2 * (shares * (laws.noise * laws.signal) ** 2 + normal * (1 - laws.signal**2))

    def cdfs(self, laws: Standardised, blur: Tensor, kept: float = 1.0) -> Tensor:
        """The CDF of a seller's own price, half a step above each point of a table.

        Each law's least variance is multiplied by its `blur`. With `kept` zero, only strays remain.
        """
        model, least = pm.modelcontext(None), np.array([0, 0, LEAST_VARIANCE / (2 * _PAIRS)])
        # A geometric number of steps with the mean a has the variance a (1 + a).
        means = pt.sqrt(0.25 + self._variances(laws) / STEP**2 + least[:, None] * blur) - 0.5
        middle = POINTS // 2 - means[0] + means[1]
        edges = laws.edges * (laws.search / STEP)[:, None] + middle[:, None]
        strays = STEP * (_stray_density() + _LEAST_DENSITY)
        usual = kept * (1 - model["stray_share"][None])
        return noisy_cdfs(edges, laws.masses, means / (1 + means), strays, usual)

    def search_dispersion(self, laws: Standardised) -> Tensor:
        """Of each law's variance with noise, the share that it has without."""
        own = (1 - laws.noise**2) * laws.variance()
        return own / (own + (SD * laws.noise) ** 2)

    def _own_density(
        self, laws: Standardised, records: Records, premium: Tensor, kept: float
    ) -> Tensor:
        """That of each price, if its seller does not copy."""
        market, cdf = held(records.law), self.cdfs(laws, pt.ones_like(laws.mean), kept)
        step = (STEP * laws.cutoff / laws.search)[market, None]
        widths, shares = records.bins
        half = pt.maximum(held(widths) / (2 * step), 0.5)
        place = (held(records.prices) - premium - laws.mean[market])[:, None] / step
        # A price beyond the table is a far stray, whose density goes on falling.
        inside = place.clip(2 - POINTS // 2, POINTS // 2 - 3)

        def cdf_at(point: Tensor) -> Tensor:
            point = pt.where(pt.isnan(point), 0, point + POINTS // 2 - 0.5).clip(0, POINTS - 1.001)
            below = pt.floor(point).astype("int64")
            low, high = (cdf[market[:, None], below + each] for each in (0, 1))
            return low + (point - below) * (high - low)

        mass = (cdf_at(inside + half) - cdf_at(inside - half)) / (2 * half * step)
        mass *= (pt.maximum(abs(inside), 1) / pt.maximum(abs(place), 1)) ** TAIL
        return (mass * held(shares)).sum(axis=1)

    def log_density(
        self, laws: Standardised, records: Records, unit: Array, premium: Tensor = 0.0
    ) -> Tensor:
        """That of each price, given its market's law, its `premium` and its market's other prices.

        A price's chance is its density times its `unit`.
        """
        copying, shares = pm.modelcontext(None)["copying"], records.bins[1]
        pairs = np.column_stack([records.law, records.prices])
        _, tied, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
        copies = (counts[tied.ravel()] - 1) * shares.sum(axis=1) / unit
        others = held(np.bincount(records.law)[records.law] - 1)
        own = self._own_density(laws, records, premium, 1.0)
        return pt.log(own + copying * held(copies)) - pt.log1p(copying * others)

    def stray_chance_given(
        self, laws: Standardised, records: Records, premium: Tensor = 0.0
    ) -> Tensor:
        """That each price is stray. A copy of a stray price is stray too."""
        stray, own = (self._own_density(laws, records, premium, kept) for kept in (0.0, 1.0))
        return stray / own

    def replicate(self, laws: Standardised, records: Records, premium: Tensor = 0.0) -> Tensor:
        """New prices, as a random graph."""
        model, market, size = pm.modelcontext(None), held(records.law), held(records.prices.size)
        level, kind, grid, copy = (pm.Uniform.dist(size=size) for _ in range(4))
        cell = pt.searchsorted(laws.levels, level).clip(1, _CELLS)
        low, high = laws.edges[market, cell - 1], laws.edges[market, cell]
        drawn = high - (high - low) * (laws.levels[cell] - level) / laws.masses[cell - 1]
        up, down, more, less = (pm.Gamma.dist(n, 1, size=size) for n in (1, 1, _PAIRS, _PAIRS))
        sds = pt.sqrt(self._variances(laws))[:, market]
        error = sds[0] * (up - 1) - sds[1] * (down - 1) + sds[2] * (more - less)
        stray = pt.searchsorted(model["stray_kinds"].cumsum(), kind)
        row = pt.minimum(stray, len(_STRAY_KINDS) - 1)
        centre, scale, degrees = (held(column)[row] for column in _STRAY_KINDS.T)
        strays = centre + scale * pm.StudentT.dist(nu=degrees)
        strays *= pt.concatenate([model["stray_stretch"], [1.0]])[row]
        own = pt.where(stray < len(_STRAY_KINDS), strays, laws.search[market] * drawn + error)
        prices = premium + laws.mean[market] + (laws.cutoff / laws.search)[market] * own
        turn = np.arange(records.law.size) - np.searchsorted(records.law, records.law)
        source = copied_prices(copy, held(turn), model["copying"][None]).astype("int64")
        if isinstance(premium, pt.TensorVariable):
            # Sellers take turns at random. In the order of their prices, the cheap would lead.
            order = pt.argsort(market + pm.Uniform.dist(size=size))
            source = order[source][pt.argsort(order)]
        return records.tick.rounded(prices, grid, pt)[source]


class CopiedOnTicks(CopiedPrices):
    """The same for prices that are only rounded to the tick."""

    name, rounding = "robust", Observation.rounding

    @classmethod
    def of(cls, data: PriceData, tick: float, grids: Iterable[Any] | None) -> Self:
        return cls(tick, RobustPrices.of(data, tick, grids).grids)

    @property
    def options(self) -> dict[str, Any]:
        return {}


# The ways of recording prices under which markets can be summed out.
SUMMED = {each.name: each for each in (CopiedPrices, CopiedOnTicks)}
