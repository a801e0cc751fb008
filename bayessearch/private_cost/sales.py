"""The likelihood of market shares, whose means are linear in the search shares."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayessearch._checks import one_of
from bayessearch.errors import InputError
from bayessearch.inference.fit import Draw
from bayessearch.numerics.jit import Array, floats
from bayessearch.private_cost.market_types import Types
from bayessearch.private_cost.ranks import regression_rows, share_dearer, tied_rank_rows

_CONCENTRATION, _CONCENTRATION_SD = 300.0, 2.0


class Sales(ABC):
    """`rows` are the prices whose sales are known; `design` turns search shares into their
    means.
    """

    variables: list[str]
    description: str

    def __init__(self, types: Types) -> None:
        self.types, self.rows = types, np.flatnonzero(np.isfinite(types.shares))
        self.type, self.market = types.of_price[self.rows], types.markets.index[self.rows]
        self.design = np.zeros((self.rows.size, types.firms.max()))
        for t in np.unique(self.type):
            self.design[self.type == t, : types.firms[t]] = self._design(t)
        self.observed = types.shares[self.rows]

    @abstractmethod
    def _design(self, t: int) -> Array: ...

    @abstractmethod
    def add_to_model(self, search_share: Any) -> None: ...

    @abstractmethod
    def log_likelihood(self, draw: Draw) -> Array:
        """One value a market."""

    @abstractmethod
    def replicate(self, draw: Draw, rng: np.random.Generator) -> Array: ...

    def _means(self, draw: Draw) -> Array:
        return (self.design * draw["search_share"][self.type]).sum(axis=1)

    def _by_market(self, values: Array) -> Array:
        return np.bincount(self.market, values, len(self.types.markets))


class RankedSales(Sales):
    """Dirichlet shares, or Dirichlet-multinomial counts, around the means for each price rank."""

    variables = ["share_concentration"]

    def __init__(self, types: Types) -> None:
        super().__init__(types)
        self.counts = None if types.quantities is None else types.quantities[self.rows]
        self.observed = self.observed / self._by_market(self.observed)[self.market]
        self.zero = floats(self.observed == 0)
        self.log_share = np.log(np.maximum(self.observed, self.observed[self.observed > 0].min()))
        law = "Dirichlet" if self.counts is None else "Dirichlet-multinomial counts"
        self.description = (
            f"Sales: {law} by price rank; the concentration is lognormal (median "
            f"{_CONCENTRATION:g}, log sd {_CONCENTRATION_SD:g})."
        )
        if self.counts is None and self.zero.any():
            self.description += " A zero share counts as one below the smallest positive share."

    def _design(self, t: int) -> Array:
        firms = self.types.firms[t]
        return tied_rank_rows(
            self.types.markets.prices[self.rows[self.type == t]].reshape(-1, firms), firms
        ).reshape(-1, firms)

    def _firm_term(self, alpha: Any, value: Any, zero: Any, lgamma: Any, log: Any) -> Any:
        """`value` is the count, or the log share."""
        if self.counts is not None:
            return lgamma(alpha + value) - lgamma(alpha)
        return (alpha - 1 + zero) * value - zero * log(alpha) - lgamma(alpha)

    def _market_term(self, concentration: Any, total: Any, lgamma: Any) -> Any:
        return lgamma(concentration) - (
            0 * total if self.counts is None else lgamma(concentration + total)
        )

    def _totals(self) -> Array:
        return self._by_market(self.observed if self.counts is None else self.counts).round()

    def add_to_model(self, search_share: Any) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.observation.variables import data

        # Firms with the same mean and count give the same term, and log shares enter linearly.
        value = self.log_share if self.counts is None else self.counts
        keys = np.column_stack(
            [self.type, self.zero, 0 * value if self.counts is None else value, self.design]
        )
        _, first, group, size = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        totals, markets = np.unique(self._totals()[np.unique(self.market)], return_counts=True)
        concentration = pm.Deterministic(
            "share_concentration",
            _CONCENTRATION * pt.exp(_CONCENTRATION_SD * pm.Normal("concentration_score")),
        )
        alpha = concentration * (
            data("sales_design", self.design[first])
            * search_share[data("sales_type", self.type[first])]
        ).sum(axis=1)
        firms = self._firm_term(
            alpha,
            data("sales_value", np.bincount(group, value) / size),
            data("sales_zero", self.zero[first]),
            pt.gammaln,
            pt.log,
        )
        whole = self._market_term(concentration, data("sales_total", totals), pt.gammaln)
        pm.Potential(
            "sales",
            (data("sales_firms", floats(size)) * firms).sum()
            + (data("sales_markets", floats(markets)) * whole).sum(),
        )

    def log_likelihood(self, draw: Draw) -> Array:
        concentration, totals = draw["share_concentration"], self._totals()
        value = self.log_share if self.counts is None else self.counts
        terms = self._by_market(
            self._firm_term(concentration * self._means(draw), value, self.zero, gammaln, np.log)
        )
        if self.counts is not None:
            terms += gammaln(totals + 1) - self._by_market(gammaln(self.counts + 1))
        return terms + (totals > 0) * self._market_term(concentration, totals, gammaln)

    def replicate(self, draw: Draw, rng: np.random.Generator) -> Array:
        sizes = rng.gamma(draw["share_concentration"] * self._means(draw)) + 1e-300
        shares = sizes / self._by_market(sizes)[self.market]
        if self.counts is not None:
            for t in np.unique(self.type):
                own, firms = self.type == t, self.types.firms[t]
                totals = self.counts[own].reshape(-1, firms).sum(axis=1).astype(int)
                shares[own] = (
                    rng.multinomial(totals, shares[own].reshape(-1, firms)) / totals[:, None]
                ).ravel()
        return shares


class RegressedSales(Sales):
    """The paper's regression on the empirical price CDF, with normal errors."""

    variables = ["share_error"]
    description = (
        "Sales: the paper's regression on the empirical price CDF, which is taken as known. Errors "
        "are normal, with a log sd that is linear in that CDF."
    )

    def __init__(self, types: Types) -> None:
        dearer = pd.Series(types.markets.prices).groupby(types.of_price).transform(share_dearer)
        self.dearer = dearer.to_numpy()[np.isfinite(types.shares)]
        super().__init__(types)

    def _design(self, t: int) -> Array:
        return regression_rows(
            self.dearer[self.type == t], self.types.firms[t]
        ) * self.types.inside_share(t)

    def _sd(self, error: Any, dearer: Any, firms: Any, xp: Any = np) -> Any:
        return xp.exp(error[0] + error[1] * (dearer - 0.5)) / firms

    def add_to_model(self, search_share: Any) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayessearch.observation.variables import data

        error = pm.Normal("share_error", [-1.5, 0], 1.5, shape=2)
        mean = (
            data("sales_design", self.design) * search_share[data("sales_type", self.type)]
        ).sum(axis=1)
        sd = self._sd(
            error,
            data("sales_dearer", self.dearer),
            data("sales_firms", floats(self.types.firms[self.type])),
            pt,
        )
        pm.Normal("share", mean, sd, observed=data("recorded_share", self.observed))

    def log_likelihood(self, draw: Draw) -> Array:
        sd = self._sd(draw["share_error"], self.dearer, self.types.firms[self.type])
        return self._by_market(
            -0.5 * ((self.observed - self._means(draw)) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        )

    def replicate(self, draw: Draw, rng: np.random.Generator) -> Array:
        return rng.normal(
            self._means(draw),
            self._sd(draw["share_error"], self.dearer, self.types.firms[self.type]),
        )


def sales_model(types: Types, share_model: str | None) -> Sales | None:
    if share_model is not None:
        one_of("share_model", share_model, ("rank", "regression"))
        if not types.has_sales:
            raise InputError(
                "share_model needs sales. Name them with share= or quantity= in read_prices."
            )
    if not types.has_sales:
        return None
    if share_model == "rank" and not types.complete:
        raise InputError(
            "The rank model needs every firm of a market, with shares that add to one. Use "
            "share_model='regression'."
        )
    return (
        RankedSales(types)
        if types.complete and share_model != "regression"
        else RegressedSales(types)
    )
