"""The fit of the private-cost model."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from bayessearch.policy.changes import ByMarket
from bayessearch.policy.result import Counterfactual, of_fit
from bayessearch.private_cost.counterfactual import counterfactual, other_equilibria
from bayessearch.private_cost.draws import PrivateCostDraws
from bayessearch.private_cost.report import sections
from bayessearch.reporting.page import Section
from bayessearch.results.estimate import Result


class PrivateCostFit(PrivateCostDraws):
    """What `PrivateCostSearch.sample` returns."""

    def counterfactual(
        self,
        *,
        search_cost_scale: ByMarket = 1.0,
        informed_share: ByMarket = 0.0,
        firms: ByMarket | None = None,
        added_firms: ByMarket = 0,
        marginal_cost_change: ByMarket = 0.0,
        firm_cost_scale: ByMarket = 1.0,
        tax: ByMarket = 0.0,
        tax_rate: tuple[float, float] | Mapping[Any, tuple[float, float]] | None = None,
        weights: Mapping[Any, float] | None = None,
        draws: int | None = None,
        level: float = 0.95,
    ) -> Counterfactual:
        """The new equilibrium of every type of market at each draw.

        The changes combine, and each may be a mapping from the names of types to values.

        Parameters
        ----------
        search_cost_scale : float, default 1
            A factor on every consumer's search cost.
        informed_share : float, default 0
            The share of consumers to whom a tool shows every price.
        firms, added_firms : int, optional
            The new number of firms, or its change.
        marginal_cost_change, firm_cost_scale : float, optional
            An amount that is added to every firm's cost, and a factor on it.
        tax : float, default 0
            A new tax on each unit, in the unit of prices.
        tax_rate : (old, new), optional
            The rates of a proportional tax, such as (0.2, 0.25).
        weights : mapping, optional
            The number of consumers in each type. They weigh the mean, and give totals.
        draws : int, optional
            How many evenly spaced draws to use.
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        Counterfactual
        """
        found = counterfactual(
            self,
            draws,
            search_cost_scale=search_cost_scale,
            informed_share=informed_share,
            firms=firms,
            added_firms=added_firms,
            marginal_cost_change=marginal_cost_change,
            firm_cost_scale=firm_cost_scale,
            tax=tax,
            tax_rate=tax_rate,
            weights=weights,
        )
        return of_fit(found, self, level)

    def _other_equilibria(self, draws: int) -> xr.Dataset:
        return other_equilibria(self, draws)

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        return sections(self, compare)
