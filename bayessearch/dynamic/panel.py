"""The periods of a panel, and the gaps between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessearch._text import counted, listed
from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.data.repeats import in_repeated_period
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, integers

_MOST_STEPS = 20_000


def _times(periods: pd.Series) -> Array:
    if pd.api.types.is_datetime64_any_dtype(periods):
        return periods.to_numpy().astype("datetime64[s]").astype(float)
    if pd.api.types.is_numeric_dtype(periods):
        return periods.to_numpy(dtype=float)
    raise InputError(
        "Periods must be dates or numbers to be put in order, but they are text: "
        f"{listed(map(repr, periods.unique()), 3)}."
    )


@dataclass(frozen=True, eq=False)
class Panel:
    """The usable periods as markets, each with its `step` on an even clock that starts at zero."""

    markets: Markets
    step: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: PriceData, tick: float | None = None) -> "Panel":
        if not require_price_data(data).has("period"):
            raise InputError(
                "The dynamic model needs at least two periods. Name their column with period= "
                "(--period)."
            )
        if len(data.markets) > 1:
            raise InputError(
                f"The dynamic model follows one market, but there are {len(data.markets)}: "
                f"{listed(data.markets)}. Pick one with where= (--where)."
            )
        is_new = ~in_repeated_period(data.roles) | data.keeps_repeated_periods
        recorded = np.unique(_times(data.column("period")[is_new]))
        markets = Markets.of(data, tick=tick, repeats=False)
        if len(markets) < 2:
            raise InputError(
                "The dynamic model needs at least two periods with dispersed prices, but there "
                f"is one. {' '.join(markets.notes)}"
            )
        # The lower median, so that months of unequal length and occasional gaps both work out.
        spacing = np.quantile(np.diff(recorded), 0.5, method="lower")
        jumps = np.maximum(
            np.round(np.diff(_times(markets.column("period"))[markets.starts]) / spacing), 1
        )
        if jumps.sum() > _MOST_STEPS:
            raise InputError(
                f"The periods span {jumps.sum():,.0f} steps, beyond the limit of "
                f"{_MOST_STEPS:,}. Check the longest gap, after {markets.labels[jumps.argmax()]}."
            )
        gaps = [
            f"{markets.labels[t]} to {markets.labels[t + 1]}" for t in np.flatnonzero(jumps > 1)
        ]
        notes = (
            (
                f"{counted(len(gaps), 'gap')} between periods, across which no bound is formed: "
                f"{listed(gaps)}.",
            )
            if gaps
            else ()
        )
        return cls(markets, integers(np.concatenate([[0], np.cumsum(jumps)])), notes)

    @property
    def pairs(self) -> Array:
        """The periods whose successor is the very next step."""
        return np.flatnonzero(np.diff(self.step) == 1)
