"""What all plots share."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import ticker

from bayessearch._fonts import add_fonts

MAIN = "#1f5fa8"
OVERLAYS = ("#d55e00", "#009e73", "#cc79a7", "#b38600", "#56b4e9", "#7f7f7f")
ALARM = "#b00020"


def literal(text: object) -> str:
    """Users' text as Matplotlib must be given it to show no mathematics."""
    return str(text).replace("$", r"\$")


def new_axes(ax: Any = None, size: tuple[float, float] = (7.0, 4.3)) -> Any:
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    """A figure and `count` axes, each of the given size."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(max(size[0] * columns, 6.5), size[1] * rows + 0.9),
        layout="constrained",
        squeeze=False,
    )
    for unused in axes.ravel()[count:]:
        unused.remove()
    for ax in axes.ravel()[:count]:
        new_axes(ax)
    return figure, axes.ravel()[:count]


def log_x_axis(ax: Any) -> None:
    """Call it once the limits are set. On a short axis, Matplotlib's own labels overlap."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 300 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def heading(title: str, caveat: str) -> dict[str, Any]:
    """A title's text and colour: a caveat is part of every plot that it concerns."""
    caveat = caveat.replace("; ", ";\n")
    text = literal(textwrap.fill(title, 75)) + (f"\nWARNING: {caveat}" if caveat else "")
    return {"text": text, "color": ALARM if caveat else "black", "fontsize": 11, "wrap": True}


def finish_panels(axes: Any, title: str, caveat: str, columns: int = 3) -> Any:
    """Add the title, and one legend for all panels. Call it when the figure has its other text."""
    figure, handles = axes[0].figure, dict[str, Any]()
    figure.suptitle("").set(**heading(title, caveat))
    for ax in axes:
        handles.update(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if handles:
        place = {"loc": "outside lower center", "ncols": columns}
        figure.legend(handles.values(), handles.keys(), fontsize=8, frameon=False, **place)
    add_fonts(figure)
    return axes


def finish(ax: Any, title: str, xlabel: str, ylabel: str, caveat: str = "", **legend: Any) -> Any:
    ax.title.set(**heading(title, caveat))
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=8, edgecolor="none", **legend)
    add_fonts(ax.figure)
    return ax
