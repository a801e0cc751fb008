"""Data and named expressions in a PyMC model."""

import itertools
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
from pytensor.tensor import TensorVariable

Tensor = Any  # a TensorVariable, or an array or a number that PyTensor turns into one

_SERIAL = itertools.count()
_EXPRESSIONS: WeakKeyDictionary[pm.Model, dict[str, Tensor]] = WeakKeyDictionary()


def held(values: Any) -> Tensor:
    """Fixed values as a shared variable. As constants they would be compiled into the graph.

    nutpie needs a distinct name for each shared variable of a model.
    """
    if isinstance(values, TensorVariable):
        return values
    return pytensor.shared(np.array(values), name=f"bayessearch_input_{next(_SERIAL)}")


def precision(full: Any, relaxed: Any) -> Tensor:
    """`held`, for a solver's setting that is `relaxed` while sampling."""
    setting = held(full)
    setting.tag.relaxed = np.asarray(relaxed)
    return setting


def value_of(shared: Tensor, relaxed: bool) -> Any:
    """A shared variable's value, or the `relaxed` one if it is a `precision`."""
    return getattr(shared.tag, "relaxed", shared.get_value()) if relaxed else shared.get_value()


def data(name: str, values: Any, dims: str | None = None) -> Tensor:
    """`held`, for values on which a prior depends: PyMC looks for those in `constant_data`."""
    return pm.Data(name, np.asarray(values), dims=dims)


def expression(name: str, value: Tensor) -> Tensor:
    """Name a tensor of the open model that is too large to store. `Fit.evaluate` computes it."""
    _EXPRESSIONS.setdefault(pm.modelcontext(None), {})[name] = named = value.copy(name)
    return named


def has(graph: pm.Model, name: str) -> bool:
    return name in graph.named_vars or name in _EXPRESSIONS.get(graph, {})


def find(graph: pm.Model, name: str) -> Tensor:
    return {**graph.named_vars, **_EXPRESSIONS.get(graph, {})}[name]
