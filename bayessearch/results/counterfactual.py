"""The result of a counterfactual: outcomes before and after, for each draw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch.results.curves import interval_names
from bayessearch.results.summary import labels_of

AVERAGE = "mean of all"


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual:
    """`before` and `after` hold each outcome over (sample, market).

    `collapses` marks where price dispersion vanishes; those draws count, at the monopoly
    price. `failures` marks where the solver failed; those are NaN and the table counts them.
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

    @property
    def collapsed(self) -> int:
        """The number of draws in which dispersion collapses in some market."""
        return int(self.collapses.to_numpy().any(axis=1).sum())

    @property
    def failed(self) -> int:
        """The number of draws in which the solver failed in some market."""
        return int(self.failures.to_numpy().any(axis=1).sum())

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
            before, after = (
                pd.DataFrame(
                    np.column_stack([np.average(state[name].data, 1, self.weights), state[name]])
                )
                for state in (self.before, self.after)
            )
            change = after - before
            low, high = change.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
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
        lines = [
            f"Counterfactual: {self.description}",
            *([f"WARNING: {self.caveat}"] if self.caveat else []),
            f"{self.collapses.sizes['sample']:,} draws: dispersion collapses in "
            f"{self.collapsed}, the solver failed in {self.failed}.",
            shown.to_string(index=False, float_format=lambda value: f"{value:.4g}"),
        ]
        return "\n".join(lines)
