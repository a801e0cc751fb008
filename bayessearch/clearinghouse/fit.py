"""The fit of the clearinghouse model."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayessearch.clearinghouse import counterfactual as structure
from bayessearch.clearinghouse.draws import ClearinghouseDraws
from bayessearch.clearinghouse.plots import plot_firms, plot_mergers
from bayessearch.clearinghouse.report import reasons, sections
from bayessearch.reporting.page import Section
from bayessearch.results.counterfactual import Counterfactual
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
        """The paper's Table VI: the change from N + 1 firms to N, in percent of the value at N.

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
        self, *, firms: int | None = None, added_firms: int | None = None, level: float = 0.95
    ) -> Counterfactual:
        """Changes from each N when firms are set or added; by default, one firm fewer.

        Parameters
        ----------
        firms, added_firms : int, optional
            The new number of firms, or its change.
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        Counterfactual
        """
        return structure.counterfactual(self, firms, added_firms, level)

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
