"""The fit of the nonsequential model."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayessearch._checks import finite, fraction, positive
from bayessearch.errors import InputError
from bayessearch.nonsequential.counterfactual import counterfactual, other_equilibria
from bayessearch.nonsequential.differences import reasons
from bayessearch.nonsequential.quantities import market_quantities, with_averages
from bayessearch.nonsequential.report import sections
from bayessearch.reporting.intervals import plot_intervals
from bayessearch.reporting.page import Section
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.results.estimate import Result
from bayessearch.results.summary import Quantity
from bayessearch.search.fit import SearchCostFit
from bayessearch.search.scenario import Scenario

if TYPE_CHECKING:
    from bayessearch.nonsequential.model import NonsequentialSearch


class NonsequentialFit(SearchCostFit):
    model: "NonsequentialSearch"

    @cached_property
    def by_market(self) -> dict[str, xr.DataArray]:
        return market_quantities(self.draws)

    @property
    def weak_note(self) -> str:
        return (
            "weakly identified without a known marginal cost"
            if self.model.known_cost.mean is None
            else ""
        )

    @cached_property
    def quantities(self) -> list[Quantity]:
        weak = self.weak_note
        pooled = [self._search_cost_quantity(weak)]
        local: list[Quantity] = []
        for name, values in with_averages(self.by_market).items():
            note = "" if name in ("lowest price", "valuation") else weak
            is_local = "market" in values.dims
            (local if is_local else pooled).append(Quantity(name, values, note, is_local))
        return [*pooled, *self.noise_quantities, *local]

    def margins(self) -> xr.DataArray:
        """Draws of each market's mean price paid less marginal cost."""
        return self.by_market["margin on the price paid"]

    def plot_margins(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Each market's mean price paid less marginal cost."""
        name = f"margin ({self.weak_note or 'known marginal cost'})"
        axis = f"price paid less marginal cost ({self.model.data.unit_label})"
        return plot_intervals(self, {name: self.margins()}, level, "Margins", axis, ax)

    def counterfactual(
        self,
        *,
        search_cost_scale: float = 1.0,
        firms: int | None = None,
        added_firms: int = 0,
        marginal_cost: float | None = None,
        marginal_cost_change: float = 0.0,
        market: Any = None,
        draws: int | None = None,
        level: float = 0.95,
    ) -> Counterfactual:
        """The new equilibrium of every market for each draw, or for `draws` evenly spaced ones.

        `market` limits it to one market, or period.
        Valuations stay fixed. Firms and marginal cost can be set or changed. Profit, surplus and
        spending are for each consumer; surplus is net of spending on search.
        """
        if marginal_cost is not None:
            positive("marginal_cost", marginal_cost, or_zero=True)
        change = finite("marginal_cost_change", marginal_cost_change)
        cost = (self.draws["marginal_cost"] if marginal_cost is None else marginal_cost) + change
        if (cost >= self.draws["valuation"]).mean(("chain", "draw")).max() > 0.5:
            raise InputError(
                "That marginal cost exceeds a market's valuation, so nothing would be sold."
            )
        scenario = Scenario(search_cost_scale, firms, added_firms)
        return counterfactual(
            self, market, scenario, marginal_cost, change, draws, fraction("level", level)
        )

    def _other_equilibria(self, draws: int) -> xr.Dataset:
        return other_equilibria(self, draws)

    def differences(self, estimates: Sequence[Result]) -> list[str]:
        return reasons(self, estimates)

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        return sections(self, compare)
