"""What sellers' characteristics add to their prices.

    posted price = the seller's premium + a draw from its market's law

A premium is a sum of effects, each the same amount of money in every market. A characteristic's
effects are normal with an estimated sd, which draws those of small brands towards the average.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag, helmert

from bayessearch._text import counted, listed
from bayessearch.data.cells import to_labels, to_numbers_or_labels
from bayessearch.data.columns import plain_name
from bayessearch.data.markets import Markets
from bayessearch.errors import InputError
from bayessearch.graphs.variables import Tensor, data, held
from bayessearch.numerics.jit import Array
from bayessearch.observation.scales import Scales

RARE, BLANK = "(rare)", "(blank)"
# A value needs so many prices for an effect of its own, and only so many values get one.
_FEWEST_PRICES, _MOST_VALUES = 5, 30
# So few distinct whole numbers are taken for codes, as a survey's numbers for chains are.
_MOST_CODES = 12
# The prior median of the sd of a characteristic's effects, as a share of the sd of prices.
_SD_MEDIAN = 0.5


class _Characteristic(NamedTuple):
    """`columns` has a row a price. `basis` turns free coefficients into the columns' effects."""

    columns: pd.DataFrame
    basis: Array
    is_number: bool
    notes: list[str]

    @classmethod
    def of(cls, markets: Markets, name: str) -> "_Characteristic":
        column = markets.column(name).reset_index(drop=True)
        values, notes = to_numbers_or_labels(column, name), []
        if column.name == "price":
            raise InputError(f"premiums= names {name!r}, which is the price itself.")
        if values.isna().all():
            raise InputError(f"Characteristic {name!r} is blank for every price.")
        is_number = values.dtype.kind == "f" and (
            values.nunique() > _MOST_CODES or (values.dropna() % 1).any()
        )
        if blank := int(values.isna().sum()):
            said = f"Characteristic {name!r} is blank for {counted(blank, 'price')}"
            if is_number:
                raise InputError(f"{said}. Fill it in.")
            notes.append(f"{said}, which count as one more value, {BLANK}.")
        if not is_number:
            values = _spelt_alike(to_labels(values).replace("", BLANK), name, notes)
        if values.nunique() == 1:
            raise InputError(f"Characteristic {name!r} is constant: all prices have one value.")
        if not _varies(values, markets):
            raise InputError(
                f"Characteristic {name!r} is the same throughout each market, so its effect is "
                "part of the market's level. For its effect on search costs, use covariates=."
            )
        if is_number:
            within = values - values.groupby(markets.index).transform("mean")
            return cls(values.to_frame(name), np.array([[1 / within.std()]]), True, notes)
        counts = values.value_counts().sort_index().sort_values(ascending=False, kind="stable")
        common = counts[counts >= _FEWEST_PRICES].index[:_MOST_VALUES]
        if len(rare := counts.drop(common)) > 1:
            values, common = values.where(values.isin(common), RARE), [*common, RARE]
            notes.append(
                f"{len(rare):,} rare values of {name!r} ({counted(rare.sum(), 'price')}) share "
                f"one premium, {RARE}: {listed(rare.index)}."
            )
        if not _varies(values, markets):
            raise InputError(
                f"Characteristic {name!r} has too few values with {_FEWEST_PRICES} prices or more."
            )
        order = common if len(rare) > 1 else counts.index
        columns = pd.DataFrame({f"{name}: {each}": 1.0 * (values == each) for each in order})
        return cls(columns, helmert(len(order)).T, False, notes)

    @property
    def effects(self) -> Array:
        """`basis`, for effects that are measured from the average seller's."""
        return self.basis - (0 if self.is_number else self.columns.mean().to_numpy() @ self.basis)


def _varies(values: pd.Series, markets: Markets) -> bool:
    return bool(values.groupby(markets.index).nunique().max() > 1)


def _spelt_alike(values: pd.Series, name: str, notes: list[str]) -> pd.Series:
    counts = values.value_counts().sort_index().sort_values(kind="stable")
    usual = {plain_name(each): each for each in counts.index}
    changed = {each: usual[plain_name(each)] for each in counts.index}
    if joined := [f"{old!r} as {new!r}" for old, new in changed.items() if old != new]:
        notes.append(f"In {name!r}, case and spaces are ignored: {listed(joined)}.")
    return values.map(changed)


