"""The result of a counterfactual, as users print, plot and report it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayessearch._checks import fraction
from bayessearch._files import PathLike, as_path, replacing
from bayessearch.policy import plots, report, words
from bayessearch.results.effects import Effects
from bayessearch.results.verdict import MISFIT


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual(Effects):
    """What `counterfactual` returns. Printing it gives the answer in sentences, and its table.

    Attributes
    ----------
    table : pandas.DataFrame
        Each outcome before and after, on average and by market.
    before, after : xarray.Dataset
        The draws of each outcome.
    ends : dict
        If it is unknown how the valuation responds to cost, the result at each end.
    assumptions : tuple of str
    """

    def answer(self) -> str:
        """The findings in plain sentences, with which the report opens."""
        return "\n\n".join(
            "\n".join([*[f"{title}:"] * bool(title), *words.answer(each)])
            for title, each in words.cases(self).items()
        )

    def plot(self, quantity: str | None = None, *, ax: Any = None) -> Any:
        """Each market before the change, and after it with the change's interval.

        Parameters
        ----------
        quantity : str, optional
            A row of `table`. By default it is the mean price paid.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_markets(self, quantity, ax)

    def plot_consumers(self, *, ax: Any = None) -> Any:
        """The changes of `by_consumer`, with their intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_consumers(self, ax)

    def report(self, path: PathLike) -> Path:
        """Write one HTML page that opens with the answer, and has the assumptions beneath it.

        Parameters
        ----------
        path : path

        Returns
        -------
        pathlib.Path
        """
        with replacing(path) as temporary:
            temporary.write_text(report.page(self), encoding="utf-8")
        return as_path(path)

    def __repr__(self) -> str:
        lines = [f"Counterfactual: {self.description}", report.basis(self)]
        lines += [f"WARNING: {self.caveat}"] * bool(self.caveat)
        for title, each in words.cases(self).items():
            table = report.readable(words.averages(each).reset_index(), "quantity", self.level)
            said = [*[f"{title}:"] * bool(title), words.answer(each)[0]]
            lines += ["", *said, table.loc[:, table.any()].to_string(index=False)]
        return "\n".join([*lines, "", self.assumptions[0], *words.doubts(self)])


def of_fit(found: Counterfactual, fit: Any, level: float) -> Counterfactual:
    """With the verdict on the fit, and the source and unit of its prices."""
    misfit = MISFIT * (not fit.is_prior and bool(fit.misfits()))
    return replace(
        found,
        caveat="; ".join(filter(None, [fit.caveat, misfit, found.caveat])),
        level=fraction("level", level),
        label=fit.label,
        source=fit.model.data.source,
        unit=fit.model.data.unit,
        warnings=tuple(fit.warnings()),
    )
