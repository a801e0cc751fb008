"""The panels of a predictive check."""

from collections.abc import Sequence
from typing import Any

from bayessearch._text import listed
from bayessearch.errors import InputError
from bayessearch.inference.predictive import Check
from bayessearch.reporting.style import ALARM, MAIN, heading, literal, new_panels

_MOST_PANELS = 16


def plot_check(check: Check, markets: Sequence[Any] | None) -> Any:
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
    figure, axes = new_panels(len(markets), 4 if len(markets) > 9 else 3, (2.5, 2.0))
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
        ax.set_title(
            f"{literal(name)} (p = {p_values[name]:.2g})",
            fontsize=9,
            color=ALARM if p_values[name] < 0.05 else "black",
        )
        ax.tick_params(labelsize=8)
        if panel.points.dtype.kind == "i":
            ax.locator_params(axis="x", integer=True)
    figure.suptitle("").set(**heading(title, check.caveat))
    figure.supylabel(literal(check.axes_labels[1]), fontsize=10)
    for ax in axes[-(4 if len(markets) > 9 else 3) :]:
        ax.set_xlabel(literal(check.axes_labels[0]), fontsize=9)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        fontsize=8,
        frameon=False,
    )
    return axes
