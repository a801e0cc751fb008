"""A PyMC model's log density and gradient as one cached numba function, for nutpie.

nutpie's own PyMC bridge writes the sizes of the data into the graph and compiles a fresh C
callback for every fit. Here data and sizes are arguments, so that a model compiles once for all
data sets, and later processes load it from PyTensor's cache.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numba import NumbaPerformanceWarning
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import graph_replace, rewrite_graph, vectorize_graph

from bayessearch.inference.whitening import STARTS, Whitening
from bayessearch.numerics.jit import Array

_PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer="minimum_compile")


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

    def _compile(self) -> tuple[Any, list[Any]]:
        point = pt.dvector("point")
        offsets: Any = pytensor.shared(self._offsets)
        pieces = {}
        for i, (value, shape) in enumerate(zip(self._values, self._shapes, strict=True)):
            piece = point[offsets[i] : offsets[i + 1]] if shape else point[offsets[i]]
            if len(shape) > 1:
                piece = piece.reshape(pytensor.shared(np.array(shape)), ndim=len(shape))
            pieces[value] = pt.specify_shape(piece, value.type.shape) if shape else piece
        logp: Any = rewrite_graph(self._model.logp(), include=("canonicalize", "stabilize"))
        gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, self._values)])
        # Shapes come from the model's own data, and kernels check theirs.
        mode = pytensor.compile.mode.get_mode("NUMBA").including("local_remove_all_assert")
        with self._model:
            function = compile_graph([point], graph_replace([logp, gradient], pieces), mode=mode)
        jitted = function.vm.jit_fn
        # Chains are threads: without this they would take turns.
        jitted.targetoptions["nogil"] = True
        arguments = [np.array(cell.value, order="C") for cell in function.input_storage[1:]]
        with warnings.catch_warnings(action="ignore", category=NumbaPerformanceWarning):
            jitted(self.start, *arguments)
        return jitted, arguments

    def logp_and_gradient(self, point: Array) -> tuple[float, Array]:
        logp, gradient = self._function(point, *self._arguments)
        return float(logp), gradient

    def for_nutpie(self, seed: int, starts: int = STARTS) -> Any:
        from nutpie.compiled_pyfunc import from_pyfunc

        whitening = Whitening.of(self.logp_and_gradient, self.start, starts, seed)

        def log_density(white: Array) -> tuple[float, Array]:
            logp, gradient = self.logp_and_gradient(whitening.point(white))
            return logp, gradient @ whitening.matrix

        def make_expand(*_: int) -> Callable[[Array], dict[str, Array]]:
            return lambda white: {"point": whitening.point(white)}

        return from_pyfunc(
            self.start.size,
            lambda: log_density,
            make_expand,
            [np.dtype(float)],
            [self.start.shape],
            ["point"],
            make_initial_point_fn=whitening.start,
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
