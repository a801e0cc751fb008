"""The changes that a counterfactual makes, checked and spread over the markets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayessearch import limits
from bayessearch._checks import finite, positive, whole_number
from bayessearch._text import counted, listed
from bayessearch.data.cells import label
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, integers

ByMarket = float | Mapping[Any, float]
_HIGHEST_RATE = 2.0


def _share(name: str, value: Any, most: float = 1.0) -> float:
    if not 0 <= finite(name, value) <= most:
        raise InputError(f"{name} must lie from 0 to {most:g}, as 0.2 for 20%; got {value!r}.")
    return float(value)


def _rates(name: str, value: Any) -> list[float]:
    if np.shape(value) != (2,):
        raise InputError(f"{name} must be the old and the new rate, as (0.1, 0.2); got {value!r}.")
    return [_share(f"Each {name}", each, _HIGHEST_RATE) for each in value]


class _Option(NamedTuple):
    unchanged: Any
    check: Callable[[str, Any], Any]
    words: str


_OPTIONS = {
    "search_cost_scale": _Option(1.0, positive, "search costs times {:g}"),
    "informed_share": _Option(0.0, _share, "a tool that shows every price to {:.1%} of consumers"),
    "firms": _Option(np.nan, partial(whole_number, least=1, most=limits.FIRMS), "{} firms"),
    "added_firms": _Option(
        0, partial(whole_number, least=-limits.FIRMS, most=limits.FIRMS), "{:+d} firms"
    ),
    "marginal_cost": _Option(np.nan, partial(positive, or_zero=True), "marginal cost {:g}"),
    "firm_cost_scale": _Option(1.0, positive, "firms' costs times {:g}"),
    "marginal_cost_change": _Option(0.0, finite, "marginal cost {:+g}"),
    "tax": _Option(0.0, finite, "a tax of {:g} a unit"),
    "tax_rate": _Option((0.0, 0.0), _rates, "a tax rate that goes from {0[0]:.1%} to {0[1]:.1%}"),
    "price_cap": _Option(np.inf, positive, "a price cap of {:g}"),
    "valuation_response": _Option(np.nan, _share, ""),
    "listing_fee_scale": _Option(1.0, positive, "the listing fee times {:g}"),
    "click_fee": _Option(np.nan, partial(positive, or_zero=True), "a click fee of {:g}"),
}
SHIFTS = {"firm_cost_scale", "marginal_cost_change", "tax", "tax_rate"}


def by_market(name: str, value: Any, labels: Sequence[Any]) -> dict[int, Any]:
    """The value for each market's position. A mapping gives it for the markets that it names."""
    if not isinstance(value, Mapping | pd.Series):
        return dict.fromkeys(range(len(labels)), value)
    places = {label(each): position for position, each in enumerate(labels)}
    if unknown := [key for key, _ in value.items() if label(key) not in places]:
        raise InputError(
            f"{name} names no market {listed(map(repr, unknown))}. They are: {listed(places, 20)}."
        )
    found = {places[label(key)]: each for key, each in value.items()}
    if len(found) < len(value):
        raise InputError(f"{name} names a market twice.")
    return found


def _firms_merged(merge: Any, labels: Sequence[Any], owners: Sequence[set[str]] | None) -> Array:
    """How many firms each market loses."""
    if owners is None:
        raise InputError(
            "merge needs each seller's owner. Name that column with owner= (--owner) when you read "
            "the prices, or give added_firms=-1 for one firm fewer."
        )
    known, lost = set().union(*owners), np.zeros(len(labels))
    for m, names in by_market("merge", merge, labels).items():
        merging = set(map(label, names)) if pd.api.types.is_list_like(names) else set()
        if len(merging) < 2:
            raise InputError(f"merge must list two or more different owners; got {names!r}.")
        if unknown := sorted(merging - known):
            raise InputError(
                f"There is no owner {unknown[0]!r}. They are: {listed(sorted(known), 30)}."
            )
        lost[m] = max(len(merging & owners[m]) - 1, 0)
    if not lost.any():
        raise InputError("Those owners are in no market together, so their merger changes nothing.")
    return lost


@dataclass(frozen=True, eq=False)
class Changes:
    """`values` has every option by market. `given` says in words those that change something."""

    values: dict[str, Array]
    given: dict[str, str]

    @classmethod
    def of(
        cls,
        labels: Sequence[Any],
        owners: Callable[[], Sequence[set[str]] | None] = lambda: None,
        merge: Any = None,
        **options: Any,
    ) -> "Changes":
        values, given = {}, {}
        for name, (unchanged, check, words) in _OPTIONS.items():
            values[name] = np.array([unchanged] * len(labels), dtype=float)
            if (value := options.pop(name, None)) is None:
                continue
            own = {m: check(name, each) for m, each in by_market(name, value, labels).items()}
            own = {m: each for m, each in own.items() if not np.array_equal(each, unchanged)}
            said: dict[str, list[Any]] = {}
            for m, each in own.items():
                values[name][m] = each
                said.setdefault(words.format(each).replace(".0%", "%"), []).append(labels[m])
            if said:
                parts = (
                    text if len(where) == len(labels) else f"{text} in {listed(where, 3)}"
                    for text, where in said.items()
                )
                given[name] = listed(parts, 3) if words else ""
        if options:
            raise InputError(f"A counterfactual here takes no {listed(options)}.")
        if merge is not None:
            lost = _firms_merged(merge, labels, owners())
            values["added_firms"] -= lost
            lists = merge.values() if isinstance(merge, Mapping) else [merge]
            names = "; ".join(dict.fromkeys(" and ".join(map(label, each)) for each in lists))
            given["merge"] = f"a merger of {names} in {counted((lost > 0).sum(), 'market')}"
        if (np.isfinite(values["firms"]) & (values["added_firms"] != 0)).any():
            raise InputError("Give firms or else added_firms and merge, not both.")
        return cls(values, given)

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    def __str__(self) -> str:
        return ", ".join(filter(None, self.given.values())) or "no change"

    def take(self, markets: Array) -> "Changes":
        return replace(self, values={name: each[markets] for name, each in self.values.items()})

    def with_values(self, **values: Array) -> "Changes":
        return replace(self, values=self.values | values)

    @property
    def moves_cost(self) -> bool:
        return bool(self.given.keys() & {"marginal_cost", *SHIFTS})

    @property
    def touched(self) -> Array:
        """The markets in which anything changes."""
        same = [
            np.isclose(self[name], each.unchanged, 0, 0, equal_nan=True)
            for name, each in _OPTIONS.items()
            if each.words
        ]
        return ~np.column_stack(same).all(axis=1)

    @property
    def tax_factor(self) -> Array:
        """What a proportional tax does to any amount in gross prices."""
        old, new = self["tax_rate"].T
        return (1 + new) / (1 + old)

    def new_firms(self, firms: Array) -> Array:
        new = np.where(np.isnan(self["firms"]), firms + self["added_firms"], self["firms"])
        if new.min() < 1:
            raise InputError(f"The change ({self}) leaves a market without a firm.")
        return integers(new)

    def new_cost(self, cost: Array) -> Array:
        """Marginal cost with the taxes, in gross prices."""
        cost = np.where(np.isnan(self["marginal_cost"]), cost, self["marginal_cost"])
        before_tax = cost * self["firm_cost_scale"] + self["marginal_cost_change"]
        return before_tax * self.tax_factor + self["tax"]
