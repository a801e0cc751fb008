"""A fit's summary with other results beside it, and counterfactuals side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import interval_names
from bayessearch.results.effects import Effects
from bayessearch.results.estimate import Result
from bayessearch.results.summary import Quantity

_TAKEN = "quantity", "at", "note"


def named(results: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    """By the names of their columns. Different counterfactuals are named after their changes."""
    found: dict[str, Any] = {}
    for each in results.values() if isinstance(results, Mapping) else results:
        if not (hasattr(each, "values_at") or isinstance(each, Effects)):
            raise InputError(
                f"compare takes estimates, bootstraps, fits or a truth, not {type(each)}."
            )
    if isinstance(results, Mapping):
        found = {str(name): each for name, each in results.items()}
        if len(found) < len(results) or found.keys() & _TAKEN:
            raise InputError(f"Each result needs a name of its own, and none of {_TAKEN}.")
        return found
    differ = len({each.description for each in results if isinstance(each, Effects)}) > 1
    for position, each in enumerate(results, start=1):
        name = each.description if differ and isinstance(each, Effects) else each.label
        found[f"{name} {position}" if name in found else name] = each
    return found


def _limit_columns(name: str, level: float, prefixed: bool) -> list[str]:
    return [f"{name} {limit}" if prefixed else limit for limit in interval_names(level)]


def _columns(result: Result, quantity: Quantity, level: float) -> Array:
    """The result's values in the rows of the quantity, and then its limits if it has any."""
    where = quantity.name, quantity.labels, quantity.curve
    limits = result.limits_at(*where, level) if hasattr(result, "limits_at") else []
    return np.array([result.values_at(*where), *limits])


def beside(
    summary: pd.DataFrame,
    quantities: Sequence[Quantity],
    results: Mapping[str, Result],
    level: float,
    name_first: bool = False,
) -> pd.DataFrame:
    """The first of the `results` is the fit, whose limits have its name only with `name_first`."""
    first, *others = results
    table, notes = summary[["quantity", "at"]].copy(), summary["note"]
    own = summary[["mean", *interval_names(level)]].to_numpy()
    table[[first, *_limit_columns(first, level, name_first)]] = own
    for name in others:
        if isinstance(result := results[name], Effects):
            raise InputError("A counterfactual can be compared only with other counterfactuals.")
        columns = np.hstack([_columns(result, quantity, level) for quantity in quantities])
        table[[name, *_limit_columns(name, level, True)][: len(columns)]] = columns.T
        if result.caveat:
            notes = (notes + f"; {name}: {result.caveat}").str.removeprefix("; ")
    return table.assign(note=notes)


def effects_beside(results: Mapping[str, Any], level: float, name_first: bool) -> pd.DataFrame:
    """The changes of each result with their intervals, in the rows that any of them has."""
    if not all(isinstance(each, Effects) for each in results.values()):
        raise InputError("A counterfactual can be compared only with other counterfactuals.")
    blocks, notes = list[pd.DataFrame](), dict[str, list[str]]()
    for name, each in results.items():
        for title, own in {name: each, **{f"{name}, {x}": y for x, y in each.ends.items()}}.items():
            found = own.summary(level).set_index(["quantity", "at"])
            limits = _limit_columns(title, level, name_first or bool(blocks))
            blocks.append(
                found[["change", *interval_names(level)]].set_axis([title, *limits], axis=1)
            )
        counts = {
            "dispersion collapses": each.collapsed,
            "a market has no equilibrium": each.failed,
        }
        counts["a market jumps to another equilibrium"] = each.jumped
        total = each.draws.sizes["sample"]
        remarks = [
            f"{what} in {count:,} of {total:,} draws" for what, count in counts.items() if count
        ]
        for remark in filter(None, [each.note, *remarks]):
            notes.setdefault(remark, []).append(name)
    rows = pd.MultiIndex.from_tuples(dict.fromkeys(row for x in blocks for row in x.index))
    table = pd.concat([each.reindex(rows) for each in blocks], axis=1)
    said = (
        x if len(names) == len(results) else f"{', '.join(names)}: {x}"
        for x, names in notes.items()
    )
    return table.rename_axis(["quantity", "at"]).reset_index().assign(note="; ".join(said))
