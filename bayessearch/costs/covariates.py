"""Characteristics of markets, as the columns of a regression."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._checks import finite, one_of
from bayessearch._text import listed
from bayessearch.data.cells import label, to_numbers_or_labels
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array


def _by_market(markets: Markets, name: str) -> Array:
    values = to_numbers_or_labels(markets.column(name), name)
    groups = values.groupby(markets.index)
    for problem, wrong in (
        ("is blank in", groups.count() == 0),
        ("varies within", groups.nunique() > 1),
    ):
        if wrong.any():
            raise InputError(
                f"Covariate {name!r} {problem} {listed(np.array(markets.labels)[wrong])}. It needs "
                "one value in each market."
            )
    if values.nunique() == 1:
        raise InputError(f"Covariate {name!r} is constant: all markets have one value of it.")
    return groups.first().to_numpy()


@dataclass(frozen=True, eq=False)
class Covariates:
    """`design` has a row a market, and a column for each number and each category but the first.

    `categories` lists those of each categorical covariate, the commonest first.
    """

    names: tuple[str, ...]
    categories: Mapping[str, list[str]]
    design: pd.DataFrame

    @classmethod
    def of(cls, markets: Markets, names: str | Sequence[str]) -> "Covariates":
        names = (names,) if isinstance(names, str) else tuple(names)
        columns, categories = {}, {}
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Covariate {name!r} is named twice, so it is collinear.")
            values = _by_market(markets, name)
            if values.dtype.kind == "f":
                columns[name] = values
                continue
            found, counts = np.unique(values, return_counts=True)
            categories[name] = found[np.argsort(-counts, kind="stable")].tolist()
            columns |= {f"{name}: {each}": 1.0 * (values == each) for each in categories[name][1:]}
        covariates = cls(names, categories, pd.DataFrame(columns))
        covariates._refuse_collinear()
        return covariates

    def _refuse_collinear(self) -> None:
        scaled, terms = self.centred / self.design.std().to_numpy(), self.design.columns
        for last in range(1, len(terms)):
            weights = np.linalg.lstsq(scaled[:, :last], scaled[:, last])[0]
            if np.std(scaled[:, last] - scaled[:, :last] @ weights) < 1e-4:
                others = listed(map(repr, terms[:last][np.abs(weights) > 1e-3]))
                raise InputError(
                    f"Covariate {terms[last]!r} is collinear with {others} in these "
                    f"{len(scaled)} markets, so their effects cannot be told apart. Leave one out."
                )

    @property
    def centred(self) -> Array:
        return (self.design - self.design.mean()).to_numpy()

    @property
    def spread(self) -> Array:
        """A typical difference in each column: its sd, or one for a category."""
        return np.where(self.design.columns.isin(self.names), self.design.std(), 1.0)

    def changed(
        self, rows: pd.DataFrame, values: Mapping[str, Any], added: Mapping[str, float]
    ) -> Array:
        """The change in `rows` of the design, if covariates take `values` or are `added` to."""
        new = rows.copy()
        for name, value in values.items():
            if one_of("A covariate", name, self.names) in self.categories:
                chosen = one_of(f"Covariate {name!r}", label(value), self.categories[name])
                for each in self.categories[name][1:]:
                    new[f"{name}: {each}"] = float(each == chosen)
            else:
                new[name] = finite(f"Covariate {name!r}", value)
        for name, change in added.items():
            if one_of("A covariate", name, self.names) in self.categories:
                raise InputError(f"Covariate {name!r} is categorical: set it with covariates=.")
            new[name] += finite(f"The change in {name!r}", change)
        return (new - rows).to_numpy()

    def describe(self) -> str:
        return listed(
            (
                f"{name} (against {self.categories[name][0]})" if name in self.categories else name
                for name in self.names
            ),
            len(self.names),
        )
