"""Tables for spreadsheets and papers. Users' text stays text in both."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._files import PathLike, as_path, replacing
from bayessearch.errors import InputError
from bayessearch.reporting.paper import Figure, Note, intervals_in, stacked

_HEADERS = {"percent_change": "change (%)", "chance_of_rise": "chance of a rise", "r_hat": "R-hat"}
_LATEX: dict[str, Any] = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
}


def _inert(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    is_text = isinstance(cell, str) and not isinstance(cell, Figure)
    is_formula = is_text and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def format_cell(cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if abs(cell) >= 1000:
        return f"{cell:,.0f}"
    return "" if cell != cell else np.format_float_positional(round(cell, 12), 4, True, False, "-")


def is_number(cell: Any) -> bool:
    return isinstance(cell, Figure) or not isinstance(cell, str)


def _latex_cell(cell: Any) -> str:
    text = format_cell(cell).translate(str.maketrans(_LATEX))
    return text.replace("-", "$-$") if is_number(cell) and text[:1] in "-{0123456789" else text


def _latex(table: pd.DataFrame) -> str:
    table = stacked(table) if intervals_in(table) else table
    rows = table.to_numpy(object).tolist()
    notes = [_latex_cell(row[0]) for row in rows if isinstance(row[0], Note)]
    numeric = [any(is_number(row[i]) for row in rows) for i in range(table.shape[1])]
    header, *body = (
        " & ".join(map(_latex_cell, row)) + r" \\"
        for row in ([_HEADERS.get(x, x) for x in table.columns], *rows[: len(rows) - len(notes)])
    )
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{''.join('r' if each else 'l' for each in numeric)}}}",
            *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
            *(
                rf"\multicolumn{{{len(numeric)}}}{{p{{0.8\linewidth}}}}{{\footnotesize {x}}} \\"
                for x in notes
            ),
            "\\end{tabular}\n",
        ]
    )


def write_table(table: pd.DataFrame, path: PathLike) -> Path:
    """As CSV or, if the name ends in `.tex`, as a LaTeX booktabs table."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tex"):
        raise InputError(f"{path} must end in .csv or .tex.")
    flat = table.reset_index(drop=table.index.names == [None])
    with replacing(path) as temporary:
        if suffix == ".csv":
            flat.map(_inert).rename(columns=_inert).to_csv(temporary, index=False, encoding="utf-8")
        else:
            temporary.write_text(_latex(flat), encoding="utf-8")
    return as_path(path)
