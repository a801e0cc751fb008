"""A PyMC model's log density and gradient as one cached numba function.

Data and sizes are arguments, so a model compiles once for all data sets, and later processes load
it from PyTensor's cache. Whatever depends on the data alone is computed once, outside the function.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Constant, clone_replace, graph_inputs, graph_replace, rewrite_graph
from pytensor.graph.basic import clone, equal_computations

from bayessearch._internals import native_function, python_function
from bayessearch.graphs.evaluation import Evaluator, fixed_parts, labelled, with_variables
from bayessearch.graphs.kernel_op import kernels_compiling_alongside
from bayessearch.graphs.variables import Tensor, held, value_of
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import SAMPLE_DIMS
from bayessearch.sampling.target import Start


@dataclass(frozen=True, eq=False)
class _Program:
    """A compiled `graph`. `prepare` turns its data into the arguments of `function`."""

    graph: list[Tensor]
    inputs: list[Tensor]
    prepare: Callable[..., Any]
    function: Callable[..., Any]

    def computes(self, graph: list[Tensor], inputs: list[Tensor]) -> bool:
        return (
            len(graph) == len(self.graph)
            and [each.type for each in inputs] == [each.type for each in self.inputs]
            and equal_computations(graph, self.graph, inputs, self.inputs)
        )


# Fitting many data sets in one process would otherwise optimise the same graph for each.
_RECENT: deque[_Program] = deque(maxlen=4)


class CompiledModel:
    """Calling it with a flat vector of unconstrained values gives the log density and gradient.

    If `relaxed`, its solvers stop at the accuracy that sampling needs.
    """

    def __init__(self, graph: pm.Model, relaxed: bool = False) -> None:
        self._graph, self._values = graph, list(graph.value_vars)
        first = pm.initial_point.make_initial_point_fn(model=graph, return_transformed=True)(0)
        self._shapes = [first[value.name].shape for value in self._values]
        self._offsets = np.cumsum([0, *(first[value.name].size for value in self._values)])
        self.start = np.concatenate([first[value.name].ravel() for value in self._values])

        point, pieces = self._pieces()
        parts = [graph.logp(), *pieces, *pieces.values()]
        inputs = [each for each in graph_inputs(parts) if not isinstance(each, Constant)]
        program = next((each for each in _RECENT if each.computes(parts, inputs)), None)
        if program is None:
            _RECENT.appendleft(program := self._compile(parts, inputs, point, pieces))
        data = [value_of(each, relaxed) for each in inputs if hasattr(each, "get_value")]
        self._function = program.function
        self._arguments = tuple(np.array(each, order="C") for each in program.prepare(*data))

    def _pieces(self) -> tuple[Tensor, dict[Tensor, Tensor]]:
        """The flat vector, and each value variable as a piece of it."""
        point, offsets, pieces = pt.dvector("point"), held(self._offsets), {}
        for i, (value, shape) in enumerate(zip(self._values, self._shapes, strict=True)):
            piece = point[offsets[i] : offsets[i + 1]] if shape else point[offsets[i]]
            if len(shape) > 1:
                piece = piece.reshape(held(shape), ndim=len(shape))
            pieces[value] = pt.specify_shape(piece, value.type.shape) if shape else piece
        return point, pieces

    def _compile(
        self, parts: list[Tensor], inputs: list[Tensor], point: Tensor, pieces: dict[Tensor, Tensor]
    ) -> _Program:
        # Rewriting works in place, and the original is what later models are compared with.
        copy = clone(inputs, parts[:1], copy_inputs=False)[1]
        (logp,) = rewrite_graph(copy, include=("canonicalize", "stabilize"))
        gradient = [each.ravel() for each in pt.grad(logp, self._values)]
        output = graph_replace(pt.concatenate([logp[None], *gradient]), pieces)
        fixed = fixed_parts([output], [point])
        arguments = [each.type() for each in fixed]
        data = {each: each.type() for each in inputs if hasattr(each, "get_value")}
        output = clone_replace(output, dict(zip(fixed, arguments, strict=True)))
        with self._graph, kernels_compiling_alongside([output]):
            prepare = python_function([*data.values()], graph_replace(fixed, data, strict=False))
            return _Program(parts, inputs, prepare, native_function([point, *arguments], [output]))

    def __call__(self, point: Array) -> tuple[float, Array]:
        (found,) = self._function(point, *self._arguments)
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
