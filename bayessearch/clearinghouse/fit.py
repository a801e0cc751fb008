"""The fit of the clearinghouse model."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayessearch.clearinghouse import counterfactual as structure
from bayessearch.clearinghouse.draws import ClearinghouseDraws
from bayessearch.clearinghouse.plots import plot_firms, plot_mergers
from bayessearch.clearinghouse.report import reasons, sections
from bayessearch.policy.result import Counterfactual, of_fit
from bayessearch.reporting.page import Section
from bayessearch.results.estimate import Result


class ClearinghouseFit(ClearinghouseDraws):
    """What `Clearinghouse.sample` returns."""

    def market_structure(self, level: float = 0.95) -> pd.DataFrame:
        """The paper's Table V for each draw: prices and profit for each N from monopoly up.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        pandas.DataFrame
        """
        return structure.levels(self, level)

    def mergers(self, level: float = 0.95) -> pd.DataFrame:
        """The change from N + 1 firms to N, in percent of the value before it.

        The paper's Table VI divides by the value after the merger instead.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        pandas.DataFrame
        """
        return structure.mergers(self, level)

    def counterfactual(
        self,
        *,
        firms: int | None = None,
        added_firms: int | None = None,
        listing_fee_scale: float | None = None,
        click_fee: float | None = None,
        level: float = 0.95,
    ) -> Counterfactual:
        """What a change does, from each number of firms. With no option, it is one firm fewer.

        Parameters
        ----------
        firms, added_firms : int, optional
            The new number of firms, or its change.
        listing_fee_scale : float, optional
            A factor on the listing fee.
        click_fee : float, optional
            The new click fee, in the unit of prices. The fit must have had one.
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        Counterfactual
        """
        fees = {"listing_fee_scale": listing_fee_scale, "click_fee": click_fee}
        found = structure.counterfactual(self, firms=firms, added_firms=added_firms, **fees)
        return of_fit(found, self, level)

    def plot_firms(
        self, *, compare: Sequence[Result] = (), level: float = 0.95, ax: Any = None
    ) -> Any:
        """The distribution of the number of firms.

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
        return plot_firms(self, compare, level, ax)

    def plot_mergers(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """What shoppers, loyals and the average consumer pay, by the number of firms.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_mergers(self, level, ax)

    def differences(self, estimates: Sequence[Result]) -> list[str]:
        return reasons(estimates)

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        return sections(self, compare)
