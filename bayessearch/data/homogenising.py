"""Making the prices of different products comparable by regression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, stats

from bayessearch._checks import true_or_false
from bayessearch._text import listed
from bayessearch.data.adjust import with_prices
from bayessearch.data.cells import market_labels, to_labels, to_numbers
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

_MOST_TERMS, _COLLINEAR = 5000, 1e-12


def _design(
    data: PriceData, characteristics: list[str], fixed_effects: list[str]
) -> tuple[sparse.csr_array, list[str]]:
    blocks, terms = [], []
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
    if len(terms) > min(_MOST_TERMS, len(data) - 2):
        raise InputError(
            f"The regression has {len(terms) + 1:,} terms for {len(data):,} prices; it takes up to "
            f"{_MOST_TERMS:,}, and fewer than there are prices."
        )
    return sparse.hstack(blocks, format="csr"), terms


class _Regression(NamedTuple):
    """Least squares within groups. Terms that it cannot tell from the groups are not `used`."""

    used: Array
    estimate: Array
    errors: Array
    p_values: Array
    explained: float

    @classmethod
    def of(cls, design: sparse.csr_array, outcome: Array, group: Array) -> "_Regression":
        members = sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))))
        sums, sizes = members @ design, np.bincount(group)
        whole = (design.T @ design).toarray()
        gram = whole - (sums.T @ sparse.diags_array(1 / sizes) @ sums).toarray()
        scale = np.sqrt(np.maximum(np.diag(whole), 1e-300))
        gram /= np.outer(scale, scale)
        _, order, rank, _ = linalg.lapack.dpstrf(gram, tol=_COLLINEAR)
        used = np.sort(order[: rank * (gram.max(initial=0) > _COLLINEAR)] - 1)
        inverse = np.linalg.inv(gram[np.ix_(used, used)]) / np.outer(scale[used], scale[used])
        within = outcome - (members @ outcome / sizes)[group]
        estimate = inverse @ (design[:, used].T @ within)
        left = outcome - design[:, used] @ estimate
        left -= (members @ left / sizes)[group]
        if used.size and left.std() <= 1e-9 * np.abs(outcome).max():
            raise InputError(
                "The regression explains prices exactly, so no dispersion is left. Drop a column."
            )
        freedom = max(group.size - sizes.size - used.size, 1)
        errors = np.sqrt(np.diag(inverse) * (left @ left) / freedom)
        p_values = 2 * stats.t.sf(np.abs(estimate / errors), freedom)
        return cls(used, estimate, errors, p_values, 1 - left.var() / (within.var() or 1))

    def table(self, terms: Array) -> pd.DataFrame:
        found = {"estimate": self.estimate, "se": self.errors, "p_value": self.p_values}
        return pd.DataFrame({"term": terms[self.used], **found})


def homogenise(
    data: PriceData,
    *,
    characteristics: str | Sequence[str] = (),
    fixed_effects: str | Sequence[str] = (),
    log: bool = False,
    keep_levels: bool | None = None,
) -> PriceData:
    """Prices as they would be for the average product of their market.

    The effects are estimated from sellers in the same market and period.

    Parameters
    ----------
    data : PriceData
    characteristics : str or list of str, optional
        Numeric columns.
    fixed_effects : str or list of str, optional
        Columns of categories.
    log : bool, default False
        Whether the effects multiply.
    keep_levels : bool, optional
        Whether each market keeps its mean price. By default it does, unless no column varies within
        a market, as when each market is one product. If not, such columns are removed too.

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
    design, names = _design(data, numeric, categories)
    if not names:
        raise InputError(f"{listed(categories)} has the same value for every price. Drop it.")
    terms, frame, everywhere = np.array(names), data.frame, np.zeros(len(data), int)
    told = _Regression.of(design, outcome, everywhere).used
    if len(redundant := np.delete(terms, told)):
        raise InputError(
            f"The regression is collinear: the other terms explain {listed(redundant)}. Drop a "
            "column."
        )
    found = _Regression.of(design, outcome, pd.factorize(market_labels(frame))[0])
    effect, tables = pd.Series(design[:, found.used] @ found.estimate), [found.table(terms)]
    keep = found.used.size > 0 if keep_levels is None else true_or_false("keep_levels", keep_levels)
    how = (
        f"within markets (R-squared {found.explained:.3f})" if found.used.size else "across markets"
    )
    rest = np.delete(np.arange(terms.size), found.used)
    if rest.size and not keep:
        between = _Regression.of(design[:, rest], outcome - effect.to_numpy(), everywhere)
        effect += design[:, rest[between.used]] @ between.estimate
        tables.append(between.table(terms[rest]))
    effect -= effect.groupby(frame["market"] if keep else everywhere).transform("mean")
    note = (
        f"Prices were homogenised {'in logs' if log else 'additively'} on "
        f"{listed(numeric + categories)}, {how}. {'Each market keeps its level. ' * keep}"
        "Intervals take the regression as known."
    )
    if rest.size and keep:
        note += (
            f" The effects of {listed(terms[rest], 3)} are part of those levels; keep_levels=False "
            "(--no-keep-levels) removes them."
        )
    prices = outcome - effect.to_numpy()
    prices, table = np.exp(prices) if log else prices, pd.concat(tables, ignore_index=True)
    stretch = prices / posted if log else None
    return with_prices(data, prices, note, {"Homogenising regression": table}, stretch)
