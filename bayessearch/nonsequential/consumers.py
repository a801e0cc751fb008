"""Each market's search costs in a PyMC model, and the search that they lead to."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm

from bayessearch.costs.level import lift_cdf
from bayessearch.costs.process import CostProcess, name_cdf
from bayessearch.graphs.variables import Tensor, expression, held
from bayessearch.nonsequential import ops
from bayessearch.numerics.jit import Array
from bayessearch.numerics.table import CostGrid
from bayessearch.observation.base import PriceLaws


@dataclass(frozen=True, eq=False)
class Consumers:
    """Market m has G_m(c) = `cdf[row[m]]` at c / `scale[m]`, and at most `firms[m]` firms."""

    cdf: Tensor
    row: Tensor
    scale: Tensor | None
    grid: CostGrid
    firms: Array
    dim: str

    @classmethod
    def of(cls, costs: CostProcess, firms: Array, dim: str) -> "Consumers":
        """Add the prior on search costs to the open model. A common G becomes a variable."""
        (cdf, row, scale), grid = costs.tables(), costs.prior.grid
        if is_common := cdf.broadcastable[0]:
            name_cdf(cdf[0], costs.prior)
        row = held(np.arange(firms.size) * (not is_common)) if row is None else row
        return cls(cdf, row, scale, grid, firms, dim)

    def lifted(self, odds: Tensor) -> "Consumers":
        """With the odds of each market's G multiplied by these."""
        each = self.cdf if self.cdf.broadcastable[0] else self.cdf[self.row]
        return replace(
            self, cdf=lift_cdf(each, odds[:, None]), row=held(np.arange(self.firms.size))
        )

    def named(self, departure: Tensor | None) -> "Consumers":
        """With search costs times `departure`, and named so that a fit can evaluate them."""
        expression(
            "search_cost_tables", self.cdf if self.cdf.broadcastable[0] else self.cdf[self.row]
        )
        scale = self.scale
        if departure is not None:
            scale = departure if scale is None else scale * departure
        if scale is not None:
            scale = pm.Deterministic("market_scale", scale, dims=self.dim)
        expression("search_cost_scale", held(1.0) if scale is None else scale)
        return replace(self, scale=scale)

    def search(
        self, size: Tensor, firms: Tensor, market: Tensor = slice(None), by_cutoff: bool = False
    ) -> tuple[Tensor, Tensor]:
        """The equilibrium's shares and cutoffs, given the range of prices or the first cutoff.

        Scaling search costs and prices together changes no share.
        """
        scale, most = 1.0 if self.scale is None else self.scale[market], self.firms.max()
        shares, cutoffs = ops.equilibrium_of(
            self.cdf, self.grid, size / scale, firms, most, self.row[market], by_cutoff
        )
        return shares, (cutoffs.T * scale).T

    def shares(self, cutoff: Tensor, firms: Tensor, market: Tensor) -> Tensor:
        """Those of the equilibria with these first cutoffs."""
        return self.search(cutoff, firms, market, by_cutoff=True)[0]

    def margin_laws(self, cutoff: Tensor, firms: Tensor, market: Tensor) -> PriceLaws:
        """The laws of price less marginal cost, as a sum over markets takes them."""
        return ops.margin_laws(self.shares(cutoff, firms, market), self.firms.max())
