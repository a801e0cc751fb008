"""Evaluating any part of a PyMC model at stored draws."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import Constant, FunctionGraph, ancestors, clone_replace, graph_inputs
from pytensor.tensor import TensorType

from bayessearch._internals import python_function
from bayessearch.graphs.variables import Tensor
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import SAMPLE_DIMS


def fixed_parts(outputs: Sequence[Tensor], inputs: Iterable[Tensor]) -> list[Tensor]:
    """The largest parts of a graph that depend on data, but neither on `inputs` nor on chance."""
    moving = set(inputs)
    fixed: dict[Tensor, None] = {}
    for node in FunctionGraph(outputs=outputs, clone=False).toposort():
        if moving.intersection(node.inputs) or not isinstance(node.outputs[0].type, TensorType):
            moving.update(node.outputs)
            fixed.update({each: None for each in node.inputs if each not in moving})
    return [
        each
        for each in fixed
        if isinstance(each.type, TensorType)
        and not all(isinstance(i, Constant) for i in graph_inputs([each]))
    ]


class Evaluator:
    """`outputs` of a `graph`, in which each variable that is named in `stored` is taken as given.

    Random variables that are neither stored nor parameters are drawn, with this `seed`.
    """

    def __init__(
        self, graph: pm.Model, outputs: Sequence[Tensor], stored: Collection[object], seed: int = 0
    ) -> None:
        named = {each for each in ancestors(outputs) if each.name in stored}
        reached = list(ancestors(outputs, blockers=named))
        if unknown := set(graph.free_RVs).intersection(reached) - named:
            raise KeyError(f"The draws lack {sorted(each.name for each in unknown)}.")
        given = {each: each.type(each.name) for each in reached if each in named}
        self._inputs = list(given.values())
        outputs = clone_replace(outputs, given)
        fixed = fixed_parts(outputs, self._inputs)
        with graph, np.errstate(all="ignore"):
            self._fixed, arguments = python_function([], fixed)(), [each.type() for each in fixed]
            outputs = clone_replace(outputs, dict(zip(fixed, arguments, strict=True)))
            self._function = python_function([*self._inputs, *arguments], outputs, seed)

    def each(self, draws: xr.Dataset) -> Iterator[list[Array]]:
        """The outputs at one draw after another."""
        arrays = [
            np.asarray(draws[each.name].transpose(*SAMPLE_DIMS, ...), each.dtype)
            for each in self._inputs
        ]
        for at in np.ndindex(*(draws.sizes[dim] for dim in SAMPLE_DIMS)):
            with np.errstate(all="ignore"):
                found = self._function(*(values[*at, ...] for values in arrays), *self._fixed)
            yield found

    def __call__(self, draws: xr.Dataset) -> list[Array]:
        """Each output over (chain, draw, its own axes)."""
        shape = tuple(draws.sizes[dim] for dim in SAMPLE_DIMS)
        results: list[Array] = []
        for at, found in zip(np.ndindex(shape), self.each(draws), strict=True):
            results = results or [np.empty(shape + one.shape, one.dtype) for one in found]
            for result, one in zip(results, found, strict=True):
                result[at] = one
        return results


def labelled(
    graph: pm.Model, name: str, values: Array, leading: Sequence[str] = ()
) -> xr.DataArray:
    """Values of a variable, with the model's dimensions and coordinates after the `leading`."""
    own = graph.named_vars_to_dims.get(name) or [None] * (values.ndim - len(leading))
    dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(own)]
    coords = {dim: np.array(graph.coords[dim]) for dim in dims if graph.coords.get(dim) is not None}
    return xr.DataArray(values, coords, [*leading, *dims])


def with_variables(
    graph: pm.Model, variables: Sequence[Tensor], draws: xr.Dataset, seed: int = 0
) -> xr.Dataset:
    """The draws, and the named `variables` at each of them."""
    missing = [each for each in variables if each.name not in draws.data_vars]
    found = Evaluator(graph, missing, draws.data_vars, seed)(draws) if missing else []
    return draws.assign(
        {
            each.name: labelled(graph, each.name, values, SAMPLE_DIMS)
            for each, values in zip(missing, found, strict=True)
        }
    )


def draw_prior(graph: pm.Model, draws: int, seed: int) -> xr.Dataset:
    """One chain of the free variables, drawn from their priors without any potentials."""
    with graph:
        draw = python_function([], graph.free_RVs, seed)
    columns = zip(*(draw() for _ in range(draws)), strict=True)
    return xr.Dataset(
        {
            each.name: labelled(graph, each.name, np.array([values]), SAMPLE_DIMS)
            for each, values in zip(graph.free_RVs, columns, strict=True)
        },
        {"chain": [0], "draw": np.arange(draws)},
    )
