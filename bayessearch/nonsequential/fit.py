"""The fit of the nonsequential model."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayessearch.nonsequential.counterfactual import counterfactual, other_equilibria
from bayessearch.nonsequential.differences import reasons
from bayessearch.nonsequential.evidence import Evidence
from bayessearch.nonsequential.market_costs import market_curves
from bayessearch.nonsequential.profile import HARDLY, MarginProfile, beyond_profile, margin_profile
from bayessearch.nonsequential.report import sections
from bayessearch.policy.changes import ByMarket
from bayessearch.policy.result import Counterfactual, of_fit
from bayessearch.reporting.page import Section
from bayessearch.results.curves import as_costs
from bayessearch.results.estimate import Result


class NonsequentialFit(Evidence):
    """What `NonsequentialSearch.sample` returns."""

    def _market_curve(self, kind: str, cost: ArrayLike, market: Any, values: Any) -> xr.DataArray:
        if market is None and values is None:
            return getattr(super(), f"search_cost_{kind}")(cost)
        costs, (low, high) = as_costs(cost), self.identified_range
        cdf, density, scale = market_curves(self, costs, market, values)
        curve = cdf if kind == "cdf" else density
        return self._curve(curve, costs, f"search_cost_{kind}", (scale * low, scale * high))

    def search_cost_cdf(
        self, cost: ArrayLike, *, market: Any = None, covariates: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """Draws of G over (chain, draw, cost). The coordinate `identified` marks the range.

        Parameters
        ----------
        cost : array_like
        market : optional
            G in this market. By default it is the common G, at average covariates.
        covariates : mapping, optional
            G in a new market with these values, and the average of any others. With `vary=True`
            the draws include its unknown departure. With `market`, G there at these values.
        """
        return self._market_curve("cdf", cost, market, covariates)

    def search_cost_pdf(
        self, cost: ArrayLike, *, market: Any = None, covariates: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """Draws of the density of `search_cost_cdf`. It omits the atoms at zero and infinity."""
        return self._market_curve("pdf", cost, market, covariates)

    def margin_profile(self, *, sample: bool = True, progress: bool = True) -> MarginProfile:
        """The headline quantities at each of a range of assumed margins, on prices alone.

        Parameters
        ----------
        sample : bool, default True
            Make a short run for each margin that this fit's draws do not cover. The fit
            remembers the result. Otherwise those rows are blank.
        progress : bool, default True

        Returns
        -------
        MarginProfile
            With `table` and `plot()`.
        """
        return margin_profile(self, sample, progress)

    def warnings(self) -> list[str]:
        return super().warnings() + (beyond_profile(self) if self.has_profile else [])

    def _preface(self) -> list[str]:
        if self.is_prior or self.model.knows_costs:
            return []
        advice = f"{HARDLY} Give marginal_cost= or margin= if you can."
        if not self.has_profile:
            return [f"{advice} margin_profile() shows the results at each assumed margin.", ""]
        profile = repr(self.margin_profile(sample=False))
        return [advice, "At each assumed margin on posted prices:", profile, ""]

    def counterfactual(
        self,
        *,
        search_cost_scale: ByMarket = 1.0,
        informed_share: ByMarket = 0.0,
        firms: ByMarket | None = None,
        added_firms: ByMarket = 0,
        merge: Sequence[Any] | Mapping[Any, Sequence[Any]] | None = None,
        marginal_cost: ByMarket | None = None,
        marginal_cost_change: ByMarket = 0.0,
        tax: ByMarket = 0.0,
        tax_rate: tuple[float, float] | Mapping[Any, tuple[float, float]] | None = None,
        valuation_response: ByMarket | None = None,
        price_cap: ByMarket | None = None,
        covariates: Mapping[str, Any] | None = None,
        covariate_changes: Mapping[str, float] | None = None,
        market: Any = None,
        weights: str | Mapping[Any, float] | None = None,
        draws: int | None = None,
        level: float = 0.95,
    ) -> Counterfactual:
        """The new equilibrium of every market at each draw.

        The changes combine. Each but those of covariates may be a mapping from the names of
        markets to values, and then leaves the other markets alone.

        Parameters
        ----------
        search_cost_scale : float, default 1
            A factor on every consumer's search cost.
        informed_share : float, default 0
            The share of consumers to whom a tool shows every price.
        firms, added_firms : int, optional
            The new number of firms, or its change.
        merge : sequence, optional
            The owners who merge, as the role `owner` or else `seller` names them.
        marginal_cost, marginal_cost_change : float, optional
            The new cost or its change, in the unit of prices.
        tax : float, default 0
            A new tax on each unit, in the unit of prices.
        tax_rate : (old, new), optional
            The rates of a proportional tax, such as (0.2, 0.25).
        valuation_response : float, optional
            The share of a change in cost or tax by which the highest price moves. By default it is
            estimated if the data are a panel with recorded costs. Otherwise both 0 and 1 are shown.
        price_cap : float, optional
            The highest price that is allowed.
        covariates, covariate_changes : mapping, optional
            New values of covariates, or their changes.
        market : optional
            One market, or period. By default all.
        weights : mapping or str, optional
            Each market's size, or a column that has it. They weigh the mean, and give totals.
        draws : int, optional
            How many evenly spaced draws to use. By default all, or fewer with very many markets.
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        Counterfactual
            Amounts are for each consumer. Surplus is net of spending on search.
        """
        found = counterfactual(
            self,
            market,
            weights,
            (covariates or {}, covariate_changes or {}),
            draws,
            search_cost_scale=search_cost_scale,
            informed_share=informed_share,
            firms=firms,
            added_firms=added_firms,
            merge=merge,
            marginal_cost=marginal_cost,
            marginal_cost_change=marginal_cost_change,
            tax=tax,
            tax_rate=tax_rate,
            valuation_response=valuation_response,
            price_cap=price_cap,
        )
        return of_fit(found, self, level)

    def _other_equilibria(self, draws: int) -> xr.Dataset:
        return other_equilibria(self, draws)

    def differences(self, estimates: Sequence[Result]) -> list[str]:
        return reasons(self, estimates)

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        return sections(self, compare)
