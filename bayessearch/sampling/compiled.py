"""A PyMC model's log density and gradient as one cached numba function.

Data and sizes are arguments, so a model compiles once for all data sets, and later processes load
it from PyTensor's cache. Whatever depends on the data alone is computed once, outside the function.
"""

import warnings
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Constant, clone_replace, graph_inputs, graph_replace, rewrite_graph
from pytensor.graph.basic import clone, equal_computations

from bayessearch._internals import native_function, python_function
from bayessearch.errors import InputError
from bayessearch.graphs.evaluation import (
    SAMPLE_DIMS,
    Evaluator,
    fixed_parts,
    labelled,
    with_variables,
)
from bayessearch.graphs.kernel_op import kernels_compiling_alongside
from bayessearch.graphs.variables import Coordinates, Tensor, held, value_for
from bayessearch.numerics.jit import Array, integers
from bayessearch.sampling.target import Target


class State(NamedTuple):
    """A point with its log density and gradient, and each market's part of that log density."""

    point: Array
    logp: float
    gradient: Array
    by_market: Array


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
    """The log density of a `Target` over one flat vector of unconstrained values.

    `for_sampling`, it is in the target's coordinates, and its solvers stop at the accuracy that
    sampling needs.

    Attributes
    ----------
    start : ndarray
        The model's initial point.
    shared, own, discrete : ndarray
        Positions in the vector: of the shared parameters, and of each market's continuous and
        whole-numbered ones. The last two have a row a market.
    """

    def __init__(self, target: Target, for_sampling: bool = False) -> None:
        model = self._model = target.graph
        self._target, self._values = target, list(model.value_vars)
        self._coordinates = target.coordinates if for_sampling else None
        initial = {
            each: target.initial[each.name]
            for each in model.free_RVs
            if each.name in target.initial
        }
        start = pm.initial_point.make_initial_point_fn(
            model=model,
            overrides={each: np.array(value) for each, value in initial.items()},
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
        self._function, arguments = self._compile()
        self._arguments = arguments("gradient" if for_sampling else "full")
        self._without_gradient = arguments("value") if for_sampling else self._arguments
        if self.own.size and not self._markets_are_independent():
            tied = "The model ties its markets together, given the parameters that they share"
            if self.discrete.size:
                raise InputError(f"{tied}. Its whole-numbered unknowns need sampler='nutpie'.")
            warnings.warn(f"{tied}, so no step moves them between their modes.", stacklevel=2)
            self.own, self.shared = self.own[:, :0], np.arange(self.start.size)

    def _markets_are_independent(self) -> bool:
        """Whether nudging some markets changes their own terms, and nothing else."""
        before, rng = self.at(self.start), np.random.default_rng(0)
        for some in np.array_split(rng.permutation(len(self.own)), 2):
            point = self.start.copy()
            point[self.own[some]] += rng.uniform(0.05, 0.1, self.own[some].shape)
            after = self.at(point)
            with np.errstate(invalid="ignore"):
                change = after.by_market - before.by_market
                joint = 0.0 if self._target.tied else after.logp - before.logp - change.sum()
                rest = np.append(np.delete(change, some), joint)
            if (np.abs(rest) > 1e-7 + 1e-12 * abs(before.logp)).any():
                return False
        return True

    def _is_by_market(self, variable: Tensor) -> bool:
        dims = self._model.named_vars_to_dims.get(variable.name, ())
        return self._target.markets is not None and tuple(dims) == (self._target.markets,)

    def _positions(self, kind: str) -> Array:
        count = len(self._model.coords[self._target.markets]) if self._local else 0
        firsts = [
            first
            for value, first in zip(self._values, self._offsets, strict=False)
            if value in self._local and value.dtype.startswith(kind)
        ]
        return integers(firsts) + np.arange(count)[:, None]

    def is_apart(self) -> Array:
        """For each column of `own`, whether the target moves it in a turn of its own."""
        names = [self._values[i].name for i in np.searchsorted(self._offsets, self.own[:1].ravel())]
        return np.array([name in self._target.apart for name in names], bool)

    def _places(self, names: Collection[str | None]) -> list[int]:
        variables = map(self._model.values_to_rvs.get, self._values)
        return [int(self._offsets[i]) for i, each in enumerate(variables) if each.name in names]

    def positions_of(self, name: str) -> Array:
        """Where a variable lies in the vector."""
        i = self._values.index(self._model.rvs_to_values[self._model[name]])
        return np.arange(self._offsets[i], self._offsets[i + 1])

    def along(self) -> int | None:
        """The position of the shared number that the target moves with the markets, if any."""
        return next(iter(self._places([self._target.along])), None)

    def scouted(self) -> int | None:
        """The position of the shared number whose regimes the target looks for, if any."""
        return next(iter(self._places([self._target.scouted])), None)

    def is_hurried(self) -> Array:
        """For each of `shared`, whether the target hurries it."""
        return np.isin(self.shared, self._places(self._target.hurried))

    def _terms(self) -> tuple[Tensor, Tensor]:
        """The log density in all, and by market."""
        variables = [*self._model.basic_RVs, *self._model.potentials]
        terms = dict(zip(variables, self._model.logp(variables, sum=False), strict=True))
        own = [terms.pop(each) for each in variables if self._local and self._is_by_market(each)]
        by_market = pt.add(*own) if own else pt.zeros(0)
        logp = pt.add(by_market.sum(), *(term.sum() for term in terms.values()))
        for name, market in self._target.market_of.items() if own else ():
            by_market = pt.inc_subtensor(by_market[held(market)], terms[self._model[name]])
        if self._coordinates is None:
            return logp, by_market
        usual, found, log_jacobian = self._from_coordinates(self._coordinates)
        # The value variables go on to stand for the coordinates, so they are replaced in two turns.
        blanks = [each.type() for each in usual]
        for old, new in ((usual, blanks), (blanks, found)):
            typed = {a: a.type.filter_variable(b) for a, b in zip(old, new, strict=True)}
            logp, by_market = graph_replace([logp, by_market], typed)
        return logp + log_jacobian, by_market

    def _from_coordinates(self, given: Coordinates) -> tuple[list[Tensor], list[Tensor], Tensor]:
        named = {value.name: value for value in self._values}
        sampled = [named[name] for name in given.variables]
        return sampled, *given(*sampled)

    def _pieces(self) -> tuple[Tensor, dict[Tensor, Tensor]]:
        """The flat vector, and each value variable as a piece of it."""
        point = pt.dvector("point")
        offsets = held(self._offsets)
        pieces = {}
        for i, (value, shape) in enumerate(zip(self._values, self._shapes, strict=True)):
            piece = point[offsets[i] : offsets[i + 1]] if shape else point[offsets[i]]
            if len(shape) > 1:
                piece = piece.reshape(held(shape), ndim=len(shape))
            piece = pt.specify_shape(piece, value.type.shape) if shape else piece
            pieces[value] = piece.astype(value.dtype)
        return point, pieces

    def _new_program(
        self, graph: list[Tensor], inputs: list[Tensor], point: Tensor, pieces: dict[Tensor, Tensor]
    ) -> _Program:
        # Rewriting works in place, and the original is what later models are compared with.
        copy = clone(inputs, graph[:2], copy_inputs=False)[1]
        logp, by_market = rewrite_graph(copy, include=("canonicalize", "stabilize"))
        continuous = [value for value in self._values if value.dtype.startswith("float")]
        slopes = dict(zip(continuous, pt.grad(logp, continuous), strict=True))
        gradient = [slopes.get(value, pt.zeros_like(value)).ravel() for value in self._values]
        output = graph_replace(pt.concatenate([logp[None], *gradient, by_market]), pieces)
        fixed = fixed_parts([output], [point])
        arguments = [each.type() for each in fixed]
        data = {each: each.type() for each in inputs if hasattr(each, "get_value")}
        output = clone_replace(output, dict(zip(fixed, arguments, strict=True)))
        with self._model, kernels_compiling_alongside([output]):
            prepare = python_function([*data.values()], graph_replace(fixed, data, strict=False))
            return _Program(graph, inputs, prepare, native_function([point, *arguments], [output]))

    def _compile(self) -> tuple[Any, Callable[[str], tuple[Array, ...]]]:
        point, pieces = self._pieces()
        graph = [*self._terms(), *pieces, *pieces.values()]
        inputs = [each for each in graph_inputs(graph) if not isinstance(each, Constant)]
        program = next((each for each in _RECENT if each.computes(graph, inputs)), None)
        if program is None:
            program = self._new_program(graph, inputs, point, pieces)
            _RECENT.appendleft(program)

        def arguments(purpose: str) -> tuple[Array, ...]:
            data = [value_for(purpose, each) for each in inputs if hasattr(each, "get_value")]
            return tuple(np.array(each, order="C") for each in program.prepare(*data))

        return program.function, arguments

    def at(self, point: Array) -> State:
        (found,) = self._function(point, *self._arguments)
        return State(point, found[0], found[1 : point.size + 1], found[point.size + 1 :])

    def by_market(self, point: Array) -> Array:
        """That part of `at`, which is faster alone."""
        return self._function(point, *self._without_gradient)[0][point.size + 1 :]

    def free_variables(self, points: Array) -> xr.Dataset:
        """The model's free variables at points (chain, draw, coordinate)."""
        model, batch = self._model, points.shape[:2]
        pieces = zip(
            self._values, np.split(points, self._offsets[1:-1], -1), self._shapes, strict=True
        )
        # A variable without a transform has the name of its value.
        values = xr.Dataset(
            {
                value.name: labelled(
                    model, value.name, piece.reshape(batch + shape).astype(value.dtype), SAMPLE_DIMS
                )
                for value, piece, shape in pieces
            },
            {dim: np.arange(size) for dim, size in zip(SAMPLE_DIMS, batch, strict=True)},
        )
        if self._coordinates:
            names, usual = self._coordinates.variables, self._from_coordinates(self._coordinates)[1]
            arrays = Evaluator(model, usual, values).in_batches(values)
            for name, each in zip(names, arrays, strict=True):
                values[name] = values[name].copy(data=each)
        found = model.replace_rvs_by_values(model.free_RVs)
        named = [each.copy(rv.name) for each, rv in zip(found, model.free_RVs, strict=True)]
        return with_variables(model, named, values)[[each.name for each in named]]
