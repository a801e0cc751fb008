"""A PyMC model's log density and gradient, as a function of one flat vector."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import FunctionGraph, clone_replace, graph_inputs, rewrite_graph
from pytensor.graph.basic import equal_computations

from bayessearch._internals import initial_point, simplified
from bayessearch.graphs.evaluation import Evaluator, labelled, with_variables
from bayessearch.graphs.kernel_op import kernels_compiling_alongside
from bayessearch.graphs.tracing import trace
from bayessearch.graphs.variables import Tensor, value_of
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import SAMPLE_DIMS
from bayessearch.sampling.target import Start


@dataclass(frozen=True, eq=False)
class _Program:
    """A log density of these `inputs`, and the simplified `graph` of it and its gradient."""

    logp: Tensor
    inputs: list[Tensor]
    graph: FunctionGraph

    @classmethod
    def of(cls, logp: Tensor, values: list[Tensor], data: list[Tensor]) -> "_Program":
        plain = [each.type() for each in [*values, *data]]
        copy = clone_replace(logp, dict(zip([*values, *data], plain, strict=True)))
        copy = rewrite_graph(copy, include=("canonicalize", "stabilize"))
        outputs = [copy, *pt.grad(copy, plain[: len(values)])]
        with kernels_compiling_alongside(outputs):
            return cls(logp, [*values, *data], simplified(plain, outputs))

    def computes(self, logp: Tensor, inputs: list[Tensor]) -> bool:
        is_alike = [each.type for each in inputs] == [each.type for each in self.inputs]
        return is_alike and equal_computations([logp], [self.logp], inputs, self.inputs)


# Fitting many data sets in one process would otherwise simplify the same graph for each.
_RECENT: deque[_Program] = deque(maxlen=4)


class CompiledModel:
    """Calling it with a flat vector of unconstrained values gives the log density and gradient.

    If `relaxed`, its solvers stop at the accuracy that sampling needs.
    """

    def __init__(self, graph: pm.Model, relaxed: bool = False) -> None:
        self._graph, self._values = graph, list(graph.value_vars)
        first = initial_point(graph)
        self._shapes = [each.shape for each in first]
        self._offsets = np.cumsum([0, *(each.size for each in first)])
        self.start = np.concatenate([each.ravel() for each in first])

        logp = graph.logp()
        data = [each for each in graph_inputs([logp]) if hasattr(each, "get_value")]
        program = next((x for x in _RECENT if x.computes(logp, self._values + data)), None)
        if program is None:
            with graph:
                _RECENT.appendleft(program := _Program.of(logp, self._values, data))
        self._tape = trace(program.graph, first, [value_of(each, relaxed) for each in data])

    def __call__(self, point: Array) -> tuple[float, Array]:
        found = self._tape(point)
        return found[0], found[1:]

    def draws_at(self, points: Array) -> xr.Dataset:
        """The model's free variables at points (chain, draw, coordinate)."""
        graph, batch = self._graph, points.shape[:2]
        pieces = np.split(points, self._offsets[1:-1], -1)
        # A variable without a transform has the name of its value.
        values = {
            value.name: labelled(graph, value.name, piece.reshape(batch + shape), SAMPLE_DIMS)
            for value, piece, shape in zip(self._values, pieces, self._shapes, strict=True)
        }
        found = graph.replace_rvs_by_values(graph.free_RVs)
        named = [each.copy(rv.name) for each, rv in zip(found, graph.free_RVs, strict=True)]
        coords = dict(zip(SAMPLE_DIMS, map(np.arange, batch), strict=True))
        draws = with_variables(graph, named, xr.Dataset(values, coords))
        return draws[[each.name for each in named]]

    def points_of(self, draws: xr.Dataset) -> Array:
        """The inverse of `draws_at`."""
        free = [self._graph.values_to_rvs[value] for value in self._values]
        values = [
            transform.forward(rv, *rv.owner.inputs) if transform else rv
            for rv, transform in zip(
                free, map(self._graph.rvs_to_transforms.get, free), strict=True
            )
        ]
        found = Evaluator(self._graph, values, [rv.name for rv in free])(draws)
        return np.concatenate([each.reshape(*each.shape[:2], -1) for each in found], axis=-1)

    def points_near(self, starts: list[Start]) -> Array:
        """The model's initial point, with the values of each of the `starts` in turn."""
        draws = self.draws_at(np.tile(self.start, (1, len(starts), 1)))
        for i, start in enumerate(starts):
            for name, value in start.items():
                draws[name].data[0, i] = value
        return self.points_of(draws)[0]
