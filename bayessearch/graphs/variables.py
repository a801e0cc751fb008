"""Data and named expressions in a PyMC model."""

import itertools
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
from pytensor.tensor import TensorVariable

Tensor = Any  # a TensorVariable, or an array or a number that PyTensor turns into one

_SERIAL = itertools.count()
_EXPRESSIONS: WeakKeyDictionary[pm.Model, dict[str, Tensor]] = WeakKeyDictionary()


class Coordinates(Protocol):
    """Numbers that a sampler moves in place of some `variables`, and that have their shapes."""

    @property
    def variables(self) -> tuple[str, ...]: ...

    def __call__(self, *sampled: Tensor) -> tuple[list[Tensor], Tensor]:
        """The variables, and the log of their Jacobian determinant, up to a constant."""
        ...


def held(values: Any) -> Tensor:
    """Fixed values as a shared variable. As constants they would be compiled into the graph.

    nutpie needs a distinct name for each shared variable of a model.
    """
    if isinstance(values, TensorVariable):
        return values
    return pytensor.shared(np.array(values), name=f"bayessearch_input_{next(_SERIAL)}")


def precision(full: Any, gradient: Any, value: Any = None) -> Tensor:
    """`held`, for a setting that a sampler relaxes: for a `gradient`, or for a `value` alone."""
    setting = held(full)
    setting.tag.relaxed = {"gradient": gradient, "value": gradient if value is None else value}
    return setting


def value_for(purpose: str, shared: Tensor) -> Any:
    """A shared variable's value, which is another if it is a `precision` with that `purpose`."""
    return np.asarray(getattr(shared.tag, "relaxed", {}).get(purpose, shared.get_value()))


def data(name: str, values: Any, dims: str | None = None) -> Tensor:
    """`held`, for values on which a prior depends: PyMC looks for those in `constant_data`."""
    return pm.Data(name, np.asarray(values), dims=dims)


def expression(name: str, value: Tensor) -> Tensor:
    """Name a tensor of the open model that is too large to store. `Fit.evaluate` computes it."""
    _EXPRESSIONS.setdefault(pm.modelcontext(None), {})[name] = named = value.copy(name)
    return named


def find(graph: pm.Model, name: str) -> Tensor:
    return {**graph.named_vars, **_EXPRESSIONS.get(graph, {})}[name]
