"""A PyMC model's log density and gradient as one cached numba function.

Data and sizes are arguments, so a model compiles once for all data sets, and later processes load
it from PyTensor's cache. Whatever depends on the data alone is computed once, outside the function.
"""

import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numba import NumbaPerformanceWarning
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import (
    Constant,
    FunctionGraph,
    ancestors,
    clone_replace,
    graph_inputs,
    graph_replace,
    rewrite_graph,
    vectorize_graph,
)
from pytensor.graph.basic import clone, equal_computations

from bayessearch.numerics.jit import Array, integers

_PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer=None)


class State(NamedTuple):
    """A point with its log density and gradient, and each market's part of that log density."""

    point: Array
    logp: float
    gradient: Array
    by_market: Array


@dataclass(frozen=True, eq=False)
class _Program:
    """A compiled `graph`. `prepare` turns its data into the arguments of `function`."""

    graph: list[Any]
    inputs: list[Any]
    prepare: Any
    function: Any

    def computes(self, graph: list[Any], inputs: list[Any]) -> bool:
        return (
            len(graph) == len(self.graph)
            and [each.type for each in inputs] == [each.type for each in self.inputs]
            and equal_computations(graph, self.graph, inputs, self.inputs)
        )


# Fitting many data sets in one process would otherwise optimise the same graph for each.
_RECENT: deque[_Program] = deque(maxlen=4)


def _fixed_parts(output: Any, point: Any) -> list[Any]:
    """The largest parts of a graph that depend on data but not on `point`."""
    moving = {point}
    fixed: dict[Any, None] = {}
    for node in FunctionGraph(outputs=[output], clone=False).toposort():
        # Only arrays can be arguments.
        if moving.intersection(node.inputs) or not isinstance(node.outputs[0].type, pt.TensorType):
            moving.update(node.outputs)
            fixed.update({each: None for each in node.inputs if each not in moving})
    return [
        each for each in fixed if not all(isinstance(i, Constant) for i in graph_inputs([each]))
    ]


