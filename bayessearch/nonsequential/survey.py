"""Counts of how many prices people saw, as evidence on the shares q.

A survey's counts are Dirichlet-multinomial around the mean q of its markets.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

from bayessearch._text import listed
from bayessearch.data.cells import label
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array

# People misreport, by about 2.5 points on a share of one half however many of them are asked.
CONCENTRATION = 400.0
_ALL, _LEAST_SHARE, _CONTRADICTED = "all markets", 1e-4, 0.01


def _counts(given: Any, where: str) -> list[int]:
    """From a mapping of classes to people. Saved options have their classes as text."""
    form = "It must give the people who saw 1, 2 and more prices, as in {1: 120, 2: 50, 3: 30}."
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"The survey of {where} is {given!r}. {form}")
    classes = {label(key).removesuffix("+"): value for key, value in given.items()}
    if "0" in classes:
        raise InputError(f"The survey of {where} has a class 0. A buyer sees at least one price.")
    wanted = [str(k) for k in range(1, max(len(given), 2) + 1)]
    if set(classes) != set(wanted):
        raise InputError(
            f"The survey of {where} has the classes {listed(classes) or 'none'}. {form} Give 0 for "
            "a class without people."
        )
    counts = [classes[k] for k in wanted]
    if not all(isinstance(n, Real) and float(n) >= 0 and float(n).is_integer() for n in counts):
        raise InputError(f"The survey of {where} must count whole people; got {listed(counts)}.")
    if not any(counts):
        raise InputError(f"The survey of {where} has no people.")
    return [int(n) for n in counts]


@dataclass(frozen=True, eq=False)
class Survey:
    """`counts` and `members` have a row for each survey: its classes, and its markets' weights.

    A survey's `last` class means that many prices or more.
    """

    option: dict[Any, Any]
    names: list[str]
    counts: Array
    members: Array
    last: Array
    notes: list[str]

    @classmethod
    def of(cls, option: Any, markets: list[Any], firms: Array) -> "Survey":
        """`option` is one survey of all markets, or a mapping from markets to theirs."""
        labels = [label(each) for each in markets]
        by_market = isinstance(option, Mapping) and any(
            isinstance(each, Mapping | pd.Series) for each in option.values()
        )
        given = {label(k): each for k, each in option.items()} if by_market else {_ALL: option}
        read, members, notes = {name: _counts(each, name) for name, each in given.items()}, [], []
        saved = {name: dict(enumerate(counts, 1)) for name, counts in read.items()}
        for name, counts in read.items():
            # With periods, a market's name stands for all of its own.
            own = np.array([name in (each, each.rpartition(" / ")[0]) for each in labels])
            own |= not by_market
            if not own.any():
                raise InputError(
                    f"The survey names {name!r}, which is no market of this model. They are: "
                    f"{listed(labels, 20)}."
                )
            members.append(own / own.sum())
            if len(counts) > (most := firms[own].max()):
                read[name] = [*counts[: most - 1], sum(counts[most - 1 :])]
                notes.append(
                    f"The survey of {name} has more classes than firms, so {most} is last."
                )
        last = np.array([len(each) for each in read.values()])
        padded = np.array([np.pad(each, (0, last.max() - len(each))) for each in read.values()])
        option = saved if by_market else saved[_ALL]
        return cls(option, [*read], padded, np.array(members), last, notes)

    def at_least(self, shares: Any) -> Any:
        """From the last axis of q, the shares who see at least 1, 2, ... prices."""
        first = shares[..., : self.counts.shape[1]]
        return 1 - first.cumsum(axis=-1) + first

    @property
    def _differences(self) -> Array:
        """For each survey, the matrix that turns `at_least` into the shares of its classes."""
        size = self.counts.shape[1]
        classes = np.arange(1, size + 1)[:, None]
        last = self.last[:, None, None]
        return np.eye(size) * (classes <= last) - np.eye(size, k=1) * (classes < last)

    def log_likelihood(self, at_least: Tensor) -> Tensor:
        """Given each market's `at_least`, and up to a constant."""
        shares = (held(self._differences) * (held(self.members) @ at_least)[:, None]).sum(axis=2)
        alpha = CONCENTRATION * pt.maximum(shares, _LEAST_SHARE)
        return (pt.gammaln(alpha + held(self.counts * 1.0)) - pt.gammaln(alpha)).sum()

    def check(self, draws: xr.Dataset) -> pd.DataFrame:
        """Each class's share in the survey and in the fit, with each survey's p-value."""
        shares = draws["search_share"].transpose("chain", "draw", ...).data
        at_least = self.members @ self.at_least(shares).reshape(
            -1, shares.shape[2], self.last.max()
        )
        fitted = np.einsum("sck,dsk->dsc", self._differences, at_least).clip(_LEAST_SHARE)
        people, rows = self.counts.sum(axis=1), []
        for s, (name, last) in enumerate(zip(self.names, self.last, strict=True)):
            seen, own = self.counts[s, :last] / people[s], fitted[:, s, :last]
            worth = people[s] * (1 + CONCENTRATION) / (people[s] + CONCENTRATION)
            gaps = 4 * worth * ((np.sqrt(seen) - np.sqrt(own)) ** 2).sum(axis=1)
            classes = [*map(str, range(1, last)), f"{last} or more"]
            columns = {"survey": name, "prices seen": classes, "people": self.counts[s, :last]}
            shown = {"share": seen, "fitted share": own.mean(axis=0)}
            p_value = stats.chi2.sf(gaps, last - 1).mean()
            rows.append(pd.DataFrame({**columns, **shown, "p_value": p_value}))
        return pd.concat(rows, ignore_index=True)

    def contradicted(self, draws: xr.Dataset) -> list[str]:
        """A sentence, if the prices pull the shares far from those of some survey."""
        table = self.check(draws)
        table = table[table["p_value"] < _CONTRADICTED / len(self.names)]
        gaps = (table["share"] - table["fitted share"]).abs().round(6)
        return [
            f"The prices contradict the survey of {listed(table['survey'].unique())}: {share:.0%} "
            f"of its people saw {seen} {'price' if seen == '1' else 'prices'}, against "
            f"{fitted:.0%} in the posterior."
            for _, seen, _, share, fitted, _ in table.loc[gaps.nlargest(1).index].to_numpy()
        ]

    def describe(self) -> str:
        return (
            f"Survey: the counts of {self.counts.sum():,} people in {listed(self.names)} are "
            f"Dirichlet-multinomial around the mean shares who see 1, 2 and more prices, with a "
            f"concentration of {CONCENTRATION:g} for misreporting."
        )
