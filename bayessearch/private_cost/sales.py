"""The likelihood of market shares, whose means are linear in the search shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from bayessearch._checks import one_of
from bayessearch.errors import InputError
from bayessearch.graphs.kernel_op import kernel_op, varying
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array, floats
from bayessearch.observation.joint import observe_jointly
from bayessearch.private_cost.kernels import gamma
from bayessearch.private_cost.market_types import Types
from bayessearch.private_cost.orders import Orders, sum_orders, untied
from bayessearch.private_cost.ranks import regression_rows, share_dearer, tied_rank_rows

_CONCENTRATION, _CONCENTRATION_SD = 300.0, 2.0
# Far beyond this, a difference of log gammas is rounding error, which a sampler can climb.
_MOST_CONCENTRATION = 1e9
log_gamma = kernel_op(gamma.log_gamma, x=varying("values"), returns={"found": varying("values")})


class Sales(ABC):
    """`rows` are the prices whose sales are known. `design` turns search shares into mean sales."""

    name: str
    description: str

    def __init__(self, types: Types) -> None:
        self.types, self.rows = types, np.flatnonzero(np.isfinite(types.shares))
        self.type, self.market = types.of_price[self.rows], types.markets.index[self.rows]
        self.design = self._for_all_types(self._design)
        self.observed = types.shares[self.rows]

    def _for_all_types(self, design: Callable[[int], Array]) -> Array:
        found = np.zeros((self.rows.size, self.types.firms.max()))
        for t in np.unique(self.type):
            found[self.type == t, : self.types.firms[t]] = design(t)
        return found

    @abstractmethod
    def _design(self, t: int) -> Array: ...

    @abstractmethod
    def observe(self, search_share: Tensor, power: float) -> None:
        """Add the variable `share` to the open model, with a log density for each market."""

    @staticmethod
    def _means(search_share: Tensor, design: Array, types: Array) -> Tensor:
        return (held(design) * search_share[held(types)]).sum(axis=1)

    def _by_market(self, values: Array) -> Array:
        return np.bincount(self.market, values, len(self.types.markets))

    def _summed(self, values: Tensor) -> Tensor:
        return pt.inc_subtensor(held(np.zeros(len(self.types.markets)))[held(self.market)], values)


class RankedSales(Sales):
    """Dirichlet shares, or Dirichlet-multinomial counts, around the means for each price rank."""

    name = "rank"

    def __init__(self, types: Types, exact_ranks: bool) -> None:
        super().__init__(types)
        self.orders = Orders.of(types, exact_ranks)
        self.counts = None if types.quantities is None else types.quantities[self.rows]
        self.observed = self.observed / self._by_market(self.observed)[self.market]
        self.zero = floats(self.observed == 0)
        self.log_share = np.log(np.maximum(self.observed, self.observed[self.observed > 0].min()))
        law = "Dirichlet" if self.counts is None else "Dirichlet-multinomial counts"
        self.description = (
            f"Sales: {law} by price rank; the concentration is lognormal (median "
            f"{_CONCENTRATION:g}, log sd {_CONCENTRATION_SD:g}). {self.orders.describe()}"
        )
        if self.counts is None and self.zero.any():
            self.description += " A zero share counts as one below the smallest positive share."

    def _design(self, t: int, ties: bool = True) -> Array:
        firms = self.types.firms[t]
        prices = self.types.markets.prices[self.rows[self.type == t]].reshape(-1, firms)
        return tied_rank_rows(prices if ties else untied(prices), firms).reshape(-1, firms)

    def observe(self, search_share: Tensor, power: float) -> None:
        score = pm.Normal("concentration_score")
        total = pt.minimum(_CONCENTRATION * pt.exp(_CONCENTRATION_SD * score), _MOST_CONCENTRATION)
        total = pm.Deterministic("share_concentration", total)
        kind, *distinct = self._kinds()
        alpha, log_weights = total * self._means(search_share, *distinct), self.orders.log_weights()
        # Log gamma is slow, so it is taken once for all firms with the same mean and sales.
        _, some, sale = np.unique(self.observed if self.counts is None else self.counts, True, True)
        pairs, entry = np.unique(kind * some.size + sale[:, None], return_inverse=True)
        mean, firm = held(pairs // some.size), some[pairs % some.size]
        if self.counts is None:
            terms = (alpha[mean] + held(self.zero[firm] - 1)) * held(self.log_share[firm])
            terms -= log_gamma(alpha)[mean] + held(self.zero[firm]) * pt.log(alpha)[mean]
            markets = log_gamma(total[None]) * held(self._by_market(self.observed).round())
        else:
            terms = log_gamma(alpha[mean] + held(self.counts[firm])) - log_gamma(alpha)[mean]
            sizes, size = np.unique(self._by_market(self.counts), return_inverse=True)
            ways = gammaln(sizes[size] + 1) - self._by_market(gammaln(self.counts + 1))
            markets = (log_gamma(total[None]) - log_gamma(total + held(sizes)))[held(size)]
            markets += held(ways)
        market, ties = held(self.market), held(self.orders.kind)
        firms, _ = sum_orders(terms, log_weights, held(entry.reshape(kind.shape)), market, ties)
        order = pm.Categorical.dist(logit_p=log_weights[ties])[market]
        new = self._new(alpha[held(kind)[held(np.arange(self.rows.size)), order]])
        observe_jointly("share", self.observed, firms + markets, new, power)

    def _kinds(self) -> tuple[Array, Array, Array]:
        """Over (firm, order), which of the distinct means it has; and their designs and types."""
        firm, rank = np.arange(self.rows.size), self.rows - self.types.markets.starts[self.market]
        moved = (firm - rank)[:, None] + self.orders.true_rank[self.type, rank]
        designs = [self.design, self._for_all_types(partial(self._design, ties=False))]
        keys = np.column_stack([np.tile(self.type, 2), np.vstack(designs)])
        keys, kind = np.unique(keys, axis=0, return_inverse=True)
        found = kind.ravel()[np.column_stack([firm, firm.size + moved])]
        return found, keys[:, 1:], keys[:, 0].astype(int)

    def _new(self, alpha: Tensor) -> Tensor:
        sizes = pm.Gamma.dist(alpha, 1) + 1e-300
        shares = sizes / self._summed(sizes)[held(self.market)]
        if self.counts is None:
            return shares
        # A row for each market with sales, and a column for each rank.
        markets, row = np.unique(self.market, return_inverse=True)
        place = held(row), held(self.rows - self.types.markets.starts[self.market])
        buyers = held(self._by_market(self.counts)[markets].astype(int))
        table = pt.set_subtensor(
            held(np.zeros((markets.size, self.design.shape[1])))[place], shares
        )
        return pm.Multinomial.dist(buyers, table)[place] / buyers[place[0]]


class RegressedSales(Sales):
    """The paper's regression on the empirical price CDF, with normal errors."""

    name = "regression"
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

    def observe(self, search_share: Tensor, power: float) -> None:
        error = pm.Normal("share_error", [-1.5, 0], 1.5, shape=2)
        sd = pt.exp(error[0] + error[1] * held(self.dearer - 0.5)) / held(
            floats(self.types.firms[self.type])
        )
        new = pm.Normal.dist(self._means(search_share, self.design, self.type), sd)
        by_market = self._summed(pm.logp(new, held(self.observed)))
        observe_jointly("share", self.observed, by_market, new, power)


def sales_model(types: Types, share_model: str | None, exact_ranks: bool) -> Sales | None:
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
        RankedSales(types, exact_ranks)
        if types.complete and share_model != "regression"
        else RegressedSales(types)
    )
