"""The report of a counterfactual: the answer, its assumptions, and then the details."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from bayessearch._text import counted
from bayessearch.policy import plots, words
from bayessearch.reporting.page import Picture, Section, render
from bayessearch.reporting.paper import Figure, figures
from bayessearch.results.curves import interval_names
from bayessearch.results.effects import AVERAGE, Effects


def readable(table: pd.DataFrame, key: str, level: float) -> pd.DataFrame:
    """Each row with the digits that its interval supports."""
    rows = []
    for _, row in table.iterrows():
        limits, chance = row[list(interval_names(level))], row["chance_of_rise"]
        change, low, high, before = figures(row["change"], *limits, beside=row["before"])
        rows.append(
            {
                key: row[key].replace("_", " ") if key == "quantity" else str(row[key]),
                "change": change,
                f"{100 * level:g}% interval": Figure(low and f"{low} to {high}"),
                "in percent": Figure(words.percent(row["percent_change"])),
                "before": before,
                "chance of a rise": Figure("" if pd.isna(chance) else f"{chance:.0%}"),
            }
        )
    return pd.DataFrame(rows, dtype=object)


def basis(result: Effects) -> str:
    """What the result was computed from."""
    samples = result.draws.sizes["sample"] // max(len(result.ends), 1)
    markets = counted(result.draws.sizes["market"], result.dim.replace("_", " "))
    drawn = counted(samples, "replication" if result.point else "draw")
    parts = [
        result.source,
        (markets + " weighted by size" * result.has_sizes) * (result.dim != "firms"),
        result.label + f", {drawn}" * (samples > 1),
    ]
    return "; ".join(filter(None, parts))


def _tables(result: Effects, key: str, pick: Callable[[Effects], pd.DataFrame]) -> list[Any]:
    return [
        block
        for title, each in words.cases(result).items()
        for block in (title and f"{title}:", readable(pick(each), key, result.level))
    ]


def _paid_by_market(result: Effects) -> pd.DataFrame:
    table = result.table
    return table[(table["quantity"] == words.price_paid(result)) & (table["at"] != AVERAGE)]


def page(result: Effects) -> str:
    noun = {"firms": "number of firms"}.get(result.dim, result.dim.replace("_", " "))
    answer = [
        block
        for title, each in words.cases(result).items()
        for block in (title and f"{title}:", words.answer(each))
    ]
    doubts = [*result.warnings, *words.doubts(result)]
    spending = "The change in what a consumer expects to spend. A fall is a gain."
    sections = [
        Section("The answer", answer),
        Section("What it assumes", [list(result.assumptions)]),
        Section("How far to trust it", [doubts or "Every market moves smoothly in every draw."]),
        Section(
            "The average market",
            _tables(result, "quantity", lambda each: words.averages(each).reset_index()),
        ),
        Section(
            "Who gains and who loses",
            [
                Picture.of(plots.plot_consumers(result, None), spending),
                *_tables(result, "consumer", Effects.by_consumer),
            ],
        ),
        Section(
            f"The price paid, by {noun}",
            [
                Picture.of(
                    plots.plot_markets(result, None, None), "Lines are the intervals of the change."
                ),
                *_tables(result, noun, lambda x: _paid_by_market(x).rename(columns={"at": noun})),
            ],
        ),
    ]
    if result.has_sizes:
        sections.insert(4, Section("Totals", _tables(result, "quantity", Effects.totals)))
    status = [f"Take care: {result.caveat}."] * bool(result.caveat)
    return render(f"The effect of {result.description}", basis(result), False, status, sections)
