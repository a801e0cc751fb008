"""Tables as a paper prints them: few digits, intervals beneath, and notes at the foot."""

import re
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import rounded

_LOWER = re.compile(r"(.*)lower_([\d.]+)")


class Figure(str):
    """A number or an interval that is already written out. It is no text of the user's."""


class Note(str):
    """A line at the foot of a table."""


def figures(*values: float, beside: float | None = None) -> list[Figure]:
    return [Figure(each) for each in rounded(*values, beside=beside)]


def intervals_in(table: pd.DataFrame) -> dict[Any, list[str]]:
    """The columns of each interval, by the column of the estimate that they follow."""
    found, estimate = {}, None
    for name in table.columns:
        if (match := _LOWER.fullmatch(str(name))) and estimate is not None:
            if (upper := f"{match[1]}upper_{match[2]}") in table:
                found[estimate] = [name, upper]
        elif name != "sd":
            estimate = name
    return found


def _with_footnotes(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Without the column `note`. A note on only some rows marks them with a letter."""
    if "note" not in table:
        return table, []
    notes, table = table["note"].fillna(""), table.drop(columns="note")
    distinct = [each for each in notes.unique() if each]
    if len(distinct) == 1 and notes.all():
        return table, [f"Note: {each}." for each in distinct[0].split("; ")]
    marks = {
        note: f"({ascii_lowercase[i % 26] * (1 + i // 26)})" for i, note in enumerate(distinct)
    }
    first = table.columns[0]
    marked = [
        f"{cell} {marks[x]}" if x else cell for cell, x in zip(table[first], notes, strict=True)
    ]
    return table.assign(**{first: marked}), [f"{mark} {note}." for note, mark in marks.items()]


def stacked(table: pd.DataFrame) -> pd.DataFrame:
    """Two rows for each: the estimates, and beneath them their intervals. Every cell is text."""
    intervals = intervals_in(table)
    table, notes = _with_footnotes(table)
    shown = table.columns.difference([x for pair in intervals.values() for x in pair], sort=False)
    rows, levels = [], []
    for row in table.to_dict("records"):
        top, beneath = {name: row[name] for name in shown}, dict.fromkeys(shown, "")
        for name in (name for name in shown if table[name].dtype.kind == "f"):
            limits = [row[each] for each in intervals.get(name, ())]
            top[name], *ends = figures(row[name], *limits)
            if ends and all(ends):
                levels.append(intervals[name][0].rpartition("_")[2])
                beneath[name] = Figure(f"[{ends[0]}, {ends[1]}]")
        rows += [top, *[beneath] * any(beneath.values())]
    notes = [f"Beneath each estimate is its {level}% interval." for level in levels[:1]] + notes
    rows += [dict.fromkeys(shown, "") | {shown[0]: Note(each)} for each in notes]
    return pd.DataFrame(
        np.array([[*row.values()] for row in rows], dtype=object), None, shown, object
    )
