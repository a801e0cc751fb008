"""The parameters that prices and listings identify, and the formulas built on them.

Everything here is arithmetic, so it serves NumPy and PyTensor arrays alike, and broadcasts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayessearch.clearinghouse.kernels import listed_law
from bayessearch.numerics.jit import Array, floats


@dataclass(frozen=True, eq=False)
class Primitives:
    """The identified parameters, as numbers, arrays or tensors.

    Parameters
    ----------
    valuation, marginal_cost
        In the unit of prices.
    loyal_ratio
        Loyals over shoppers.
    listing_cost
        The listing fee over the product of shoppers and the conversion rate.
    click_cost
        The click fee over the conversion rate.

    Examples
    --------
    >>> known = bs.clearinghouse.Primitives(450, 86, loyal_ratio=3, listing_cost=5, click_cost=0)
    >>> known.shopper_share
    0.25
    """

    valuation: Any
    marginal_cost: Any
    loyal_ratio: Any
    listing_cost: Any
    click_cost: Any

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Primitives":
        return cls(*(values[field.name] for field in fields(cls)))

    @classmethod
    def from_support(
        cls,
        valuation: Any,
        width: Any,
        firms: Any,
        loyal_ratio: Any,
        duopoly_alone: Any,
        click_share: Any,
    ) -> "Primitives":
        """From the width of the price support with `firms` firms, and two numbers in (0, 1).

        `duopoly_alone` is the chance that a lone rival does not list, and `click_share` is the
        click cost relative to the net margin. Any such values give an equilibrium for every N.
        """
        alone = duopoly_alone * firms / 2 * (1 - click_share) / (firms - 1 - click_share)
        net = width * (1 + loyal_ratio / firms) / (1 - alone)
        return cls(
            valuation,
            valuation - net * (1 + click_share),
            loyal_ratio,
            duopoly_alone * net * (1 - click_share) / 2,
            click_share * net,
        )

    @property
    def shopper_share(self) -> Any:
        return 1 / (1 + self.loyal_ratio)

    def alone(self, firms: Any) -> Any:
        """The chance that no rival lists."""
        return self.listing_cost / (
            (self.valuation - self.marginal_cost) * (firms - 1) / firms - self.click_cost
        )

    def listing_probability(self, firms: Any) -> Any:
        return 1 - self.alone(firms) ** (1 / (firms - 1))

    def law_arguments(self, firms: Any) -> tuple[Any, ...]:
        """What `kernels.listed_law` takes after the price."""
        return (
            self.valuation,
            self.marginal_cost + self.click_cost,
            self.loyal_ratio / firms,
            self.alone(firms),
            firms,
        )

    def listings_log_pmf(self, firms: Any, listings: Any, log_choose: Any, xp: Any = np) -> Any:
        """log P(A | N) over (listings, firms), given `log_binomials`."""
        log_absent = xp.log(self.alone(firms)) / (firms - 1)
        return (
            log_choose + listings * xp.log(-xp.expm1(log_absent)) + (firms - listings) * log_absent
        )


def listed_quantile(
    level: Any, valuation: Any, cost: Any, loyals: Any, alone: Any, firms: Any
) -> Any:
    """The inverse of `kernels.listed_law`."""
    lowest_chance = (1 - (1 - alone ** (1 / (firms - 1))) * level) ** (firms - 1)
    return cost + (valuation - cost) * (loyals + alone) / (loyals + lowest_chance)


def log_binomials(firms: Any, listings: Any) -> Any:
    """Minus infinity where there are more listings than firms."""
    return gammaln(firms + 1) - gammaln(listings + 1) - gammaln(np.maximum(firms - listings + 1, 0))


@dataclass(frozen=True, eq=False)
class ListedLaws:
    """The law of a listed price for each number of firms, at one value of the primitives."""

    primitives: Primitives
    firms: Array

    def cdf_and_log_pdf(self, prices: Array, law: Array) -> tuple[Array, Array]:
        return listed_law(
            *map(
                floats, np.broadcast_arrays(prices, *self.primitives.law_arguments(self.firms[law]))
            )
        )
