"""The fit of the private-cost model."""

from collections.abc import Sequence

import xarray as xr

from bayessearch._checks import fraction
from bayessearch.private_cost.counterfactual import counterfactual, other_equilibria
from bayessearch.private_cost.draws import PrivateCostDraws
from bayessearch.private_cost.report import sections
from bayessearch.reporting.page import Section
from bayessearch.results.counterfactual import Counterfactual
from bayessearch.results.estimate import Result
from bayessearch.search.scenario import Scenario


class PrivateCostFit(PrivateCostDraws):
    """What `PrivateCostSearch.sample` returns."""

    def counterfactual(
        self,
        *,
        search_cost_scale: float = 1.0,
        firms: int | None = None,
        added_firms: int = 0,
        draws: int | None = None,
        level: float = 0.95,
    ) -> Counterfactual:
        """The new equilibrium of every type at each draw. Firms' costs stay as they are.

        Parameters
        ----------
        search_cost_scale : float, default 1
            A factor on every consumer's search cost.
        firms, added_firms : int, optional
            The new number of firms, or its change.
        draws : int, optional
            How many evenly spaced draws to use.
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        Counterfactual
        """
        return counterfactual(
            self, Scenario(search_cost_scale, firms, added_firms), draws, fraction("level", level)
        )

    def _other_equilibria(self, draws: int) -> xr.Dataset:
        return other_equilibria(self, draws)

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        return sections(self, compare)