class CompiledModel:
    """The log density over one flat vector of unconstrained values.

    Parameters
    ----------
    model : pymc.Model
    markets : str, optional
        A dimension whose entries are independent given the parameters without it. An observed
        variable is assigned to them by the model's data `market_of_price`.
    initial : mapping, optional
        Initial values by name, in place of the model's own.

    Attributes
    ----------
    start : ndarray
        The model's initial point.
    shared, own, discrete : ndarray
        Positions in the vector: of the shared parameters, and of each market's continuous and
        whole-numbered ones. The last two have a row a market.
    """

    def __init__(
        self,
        model: pm.Model,
        markets: str | None = None,
        initial: Mapping[str, float] | None = None,
    ) -> None:
        self._model, self._markets = model, markets
        self._values = list(model.value_vars)
        start = pm.initial_point.make_initial_point_fn(
            model=model,
            overrides={model[name]: np.array(value) for name, value in (initial or {}).items()},
            return_transformed=True,
        )(0)
        self._shapes = [start[value.name].shape for value in self._values]
        self._offsets = np.cumsum([0, *(start[value.name].size for value in self._values)])
        self.start = np.concatenate([start[value.name].ravel() for value in self._values])
        self._local = [
            model.rvs_to_values[each] for each in model.free_RVs if self._is_by_market(each)
        ]
        self.own, self.discrete = (self._positions(kind) for kind in ("float", "int"))
        self.shared = np.setdiff1d(np.arange(self.start.size), np.append(self.own, self.discrete))
        self._function, self._arguments = self._compile()

    def _is_by_market(self, variable: Any) -> bool:
        return tuple(self._model.named_vars_to_dims.get(variable.name, ())) == (self._markets,)

    def _positions(self, kind: str) -> Array:
        count = len(self._model.coords[self._markets]) if self._markets else 0
        firsts = [
            first
            for value, first in zip(self._values, self._offsets, strict=False)
            if value in self._local and value.dtype.startswith(kind)
        ]
        return integers(firsts) + np.arange(count)[:, None]

    def _terms(self) -> tuple[Any, Any]:
        """The log density in all, and by market."""
        model = self._model
        variables = [*model.basic_RVs, *model.potentials]
        rest, own, observed = [], [], []
        for variable, term in zip(variables, model.logp(variables, sum=False), strict=True):
            if self._is_by_market(variable):
                own.append(term)
            elif not set(self._local).intersection(ancestors([term])):
                rest.append(term.sum())
            elif variable in model.observed_RVs:
                observed.append(term)
            else:
                raise ValueError(
                    f"{variable} depends on single markets, but has no such dimension."
                )
        by_market = pt.add(*own) if own else pt.zeros(0)
        logp = pt.add(*rest, by_market.sum(), *(term.sum() for term in observed))
        for term in observed:
            by_market = pt.inc_subtensor(by_market[model["market_of_price"]], term)
        return logp, by_market

    def _pieces(self) -> tuple[Any, dict[Any, Any]]:
        """The flat vector, and each value variable as a piece of it."""
        point = pt.dvector("point")
        offsets: Any = pytensor.shared(self._offsets)
        pieces = {}
        for i, (value, shape) in enumerate(zip(self._values, self._shapes, strict=True)):
            piece = point[offsets[i] : offsets[i + 1]] if shape else point[offsets[i]]
            if len(shape) > 1:
                piece = piece.reshape(pytensor.shared(np.array(shape)), ndim=len(shape))
            piece = pt.specify_shape(piece, value.type.shape) if shape else piece
            pieces[value] = piece.astype(value.dtype)
        return point, pieces

    def _new_program(
        self, graph: list[Any], inputs: list[Any], point: Any, pieces: dict[Any, Any]
    ) -> _Program:
        # Rewriting works in place, and the original is what later models are compared with.
        copy = clone(inputs, graph[:2], copy_inputs=False)[1]
        logp, by_market = rewrite_graph(copy, include=("canonicalize", "stabilize"))
        continuous = [value for value in self._values if value.dtype.startswith("float")]
        slopes = dict(zip(continuous, pt.grad(logp, continuous), strict=True))
        gradient = [slopes.get(value, pt.zeros_like(value)).ravel() for value in self._values]
        output = graph_replace(pt.concatenate([logp[None], *gradient, by_market]), pieces)
        fixed = _fixed_parts(output, point)
        arguments = [each.type() for each in fixed]
        data = {each: each.type() for each in inputs if hasattr(each, "get_value")}
        prepare = pytensor.function(
            list(data.values()),
            graph_replace(fixed, data, strict=False),
            mode=_PYTHON,
            on_unused_input="ignore",
        )
        # Shapes come from the model's own data, and kernels check theirs.
        mode = pytensor.compile.mode.get_mode("NUMBA").including("local_remove_all_assert")
        with self._model:
            function = compile_graph(
                [point, *arguments],
                clone_replace([output], dict(zip(fixed, arguments, strict=True))),
                mode=mode,
                on_unused_input="ignore",
            )
        # Chains are threads: without this they would take turns.
        function.vm.jit_fn.targetoptions["nogil"] = True
        return _Program(graph, inputs, prepare, function.vm.jit_fn)

    def _compile(self) -> tuple[Any, tuple[Array, ...]]:
        point, pieces = self._pieces()
        graph = [*self._terms(), *pieces, *pieces.values()]
        inputs = [each for each in graph_inputs(graph) if not isinstance(each, Constant)]
        program = next((each for each in _RECENT if each.computes(graph, inputs)), None)
        if program is None:
            program = self._new_program(graph, inputs, point, pieces)
            _RECENT.appendleft(program)
        data = [each.get_value() for each in inputs if hasattr(each, "get_value")]
        arguments = tuple(np.array(each, order="C") for each in program.prepare(*data))
        with warnings.catch_warnings(action="ignore", category=NumbaPerformanceWarning):
            program.function(self.start, *arguments)
        return program.function, arguments

    def at(self, point: Array) -> State:
        (found,) = self._function(point, *self._arguments)
        return State(point, found[0], found[1 : point.size + 1], found[point.size + 1 :])

    def logp_and_gradient(self, point: Array) -> tuple[float, Array]:
        return self.at(point)[1:3]

    def variables(self, points: Array, names: Sequence[str]) -> xr.Dataset:
        """The named variables at points (chain, draw, coordinate)."""
        model, batch = self._model, points.shape[:2]
        inputs = [
            pt.tensor(dtype=value.dtype, shape=(None, None, *value.type.shape))
            for value in self._values
        ]
        outputs = vectorize_graph(
            model.replace_rvs_by_values([model[name] for name in names]),
            dict(zip(self._values, inputs, strict=True)),
        )
        mode = pytensor.compile.mode.Mode(linker="py", optimizer="minimum_compile")
        function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")
        pieces = np.split(points, self._offsets[1:-1], axis=-1)
        results = function(
            *(
                piece.reshape(batch + shape).astype(each.dtype, copy=False)
                for piece, shape, each in zip(pieces, self._shapes, inputs, strict=True)
            )
        )
        variables, coords = {}, {"chain": np.arange(batch[0]), "draw": np.arange(batch[1])}
        for name, values in zip(names, results, strict=True):
            dims = model.named_vars_to_dims.get(name) or [
                f"{name}_dim_{i}" for i in range(values.ndim - 2)
            ]
            variables[name] = (("chain", "draw", *dims), values)
            coords.update({dim: np.array(model.coords[dim]) for dim in dims if dim in model.coords})
        return xr.Dataset(variables, coords)
