"""A predictive check: its table, its panels and its verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any, NamedTuple

import pandas as pd

from bayessearch._style import ALARM, MAIN, finish_panels, literal, new_panels
from bayessearch._text import listed
from bayessearch.errors import InputError
from bayessearch.reporting.page import Picture, Section
from bayessearch.results.estimate import Result
from bayessearch.results.predictive import Curves, Panel
from bayessearch.results.verdict import MISFIT

_MOST_PANELS = 16


@dataclass(frozen=True, eq=False)
class Check:
    """`table` has a row a group: its distance from the predicted curve, and the p-value.

    The p-value is the share of replicated data sets that lie at least as far from that curve.
    It is conservative, because the same data made the fit.
    """

    table: pd.DataFrame
    panels: dict[Any, Panel]
    level: float
    title: str
    axes_labels: tuple[str, str]
    caveat: str = ""

    @classmethod
    def of(
        cls,
        fit: Result,
        what: str,
        curves: Mapping[Any, Curves],
        axes: tuple[str, str],
        level: float,
    ) -> "Check":
        panels = {name: Panel.of(each, level) for name, each in curves.items()}
        rows = [(name, each.statistic, each.p_value) for name, each in panels.items()]
        table = pd.DataFrame(rows, columns=["market", "statistic", "p_value"])
        table = table.assign(note=fit.caveat) if fit.caveat else table
        title = f"{fit.label.capitalize()} predictive check of {what}"
        return cls(table, panels, level, title, axes, fit.caveat)

    def plot(self, markets: Sequence[Any] | None = None) -> Any:
        """A panel for each of `markets`: by default all, or the 16 that fit worst."""
        return _plot_check(self, markets)

    def __repr__(self) -> str:
        caveat = f" ({self.caveat})" if self.caveat else ""
        return f"{self.title}{caveat}\n{self.table.to_string(index=False, max_rows=60)}"


def _plot_check(check: Check, markets: Sequence[Any] | None) -> Any:
    p_values = dict(zip(check.panels, check.table["p_value"], strict=True))
    title = check.title
    if markets is None:
        markets = list(p_values)
        if len(markets) > _MOST_PANELS:
            title += f": the {_MOST_PANELS} of {len(markets)} that fit worst"
            markets = sorted(markets, key=p_values.__getitem__)[:_MOST_PANELS]
    markets = [markets] if isinstance(markets, str) else markets
    unknown = [name for name in markets if name not in p_values]
    if unknown or not len(markets):
        raise InputError(
            f"There is no market {listed(unknown)}. The markets are: {listed(p_values, 30)}."
        )
    figure, axes = new_panels(len(markets), 4 if len(markets) > 9 else 3, (2.5, 2.1))
    for ax, name in zip(axes, markets, strict=True):
        panel = check.panels[name]
        ax.fill_between(
            panel.points,
            panel.low,
            panel.high,
            color=MAIN,
            alpha=0.25,
            lw=0,
            label=f"{100 * check.level:g}% band of replicated data",
        )
        ax.plot(panel.points, panel.mean, color=MAIN, lw=1.2, label="predicted")
        ax.plot(panel.points, panel.observed, color="black", lw=1.2, label="observed")
        # One replicated stray must not squeeze the picture.
        shown = panel.points[(panel.mean > 0.005) & (panel.mean < 0.995) | (panel.observed % 1 > 0)]
        if panel.points.dtype.kind == "f" and shown.size > 1:
            margin = 0.1 * (shown[-1] - shown[0])
            ax.set_xlim(shown[0] - margin, shown[-1] + margin)
        ax.set_title(
            f"{literal(fill(str(name), 24, max_lines=2))}\np = {p_values[name]:.2g}",
            fontsize=9,
            color=ALARM if p_values[name] < 0.05 else "black",
        )
        ax.tick_params(labelsize=8)
        ax.locator_params(axis="x", nbins=4, integer=panel.points.dtype.kind == "i")
    figure.supylabel(literal(check.axes_labels[1]), fontsize=10)
    for ax in axes[-(4 if len(markets) > 9 else 3) :]:
        ax.set_xlabel(literal(check.axes_labels[0]), fontsize=9)
    return finish_panels(axes, title, check.caveat)


class Judged(NamedTuple):
    """A `check` of `what` in several `groups`, with the words for both."""

    check: Check
    what: str
    groups: str

    def _below(self, p_value: float) -> pd.Series:
        return self.check.table["market"][self.check.table["p_value"] < p_value]

    @property
    def is_misfit(self) -> bool:
        """Whether it misses more often, or by more, than chance explains."""
        count = len(self.check.table)
        gross = self._below(0.01 / min(count, 5))
        return len(self._below(0.05)) > max(1, 0.1 * count) or len(gross) > 0.1 * count

    def __str__(self) -> str:
        count, poor = len(self.check.table), self._below(0.05)
        if poor.empty:
            where = f" of all {count} {self.groups}" * (count > 1)
            return f"The {self.what}{where} are consistent with the model (p at least 0.05)."
        where = f" in {len(poor)} of {count} {self.groups}: {listed(poor)}" * (count > 1)
        missed = f"The model misses the {self.what} (p below 0.05){where}."
        if self.is_misfit:
            return f"{missed} That is more than chance explains: {MISFIT}."
        if len(gross := self._below(0.01 / min(count, 5))):
            far = f"in {listed(gross)} hardly any replicated data lie as far from the model"
            return f"{missed} So few could be chance, but {far}."
        return missed

    def section(self) -> Section:
        caption = (
            "The statistic is the largest gap between the observed and the predicted curve. The "
            "p-value is the share of data sets replicated from the fit with a gap at least as "
            "large. The same data made the fit, so a large p-value is weak evidence for the model."
        )
        table = self.check.table.rename(columns={"market": "group"})
        blocks: list[Any] = [str(self), Picture.of(self.check.plot(), caption), table]
        return Section(f"Does the model fit the {self.what}?", blocks)
