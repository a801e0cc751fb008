"""A posterior beside other models, and beside itself under other assumptions."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from bayessearch._compat import arviz, elpd
from bayessearch.errors import InputError
from bayessearch.modelling.fit import Fit, uninterrupted
from bayessearch.modelling.model import Model
from bayessearch.results.curves import interval_names


def _difference(one: Fit, other: Fit) -> str:
    """Why two fits' LOO scores cannot be compared, if they cannot."""
    if one.loo_unit != other.loo_unit:
        return f"one leaves out a {one.loo_unit} at a time, and the other a {other.loo_unit}"
    if one.scored.keys() != other.scored.keys():
        return (
            f"one explains {' and '.join(one.scored)}, and the other {' and '.join(other.scored)}"
        )
    if not all(np.array_equal(values, other.scored[name]) for name, values in one.scored.items()):
        return "they were fitted to different data, or left out different markets"
    steps = [fit.model.observation.grids[0].step for fit in (one, other)]
    if not math.isclose(*steps, rel_tol=1e-6):
        return f"their prices are rounded to different ticks, {steps[0]:g} and {steps[1]:g}"
    return ""


def compare_models(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict what is left out (PSIS-LOO).

    Parameters
    ----------
    fits : mapping
        Two or more posterior fits, by the names that the table is to give them.

    Returns
    -------
    pandas.DataFrame
        The table of `arviz.compare`, best first, with a `note` on fits whose score is in doubt.

    Raises
    ------
    InputError
        If the fits differ in their data, in their tick, or in what they leave out.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> fits = {f"{k} firms": bs.NonsequentialSearch(data, firms=k).sample(seed=1) for k in (5, 35)}
    >>> ranking = bs.compare_models(fits)
    """
    usable = isinstance(fits, Mapping) and len(fits) > 1
    if not usable or not all(isinstance(fit, Fit) and not fit.is_prior for fit in fits.values()):
        raise InputError("compare_models takes two or more posterior fits, as {name: fit}.")
    (first, reference), *others = fits.items()
    for name, fit in others:
        if why := _difference(reference, fit):
            raise InputError(f"{first!r} and {name!r} cannot be compared: {why}.")
    scores = {name: fit.loo() for name, fit in fits.items()}
    if len({np.size(score.pareto_k) for score in scores.values()}) > 1:
        raise InputError(f"The fits cannot be compared: they count different {fit.loo_unit}s.")
    optimistic = "optimistic, since the outermost prices bound the support"
    notes = {
        name: "; ".join(
            filter(None, [fit.caveat, "" if fit.model.observation.blurs else optimistic])
        )
        for name, fit in fits.items()
    }
    return arviz().compare(scores).assign(note=pd.Series(notes))


def sensitivity(model: Model | Fit, *, level: float = 0.95, **sampling: Any) -> pd.DataFrame:
    """The headline quantities under each prior, and heaped, robust and exact prices.

    Where markets are summed out, one more variant assumes that nearly all dispersion is search, or
    drops that assumption if the model has `search_dispersion`.

    Parameters
    ----------
    model : Model or Fit
        A fit is reused. A variant that cannot be fitted is left out with a warning.
    level : float, default 0.95
        The probability of an interval.
    **sampling
        Keywords of `Model.sample`, for each variant.

    Returns
    -------
    pandas.DataFrame
        LOO ranks fits only within a `loo_group`: under the exact model the outermost prices bound
        the support, so its LOO is optimistic in a way that the others' is not.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(valuation=[200, 400], firms=5, prices=30, seed=1)
    >>> table = bs.sensitivity(bs.NonsequentialSearch(data, firms=5), seed=1)
    """
    first = model if isinstance(model, Fit) else uninterrupted(model.sample(**sampling))
    headline, own = [q for q in first.quantities if not q.local], first.model.observation.name
    priors, blocks = first.model.prior_variants(), []
    given = next(name for name, changes in priors.items() if not changes)
    variants = [
        *product(priors.items(), dict.fromkeys(["heaped", "robust", "exact", own])),
        *(((f"{given}, {name}", x), own) for name, x in first.model.assumption_variants().items()),
    ]
    for (prior, changes), price_error in variants:
        fit = first
        if changes or price_error != own:
            try:
                changed = first.model.with_options(**changes, price_error=price_error)
                fit = uninterrupted(changed.sample(**sampling))
            except InputError as error:
                warn(f"The variant {prior}, {price_error} is left out. {error}", stacklevel=2)
                continue
        loo = fit.loo()
        for each in headline:
            where = each.name, each.labels, each.curve
            limits = zip(interval_names(level), fit.limits_at(*where, level), strict=True)
            rows: dict[str, Any] = {
                "prior": prior,
                "price_error": price_error,
                "quantity": each.name,
            }
            rows |= {"at": each.labels, "mean": fit.values_at(*where), **dict(limits)}
            rows |= {"converged": fit.converged, "elpd_loo": elpd(loo), "elpd_se": float(loo.se)}
            rows["unreliable_loo_points"] = int((np.asarray(loo.pareto_k) > 0.7).sum())
            blocks.append(pd.DataFrame(rows | {"loo_group": price_error}).dropna(subset="mean"))
    return pd.concat(blocks, ignore_index=True)
