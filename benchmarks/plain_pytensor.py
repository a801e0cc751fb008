"""Every Op of the default models in plain PyTensor, differentiated automatically.

A fixed point is a scan of plain steps, and its gradient runs back through all of them.
"""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant, FunctionGraph, clone_replace
from pytensor.graph.traversal import truncated_graph_inputs

from bayessearch.costs.level import lift_cdf
from bayessearch.graphs.kernel_op import KernelOp
from bayessearch.observation.cells import SMOOTHING
from bayessearch.observation.kernels import upper_tail
from bayessearch.private_cost.kernels.pricing import COST_GRID

STEPS = 30


def _iterate(step, start, steps, sequences=()):
    """A scan that takes what `step` closes over as inputs, so that it is computed only once."""
    moving = [*(each[0].type() for each in sequences), start.type()]
    image = pt.specify_shape(step(*moving), start.type.shape)
    frontier = truncated_graph_inputs([image], moving)
    fixed = [each for each in frontier if each not in moving and not isinstance(each, Constant)]

    def inner(*inputs):
        return clone_replace(image, dict(zip([*moving, *fixed], inputs, strict=True)))

    return pytensor.scan(inner, list(sequences), [start], fixed, steps, return_updates=False)


def _fixed_point(unit_cutoffs, table, span, row, width, size):
    """For markets with equal numbers of firms."""
    left, right = pt.diff(table, axis=1)[:, :-1], pt.diff(table, axis=1)[:, 1:]
    edge = pt.zeros((table.shape[0], 1))
    slopes = pt.concatenate([edge, 2 * left * right / (left + right + 1e-150), edge], 1).ravel()
    values, columns = table.ravel(), table.shape[1]
    row = row[pt.arange(width.size) % row.size]

    def shares_at(z):
        position = pt.clip((z - span[0]) / span[1], 0, columns - 1.000001)
        cell = pt.floor(position).astype("int64")
        t, j = position - cell, cell + columns * row[:, None]
        rise, first, last = values[j + 1] - values[j], slopes[j], slopes[j + 1]
        square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
        cdf = values[j] + t * (first + t * (square + t * cube))
        one = pt.ones((z.shape[0], 1))
        return -pt.diff(pt.concatenate([one, cdf, 0 * one], axis=1), axis=1)

    def step(z):
        return pt.log(width[:, None] * unit_cutoffs(shares_at(z)))

    start = pt.log(0.3 * width[:, None] / (pt.arange(size) + 2.0) ** 1.3)
    z = _iterate(step, start, STEPS)[-1]
    return shares_at(z), pt.concatenate([pt.exp(z), pt.zeros((z.shape[0], 1))], axis=1)


def _unit_prices(shares, basis):
    first, sold = shares[:, 0, None], shares @ basis
    total = shares[:, 1:] @ (pt.arange(1, shares.shape[1]) + 1.0)
    return first * (1 - sold / total[:, None]) / (first + sold)


def solve_markets(table, span, row, width, firms, basis, start, tolerances):
    def unit_cutoffs(shares):
        return _unit_prices(shares, basis[0]) @ basis[1, :-1].T

    return _fixed_point(unit_cutoffs, table, span, row, width, basis.shape[1] - 1)


def lift_to_ratio(cdf, cutoffs, log_ratio):
    lift = 0.0
    for _ in range(6):
        at = lift_cdf(cdf[cutoffs], pt.exp(lift))
        compared, moves = at[0] + at.sum(), at * (1 - at)
        slope = at[0] + (moves[0] + moves.sum()) / compared
        lift += (pt.log((1 - at[0]) / compared) - log_ratio[0]) / slope
    return lift_cdf(cdf, pt.exp(lift)), lift[None]


def quantile_table(shares, low, high, basis):
    return low[:, None] + (high - low)[:, None] * _unit_prices(shares, basis)


def _powers(cdf, count):
    """(1 - H)^k over (k from 1, cost), for one market type."""
    return pt.maximum(1 - cdf[0], 1e-300) ** (pt.arange(count) + 1.0)[:, None]


