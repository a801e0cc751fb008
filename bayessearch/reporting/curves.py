"""A curve with its credible bands, and other results laid over it."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from bayessearch._style import MAIN, OVERLAYS, finish, literal, log_x_axis, new_axes
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import band, interval_names
from bayessearch.results.estimate import Bootstrap, Estimate, Result, as_results, point_estimate


def overlays(compare: Sequence[Result]) -> Iterator[tuple[Result, str, str]]:
    """Each result with its label and colour. Those of one name are numbered."""
    results = as_results(compare)
    # The fit that is drawn is a posterior too.
    names = ["other fit" if each.label == "posterior" else each.label for each in results]
    for i, (result, name, colour) in enumerate(zip(results, names, cycle(OVERLAYS), strict=False)):
        label = f"{name} {names[: i + 1].count(name)}" if names.count(name) > 1 else name
        yield result, literal(f"{label} ({result.caveat})" if result.caveat else label), colour


def plot_curve(
    fit: Result,
    method: str,
    points: Array,
    *,
    compare: Sequence[Result],
    level: float,
    log: bool,
    title: str,
    xlabel: str,
    ylabel: str,
    ax: Any = None,
    **where: Any,
) -> Any:
    """Plot `fit.method(points, **where)`, and the same method of each result in `compare`."""
    curve = getattr(fit, method)(points, **where)
    draws = curve.to_numpy().reshape(-1, points.size)
    ax = new_axes(ax)
    for simultaneous, alpha, kind in ((True, 0.13, "simultaneous"), (False, 0.25, "pointwise")):
        limits = band(draws, level, simultaneous=simultaneous)
        ax.fill_between(
            points, *limits, color=MAIN, alpha=alpha, lw=0, label=f"{100 * level:g}% {kind} band"
        )
    ax.plot(points, draws.mean(axis=0), color=MAIN, lw=2, label=f"{fit.label} mean")
    if "identified" in curve.coords and not curve["identified"].all():
        ax.fill_between(
            points,
            0,
            1,
            where=~curve["identified"].data,
            transform=ax.get_xaxis_transform(),
            color="0.5",
            alpha=0.16,
            lw=0,
            label="not identified: the prior decides",
        )
    inside = (
        curve["identified"].data if "identified" in curve.coords else np.ones(points.size, bool)
    )
    top = 1.5 * band(draws[:, inside], level)[1].max() if inside.any() else None
    for result, label, colour in overlays(compare):
        overlay(ax, result, label, colour, method, points, level, **where)
    ax.set(xscale="linear", xlim=(points[0], points[-1]))
    if log:
        log_x_axis(ax)
    if method.endswith(("_cdf", "_pdf")):
        ax.set_ylim(0, 1 if method.endswith("_cdf") else top)
    return finish(ax, title, xlabel, ylabel, fit.caveat)


def overlay(
    ax: Any,
    result: Result,
    label: str,
    colour: str,
    method: str,
    points: Array,
    level: float,
    **where: Any,
) -> None:
    if not hasattr(result, method):
        raise InputError(
            f"A {type(result).__name__} has no {method}, so it cannot be compared here."
        )
    estimate = point_estimate(result)
    if isinstance(estimate, Estimate) and (marks := estimate.marks(method)) is not None:
        if np.size(marks[0]):
            ax.plot(*marks, ".", color=colour, ms=4, alpha=0.6, label=f"{label}: points")
        return
    values = getattr(estimate, method)(points, **where).to_numpy().reshape(-1, points.size)
    if np.isfinite(values).any():
        ax.plot(points, values.mean(axis=0), lw=1.5, **_style(result, label, colour))
    if isinstance(result, Bootstrap):
        low, high = (
            result.band(points, curve=method, level=level, **where)[list(interval_names(level))]
            .to_numpy()
            .T
        )
        ax.plot(
            points, low, ":", color=colour, lw=1, label=f"{label}: {100 * level:g}% bootstrap band"
        )
        ax.plot(points, high, ":", color=colour, lw=1)


def point_overlays(
    compare: Sequence[Result], name: str, labels: list[Any]
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Each result's values of a named quantity, with the style to draw them in."""
    for result, label, colour in overlays(compare):
        values = result.values_at(name, labels)
        if np.isfinite(values).any():
            yield values, _style(result, label, colour)


def _style(result: Result, label: str, colour: str) -> dict[str, Any]:
    line = {"color": "black", "ls": "--"} if result.label == "truth" else {"color": colour}
    return {**line, "label": label}
