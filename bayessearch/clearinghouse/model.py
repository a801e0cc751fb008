"""The Bayesian clearinghouse model, with each date's number of firms summed out."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayessearch import limits
from bayessearch._checks import positive, whole_number
from bayessearch._text import counted
from bayessearch.clearinghouse.equilibrium import check_click_fee
from bayessearch.clearinghouse.fit import ClearinghouseFit
from bayessearch.clearinghouse.frequentist.estimators import naive, two_step
from bayessearch.clearinghouse.listings import Bins, Cells, dates_of
from bayessearch.clearinghouse.primitives import Primitives, listed_quantile, log_binomials
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.inference.model import Model
from bayessearch.numerics.jit import floats, integers
from bayessearch.numerics.summed import sum_out_op
from bayessearch.observation.base import Distribution, LawGraph, Records
from bayessearch.observation.scales import Scales, cost_barrier
from bayessearch.priors.mixture import matern_factor
from bayessearch.sampling.target import Target

if TYPE_CHECKING:
    import pymc as pm

_LOYAL_SD = 1.5
_ALONE_MEAN, _ALONE_SD = -2.5, 2.0
_CONVERSION, _CLICK_SD = 0.1, 1.25
_FIRMS_SD, _FIRMS_ROUGH_SD, _FIRMS_LENGTH = 1.5, 0.75, 1.0


class Clearinghouse(Model[ClearinghouseFit]):
    """Listings on a price comparison site; each market in each period is one date.

    `click_fee` is the known fee for a click, in the unit of prices. `max_firms` bounds the number
    of firms; by default it is twice the most listings. `pool=True` lets it be lower than that.
    One of `shoppers`, `loyals` and `listing_fee` fixes the scale, which prices do not identify.
    `empty_dates` is the number of dates without a listing, or "unrecorded"; by default it is
    the data's count of dates with blank prices only, if there are any. Prices enter in about
    `bins` bins.
    """

    name = "clearinghouse"
    title = "Clearinghouse"
    market_noun = "date"
    _fit_class = ClearinghouseFit

    def __init__(
        self,
        data: PriceData,
        *,
        click_fee: float = 0.0,
        max_firms: int | None = None,
        shoppers: float | None = None,
        loyals: float | None = None,
        listing_fee: float | None = None,
        empty_dates: int | str | None = None,
        pool: bool = False,
        bins: int = 64,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Sequence[tuple[float, float, float]] | None = None,
    ) -> None:
        super().__init__(data, price_error, tick, grids)
        self.click_fee = check_click_fee(click_fee)
        self.markets = dates_of(data, self.click_fee)
        self.firms = np.arange(2, self._most_firms(max_firms, pool) + 1)
        self.scale = _scale(
            {"shoppers": shoppers, "loyals": loyals, "listing_fee": listing_fee}, self.click_fee
        )
        if empty_dates is None:
            empty_dates = "unrecorded" if data.empty_markets is None else data.empty_markets
        self.empty_dates = (
            None
            if empty_dates == "unrecorded"
            else whole_number("empty_dates, unless 'unrecorded',", empty_dates, 0)
        )
        prices = self.markets.prices
        self._bins = Bins.of(prices, whole_number("bins", bins, 8, 1000), self.observation.tick)
        self._scales = Scales.of(
            np.sort(self._bins.centres[self._bins.cell]), np.zeros(prices.size), self._bins.width
        )
        # Few prices come from the most competitive dates, so the low end is no sharp wall.
        self._scales = replace(self._scales, low_spacing=self._scales.spread)
        self._records = Records(
            prices,
            np.zeros(prices.size, dtype=np.int64),
            self.observation.rounding(self.markets),
            np.repeat(self._scales.centre, self.firms.size),
            np.repeat(self._scales.spread, self.firms.size),
            self.observation.levels(2),
        )
        self._cells = Cells.of(self._records, self._bins, self.firms.size)
        # The last row stands for dates with more listings than `max_firms`.
        self._kind = integers(np.minimum(self.markets.counts, self.firms[-1] + 1))
        self._options.update(
            click_fee=self.click_fee,
            max_firms=int(self.firms[-1]),
            shoppers=shoppers,
            loyals=loyals,
            listing_fee=listing_fee,
            empty_dates=empty_dates,
            pool=bool(pool),
            bins=bins,
        )

    def _most_firms(self, max_firms: int | None, pool: bool) -> int:
        counts = self.markets.counts
        most = (
            min(max(2 * int(counts.max()), 6), limits.FIRMS)
            if max_firms is None
            else whole_number("max_firms", max_firms, 2, limits.FIRMS)
        )
        if most < counts.max() and not pool:
            raise InputError(
                f"max_firms is {most}, but {self.markets.labels[counts.argmax()]} has "
                f"{counts.max()} "
                "listings. Raise max_firms, or pool such dates with pool=True (--pool)."
            )
        if most < counts.max():
            self._notes.append(
                f"Pooled {counted((counts > most).sum(), 'date')} with more than {most} listings "
                f"at {most} "
                "firms. Their prices count, but their number of listings does not."
            )
        return most

    def _assumptions(self) -> list[str]:
        click = (
            f"Click fee {self.click_fee:g}; the conversion rate has a prior median near "
            f"{_CONVERSION:g} and a logit sd of {_CLICK_SD:g}."
            if self.click_fee
            else "No click fee, so the conversion rate is not identified."
        )
        empty = (
            "Dates without a listing are not recorded, and the likelihood allows for that."
            if self.empty_dates is None
            else f"Dates without a listing are recorded: there are {self.empty_dates:,}."
        )
        return [
            f"Firms: 2 to {self.firms[-1]}, drawn anew on each date. Their log probabilities have "
            f"a smooth part (sd {_FIRMS_SD:g}) and an independent one (sd {_FIRMS_ROUGH_SD:g}).",
            f"Loyals for each shopper: lognormal with median 1 and log sd {_LOYAL_SD:g}. The "
            f"chance that a duopolist does not list: logit-normal with mean {_ALONE_MEAN:g} and "
            f"sd {_ALONE_SD:g}.",
            click,
            f"Scale: {self.scale[0]} = {self.scale[1]:g}."
            if self.scale
            else "No scale is fixed, so the listing fee, the numbers of consumers and profit are "
            "not identified in levels.",
            empty,
            f"Prices enter in bins of width {self._bins.width:.3g}. Marginal cost is kept above "
            "zero by a smooth barrier.",
        ]

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Any]]:
        return {
            name: partial(estimator, self.data, click_fee=self.click_fee, seed=seed)
            for name, estimator in (("two-step", two_step), ("naive", naive))
        }

    def _log_weights(
        self,
        primitives: Primitives,
        chances: Any,
        xp: Any = np,
        given: Any = lambda name, values: values,
    ) -> Any:
        """log P(N, A) over (listings, firms), among the dates that can be observed."""
        listings = np.arange(self.firms[-1] + 2.0)[:, None]
        pooled = np.where(self.firms == self.firms[-1], 0, -np.inf)
        log_choose = np.vstack([log_binomials(self.firms, listings[:-1]), pooled])
        counted_rows = given("is_counted", floats(listings[:, 0] <= self.firms[-1]))[:, None]
        firms = given("firms_values", floats(self.firms))
        pmf = primitives.listings_log_pmf(firms, given("listings", listings[:, 0])[:, None], 0, xp)
        joint = xp.log(chances) + given("log_choose", log_choose) + counted_rows * pmf
        return joint if self.empty_dates is not None else joint - xp.log1p(-xp.exp(joint[0]).sum())

    def _firms_factor(self) -> Any:
        """A smooth part and an independent one, so that the distribution can have spikes and
        holes.
        """
        smooth = _FIRMS_SD * matern_factor(np.sqrt(self.firms) / _FIRMS_LENGTH)
        return np.linalg.cholesky(smooth @ smooth + _FIRMS_ROUGH_SD**2 * np.eye(self.firms.size))

    def _primitives_variables(self, most: Any) -> Primitives:
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.observation.variables import data

        low, high = (
            end[0]
            for end in self.observation.support_ends(self._scales, self._bins.width, "pooled")
        )
        ratio = pt.exp(_LOYAL_SD * pm.Normal("loyal_score"))
        alone = pt.sigmoid(_ALONE_MEAN + _ALONE_SD * pm.Normal("alone_score"))
        click_share = pt.constant(0.0, dtype="float64")
        if self.click_fee:
            # A sale costs at least one click; the fourth root keeps that share below one.
            least = data("click_fee", self.click_fee) / ((high - low) * (1 + ratio / most))
            least = least / (1 + least**4) ** 0.25
            extra = least * (1 / _CONVERSION - 1) * pt.exp(_CLICK_SD * pm.Normal("click_score"))
            click_share = (least + extra) / (1 + extra)
        primitives = Primitives.from_support(high, high - low, most, ratio, alone, click_share)
        for name, value in {**vars(primitives), "shopper_share": primitives.shopper_share}.items():
            pm.Deterministic(name, value)
        return primitives

    def build(self) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.clearinghouse.ops import ClearinghousePrice
        from bayessearch.observation.variables import data

        with pm.Model(coords={"firms": self.firms, "pooled": [0]}, check_bounds=False) as model:
            firms = data("candidate_firms", floats(self.firms))
            primitives = self._primitives_variables(firms[-1])
            factor = data("firms_factor", self._firms_factor())
            chances = pm.Deterministic(
                "firms_probability",
                pt.special.softmax(factor @ pm.Normal("firms_score", dims="firms"), axis=0),
                dims="firms",
            )
            pm.Potential(
                "cost_barrier",
                cost_barrier(primitives.marginal_cost, data("low_price", self._scales.low[0]), pt),
            )

            records = self._cells.records
            levels = data("quantile_levels", records.levels)
            laws = LawGraph(
                lambda: (
                    listed_quantile(levels, *primitives.law_arguments(firms[:, None])),
                    levels,
                ),
                lambda law: Distribution(
                    ClearinghousePrice, {"firms": firms[law], **vars(primitives)}
                ),
            )
            recorded = self.observation.distribution(laws, records)
            density = recorded.density(data("bin_centre", records.prices))
            weights = self._log_weights(primitives, chances, pt, data)
            groups = (
                data("bin_of_price", self._cells.of_price),
                data("listings_of_date", self.markets.counts),
                data("kind_of_date", self._kind),
            )
            # Each date's N is summed out, so its listings and prices have one joint density.
            pm.Potential(
                "dates", sum_out_op()(density.reshape((firms.shape[0], -1)).T, weights, *groups)[0]
            )
            if self.empty_dates:
                pm.Potential(
                    "empty_dates",
                    data("empty_count", float(self.empty_dates)) * pt.logsumexp(weights[0]),
                )
        return model

    def _target(self, market_step: bool) -> Target:
        # If most dates share one N, each neighbouring N can be a mode of its own.
        return Target(self.build(), self._sampled(), starts=32)

    def _sampled(self) -> list[str]:
        return [
            *(field.name for field in fields(Primitives)),
            "shopper_share",
            "firms_probability",
            *self.observation.variables,
        ]

    def _complete(
        self, draws: xr.Dataset, rng: np.random.Generator, prior: bool = False
    ) -> xr.Dataset:
        return draws


def _scale(options: dict[str, float | None], click_fee: float) -> tuple[str, float] | None:
    fixed = [(name, positive(name, value)) for name, value in options.items() if value is not None]
    if len(fixed) > 1:
        raise InputError(
            "Give only one of shoppers, loyals and listing_fee: the data fix their ratios."
        )
    if options["listing_fee"] is not None and not click_fee:
        raise InputError(
            "Without a click fee the listing fee fixes no scale. Give shoppers or loyals."
        )
    return fixed[0] if fixed else None
