"""Observations that have a density only in groups, such as the prices of one date."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessearch.graphs.kernel_op import kernel_op, varying, whole
from bayessearch.graphs.variables import Tensor, data, expression, held
from bayessearch.numerics import summed
from bayessearch.numerics.jit import Array
from bayessearch.observation.base import Observation, PriceLaws, Records

# A group's likelihood = the sum over choices of the weight times the product of its densities.
sum_out = kernel_op(
    summed.sum_out,
    density=varying("cells", "choices"),
    log_weights=varying("kinds", "choices"),
    cell=whole("prices"),
    counts=whole("groups"),
    kind=whole("groups"),
    returns={"log_likelihood": varying("groups"), "posterior": varying("groups", "choices")},
)


def observe_jointly(
    name: str, recorded: Array, by_group: Tensor, replicate: Tensor, power: float | None = None
) -> None:
    """Add an observed vector to the open model, with a log density for each of its groups.

    `replicate` is a random graph of new values. `by_group` is built on the `recorded` values, so
    the density of any others is NaN. A `power` on the likelihood does not change what LOO scores.
    """
    if power is not None:
        by_group = held(power) * expression(f"{name}_log_density", by_group)

    def logp(value: Tensor, by_group: Tensor, _: Tensor) -> Tensor:
        return by_group + pt.switch(pt.eq(value, held(recorded)).all(), 0.0, np.nan)

    pm.CustomDist(
        name,
        by_group,
        replicate,
        dist=lambda _, replicate, size: replicate.copy(),
        logp=logp,
        signature="(groups),(values)->(values)",
        observed=data(f"recorded_{name}", recorded),
    )


class Choices(NamedTuple):
    """Groups of consecutive prices, each of which follows one of several laws.

    Group g has `counts[g]` prices and the log weights `log_weights[kind[g]]`, one for each of the
    `size` choices. Under choice c, a price of law l follows row l * `size` + c of the `laws`.
    """

    laws: PriceLaws
    log_weights: Tensor
    size: int
    counts: Array
    kind: Array

    def _under(self, records: Records, choice: Tensor, size: Tensor) -> Records:
        centre, spread = (np.repeat(each, self.size) for each in (records.centre, records.spread))
        return replace(records, law=records.law * size + choice, centre=centre, spread=spread)

    def summed_out(self, observation: Observation, records: Records) -> tuple[Tensor, Tensor]:
        """Each group's log likelihood, and its posterior over the choices."""
        # Prices with the same bins have one density under every law, but for a known factor.
        widths, shares = records.bins
        total = shares.sum(axis=1)
        facts = [records.law, records.prices, widths, np.round(shares / total[:, None], 9)]
        _, first, cell = np.unique(
            np.column_stack(facts), axis=0, return_index=True, return_inverse=True
        )
        group, cell = np.repeat(np.arange(self.counts.size), self.counts), cell.ravel()
        log_factor = np.bincount(group, np.log(total / total[first][cell]), self.counts.size)

        choice = np.repeat(np.arange(self.size), first.size)
        pairs = self._under(records.take(np.tile(first, self.size)), choice, self.size)
        family, arguments = given = observation.distribution(self.laws, pairs)
        density = family.density(held(pairs.prices), **arguments).reshape((held(self.size), -1))
        log_likelihood, posterior = sum_out(
            density.T, self.log_weights, held(cell), held(self.counts), held(self.kind)
        )
        stray = given.stray_chance(pairs.prices).reshape((held(self.size), -1)).T
        expression("stray_chance", (stray[held(cell)] * posterior[held(group)]).sum(axis=1))
        return log_likelihood + held(log_factor), posterior

    def replicate(self, observation: Observation, records: Records) -> Tensor:
        """New prices, from a new choice in each group."""
        choice = pm.Categorical.dist(logit_p=self.log_weights[held(self.kind)])
        group = np.repeat(np.arange(self.counts.size), self.counts)
        chosen = self._under(
            replace(records, law=held(records.law)), choice[held(group)], held(self.size)
        )
        family, arguments = observation.distribution(self.laws, chosen)
        return family.dist(**arguments)
