"""A posterior beside other estimates, and beside itself under other assumptions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._compat import elpd
from bayessearch.errors import InputError
from bayessearch.inference.curves import CURVE_QUANTITIES, interval_names
from bayessearch.inference.estimate import Bootstrap, PointValues
from bayessearch.inference.fit import Fit, uninterrupted
from bayessearch.inference.summary import Quantity, moments
from bayessearch.observation.choice import PRICE_ERRORS


def _same_rows(other: Fit, quantity: Quantity, level: float) -> pd.DataFrame:
    """Another fit's mean and interval in the rows of `quantity`."""
    if quantity.name in CURVE_QUANTITIES and hasattr(other, CURVE_QUANTITIES[quantity.name]):
        found = [
            Quantity(
                quantity.name, getattr(other, CURVE_QUANTITIES[quantity.name])(quantity.labels)
            )
        ]
    else:
        found = [own for own in other._reported if own.name == quantity.name]
    columns = ["mean", *interval_names(level)]
    if not found:
        return pd.DataFrame(np.nan, index=quantity.labels, columns=columns)
    return moments(found, level).set_index("at")[columns].reindex(quantity.labels)


def _columns(result: Any, quantities: Sequence[Quantity], level: float) -> np.ndarray:
    """The result's values in the rows of the summary, then its limits if it has any."""
    if isinstance(result, Fit):
        return np.concatenate([_same_rows(result, quantity, level) for quantity in quantities]).T
    if isinstance(result, Bootstrap):
        limits = np.concatenate(
            [result._interval(q.name, q.labels, level) for q in quantities], axis=1
        )
        return np.vstack([_columns(result.estimate, quantities, level), limits])
    if isinstance(result, PointValues):
        return np.concatenate([result._value(q.name, q.labels) for q in quantities])[None]
    raise InputError(
        f"compare takes estimates, bootstraps, fits or a truth, not a {type(result).__name__}."
    )


def compare(fit: Fit, *estimates: Any, level: float = 0.95) -> pd.DataFrame:
    """The fit's summary with a column for each estimate, bootstrap, other fit or truth.

    A cell is NaN where an estimator has nothing to say, such as G beyond its cutoffs.
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"The first argument of compare must be a fit, not a {type(fit).__name__}."
        )
    limits = interval_names(level)
    table = fit.summary(level)[["quantity", "at", "mean", *limits, "note"]].rename(
        columns={"mean": fit.label}
    )
    notes = table.pop("note")
    for position, result in enumerate(estimates, start=2):
        columns = _columns(result, fit._reported, level)
        label = result.label if result.label not in table else f"{result.label} {position}"
        for name, values in zip(
            [label, *(f"{label} {limit}" for limit in limits)], columns, strict=False
        ):
            table[name] = values
        if getattr(result, "caveat", ""):
            notes = (notes + f"; {label}: {result.caveat}").str.removeprefix("; ")
    return table.assign(note=notes)


def sensitivity(model: Any, *, level: float = 0.95, **sampling: Any) -> pd.DataFrame:
    """The headline quantities under each prior and each observation model.

    It samples each variant of `model`, passing `sampling` to `sample`. LOO ranks fits only
    within a `loo_group`: under the exact model the outermost prices bound the support, so its
    LOO is optimistic in a way that the others' is not. `model` may be a fit, which is
    then reused.
    """
    first = model if isinstance(model, Fit) else uninterrupted(model.sample(**sampling))
    headline = [quantity for quantity in first._reported if not quantity.local]
    blocks = []
    for prior, changes in first.model._prior_variants().items():
        for price_error in PRICE_ERRORS:
            own = not changes and price_error == first.model.observation.price_error
            fit = (
                first
                if own
                else uninterrupted(
                    first.model.with_options(**changes, price_error=price_error).sample(**sampling)
                )
            )
            loo = fit.loo()
            rows = (
                pd.concat(
                    {q.name: _same_rows(fit, q, level) for q in headline}, names=["quantity", "at"]
                )
                .dropna()
                .reset_index()
            )
            rows.insert(0, "price_error", price_error)
            rows.insert(0, "prior", prior)
            blocks.append(
                rows.assign(
                    converged=fit.converged,
                    elpd_loo=elpd(loo),
                    elpd_se=float(loo.se),
                    unreliable_loo_points=int((np.asarray(loo.pareto_k) > 0.7).sum()),
                    loo_group=price_error,
                )
            )
    return pd.concat(blocks, ignore_index=True)
