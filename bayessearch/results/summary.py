"""Named economic quantities, and the table that summarises their draws."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch._compat import arviz, container
from bayessearch._text import listed
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import band, interval_names

SAMPLE_DIMS = ("chain", "draw")
# ArviZ fits a tail to a fifth of the draws, and needs five there.
_FEWEST_FOR_LOO = 25
_TAILS = 0.05, 0.95


@dataclass(frozen=True, eq=False)
class Quantity:
    """Draws over (chain, draw) and at most one more dimension, such as the market.

    A `local` quantity belongs to one market and is held to a looser convergence standard. If
    the labels are points of a curve, `curve` names the method that gives it on any result.
    """

    name: str
    values: xr.DataArray
    note: str = ""
    local: bool = False
    curve: str = ""

    @property
    def labels(self) -> list[object]:
        return labels_of(self.values)

    @property
    def columns(self) -> Array:
        """The draws as (chain, draw, label)."""
        values = self.values.transpose(*SAMPLE_DIMS, ...).to_numpy()
        return values.reshape(*values.shape[:2], -1)


def market_among(labels: list[Any], market: Any) -> int:
    """The position of the market that a user names."""
    if market not in labels:
        raise InputError(f"There is no market {market!r}. The markets are: {listed(labels, 30)}.")
    return labels.index(market)


def labels_of(values: xr.DataArray) -> list[object]:
    extra = [dim for dim in values.dims if dim not in SAMPLE_DIMS]
    return values[extra[0]].to_numpy().tolist() if extra else [""]


def moments(quantities: Sequence[Quantity], level: float) -> pd.DataFrame:
    """One row for each quantity and label, with its mean, sd and equal-tailed interval."""
    lower, upper = interval_names(level)
    blocks = []
    for quantity in quantities:
        draws = quantity.columns.reshape(-1, len(quantity.labels))
        low, high = band(draws, level)
        blocks.append(
            pd.DataFrame(
                {
                    "quantity": quantity.name,
                    "at": pd.Series(quantity.labels, dtype=object),
                    "mean": draws.mean(axis=0),
                    "sd": draws.std(axis=0),
                    lower: low,
                    upper: high,
                    "note": quantity.note,
                }
            )
        )
    return pd.concat(blocks, ignore_index=True)


def convergence(quantities: Sequence[Quantity]) -> pd.DataFrame:
    """Rank-normalised R-hat, and bulk and tail ESS (Vehtari and others 2021), by row."""
    columns = np.concatenate([quantity.columns for quantity in quantities], axis=-1)
    draws = xr.Dataset({"x": (("chain", "draw", "row"), columns)})
    with warnings.catch_warnings(action="ignore"):
        enough = columns.shape[1] >= 4
        nothing = np.full(columns.shape[-1], np.nan)
        r_hat = arviz().rhat(draws)["x"].to_numpy() if enough and len(columns) > 1 else nothing
        ess = arviz().ess(draws, method="bulk")["x"].to_numpy() if enough else nothing
        tails = arviz().ess(draws, method="tail", prob=_TAILS)["x"].data if enough else nothing
    return pd.DataFrame(
        {
            "name": [
                f"{q.name} ({label})" if label != "" else q.name
                for q in quantities
                for label in q.labels
            ],
            "local": [q.local for q in quantities for _ in q.labels],
            "fixed": np.ptp(columns, axis=(0, 1)) <= 1e-12 * np.abs(columns).max(axis=(0, 1)),
            "r_hat": r_hat,
            "ess": ess,
            # A tail in which all draws are equal has no error.
            "tail_ess": np.where(np.isnan(tails), ess, tails),
        }
    )


def loo(log_likelihood: xr.DataArray) -> Any:
    """ArviZ's pointwise PSIS-LOO of values over (chain, draw, unit)."""
    total = log_likelihood.size // log_likelihood.shape[-1]
    if total < _FEWEST_FOR_LOO:
        raise InputError(f"LOO needs {_FEWEST_FOR_LOO} draws or more, but there are {total}.")
    # ArviZ 1 refuses tied weights, as of a stuck chain or of a unit that no draw changes.
    jitter = np.random.default_rng(0).normal(0, 1e-10, (*log_likelihood.shape[:2], 1))
    values = (log_likelihood * (1 + jitter) + jitter).to_dataset(name=log_likelihood.name)
    # The draws' efficiency is read from the posterior, and a few units are enough for that.
    some = values.isel(
        {log_likelihood.dims[-1]: slice(None, None, log_likelihood.shape[-1] // 50 + 1)}
    )
    return arviz().loo(container({"posterior": some, "log_likelihood": values}), pointwise=True)
