"""Plots of a counterfactual: before against after, who gains, and an effect over a policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._checks import one_of
from bayessearch._fonts import add_fonts
from bayessearch._style import MAIN, OVERLAYS, finish, literal, new_axes
from bayessearch.errors import InputError
from bayessearch.policy import words
from bayessearch.results.curves import interval_names
from bayessearch.results.effects import Effects

_MOST_NAMES = 40
_COLOURS = MAIN, OVERLAYS[0]


def _cases(result: Effects, usual: str) -> list[tuple[str, Effects, str]]:
    """A label, a result and a colour for each end of the valuation's response, or for the one."""
    pairs = zip(words.cases(result).items(), _COLOURS, strict=False)
    return [(title.lower() or usual, each, colour) for (title, each), colour in pairs]


def _quantity(result: Effects, name: str | None) -> str:
    names = result.draws["quantity"].data.tolist()
    return one_of("quantity", words.price_paid(result) if name is None else name, names)


def _intervals(
    ax: Any, tables: list[pd.DataFrame], cases: list[Any], level: float, is_level: bool
) -> None:
    """A row of the plot for each row of the tables: the change, or the level that it leads to."""
    offsets = 0.25 * (np.arange(len(cases)) - (len(cases) - 1) / 2)
    for table, (name, _, colour), offset in zip(tables, cases, offsets, strict=True):
        rows, base = np.arange(len(table)) + offset, table["before"] * is_level
        ax.hlines(rows, *(base + table[limit] for limit in interval_names(level)), color=colour)
        ax.plot(base + table["change"], rows, "o", color=colour, ms=4, label=name)


def _name_rows(ax: Any, labels: Sequence[Any]) -> None:
    """With room above them for the legend."""
    shown = range(0, len(labels), -(-len(labels) // _MOST_NAMES))
    ax.set_yticks(shown, [literal(labels[row]) for row in shown], fontsize=9)
    ax.set_ylim(
        len(labels) - 0.4,
        -0.6 - 0.07 * max(len(labels), 8) * len(ax.get_legend_handles_labels()[0]),
    )
    ax.legend(fontsize=8, edgecolor="none", loc="upper center")
    add_fonts(ax.figure)


def _axis(name: str, unit: str | None) -> str:
    is_money = not any(word in name for word in ("share", "number", "probability"))
    return name.replace("_", " ") + f" ({unit})" * bool(unit and is_money)


def plot_markets(result: Effects, quantity: str | None, ax: Any) -> Any:
    name, cases = _quantity(result, quantity), _cases(result, "after")
    tables = [(x := each.table)[x["quantity"] == name].iloc[1:] for _, each, _ in cases]
    order = np.argsort(tables[0]["before"].to_numpy()) if result.dim == "market" else slice(None)
    tables = [table.iloc[order] for table in tables]
    ax = new_axes(ax, (7.0, 2.2 + 0.25 * min(len(tables[0]), _MOST_NAMES)))
    ax.plot(tables[0]["before"], range(len(tables[0])), "|", color="black", ms=9, label="before")
    _intervals(ax, tables, cases, result.level, True)
    title = "Before and after the change"
    finish(
        ax,
        title,
        _axis(name, result.unit),
        "firms before" * (result.dim == "firms"),
        result.caveat,
    )
    _name_rows(ax, tables[0]["at"].tolist())
    return ax


def plot_consumers(result: Effects, ax: Any) -> Any:
    cases = _cases(result, f"mean and {100 * result.level:g}% interval")
    tables = [each.by_consumer() for _, each, _ in cases]
    ax = new_axes(ax, (7.0, 2.2 + 0.3 * len(tables[0])))
    ax.axvline(0, color="0.6", lw=0.8)
    _intervals(ax, tables, cases, result.level, False)
    axis = _axis("change in spending on the good and on search", result.unit)
    finish(ax, "Who gains (left) and who loses (right)", axis, "", result.caveat)
    _name_rows(ax, tables[0]["consumer"].tolist())
    return ax


def plot_policy(
    result: Any,
    option: str,
    values: Sequence[float],
    *,
    quantity: str | None = None,
    ax: Any = None,
    **changes: Any,
) -> Any:
    """The effect on the average market over a range of one policy.

    Parameters
    ----------
    result : fit, estimate or bootstrap
    option : str
        A keyword of its `counterfactual`, such as "informed_share".
    values : sequence of float
        The values of that option to try.
    quantity : str, optional
        A row of the counterfactual's table. By default it is the mean price paid.
    ax : matplotlib.axes.Axes, optional
    **changes
        Other keywords of `counterfactual`. For "tax_rate", give the old rate as `tax_rate`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> ax = bs.plot_policy(truth, "informed_share", [0, 0.1, 0.2])
    """
    if np.ndim(values) != 1 or len(values) < 2:
        raise InputError(f"values must list two or more numbers for {option}; got {values!r}.")
    values, old = sorted(values), changes.pop(option, 0.0)
    tried = [(old, each) if option == "tax_rate" else each for each in values]
    found = [result.counterfactual(**{option: each}, **changes) for each in tried]
    fullest = max(found, key=lambda each: (len(each.ends), each.draws.sizes["quantity"]))
    name, ax = _quantity(fullest, quantity), new_axes(ax)
    cases = _cases(fullest, f"mean and {100 * fullest.level:g}% interval")
    for end, (label, _, colour) in enumerate(cases):
        own = ([*each.ends.values()][end] if each.ends else each for each in found)
        rows = pd.concat(words.averages(each).reindex([name]) for each in own)
        ax.plot(values, rows["change"], "o-", color=colour, ms=3, label=label)
        limits = (rows[limit] for limit in interval_names(fullest.level))
        ax.fill_between(values, *limits, color=colour, alpha=0.2, lw=0)
    ax.axhline(0, color="0.6", lw=0.8)
    axis = option.replace("_", " ")
    effect = _axis(f"change in {name}", fullest.unit)
    return finish(ax, f"The effect on the average market, by {axis}", axis, effect, fullest.caveat)
