"""A price comparison site, on which each of N firms decides whether to list its price.

With v the valuation, r the marginal cost, m the loyal consumers for each shopper, and the listing
fee f and the click fees t counted for each sale to shoppers:

    listing        (1 - alpha)^(N-1) = z = f / ((v - r) (N - 1) / N - t)
    equal profit   (1 - alpha F(p))^(N-1) = ((v - p) m / N + z (v - r - t)) / (p - r - t)

N is drawn anew on each date, and summed out of the joint density of its listings and prices.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch import limits
from bayessearch._checks import whole_number
from bayessearch._text import counted
from bayessearch.clearinghouse import firms_prior
from bayessearch.clearinghouse.equilibrium import check_click_fee
from bayessearch.clearinghouse.fit import ClearinghouseFit
from bayessearch.clearinghouse.frequentist.estimators import mle, naive, two_step
from bayessearch.clearinghouse.listings import Bins, dates_of, usual_max_firms
from bayessearch.clearinghouse.ops import price_laws
from bayessearch.clearinghouse.primitives import Primitives, log_binomials
from bayessearch.clearinghouse.quantities import fixed_scale
from bayessearch.data.price_data import PriceData
from bayessearch.data.repeats import worth
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, expression, held
from bayessearch.modelling.model import Grids, Model
from bayessearch.numerics.jit import floats
from bayessearch.observation.base import Records
from bayessearch.observation.coordinates import cost_barrier
from bayessearch.observation.joint import Choices, observe_jointly
from bayessearch.observation.scales import Scales
from bayessearch.results.estimate import Estimate
from bayessearch.sampling.target import Target

_TICKS_A_BIN, _FEWEST_SPACED = 4, 10
_LOYAL_SD = 1.5
_ALONE_MEAN, _ALONE_SD = -2.5, 2.0
_CONVERSION, _CLICK_SD = 0.1, 1.25


class Clearinghouse(Model[ClearinghouseFit]):
    r"""Listings on a price comparison site; each market in each period is one date.

    Parameters
    ----------
    data, price_error, tick, grids
        As for any `Model`.
    click_fee : float, default 0
        The known fee for a click, in the unit of prices.
    max_firms : int, optional
        The most firms on a date. By default twice the most listings, and at least 20.
        Where their number ends is estimated below that.
    shoppers, loyals, listing_fee : float, optional
        One of the shoppers, the loyals and the listing fee fixes the scale, which prices do not.
    empty_dates : int or str, optional
        How many dates had no listing, or unrecorded. By default the data's count of dates with
        blank prices only, if there are any.
    pool : bool, default False
        Allow fewer firms than the most listings, by pooling such dates.
    bins : int, default 64
        In about how many bins prices are counted. Heaped prices are not binned unless they take
        over four times as many values.

    Notes
    -----
    With N firms, each lists with chance :math:`\alpha`, and a listed price follows F:

    .. math:: (1 - \alpha F(p))^{N-1} = \frac{(v - p) \lambda / N + z (v - e)}{p - e}

    Here :math:`\lambda` is the ratio of loyals to shoppers, e is marginal cost with click fees,
    and z is the chance that no rival lists (An and others 2017). N is summed out on each date.

    Examples
    --------
    >>> data, truth = bs.clearinghouse.simulate(dates=200, firms=[2, 3, 4], seed=1)
    >>> fit = bs.Clearinghouse(data, click_fee=0.2, max_firms=6).sample(seed=1)
    >>> effects = fit.mergers()
    """

    name = "clearinghouse"
    title = "Clearinghouse"
    market_noun = "date"
    market_dim = None
    fit_class = ClearinghouseFit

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
        grids: Grids | None = None,
    ) -> None:
        super().__init__(data, price_error=price_error, tick=tick, grids=grids)
        self.click_fee = check_click_fee(click_fee)
        self.markets = dates_of(data, self.click_fee)
        self.firms = np.arange(2, self._most_firms(max_firms, pool) + 1)
        self.scale = fixed_scale(shoppers, loyals, listing_fee, self.click_fee)
        if empty_dates is None:
            empty_dates = "unrecorded" if data.empty_markets is None else data.empty_markets
        self.empty_dates = (
            None
            if empty_dates == "unrecorded"
            else whole_number("empty_dates, unless 'unrecorded',", empty_dates, 0)
        )
        prices = self.markets.prices
        self._bins = Bins.of(prices, whole_number("bins", bins, 8, 1000), self.observation.tick)
        # A heap's bin would overlap its neighbours', and draw the valuation into the overlap.
        self._is_by_tick = (
            len(self.observation.grids) > 1 and np.unique(prices).size <= _TICKS_A_BIN * bins
        )
        rounding, law = self.observation.rounding(self.markets), np.zeros(prices.size, dtype=int)
        self.worth = worth(self.markets.frame, law, counts=True)
        self.scales = self._scales()
        self.records = Records(prices, law, rounding, self.scales.centre, self.scales.spread)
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

    def _scales(self) -> Scales:
        """The two ends are sampled no more finely than the prices can place them.

        Few prices come from the most competitive dates, so the low end is no sharp wall. At the
        high end, a price that is kept for many dates is no sharper a wall than one price.
        """
        centres = np.sort(self._bins.centres[self._bins.cell])
        stride = min(round(1 / self.worth), max(centres.size // _FEWEST_SPACED, 1))
        every, spaced = (
            Scales.of(each, np.zeros(each.size), self._bins.width)
            for each in (centres, centres[::-stride][::-1])
        )
        return replace(every, low_spacing=every.spread, high_spacing=spaced.high_spacing)

    def coords(self) -> dict[str, Any]:
        return {"firms": self.firms, "pooled": [0]}

    def equations(self) -> None:
        firms = held(floats(self.firms))
        primitives = self._primitives(firms[-1])
        pm.Potential("cost_barrier", cost_barrier(primitives.marginal_cost, self.scales.low[0]))
        chances = firms_prior.chances(self.firms, int(self.markets.counts.max()))
        log_weights = self._log_weights(primitives, firms, chances)

        # Recorded dates without a listing come last.
        counts = np.append(self.markets.counts, np.zeros(self.empty_dates or 0, dtype=int))
        row = np.minimum(counts, self.firms[-1] + 1)
        dates = Choices(price_laws(primitives, firms), log_weights, self.firms.size, counts, row)
        counted_in = self.records
        if not self._is_by_tick:
            counted_in = counted_in.binned(self._bins.centres[self._bins.cell], self._bins.width)
        by_date, firms_by_date = dates.summed_out(self.observation, counted_in)
        expression("firms_by_date", firms_by_date)
        new = dates.replicate(self.observation, self.records)
        observe_jointly("price", self.records.prices, by_date, new, self.pooled_power)

    def _primitives(self, most: Tensor) -> Primitives:
        low, high = self.observation.support_ends(self.scales, self._bins.width, "pooled")
        valuation, width = high[0], high[0] - low[0]
        ratio = pt.exp(_LOYAL_SD * pm.Normal("loyal_score"))
        alone = pt.sigmoid(_ALONE_MEAN + _ALONE_SD * pm.Normal("alone_score"))
        click_share = pt.constant(0.0, dtype="float64")
        if self.click_fee:
            # A sale costs at least one click; the fourth root keeps that share below one.
            least = held(self.click_fee) / (width * (1 + ratio / most))
            least = least / (1 + least**4) ** 0.25
            extra = least * (1 / _CONVERSION - 1) * pt.exp(_CLICK_SD * pm.Normal("click_score"))
            click_share = (least + extra) / (1 + extra)
        found = Primitives.from_support(valuation, width, most, ratio, alone, click_share)
        pm.Deterministic("shopper_share", found.shopper_share)
        return Primitives(*(pm.Deterministic(name, value) for name, value in vars(found).items()))

    def _log_weights(self, primitives: Primitives, firms: Tensor, chances: Tensor) -> Tensor:
        """log P(listings, N) among the dates that can be observed.

        The last row stands for dates with more listings than `max_firms`.
        """
        listings = np.arange(self.firms[-1] + 2.0)[:, None]
        pooled = np.where(self.firms == self.firms[-1], 0, -np.inf)
        log_choose = np.vstack([log_binomials(self.firms, listings[:-1]), pooled])
        pmf = primitives.listings_log_pmf(firms, held(listings[:, 0])[:, None], 0, pt)
        is_counted = held(floats(listings[:, 0] <= self.firms[-1]))[:, None]
        joint = pt.log(chances) + held(log_choose) + is_counted * pmf
        if self.empty_dates is None:
            joint -= pt.log1p(-pt.exp(joint[0]).sum())
        return expression("log_listings_and_firms", joint)

    def _most_firms(self, max_firms: int | None, pool: bool) -> int:
        counts = self.markets.counts
        most = (
            usual_max_firms(int(counts.max()))
            if max_firms is None
            else whole_number("max_firms", max_firms, 2, limits.FIRMS)
        )
        if most < counts.max() and not pool:
            raise InputError(
                f"max_firms is {most}, but {self.markets.labels[counts.argmax()]} has "
                f"{counts.max()} listings. Raise max_firms, or pool such dates with pool=True "
                "(--pool)."
            )
        if most < counts.max():
            self.add_notes(
                f"Pooled {counted((counts > most).sum(), 'date')} with more than {most} listings "
                f"at {most} firms. Their prices count, but their number of listings does not."
            )
        return most

    def describe(self) -> list[str]:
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
        width = self.observation.tick if self._is_by_tick else self._bins.width
        return [
            f"Firms: 2 to {self.firms[-1]}, drawn anew on each date. {firms_prior.IN_WORDS}",
            f"Loyals for each shopper: lognormal with median 1 and log sd {_LOYAL_SD:g}. The "
            f"chance that a duopolist does not list: logit-normal with mean {_ALONE_MEAN:g} and "
            f"sd {_ALONE_SD:g}.",
            click,
            f"Scale: {self.scale[0]} = {self.scale[1]:g}."
            if self.scale
            else "No scale is fixed, so the listing fee, the numbers of consumers and profit are "
            "not identified in levels.",
            empty,
            f"Prices enter in bins of width {width:.3g}. Marginal cost is kept above zero by a "
            "smooth barrier.",
            f"The likelihood has the power {self.pooled_power:.2g}, as no model is exact.",
        ]

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Estimate]]:
        given: dict[str, Any] = {"click_fee": self.click_fee, "seed": seed}
        most, seen = int(self.firms[-1]), int(self.markets.counts.max())
        # The two-step estimator spreads N evenly up to `max_firms`, so it gets only a stated one.
        stated = {} if most == usual_max_firms(seen) else {"max_firms": most, "pool_at": "auto"}
        return {
            "MLE": partial(mle, self.data, **given, max_firms=max(most, seen)),
            "two-step": partial(two_step, self.data, **given | stated),
            "naive": partial(naive, self.data, **given),
        }

    def target(self) -> Target:
        # If most dates share one N, each neighbouring N can be a mode of its own.
        graph, usual = super().target()
        rows = firms_prior.favouring_each(self.firms)
        each = [{**usual[0], "firms_score": row, "end_score": 1.0} for row in rows]
        return Target(graph, [*usual, *each])
