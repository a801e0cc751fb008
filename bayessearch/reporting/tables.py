"""Tables for spreadsheets and papers. Users' text stays text in both."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayessearch._files import PathLike, as_path, replacing
from bayessearch.errors import InputError


def _inert(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        else cell
    )


def export_table(table: pd.DataFrame, path: PathLike) -> Path:
    """Write a table as CSV or, if the name ends in `.tex`, as a LaTeX booktabs table.

    Parameters
    ----------
    table : pandas.DataFrame
        Its text stays text: neither a spreadsheet nor LaTeX takes it for a command.
    path : path

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> bs.export_table(pd.DataFrame({"town": ["Asti"], "margin": [0.1]}), "margins.tex").name
    'margins.tex'
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tex"):
        raise InputError(f"{path} must end in .csv or .tex.")
    flat = table.reset_index(drop=table.index.names == [None])
    with replacing(path) as temporary:
        if suffix == ".csv":
            flat.map(_inert).rename(columns=_inert).to_csv(temporary, index=False, encoding="utf-8")
        else:
            styled = (
                flat.style.hide(axis="index")
                .format(_latex_cell)
                .format_index(_latex_cell, axis="columns")
            )
            temporary.write_text(styled.to_latex(hrules=True), encoding="utf-8")
    return as_path(path)


def format_cell(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.4g}"
    return "" if cell is None else str(cell)


_LATEX: dict[str, Any] = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
}


def _latex_cell(cell: Any) -> str:
    return format_cell(cell).translate(str.maketrans(_LATEX))
