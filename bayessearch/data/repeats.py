"""Prices that repeat earlier ones, and how many independent prices a panel's are worth.

Where sellers keep their prices or their places, a likelihood that takes each price for a new draw
still finds the right parameters, but is too sure of them. Raising it to the power of one over the
design effect corrects that (Pauli, Racugno and Ventura 2011).
"""

import numpy as np
import pandas as pd

from bayessearch.numerics.jit import Array

# Neighbours count as independent unless they correlate by this many standard errors.
_ERRORS = 2.0
# A design effect below this changes an interval by less than 3%.
_SLIGHT = 1.06


def in_repeated_period(frame: pd.DataFrame) -> pd.Series:
    """Whether each row's period has just the sellers and prices of its market's previous one."""
    if "period" not in frame:
        return pd.Series(False, frame.index)
    keys = [frame["market"], frame["period"]]
    rows = pd.util.hash_pandas_object(frame.filter(["seller", "price"]), index=False)
    # Short hashes stay exact when they are added, and when `shift` makes floats of them.
    periods = (rows % 2**36).astype(np.int64).groupby(keys).sum()
    same = periods == periods.groupby(level=0).shift()
    return pd.Series(same.reindex(pd.MultiIndex.from_arrays(keys)).to_numpy(), frame.index)


def is_kept(frame: pd.DataFrame) -> pd.Series:
    """Whether each price merely repeats that of its seller's previous period."""
    kept = in_repeated_period(frame)
    if "seller" in frame and "period" in frame:
        before = frame.sort_values("period", kind="stable").groupby(["market", "seller"]).shift()
        before = before.reindex(frame.index)
        kept |= (before["price"] == frame["price"]) & (before["period"] != frame["period"])
    return kept


def _design_effect(rows: pd.DataFrame, units: list[str]) -> float:
    """How much the variance of the mean `value` exceeds that of independent values.

    A row stands for `length` equal ones. The autocovariances within `units` are added up to the
    first that is not positive.
    """
    rows = rows.sort_values([*units, "period"])
    unit, lengths = rows.groupby(units).ngroup().to_numpy(), rows["length"].to_numpy(float)
    values = rows["value"].to_numpy() - np.average(rows["value"], weights=lengths)
    total, lag, sd = lengths @ lengths, 1, np.sqrt(np.average(values**2, weights=lengths))
    terms = lengths * values / sd if sd > 1e-12 else 0 * values
    while (same := unit[lag:] == unit[:-lag]).any():
        covariance = (terms[lag:] * terms[:-lag]) @ same
        error = np.linalg.norm((lengths[lag:] * lengths[:-lag])[same])
        if covariance <= _ERRORS * error * (lag == 1):
            break
        stride = 1 + lag // 16
        total, lag = total + 2 * stride * covariance, lag + stride
    return total / lengths.sum()


def worth(frame: pd.DataFrame, law: Array | None = None, counts: bool = False) -> float:
    """The share of an independent price that each of these is worth.

    Prices are ranked among those of their `law`, which is by default their market in their period.
    Where markets share laws and have no periods, they are taken for the periods of one market.
    With `counts`, the number of prices in a period may persist too.
    """
    if "period" not in frame:
        if law is None or "seller" not in frame:
            return 1.0
        frame = frame.assign(period=frame["market"], market=law)
    cell = ["market", "period"]
    ranks = frame["price"].groupby([frame[x] for x in cell] if law is None else law)
    frame = frame.assign(value=(ranks.rank() - 0.5) / ranks.transform("size"))
    periods = frame.assign(new=~in_repeated_period(frame)).groupby(cell, as_index=False)
    periods = periods.agg(new=("new", "first"), value=("value", "mean"), count=("value", "size"))
    periods["length"] = periods.groupby(periods["new"].cumsum())["new"].transform("size")
    periods = periods[periods["new"]]
    if "seller" in frame:
        rows = frame.merge(periods[[*cell, "length"]]).groupby([*cell, "seller"], as_index=False)
        effect = _design_effect(rows.mean(), ["market", "seller"])
    else:
        effect = _design_effect(periods, ["market"])
    if counts:
        unusual = periods["count"] - periods.groupby("market")["count"].transform("mean")
        effect = max(effect, _design_effect(periods.assign(value=unusual), ["market"]))
    return 1 / float(effect) if effect > _SLIGHT else 1.0


def likelihood_power(evidence: float, worth: float, trusted: float) -> float:
    """The power on the likelihood of so many prices, each of that `worth`.

    No model is exactly right, so no data count for more than `trusted` independent prices (Miller
    and Dunson 2019). Otherwise a slight misfit would become a narrow, wrong band.
    """
    return worth / (1 + worth * evidence / trusted)
