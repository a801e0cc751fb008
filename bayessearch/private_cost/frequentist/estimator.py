"""The paper's two steps: search shares by least squares, then costs by inverting prices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._checks import one_of, positive, true_or_false, whole_number
from bayessearch.data.clusters import cluster_notes, clusters_of, has_periods
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, integers
from bayessearch.numerics.simplex import simplex_fit
from bayessearch.numerics.table import CostGrid
from bayessearch.private_cost.counterfactual import at_point
from bayessearch.private_cost.equilibrium import demand
from bayessearch.private_cost.frequentist.densities import kernel_density, price_density
from bayessearch.private_cost.kernels.pricing import COST_GRID
from bayessearch.private_cost.market_types import Types
from bayessearch.private_cost.quantities import LEVELS, type_number, type_quantities
from bayessearch.private_cost.ranks import regression_rows, share_dearer
from bayessearch.results.curves import as_costs, over_costs
from bayessearch.results.effects import Effects
from bayessearch.search.points import Curve, CutoffEstimate, cutoff_points, empirical_cutoffs


@dataclass(frozen=True)
class _Options:
    simplex: bool
    estimator: int
    trim: float
    bandwidth: float
    cost_bandwidth: float
    order: int
    negative_cost: bool


@dataclass(frozen=True, eq=False)
class _Type:
    """One market type's data and first step."""

    prices: Array
    sales: Array
    market: Array
    firms: int
    plain: Array
    on_simplex: Array
    covariance: Array

    @classmethod
    def of(cls, prices: Array, sales: Array, market: Array, firms: int) -> "_Type":
        known = np.isfinite(sales)
        x, y = regression_rows(share_dearer(prices), firms)[known], sales[known]
        clusters = pd.factorize(market[known])[0]
        if clusters.max(initial=0) < 1 or np.unique(prices[known]).size <= firms:
            raise InputError(
                f"The regression for {firms} firms needs sales from two or more markets, at more "
                f"than {firms} distinct prices."
            )
        inverse = np.linalg.pinv(x)
        plain = inverse @ y
        influence = (
            pd.DataFrame(inverse.T * (y - x @ plain)[:, None]).groupby(clusters).sum().to_numpy()
        )
        covariance = influence.T @ influence * len(influence) / (len(influence) - 1)
        return cls(prices, sales, market, firms, plain, simplex_fit(x, y), covariance)

    def resampled(self, rng: np.random.Generator) -> "_Type":
        markets = np.split(np.arange(self.market.size), np.flatnonzero(np.diff(self.market)) + 1)
        chosen = [markets[m] for m in rng.integers(len(markets), size=len(markets))]
        rows = np.concatenate(chosen)
        market = np.repeat(np.arange(len(chosen)), [len(own) for own in chosen])
        return self.of(self.prices[rows], self.sales[rows], market, self.firms)

    def shares(self, options: _Options) -> Array:
        return self.on_simplex if options.simplex else self.plain

    def costs(self, options: _Options, density: Array | None = None) -> Array:
        """Each price's implied cost; NaN where it is trimmed, or where demand does not fall."""
        dearer = share_dearer(self.prices)
        if density is None:
            lower, upper = (2, 3) if options.estimator == 4 else (options.estimator,) * 2
            density = np.where(
                dearer > 0.5,
                *(
                    price_density(self.prices, self.prices, which, options.bandwidth, options.order)
                    for which in (lower, upper)
                ),
            )
        sales = demand(self.shares(options))
        slope = sales.deriv()(dearer)
        kept = (slope > 0) & (density > 0) & (np.minimum(dearer, 1 - dearer) >= options.trim)
        costs = self.prices - sales(dearer) / np.where(kept, density * slope, np.nan)
        return costs if options.negative_cost else np.maximum(costs, 0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwoStep(CutoffEstimate):
    """Curve methods take `estimator` to switch among the paper's.

    The bootstrap resamples markets, each with all its periods unless a type has only one.
    """

    types: dict[Any, _Type]
    options: _Options

    def _type(self, market_type: Any) -> _Type:
        return list(self.types.values())[type_number(list(self.types), market_type)]

    @property
    def search_shares(self) -> pd.DataFrame:
        """Least squares for q, plain and on the simplex. Errors are clustered by market."""
        return pd.concat(
            [
                pd.DataFrame(
                    {
                        "market_type": label,
                        "quotes": np.arange(1, own.firms + 1),
                        "plain": own.plain,
                        "se": np.sqrt(np.diag(own.covariance)),
                        "simplex": own.on_simplex,
                    }
                )
                for label, own in self.types.items()
            ],
            ignore_index=True,
        )

    def firm_costs(self, *, market_type: Any = None, estimator: int | None = None) -> pd.DataFrame:
        """Each price with its implied cost and markup."""
        own = self._type(market_type)
        costs = own.costs(
            self.options
            if estimator is None
            else replace(self.options, estimator=whole_number("estimator", estimator, 1, 4))
        )
        return pd.DataFrame({"price": own.prices, "cost": costs, "markup": own.prices - costs})

    def price_cdf(self, price: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        at, prices = as_costs(price), np.sort(self._type(market_type).prices)
        return xr.DataArray(np.searchsorted(prices, at, "right") / prices.size, {"price": at})

    def price_pdf(
        self, price: ArrayLike, *, market_type: Any = None, estimator: int = 3
    ) -> xr.DataArray:
        at = as_costs(price)
        density = price_density(
            at,
            self._type(market_type).prices,
            whole_number("estimator", estimator, 1, 3),
            self.options.bandwidth,
            self.options.order,
        )
        return xr.DataArray(density, {"price": at})

    def firm_cost_cdf(
        self, cost: ArrayLike, *, market_type: Any = None, estimator: int | None = None
    ) -> xr.DataArray:
        """The empirical CDF of the implied costs.

        Trimmed cheap firms count as below all of them.
        """
        at, table = as_costs(cost), self.firm_costs(market_type=market_type, estimator=estimator)
        costs = table["cost"].fillna(
            pd.Series(np.where(table["price"] < table["price"].median(), -np.inf, np.inf))
        )
        return over_costs(
            np.searchsorted(np.sort(costs), at, "right") / len(costs), at, "firm_cost_cdf"
        )

    def firm_cost_pdf(
        self, cost: ArrayLike, *, market_type: Any = None, estimator: int | None = None
    ) -> xr.DataArray:
        at = as_costs(cost)
        costs = self.firm_costs(market_type=market_type, estimator=estimator)["cost"]
        if costs.max() == costs.min():  # all are held at zero, which leaves no density
            return over_costs(np.full(at.shape, np.nan), at, "firm_cost_pdf")
        scale, order = self.options.cost_bandwidth, self.options.order
        density = kernel_density(
            at, costs.dropna().to_numpy(), lower=True, upper=True, scale=scale, order=order
        )
        return over_costs(density * costs.notna().mean(), at, "firm_cost_pdf")

    def pricing_function(self, cost: ArrayLike, *, market_type: Any = None) -> xr.DataArray:
        """Sorted prices against sorted costs, which makes the estimate monotone."""
        at, table = as_costs(cost), self.firm_costs(market_type=market_type).dropna()
        return over_costs(
            np.interp(at, np.sort(table["cost"]), np.sort(table["price"]), np.nan, np.nan),
            at,
            "price",
        )

    def named_values(self) -> dict[str, xr.DataArray]:
        states = {}
        for label, own in self.types.items():
            costs, trim = own.costs(self.options), self.options.trim
            levels = (LEVELS - trim) / (1 - 2 * trim)
            states[label] = {
                "shares": own.shares(self.options),
                "cutoffs": empirical_cutoffs(own.prices, own.firms),
                "quantiles": np.where(
                    np.abs(levels - 0.5) <= 0.5, np.nanquantile(costs, levels.clip(0, 1)), np.nan
                ),
                "markup": np.nanmean(own.prices - costs),
                "lowest_cost": np.nan if trim else np.nanmin(costs),
                "valuation": own.prices.max(),
            }
        return type_quantities(states)

    @property
    def possible_changes(self) -> tuple[str, ...]:
        costs = "marginal_cost_change", "firm_cost_scale", "tax", "tax_rate"
        return "firms", "added_firms", "search_cost_scale", "informed_share", *costs, "weights"

    def changed_under(self, cdf: Curve, original: Any, **changes: Any) -> Effects:
        """H is the empirical CDF of the implied costs, between the lowest and the valuation."""
        rows = []
        for label, own in self.types.items():
            low, top = np.nanmin(own.costs(self.options)), own.prices.max()
            table = self.firm_cost_cdf(low + (top - low) * COST_GRID, market_type=label).to_numpy()
            ends = {"lowest_cost": low, "lowest_price": own.prices.min(), "valuation": top}
            rows.append(xr.Dataset({**ends, "firm_cost_table": ("node", [0, *table[1:-1], 1])}))
        state = xr.concat(rows, "market_type").assign_coords(market_type=[*self.types])
        widest = float((state["valuation"] - state["lowest_cost"]).max())
        grid = CostGrid(1e-5 * widest, widest, 192)
        sizes = integers([own.firms for own in self.types.values()])
        return at_point(state, cdf(grid.costs).to_numpy(), grid, sizes, **changes)

    def resampled(self, rng: np.random.Generator) -> "TwoStep":
        return _estimate(
            {label: own.resampled(rng) for label, own in self.types.items()}, self.options, ()
        )


def _estimate(types: dict[Any, _Type], options: _Options, given_notes: tuple[str, ...]) -> TwoStep:
    notes = [
        *given_notes,
        f"Costs come from estimator {options.estimator}. Tied prices share their middle rank. "
        "Outliers are kept, and the highest price is the valuation.",
    ]
    for label, own in types.items():
        costs = own.costs(options)
        lost = np.isnan(costs)
        if (~lost).sum() < 3:
            raise InputError(
                f"In type {label!r} cheaper firms do not sell more, so prices cannot be inverted "
                "to costs."
            )
        if lost.any():
            notes.append(
                f"Type {label}: {lost.sum()} of {lost.size} prices give no cost (trimmed, or "
                "demand does not fall there)."
            )
        if (below := (costs <= 0).sum()) > 0:
            held = "" if options.negative_cost else ", and are given a cost of zero"
            notes.append(
                f"Type {label}: {below} of {lost.size} prices imply a negative cost{held}."
            )
        if (own.plain < 0).any():
            notes.append(
                f"Type {label}: a plain search share is negative, so on the simplex one is zero."
            )
    points = [
        cutoff_points(
            label, own.shares(options), empirical_cutoffs(own.prices, own.firms), own.covariance
        )
        for label, own in types.items()
    ]
    return TwoStep(
        label="two-step",
        converged=True,
        on_boundary=options.simplex and any((own.on_simplex == 0).any() for own in types.values()),
        notes=tuple(notes),
        points=pd.concat(points, ignore_index=True),
        types=types,
        options=options,
    )


def two_step(
    data: PriceData,
    *,
    market_type: str | None = None,
    firms: int | str | None = None,
    shares: str = "simplex",
    estimator: int = 4,
    trim: float = 0.0,
    bandwidth: float = 1.0,
    cost_bandwidth: float | None = None,
    kernel_order: int = 2,
    negative_cost: bool = False,
    seed: int | None = None,
) -> TwoStep:
    """Estimate search shares from sales, G at the cutoffs, and firms' costs.

    Parameters
    ----------
    data : PriceData
        With shares or quantities.
    market_type, firms : optional
        As for `PrivateCostSearch`.
    shares : {"simplex", "plain"}, default "simplex"
        Whether search shares must be probabilities.
    estimator : {1, 2, 3, 4}, default 4
        The price density that inverts prices: 1 plain, 2 boundary-corrected, 3 log-transformed,
        4 the second below the median price and the third above it.
    trim : float, default 0
        The share of prices that is left out at each end.
    bandwidth : float, default 1
        A factor on Silverman's bandwidth.
    cost_bandwidth : float, optional
        That for the density of costs, if it is to differ.
    kernel_order : {2, 4, 6}, default 2
    negative_cost : bool, default False
        Keep implied costs below zero, as the paper does. By default they are raised to zero.
    seed : int, optional
        It has no effect, since nothing is random.

    Returns
    -------
    TwoStep
        An `Estimate` with `search_shares`, `points`, `firm_costs()` and `firm_cost_pdf`.

    Examples
    --------
    >>> data, truth = bs.private_cost.simulate(seed=1)
    >>> density = bs.private_cost.two_step(data).firm_cost_pdf([0.25, 0.5])
    """
    types = Types.of(data, market_type, firms)
    if not types.has_sales:
        raise InputError(
            "The two-step estimator needs sales. Name them with share= or quantity= in read_prices."
        )
    if positive("trim", trim, or_zero=True) >= 0.45:
        raise InputError(f"trim must be below 0.45; got {trim}.")
    if whole_number("kernel_order", kernel_order, 2, 6) % 2:
        raise InputError(f"kernel_order must be 2, 4 or 6; got {kernel_order}.")
    options = _Options(
        one_of("shares", shares, ("simplex", "plain")) == "simplex",
        whole_number("estimator", estimator, 1, 4),
        trim,
        positive("bandwidth", bandwidth),
        positive("cost_bandwidth", bandwidth if cost_bandwidth is None else cost_bandwidth),
        kernel_order,
        true_or_false("negative_cost", negative_cost),
    )
    found, clusters, clustered = {}, clusters_of(types.markets), False
    for t, label in enumerate(types.labels):
        own = types.of_price == t
        market = types.markets.index[own]
        if has_periods(clusters[np.unique(market[np.isfinite(types.shares[own])])]):
            market, clustered = clusters[market], True
        found[label] = _Type.of(
            types.markets.prices[own],
            types.shares[own] / types.inside_share(t),
            market,
            int(types.firms[t]),
        )
    return _estimate(found, options, (*types.notes, *(cluster_notes(clusters) * clustered)))
