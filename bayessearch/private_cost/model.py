"""The Bayesian model of search with private firm costs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayessearch._checks import positive
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.inference.model import Model
from bayessearch.numerics.jit import Array, floats, integers
from bayessearch.observation.base import Distribution, LawGraph, Records
from bayessearch.observation.scales import Scales, cost_barrier
from bayessearch.priors import CostPrior, as_prior
from bayessearch.priors.anchored import Anchored
from bayessearch.private_cost.equilibrium import TypeLaws
from bayessearch.private_cost.fit import PrivateCostFit
from bayessearch.private_cost.frequentist.estimator import empirical_cutoffs, two_step
from bayessearch.private_cost.kernels.fixed_point import solve_types
from bayessearch.private_cost.kernels.pricing import COST_GRID
from bayessearch.private_cost.market_types import Types
from bayessearch.private_cost.sales import sales_model

if TYPE_CHECKING:
    import pymc as pm

_BINS = 200


class PrivateCostSearch(Model[PrivateCostFit]):
    """Markets in which each firm draws a private cost from H. All types share one G.

    `search_cost` and `firm_cost` are `Mixture()` (the default) or `Hermite()`. `market_type`
    names a column; each type has its own H and number of firms. `firms` is needed only if some
    firms are not in the data. `share_model` is "rank" or "regression"; by default the first,
    where every firm is seen and shares add to one. `anchors` are the two costs at which G's
    level is sampled directly: by default the outer cutoffs of the empirical price distribution.
    """

    name = "private-cost"
    title = "Search with private costs"
    _fit_class = PrivateCostFit

    def __init__(
        self,
        data: PriceData,
        *,
        search_cost: CostPrior | None = None,
        firm_cost: CostPrior | None = None,
        market_type: str | None = None,
        firms: int | str | None = None,
        share_model: str | None = None,
        anchors: tuple[float, float] | None = None,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Sequence[tuple[float, float, float]] | None = None,
    ) -> None:
        super().__init__(data, price_error, tick, grids)
        self.types = types = Types.of(data, market_type, firms)
        self.markets, self.firms = types.markets, types.firms[types.of_market]
        self._notes += types.notes
        self._sales = sales_model(types, share_model)
        self._order = np.lexsort((self.markets.prices, types.of_price))
        self._scales = Scales.of(
            self.markets.prices[self._order], types.of_price[self._order], self.observation.tick
        )
        self._bin_width, centres = self._bins()
        self._records = Records(
            self.markets.prices,
            types.of_price,
            self.observation.rounding(self.markets),
            self._scales.centre,
            self._scales.spread,
            COST_GRID,
        )
        self._binned = self._records.binned(centres, self._bin_width[types.of_price])
        # Cutoffs depend on the price distribution alone, so the data locate them well.
        usual = np.clip(
            self.markets.prices, self._scales.low[types.of_price], self._scales.high[types.of_price]
        )
        cutoffs = np.concatenate(
            [empirical_cutoffs(usual[types.of_price == t], k) for t, k in enumerate(types.firms)]
        )
        shape = as_prior("search_cost", search_cost).scaled_to(cutoffs.min() / 3, cutoffs.max() * 3)
        low, high = (cutoffs.min(), cutoffs.max()) if anchors is None else anchors
        self.search_cost = Anchored(shape, (positive("anchors", low), positive("anchors", high)))
        self.firm_cost = as_prior("firm_cost", firm_cost)
        if self.firm_cost.cost_range:
            raise InputError(
                "The support of firms' costs is estimated, so firm_cost takes no cost_range."
            )
        self._options.update(
            search_cost=shape,
            anchors=self.search_cost.anchors,
            firm_cost=self.firm_cost,
            market_type=market_type,
            firms=firms,
            share_model=share_model,
        )

    def _bins(self) -> tuple[Array, Array]:
        """Each type's width of bins, and the centre of each price's bin.

        At the pole, unrounded prices would fix the valuation to a millionth of the support and
        tie it to the noise scale in a funnel that no sampler crosses. So noisy prices are counted
        in narrow bins, with the highest usual price in the middle of one.
        """
        tick, scales, own = self.observation.tick, self._scales, self.types.of_price
        if "noise" not in self.observation.variables:
            return np.full(scales.spread.size, tick), self.markets.prices
        width = scales.spread / _BINS
        if tick:
            width = tick * (2 * np.floor(width / tick / 2) + 1)
        centres = scales.high[own] + width[own] * np.round(
            (self.markets.prices - scales.high[own]) / width[own]
        )
        return width, np.where(width[own] > tick, centres, self.markets.prices)

    def _assumptions(self) -> list[str]:
        sizes = ", ".join(
            f"{firms} ({label})"
            for label, firms in zip(self.types.labels, self.types.firms, strict=True)
        )
        return [
            f"Search costs: {self.search_cost.describe()}",
            f"Firms' costs: {self.firm_cost.describe_bounded()} The lowest cost is kept above "
            "zero by a smooth barrier.",
            f"Firms in a market, by type: {sizes}.",
            self._sales.description if self._sales else "Sales: none given.",
        ]

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Any]]:
        return {
            "two-step": partial(
                two_step,
                self.data,
                market_type=self._options["market_type"],
                firms=self._options["firms"],
            )
        }

    def _coords(self) -> dict[str, Any]:
        most = self.types.firms.max()
        return {
            "market_type": self.types.labels,
            "quotes": np.arange(1, most + 1),
            "step": np.arange(1, most),
        }

    def build(self) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.observation.variables import data
        from bayessearch.private_cost import ops

        with pm.Model(
            coords={**self._coords(), "observation": self.markets.rows[self._order]},
            check_bounds=False,
        ) as model:
            search_cdf = self.search_cost.table("search_cost")
            cost_cdf = self.firm_cost.bounded_table("firm_cost", COST_GRID, "market_type")
            # Nothing finer than a bin can be learnt about an end.
            scales = self._scales.no_finer_than(self._bin_width, self._bin_width)
            low, high = self.observation.support_ends(scales, self.observation.tick, "market_type")
            shares, cutoffs = ops.search_equilibrium(
                search_cdf, self.search_cost.grid, cost_cdf, high - low, self.types.firms
            )
            discount = ops.discount_table(shares, cost_cdf)
            cost_range = (high - low) / discount[:, 0]
            for name, value in (
                ("lowest_price", low),
                ("valuation", high),
                ("lowest_cost", high - cost_range),
            ):
                pm.Deterministic(name, value, dims="market_type")
            pm.Deterministic("search_share", shares, dims=("market_type", "quotes"))
            pm.Deterministic("cutoff", cutoffs, dims=("market_type", "step"))
            pm.Potential(
                "cost_barrier",
                cost_barrier(high - cost_range, data("low_price", self._scales.low), pt),
            )
            laws = LawGraph(
                lambda: (high[:, None] - cost_range[:, None] * discount, cost_cdf),
                lambda law: Distribution(
                    ops.PrivateCostPrice,
                    {
                        "search_share": shares,
                        "firm_cost_cdf": cost_cdf,
                        "lowest_price": low,
                        "valuation": high,
                        "market": law,
                    },
                ),
            )
            records = self._binned.take(self._order)
            self.observation.distribution(laws, records).observe(
                "price", data("recorded_price", records.prices), "observation"
            )
            if self._sales:
                self._sales.add_to_model(shares)
        return model

    def _sampled(self) -> list[str]:
        return [
            *self.search_cost.variables("search_cost"),
            self.firm_cost.bounded_variable("firm_cost"),
            "lowest_price",
            "valuation",
            *self.observation.variables,
            *(self._sales.variables if self._sales else []),
        ]

    def _complete(
        self, draws: xr.Dataset, rng: np.random.Generator, prior: bool = False
    ) -> xr.Dataset:
        shape, most = draws["valuation"].shape, self.types.firms.max()
        grid = self.search_cost.grid
        tables = floats(
            self.search_cost.curves(draws, "search_cost", grid.costs)[0].reshape(-1, grid.size)
        )
        cost_cdf = self.firm_cost.bounded_curves(draws, "firm_cost", COST_GRID)[0]
        flat_cdf = floats(cost_cdf.reshape(-1, COST_GRID.size))
        low, high = (draws[name].to_numpy().ravel() for name in ("lowest_price", "valuation"))
        row, firms = (
            integers(np.repeat(np.arange(len(tables)), shape[2])),
            np.tile(self.types.firms, len(tables)),
        )
        shares, cutoffs = solve_types(
            tables, grid.span, row, high - low, firms, flat_cdf, COST_GRID, np.zeros(most)
        )
        dims = ("chain", "draw", "market_type")
        return draws.assign(
            search_share=((*dims, "quotes"), shares.reshape(*shape, -1)),
            cutoff=(
                (*dims, "step"),
                np.where(cutoffs > 0, cutoffs, np.nan).reshape(*shape, -1)[..., :-1],
            ),
            lowest_cost=(
                dims,
                (high - TypeLaws(shares, flat_cdf, low, high).cost_range).reshape(shape),
            ),
            firm_cost_table=((*dims, "scaled_cost"), cost_cdf),
        ).assign_coords(self._coords() | {"scaled_cost": COST_GRID})
