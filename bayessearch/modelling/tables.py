"""Results side by side, and as tables for a paper."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayessearch._files import PathLike
from bayessearch.errors import InputError
from bayessearch.modelling.fit import Fit
from bayessearch.reporting.paper import stacked
from bayessearch.reporting.tables import write_table
from bayessearch.results.beside import beside, effects_beside, named
from bayessearch.results.effects import AVERAGE, Effects


def compare(
    fit: Fit | Effects | Mapping[str, Any], *estimates: Any, level: float = 0.95
) -> pd.DataFrame:
    """The fit's summary with a column for each estimate, bootstrap, other fit or truth.

    Parameters
    ----------
    fit : Fit, Counterfactual or mapping
        A mapping has all the results, by the names of their columns. The first gives the rows.
    *estimates
        Given a counterfactual, other counterfactuals.
    level : float, default 0.95
        The probability of an interval.

    Returns
    -------
    pandas.DataFrame
        A cell is NaN where an estimator has nothing to say, such as G beyond its cutoffs.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> tool, entry = truth.counterfactual(informed_share=0.2), truth.counterfactual(added_firms=1)
    >>> table = bs.compare({"A tool": tool, "Entry": entry})
    """
    if isinstance(fit, Mapping) and (estimates or not fit):
        raise InputError("Give all the results in one mapping, as {name: result}.")
    results = named(fit if isinstance(fit, Mapping) else [fit, *estimates])
    if isinstance(first := next(iter(results.values())), Effects):
        return effects_beside(results, level, isinstance(fit, Mapping))
    if not isinstance(first, Fit):
        raise InputError(
            f"The first argument of compare must be a fit, not a {type(first).__name__}."
        )
    return beside(first.summary(level), first.quantities, results, level, isinstance(fit, Mapping))


def paper_table(
    results: Any, *, level: float | None = None, by_market: bool = False
) -> pd.DataFrame:
    """Estimates with their intervals beneath them, rounded to the digits that those support.

    Parameters
    ----------
    results : Fit, Counterfactual, mapping or pandas.DataFrame
        A mapping is as for `compare`. A frame is one of ours with intervals, such as some rows of
        a summary, and keeps all its rows.
    level : float, optional
        The probability of an interval. By default it is the first counterfactual's, or 0.95.
    by_market : bool, default False
        Add the rows of single markets.

    Returns
    -------
    pandas.DataFrame
        Its cells are text, and its last rows are notes.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> table = bs.paper_table({"A tool": truth.counterfactual(informed_share=0.2)})
    """
    if isinstance(results, pd.DataFrame):
        return stacked(results.reset_index(drop=results.index.names == [None]))
    if not isinstance(results, Mapping):
        results = {"change" if isinstance(results, Effects) else "estimate": results}
    columns: dict[str, Any] = {}
    for name, each in results.items():
        ends = each.ends if isinstance(each, Effects) else {}
        columns |= {f"{name}, {end}": own for end, own in ends.items()} or {name: each}
    first = next(iter(columns.values()), None)
    table = compare(columns, level=level or (first.level if isinstance(first, Effects) else 0.95))
    if isinstance(first, Fit):
        local = pd.Series([each.local for each in first.quantities for _ in each.labels])
        return stacked(table if by_market else table[~local])
    table["quantity"] = table["quantity"].str.replace("_", " ")
    return stacked(table if by_market else table[table["at"] == AVERAGE].drop(columns="at"))


def export_table(table: Any, path: PathLike) -> Path:
    """Write a table as CSV or, if the name ends in `.tex`, as a LaTeX booktabs table.

    Parameters
    ----------
    table : pandas.DataFrame, Fit, Counterfactual or mapping
        Anything but a frame is written as its `paper_table`. In LaTeX, a frame's intervals go
        beneath its estimates too. Neither a spreadsheet nor LaTeX takes its text for a command.
    path : path

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> bs.export_table(pd.DataFrame({"town": ["Asti"], "margin": [0.1]}), "margins.tex").name
    'margins.tex'
    """
    return write_table(table if isinstance(table, pd.DataFrame) else paper_table(table), path)