def _discounts(shares, powers):
    demand = (shares[:, 1:] * (pt.arange(1, shares.shape[1]) + 1.0)) @ powers
    steps = -pt.diff(demand, axis=1) * (1 - (COST_GRID[1:] + COST_GRID[:-1]) / 2)
    totals = steps @ np.tril(np.ones((COST_GRID.size - 1, COST_GRID.size)))
    return totals / (shares[:, 0, None] + demand)


def pricing(shares, cdf, grid):
    return _discounts(shares, _powers(cdf, shares.shape[1] - 1))


def solve_types(table, span, row, width, firms, cdf, grid, start):
    powers = _powers(cdf, start.size - 1)

    def unit_cutoffs(shares):
        discount = _discounts(shares, powers)
        terms = (discount[:, :-2] - discount[:, 2:]) / 2 * cdf[:, 1:-1]
        return terms @ powers[:, 1:-1].T / discount[:, 0, None]

    return _fixed_point(unit_cutoffs, table, span, row, width, start.size - 1)


def motion(population, start, policy):
    def step(chance, cdf):
        mass = pt.diff(pt.concatenate([pt.zeros(1), cdf, pt.ones(1)]))
        return pt.cumsum((1 - chance) * mass)[:-1] + (chance * mass).sum() * population

    return pt.concatenate([start[None], _iterate(step, start, None, [policy[:-1]])])


def components(quantiles, noise, stray_centre, stray_scales, weights):
    below, above = quantiles[:, :-1], quantiles[:, 1:]
    variances = (SMOOTHING * (above - below)) ** 2 + noise[:, None] ** 2
    return (
        pt.concatenate([(above + below) / 2, stray_centre[:, None] + 0 * stray_scales], axis=1),
        pt.concatenate([variances, stray_scales**2], axis=1),
    )


def point_density(prices, widths, shares, law, centres, variances, weights):
    a = 4 * variances[law]
    square = (prices[:, None] - centres[law]) ** 2 + a
    return 0.75 * (a * a / (square * square * pt.sqrt(square))) @ weights[0]


def bin_density(prices, widths, shares, law, centres, variances, weights):
    """For prices on one grid."""
    d, a, half = pt.abs(prices[:, None] - centres[law]), 4 * variances[law], widths[:, 0, None] / 2
    return (upper_tail(d - half, a) - upper_tail(d + half, a)) @ weights[0] / widths[:, 0]


def sum_out(density, log_weights, cell, counts, kind):
    running = pt.cumsum(pt.log(density)[cell], axis=0)[pt.cumsum(counts) - 1]
    by_date = pt.diff(pt.concatenate([0 * running[:1], running]), axis=0)
    return [pt.logsumexp(by_date + log_weights[kind], axis=1)]


def without_ops(model, binned):
    """Make `model.logp` return a graph that has none of the hand-coded Ops."""
    density = bin_density if binned else point_density
    plain = {
        "solve_markets": solve_markets,
        "lift_to_ratio": lift_to_ratio,
        "quantile_table": quantile_table,
        "solve_types": solve_types,
        "pricing": pricing,
        "motion": motion,
        "sum_out": sum_out,
        "components": components,
        "mixture_density": density,
        "mixture_with_score": lambda *inputs: inputs[-1] * pt.log(density(*inputs[:-1])),
    }
    graph = FunctionGraph(
        outputs=model.logp([*model.basic_RVs, *model.potentials], sum=False), copy_inputs=False
    )
    for node in graph.toposort():
        if isinstance(node.op, KernelOp):
            found = plain[str(node.op)](*node.inputs)
            found = found if isinstance(found, list | tuple) else [found]
            for old, new in zip(node.outputs, found, strict=False):
                graph.replace(old, pt.specify_shape(new, old.type.shape), import_missing=True)
    model.logp = lambda *_, **__: graph.outputs
    return model
