"""A PyMC model's log density and gradient as one cached numba function, for nutpie.

nutpie's own PyMC bridge writes the sizes of the data into the graph and compiles a fresh C
callback for every fit. Here data and sizes are arguments, so that a model compiles once for all
data sets, and later processes load it from PyTensor's cache.
"""

import warnings
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numba import NumbaPerformanceWarning
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import Constant, graph_inputs, graph_replace, rewrite_graph, vectorize_graph
from pytensor.graph.basic import clone, equal_computations

from bayessearch.inference.whitening import STARTS, Whitening, find_modes
from bayessearch.numerics.jit import Array

_PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer="minimum_compile")


@dataclass(frozen=True, eq=False)
class _Program:
    """A compiled graph. `used` are the positions in `inputs` of the data that it takes."""

    graph: list[Any]
    inputs: list[Any]
    used: list[int]
    function: Any

    def computes(self, graph: list[Any], inputs: list[Any]) -> bool:
        return (
            len(graph) == len(self.graph)
            and [each.type for each in inputs] == [each.type for each in self.inputs]
            and equal_computations(graph, self.graph, inputs, self.inputs)
        )


# Fitting many data sets in one process would otherwise optimise the same graph for each.
_RECENT: deque[_Program] = deque(maxlen=4)


class CompiledModel:
    """The log density over one flat vector of unconstrained values."""

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        self._values = list(model.value_vars)
        start = pm.initial_point.make_initial_point_fn(model=model, return_transformed=True)(0)
        self._shapes = [start[value.name].shape for value in self._values]
        self._offsets = np.cumsum([0, *(start[value.name].size for value in self._values)])
        self.start = np.concatenate([start[value.name].ravel() for value in self._values])
        self._function, self._arguments = self._compile()

    def _pieces(self) -> tuple[Any, dict[Any, Any]]:
        """The flat vector, and each value variable as a piece of it."""
        point = pt.dvector("point")
        offsets: Any = pytensor.shared(self._offsets)
        pieces = {}
        for i, (value, shape) in enumerate(zip(self._values, self._shapes, strict=True)):
            piece = point[offsets[i] : offsets[i + 1]] if shape else point[offsets[i]]
            if len(shape) > 1:
                piece = piece.reshape(pytensor.shared(np.array(shape)), ndim=len(shape))
            pieces[value] = pt.specify_shape(piece, value.type.shape) if shape else piece
        return point, pieces

    def _compile(self) -> tuple[Any, list[Any]]:
        point, pieces = self._pieces()
        graph = [self._model.logp(), *pieces, *pieces.values()]
        inputs = [each for each in graph_inputs(graph) if not isinstance(each, Constant)]
        program = next((each for each in _RECENT if each.computes(graph, inputs)), None)
        if program is None:
            # Rewriting works in place, and the original is what later models are compared with.
            copy = clone(inputs, graph[:1], copy_inputs=False)[1][0]
            logp: Any = rewrite_graph(copy, include=("canonicalize", "stabilize"))
            gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, self._values)])
            # Shapes come from the model's own data, and kernels check theirs.
            mode = pytensor.compile.mode.get_mode("NUMBA").including("local_remove_all_assert")
            with self._model:
                outputs = graph_replace([logp, gradient], pieces)
                function = compile_graph([point], outputs, mode=mode)
            # Chains are threads: without this they would take turns.
            function.vm.jit_fn.targetoptions["nogil"] = True
            used = [inputs.index(each.variable) for each in function.maker.inputs[1:]]
            program = _Program(graph, inputs, used, function.vm.jit_fn)
            _RECENT.appendleft(program)
        arguments = [np.array(inputs[i].get_value(), order="C") for i in program.used]
        with warnings.catch_warnings(action="ignore", category=NumbaPerformanceWarning):
            program.function(self.start, *arguments)
        return program.function, arguments

    def logp_and_gradient(self, point: Array) -> tuple[float, Array]:
        logp, gradient = self._function(point, *self._arguments)
        return float(logp), gradient

    def modes(self, seed: int, starts: int = STARTS) -> list[Array]:
        return find_modes(self.logp_and_gradient, self.start, starts, seed)

    @property
    def local(self) -> Array:
        """Which coordinates belong to a single market."""
        dims = self._model.named_vars_to_dims
        local = ["market" in dims.get(variable.name, ()) for variable in self._model.free_RVs]
        return np.repeat(local, np.diff(self._offsets))

    def whitening(self, modes: list[Array]) -> Whitening:
        return Whitening.of(self.logp_and_gradient, modes, self.local)

    def for_nutpie(self, whitening: Whitening, start: Callable[[int], Array] | None = None) -> Any:
        from nutpie.compiled_pyfunc import from_pyfunc

        def log_density(white: Array) -> tuple[float, Array]:
            logp, gradient = self.logp_and_gradient(whitening.point(white))
            return logp, whitening.times(gradient)

        def make_expand(*_: int) -> Callable[[Array], dict[str, Array]]:
            return lambda white: {"point": whitening.point(white)}

        return from_pyfunc(
            self.start.size,
            lambda: log_density,
            make_expand,
            [np.dtype(float)],
            [self.start.shape],
            ["point"],
            make_initial_point_fn=start or whitening.start,
        )

    def variables(self, points: Array, names: Sequence[str]) -> xr.Dataset:
        """The named variables at points (chain, draw, coordinate)."""
        model, batch = self._model, points.shape[:2]
        inputs = [pt.tensor(shape=(None, None, *value.type.shape)) for value in self._values]
        outputs = vectorize_graph(
            model.replace_rvs_by_values([model[name] for name in names]),
            dict(zip(self._values, inputs, strict=True)),
        )
        function = pytensor.function(inputs, outputs, mode=_PYTHON, on_unused_input="ignore")
        pieces = np.split(points, self._offsets[1:-1], axis=-1)
        results = function(
            *(
                piece.reshape(batch + shape)
                for piece, shape in zip(pieces, self._shapes, strict=True)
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
