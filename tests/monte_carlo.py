"""Tolerances that a correct program exceeds less than once in a thousand runs."""

import numpy as np
import xarray as xr
from scipy import stats

from bayessearch.results.summary import Quantity, convergence

# Half of that chance, since the standard errors are themselves estimates.
FALSE_ALARM = 0.0005


def z_limit(comparisons=1):
    """In standard errors, for the largest of so many normal errors."""
    return stats.norm.isf(FALSE_ALARM / 2 / comparisons)


def assert_mean(draws, expected):
    """Of independent draws along the first axis."""
    errors = (np.mean(draws, axis=0) - expected) / stats.sem(draws, axis=0)
    assert np.abs(errors).max() < stats.t.isf(FALSE_ALARM / 2 / errors.size, len(draws) - 1)


def assert_chains_agree(first, second):
    """Two converged runs, as lists of quantities, have the same means and the same spreads."""
    columns = [np.concatenate([each.columns for each in run], axis=-1) for run in (first, second)]
    low, high = np.quantile(np.concatenate([np.vstack(each) for each in columns]), [0.25, 0.75], 0)
    varies = ~convergence(first)["fixed"].to_numpy() & (high > low)
    # Shares of draws have light tails, where a mean's standard error would be unreliable.
    events = [np.dstack([each < low, each < high])[..., np.tile(varies, 2)] for each in columns]
    variances = [3 / 16 / _effective_size(each) for each in events]
    gaps = events[0].mean(axis=(0, 1)) - events[1].mean(axis=(0, 1))
    assert np.abs(gaps / np.sqrt(sum(variances))).max() < z_limit(gaps.size)


def _effective_size(events):
    table = convergence(
        [Quantity("event", xr.DataArray(1.0 * events, dims=("chain", "draw", "at")))]
    )
    return table["ess"].to_numpy()
