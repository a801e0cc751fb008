"""The economic quantities of each type, from draws, point estimates and the truth alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayessearch._text import listed
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import SAMPLE_DIMS

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
AT_CUTOFF, SHARE, CUTOFF = "G at cutoff k", "share who see k prices", "cutoff k"
QUANTILE, LOWEST_COST, MARKUP = "quantile of firm costs", "lowest cost", "mean markup"


def type_number(labels: list[Any], market_type: Any) -> int:
    if market_type is None and len(labels) == 1:
        return 0
    if market_type is None or str(market_type) not in labels:
        raise InputError(f"Give market_type= as one of: {listed(map(repr, labels), 30)}.")
    return labels.index(str(market_type))


def type_quantities(types: Mapping[Any, Mapping[str, Any]]) -> dict[str, xr.DataArray]:
    """From each type's `shares`, `cutoffs`, cost `quantiles`, `markup`, `lowest_cost` and
    `valuation`.

    Each may have leading axes (chain, draw).
    """
    columns: dict[str, dict[Any, Array]] = {}
    for label, own in types.items():
        shares = own["shares"]
        indexed = {
            AT_CUTOFF: 1 - shares.cumsum(axis=-1)[..., :-1],
            CUTOFF: own["cutoffs"],
            SHARE: shares,
            QUANTILE: own["quantiles"],
        }
        for name, values in indexed.items():
            places = (
                [f"{level:.0%}" for level in LEVELS]
                if name == QUANTILE
                else range(1, values.shape[-1] + 1)
            )
            for i, place in enumerate(places):
                columns.setdefault(name, {})[f"{label}: {place}" if len(types) > 1 else place] = (
                    values[..., i]
                )
        for name, key in (
            (MARKUP, "markup"),
            (LOWEST_COST, "lowest_cost"),
            ("valuation", "valuation"),
        ):
            columns.setdefault(name, {})[label if len(types) > 1 else ""] = np.asarray(own[key])
    stacked = {name: np.stack(list(values.values()), axis=-1) for name, values in columns.items()}
    return {
        name: xr.DataArray(
            values, {"at": list(columns[name])}, (*SAMPLE_DIMS[: values.ndim - 1], "at")
        )
        for name, values in stacked.items()
    }