def _regression(design: Array, prices: Array, market: Array) -> tuple[Array, Array, float]:
    """Estimates, their errors and a typical sd of prices. Tight markets weigh most."""
    counts, estimate = np.bincount(market), np.zeros(design.shape[1])
    within = prices - (np.bincount(market, prices) / counts)[market]
    sd = float(np.median(np.sqrt(np.bincount(market, within**2) / (counts - 1))))
    for _ in range(3):
        squares = np.bincount(market, (within - design @ estimate) ** 2)
        # A few prices of the typical variance, so that no small market's weight is a fluke.
        typical = max(np.median(squares / (counts - 1)), 1e-4 * sd**2)
        weighted = design.T * ((counts + 2) / (squares + 3 * typical))[market]
        covariance = np.linalg.inv(weighted @ design + np.eye(estimate.size) / sd**2)
        estimate = covariance @ weighted @ within
    return estimate, np.sqrt(np.diag(covariance)), sd


@dataclass(frozen=True, eq=False)
class Premiums:
    """`design` has a row a price and a column a coefficient, and is centred within markets.

    `effects` turns coefficients into the effects of the `terms`. `owner` is each coefficient's
    position in `names`. A regression's `estimate` and `error` only place the sum's lattice and the
    sampler's coordinates; the prior does not depend on them, but for the floor of its sd.
    """

    names: tuple[str, ...]
    terms: pd.DataFrame
    design: Array
    effects: Array
    owner: Array
    estimate: Array
    error: Array
    price_sd: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, markets: Markets, scales: Scales, names: str | Sequence[str]) -> "Premiums":
        names = (names,) if isinstance(names, str) else tuple(names)
        if len({markets.column(name).name for name in names}) < len(names):
            raise InputError(f"premiums= names a column twice: {listed(map(repr, names))}.")
        parts = [_Characteristic.of(markets, name) for name in names]
        columns = pd.concat([each.columns for each in parts], axis=1)
        centred = (columns - columns.groupby(markets.index).transform("mean")).to_numpy()
        design = centred @ block_diag(*(each.basis for each in parts))
        effects = block_diag(*(each.effects for each in parts))
        owner = np.repeat(np.arange(len(parts)), [each.basis.shape[1] for each in parts])
        usual = markets.prices.clip(scales.low[markets.index], scales.high[markets.index])
        is_number = [each.is_number for each in parts for _ in each.columns]
        sizes, directions = np.linalg.eigh(design.T @ design)
        unseen = abs(effects @ directions[:, sizes < 1e-9 * sizes.max()]).sum(axis=1)
        terms = pd.DataFrame(
            {
                "prices": np.where(is_number, len(columns), (columns != 0).sum()),
                "identified": unseen < 0.1 * abs(effects).max(axis=1),
            },
            columns.columns,
        )
        notes = tuple(note for each in parts for note in each.notes)
        fitted = _regression(design, usual, markets.index)
        return cls(names, terms, design, effects, owner, *fitted, notes)

    @property
    def expected(self) -> Array:
        """Each price's premium, by the regression."""
        return self.design @ self.estimate

    def departures(self) -> Tensor:
        """In the open model: each price's premium, less the `expected` one."""
        model = pm.modelcontext(None)
        if "premium" not in model.named_vars:
            self._add_priors()
        return held(self.design * self.error) @ model["premium_score"]

    def _add_priors(self) -> None:
        model = pm.modelcontext(None)
        model.add_coords({"characteristic": self.names, "term": self.terms.index})
        estimate, error = data("premium_estimate", self.estimate), data("premium_error", self.error)
        # An sd below what the prices can resolve would change nothing but make a funnel.
        floor = data("premium_sd_floor", pd.Series(self.error).groupby(self.owner).min())
        median = data("premium_sd_median", _SD_MEDIAN * self.price_sd)
        sd = median * pt.exp(pm.Normal("premium_sd_score", dims="characteristic"))
        sd = pt.sqrt(floor**2 + sd**2)[data("premium_owner", self.owner)]
        score = pm.Normal("premium_score", -estimate / error, sd / error, shape=self.error.size)
        coefficients = estimate + error * score
        pm.Deterministic("premium", held(self.effects) @ coefficients, dims="term")

    def variance(self, market: Array) -> Tensor:
        """In the open model: that of the premiums within each market."""
        squares = (held(self.expected) + self.departures()) ** 2
        counts = np.bincount(market)
        return pt.zeros(held(counts.size))[held(market)].inc(squares) / held(counts - 1)

    def describe(self) -> str:
        return (
            f"Premiums: {listed(self.names, len(self.names))} shift a seller's price and cost by "
            "amounts that are the same in all markets. A characteristic's effects are normal, "
            f"with a lognormal sd (median {_SD_MEDIAN * self.price_sd:.2g}, log sd 1). A market's "
            "costs and ends are those of its average seller."
        )
