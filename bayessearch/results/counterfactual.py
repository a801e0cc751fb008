"""The result of a counterfactual: outcomes before and after, for each draw."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch._text import counted
from bayessearch.errors import InputError
from bayessearch.results.curves import as_costs, interval_names
from bayessearch.results.summary import labels_of, market_among

AVERAGE = "mean of all"


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual:
    """`before` and `after` hold each outcome over (sample, market).

    `collapses` marks where price dispersion vanishes; those draws count, at the monopoly
    price. `failures` marks where the solver failed; those are NaN and the table counts them.
    A bootstrap's samples are its replications, and `point` is the result at its estimate.
    """

    description: str
    before: xr.Dataset
    after: xr.Dataset
    collapses: xr.DataArray
    failures: xr.DataArray
    caveat: str = ""
    level: float = 0.95
    # How the markets enter the mean, over (sample, market); evenly if None.
    weights: np.ndarray | None = None
    label: str = "posterior"
    point: "Counterfactual | None" = None
    # Posted prices over (state, sample, market, level).
    price_quantiles: xr.DataArray | None = None

    def around(self, replications: Sequence["Counterfactual"]) -> "Counterfactual":
        """This result of a point estimate, with intervals from those of its replications."""
        joined = {
            name: xr.concat([getattr(each, name) for each in replications], "sample")
            for name in ("before", "after", "collapses", "failures")
        }
        weights = [each.weights for each in replications if each.weights is not None]
        return replace(self, **joined, weights=np.vstack(weights) if weights else None, point=self)

    def states(self, name: Hashable) -> list[pd.DataFrame]:
        """Before and after, with the mean of the markets in the first column."""
        return [
            pd.DataFrame(
                np.column_stack([np.average(state[name].data, 1, self.weights), state[name]])
            )
            for state in (self.before, self.after)
        ]

    @property
    def collapsed(self) -> int:
        """The number of draws in which dispersion collapses in some market."""
        return int(self.collapses.to_numpy().any(axis=1).sum())

    @property
    def failed(self) -> int:
        """The number of draws in which the solver failed in some market."""
        return int(self.failures.to_numpy().any(axis=1).sum())

    def price_cdf(self, price: ArrayLike, *, market: Any = None) -> pd.DataFrame:
        """The CDF of posted prices before and after, in the nonsequential and dynamic models.

        Parameters
        ----------
        price : array_like
        market : optional
            A market or period. By default all are pooled.

        Returns
        -------
        pandas.DataFrame
            Means over the draws that were solved. Each is linear between 21 quantiles.
        """
        if (quantiles := self.price_quantiles) is None:
            raise InputError("Only nonsequential and dynamic counterfactuals have a price CDF.")
        if market is not None:
            position = market_among(quantiles["market"].data.tolist(), market)
            quantiles = quantiles.isel(market=[position])
        prices, levels = as_costs(price), quantiles["level"].data
        curves = {
            state: pd.DataFrame(
                [np.interp(prices, row, levels) + 0 * row[0] for row in rows]
            ).mean()
            for state, rows in zip(
                ("before", "after"), quantiles.data.reshape(2, -1, levels.size), strict=True
            )
        }
        return pd.DataFrame({"price": prices, **curves, "note": self.caveat})

    @property
    def table(self) -> pd.DataFrame:
        return self.summary(self.level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Means before and after, and the change with its interval: on average and by market."""
        lower, upper = interval_names(level)
        labels = labels_of(self.collapses.isel(sample=0))
        collapses, failures = (
            np.column_stack([flags.data.any(axis=1), flags]).sum(axis=0)
            for flags in (self.collapses, self.failures)
        )
        blocks = []
        for name in self.before:
            before, after = self.states(name)
            limits = (after - before).quantile([(1 - level) / 2, (1 + level) / 2])
            low, high = limits.to_numpy() + (0 if len(before) > 1 else np.nan)
            if self.point:
                before, after = self.point.states(name)
            change = after - before
            columns = {
                "before": before.mean(),
                "after": after.mean(),
                "change": change.mean(),
                lower: low,
                upper: high,
            }
            blocks.append(
                pd.DataFrame(
                    {
                        "quantity": name,
                        "at": [AVERAGE, *labels],
                        **columns,
                        "collapsed": collapses,
                        "failed": failures,
                    }
                )
            )
        return pd.concat(blocks, ignore_index=True).assign(note=self.caveat)

    def __repr__(self) -> str:
        table = self.table
        shown = table[table["at"] == AVERAGE].drop(columns=["at", "collapsed", "failed", "note"])
        unit = "replication" if self.point else "draw" if self.label == "posterior" else "estimate"
        lines = [
            f"Counterfactual: {self.description}",
            *([f"WARNING: {self.caveat}"] if self.caveat else []),
            f"{counted(self.collapses.sizes['sample'], unit)}: dispersion collapses in "
            f"{self.collapsed}, the solver failed in {self.failed}.",
            shown.to_string(index=False, float_format=lambda value: f"{value:.4g}"),
        ]
        return "\n".join(lines)


def side_by_side(results: Sequence[Counterfactual], level: float) -> pd.DataFrame:
    """The changes of each result with their intervals, in the rows of the first."""
    if not all(isinstance(each, Counterfactual) for each in results):
        raise InputError("A counterfactual can be compared only with other counterfactuals.")
    first, limits = results[0], interval_names(level)
    table = first.summary(level)[["quantity", "at"]]
    rows, notes = pd.MultiIndex.from_frame(table), []
    for position, each in enumerate(results, start=1):
        if each.description != first.description:
            raise InputError(
                f"These are different changes: {first.description!r} and {each.description!r}."
            )
        own = each.label if each.label not in table else f"{each.label} {position}"
        found = each.summary(level).set_index(["quantity", "at"])[["change", *limits]]
        names = limits if position == 1 else [f"{own} {limit}" for limit in limits]
        table[[own, *names]] = found.reindex(rows).to_numpy()
        lost = {"collapses": each.collapsed, "solver failed": each.failed}
        remarks = [each.caveat, *(f"{name} in {count}" for name, count in lost.items() if count)]
        notes += [f"{own}: {remark}" for remark in remarks if remark]
    return table.assign(note="; ".join(notes))
