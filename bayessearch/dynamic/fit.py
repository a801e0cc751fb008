"""The fit of the dynamic model."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from bayessearch.dynamic import plots
from bayessearch.dynamic.draws import DynamicDraws
from bayessearch.dynamic.report import sections
from bayessearch.reporting.page import Section
from bayessearch.results.estimate import Result


class DynamicFit(DynamicDraws):
    """What `DynamicSearch.sample` returns. `search_cost_cdf` is the population's, H."""

    def plot_bounds(
        self, *, compare: Sequence[Result] = (), level: float = 0.95, ax: Any = None
    ) -> Any:
        """H with the posterior of its bounds, and the periods' mean G.

        Parameters
        ----------
        compare : sequence, optional
            Estimates, bootstraps, other fits or a truth, to show beside this fit.
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_bounds(self, compare, level, ax)

    def plot_search_shares(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """The shares of uninformed, partly and fully informed consumers over time."""
        return plots.plot_search_shares(self, level, ax)

    def plot_periods(
        self, *, cost: ArrayLike | None = None, level: float = 0.95, ax: Any = None
    ) -> Any:
        """G_t at a few costs over time."""
        return plots.plot_periods(self, cost, level, ax)

    def differences(self, estimates: Sequence[Result]) -> list[str]:
        known = {
            "static": "The static estimate averages each period's own G. "
            "It describes the consumers in the market, not the population.",
            "bounds average": "The envelope takes the tightest of many noisy bounds, "
            "so it is biased inward and often crosses. In the posterior every draw satisfies its "
            "own bounds.",
        }
        return [known[each.label] for each in estimates if each.label in known]

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        return sections(self, compare)
