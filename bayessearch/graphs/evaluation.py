"""Evaluating any part of a PyMC model at stored draws."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import product

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import (
    Constant,
    FunctionGraph,
    ancestors,
    clone_replace,
    graph_inputs,
    vectorize_graph,
)
from pytensor.tensor import TensorType
from pytensor.tensor.random.type import RandomType

from bayessearch._internals import python_function
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import SAMPLE_DIMS

# A batch has at most so many draws, and copies of the data with so many entries in all.
_BATCH, _BATCH_ENTRIES = 100, 2_000_000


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

    Random variables that are neither stored nor parameters are drawn, with this `seed`. If
    `relaxed`, solvers stop at the accuracy that sampling needs.
    """

    def __init__(
        self,
        graph: pm.Model,
        outputs: Sequence[Tensor],
        stored: Collection[object],
        seed: int = 0,
        relaxed: bool = False,
    ) -> None:
        named = {each for each in ancestors(outputs) if each.name in stored}
        reached = list(ancestors(outputs, blockers=named))
        if unknown := set(graph.free_RVs).intersection(reached) - named:
            raise KeyError(f"The draws lack {sorted(each.name for each in unknown)}.")
        given = {each: each.type(each.name) for each in reached if each in named}
        self._inputs = list(given.values())
        settings = [each for each in reached if relaxed and hasattr(each.tag, "relaxed")]
        outputs = clone_replace(
            outputs, given | {each: held(each.tag.relaxed) for each in settings}
        )
        fixed = fixed_parts(outputs, self._inputs)
        with graph, np.errstate(all="ignore"):
            self._fixed, arguments = python_function([], fixed)(), [each.type() for each in fixed]
            outputs = clone_replace(outputs, dict(zip(fixed, arguments, strict=True)))
            self._function = python_function([*self._inputs, *arguments], outputs, seed)
        self._graph, self._arguments, self._outputs = graph, arguments, outputs

    def _arrays(self, draws: xr.Dataset) -> list[Array]:
        return [
            np.asarray(draws[each.name].transpose(*SAMPLE_DIMS, ...), each.dtype)
            for each in self._inputs
        ]

    def each(self, draws: xr.Dataset) -> Iterator[list[Array]]:
        """The outputs at one draw after another."""
        arrays = self._arrays(draws)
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

    def in_batches(self, draws: xr.Dataset) -> list[Array]:
        """The same as a call. It is faster for small graphs without chance, at many draws."""
        shape = tuple(draws.sizes[dim] for dim in SAMPLE_DIMS)
        size = min(_BATCH_ENTRIES // (sum(map(np.size, self._fixed)) + 1), _BATCH)
        is_random = any(isinstance(each.type, RandomType) for each in graph_inputs(self._outputs))
        # Short chains would not repay the making of a second graph.
        if size < 2 or shape[1] < _BATCH or is_random:
            return self(draws)
        # PyTensor cannot give every Op a batch axis, least of all a user's.
        with suppress(NotImplementedError, TypeError, ValueError), np.errstate(all="ignore"):
            return self._batched(draws, shape, size)
        return self(draws)

    def _batched(self, draws: xr.Dataset, shape: tuple[int, ...], size: int) -> list[Array]:
        many = {one: TensorType(one.dtype, (None, *one.type.shape))() for one in self._inputs}
        with self._graph:
            outputs = vectorize_graph(self._outputs, many)
            function = python_function([*many.values(), *self._arguments], outputs)
        arrays = self._arrays(draws)
        results = [np.empty(shape + one.shape, one.dtype) for one in next(self.each(draws))]
        for chain, first in product(range(shape[0]), range(0, shape[1], size)):
            at = chain, slice(first, first + size)
            found = function(*(values[at] for values in arrays), *self._fixed)
            for result, batch in zip(results, found, strict=True):
                result[at] = batch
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
    found = Evaluator(graph, missing, draws.data_vars, seed).in_batches(draws) if missing else []
    return draws.assign(
        {
            each.name: labelled(graph, each.name, values, SAMPLE_DIMS)
            for each, values in zip(missing, found, strict=True)
        }
    )


def with_deterministics(graph: pm.Model, draws: xr.Dataset) -> xr.Dataset:
    """A sampler's draws, and the graph's deterministics at each of them.

    Very rarely a solver reaches the precision that a sampler asks for, but not its full one. Such
    entries are given as the sampler had them, since one NaN would spoil every summary.
    """
    missing = [each for each in graph.deterministics if each.name not in draws.data_vars]
    full = with_variables(graph, missing, draws)
    arrays = [full[each.name].data for each in missing]
    unsolved = np.zeros([draws.sizes[dim] for dim in SAMPLE_DIMS], bool)
    for array in (each for each in arrays if each.ndim > unsolved.ndim):
        # A solver fails for a whole row. NaN in part of one is padding.
        unsolved |= np.isnan(array).all(axis=-1).any(axis=tuple(range(2, array.ndim - 1)))
    if not unsolved.any():
        return full
    relaxed = Evaluator(graph, missing, draws.data_vars, relaxed=True)
    for chain, draw in np.argwhere(unsolved):
        found = next(relaxed.each(draws.isel(chain=[chain], draw=[draw])))
        for array, one in zip(arrays, found, strict=True):
            array[chain, draw] = np.where(np.isnan(array[chain, draw]), one, array[chain, draw])
    return full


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
