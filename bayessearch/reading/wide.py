"""Tables with a column for each seller."""

from typing import Any

import pandas as pd

from bayessearch._text import counted
from bayessearch.errors import InputError
from bayessearch.reading.tables import Table


def lengthen(table: Table, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Stack a wide table, and return the `columns` of each role in the long one.

    Without markets or periods, each row is a market.
    """
    sellers = columns["price"]
    stacked = {role: columns[role] for role in ("price", "share", "quantity") if role in columns}
    if single := next((role for role in ("seller", "owner") if role in columns), None):
        raise InputError(f"A wide table has one column a seller, and so no {single} column.")
    for role, names in stacked.items():
        if len(names) != len(sellers):
            raise InputError(
                f"With {counted(len(sellers), 'price column')}, give as many {role} columns, in "
                f"the same order; got {len(names)}."
            )
    wide = table.cells
    rest = wide.drop(columns=[name for names in stacked.values() for name in names])
    moved = {name: f"{name}_column" for name in (*stacked, "seller")}
    rest = rest.rename(columns=moved)
    keys = {
        role: [moved.get(name, name) for name in columns[role]]
        for role in ("market", "period")
        if role in columns
    }
    if not keys:
        rest, keys = rest.assign(table_row=wide.index), {"market": ["table_row"]}
    table.cells = pd.concat(
        rest.assign(seller=name, **{role: wide[own[i]] for role, own in stacked.items()}).set_axis(
            wide.index.astype(str) + f", column {name}"
        )
        for i, name in enumerate(sellers)
    )
    table.notes.append(f"Read as a wide table with {counted(len(sellers), 'seller')}.")
    return keys | {role: [role] for role in (*stacked, "seller")}
