"""Making the prices of different products comparable by regression."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, sparse, stats

from bayessearch._text import listed
from bayessearch.data.adjust import with_prices
from bayessearch.data.cells import to_labels, to_numbers
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

_MOST_TERMS = 5000


def _design(
    data: PriceData, characteristics: list[str], fixed_effects: list[str]
) -> tuple[sparse.csr_array, list[str]]:
    blocks, terms = [sparse.csr_array(np.ones((len(data), 1)))], ["constant"]
    for name in characteristics:
        column = data.column(name)
        try:
            values = to_numbers(column.astype(float) if column.dtype == bool else column, name, [])
        except InputError as error:
            raise InputError(
                f"{error} For categories, use fixed_effects (--fixed-effect)."
            ) from None
        if values.isna().any():
            raise InputError(
                f"Column {name!r} is blank for {values.isna().sum()} prices. Fill it in."
            )
        blocks.append(sparse.csr_array(values.to_numpy()[:, None]))
        terms.append(name)
    for name in fixed_effects:
        codes, levels = pd.factorize(to_labels(data.column(name)), sort=True)
        if "" in levels:
            raise InputError(f"Column {name!r} is blank for some prices. Fill it in.")
        blocks.append(
            sparse.csr_array((np.ones(codes.size), (np.arange(codes.size), codes)))[:, 1:]
        )
        terms += [f"{name}: {level} against {levels[0]}" for level in levels[1:]]
    if len(terms) > min(_MOST_TERMS, len(data) - 1):
        raise InputError(
            f"The regression has {len(terms):,} terms for {len(data):,} prices; it takes up to "
            f"{_MOST_TERMS:,}, and fewer than there are prices."
        )
    return sparse.hstack(blocks, format="csr"), terms


def _inverse_gram(design: sparse.csr_array, terms: list[str]) -> Array:
    gram = (design.T @ design).toarray()
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    scaled = gram / np.outer(scale, scale)
    triangle, order = linalg.qr(scaled, mode="r", pivoting=True)
    redundant = order[np.abs(np.diag(triangle)) < 1e-12]
    if redundant.size:
        raise InputError(
            "The regression is collinear: the other terms explain "
            f"{listed(terms[i] for i in redundant)}. Drop a column."
        )
    return linalg.inv(scaled) / np.outer(scale, scale)


def homogenise(
    data: PriceData,
    *,
    characteristics: str | Sequence[str] = (),
    fixed_effects: str | Sequence[str] = (),
    log: bool = False,
) -> PriceData:
    """Prices as they would be for the average product: the mean plus a regression's residual.

    Parameters
    ----------
    data : PriceData
    characteristics : str or list of str, optional
        Numeric columns.
    fixed_effects : str or list of str, optional
        Columns of categories.
    log : bool, default False
        Whether the effects multiply.

    Returns
    -------
    PriceData
        Its `tables["Homogenising regression"]` has the coefficients, with classical errors.

    Examples
    --------
    >>> frame = pd.DataFrame({"price": [5, 6, 7, 15, 16, 17], "size": list("sssLLL")})
    >>> data = bs.homogenise(bs.read_prices(frame, price="price"), fixed_effects="size")
    >>> data.frame["price"].round().tolist()
    [10.0, 11.0, 12.0, 10.0, 11.0, 12.0]
    """
    numeric, categories = (
        [names] if isinstance(names, str) else list(names)
        for names in (characteristics, fixed_effects)
    )
    if not numeric + categories:
        raise InputError("Name at least one column in characteristics or fixed_effects.")
    posted = require_price_data(data).frame["price"].to_numpy()
    outcome = np.log(posted) if log else posted
    design, terms = _design(data, numeric, categories)
    inverse = _inverse_gram(design, terms)
    estimate = inverse @ (design.T @ outcome)
    residual = outcome - design @ estimate
    if residual.std() <= 1e-9 * np.abs(outcome).max():
        raise InputError(
            "The regression explains prices exactly, so no dispersion is left. Drop a column."
        )
    freedom = len(data) - len(terms)
    errors = np.sqrt(np.diag(inverse) * (residual @ residual) / freedom)
    table = pd.DataFrame(
        {
            "term": terms,
            "estimate": estimate,
            "se": errors,
            "p_value": 2 * stats.t.sf(np.abs(estimate / errors), freedom),
        }
    )
    prices = np.exp(outcome.mean() + residual) if log else outcome.mean() + residual
    note = (
        f"Prices were homogenised {'in logs' if log else 'additively'} on "
        f"{listed(numeric + categories)} (R-squared {1 - residual.var() / outcome.var():.3f}). "
        "Intervals take the regression as known."
    )
    return with_prices(data, prices, note, {"Homogenising regression": table}, log)
