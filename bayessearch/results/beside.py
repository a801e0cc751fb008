"""A fit's summary with other results beside it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import interval_names
from bayessearch.results.estimate import Result
from bayessearch.results.summary import Quantity


def _columns(result: Result, quantity: Quantity, level: float) -> Array:
    """The result's values in the rows of the quantity, and then its limits if it has any."""
    where = quantity.name, quantity.labels, quantity.curve
    limits = result.limits_at(*where, level) if hasattr(result, "limits_at") else []
    return np.array([result.values_at(*where), *limits])


def beside(
    summary: pd.DataFrame,
    label: str,
    quantities: Sequence[Quantity],
    results: Sequence[Result],
    level: float,
) -> pd.DataFrame:
    limits = interval_names(level)
    table = summary[["quantity", "at", "mean", *limits]].rename(columns={"mean": label})
    notes = summary["note"]
    for position, result in enumerate(results, start=2):
        if not hasattr(result, "values_at"):
            raise InputError(
                f"compare takes estimates, bootstraps, fits or a truth, not {type(result)}."
            )
        columns = np.hstack([_columns(result, quantity, level) for quantity in quantities])
        own = result.label if result.label not in table else f"{result.label} {position}"
        table[[own, *(f"{own} {limit}" for limit in limits)][: len(columns)]] = columns.T
        if result.caveat:
            notes = (notes + f"; {own}: {result.caveat}").str.removeprefix("; ")
    return table.assign(note=notes)
