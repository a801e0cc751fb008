"""The one PyTensor Op that wraps every kernel and its hand-coded gradient."""

import hashlib
import importlib
import itertools
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayessearch._compat import name_pullback

_SERIAL = itertools.count()


def held(values: np.ndarray) -> Any:
    """A fixed input of an Op, as a shared variable so that its values stay out of the compile key.

    nutpie needs a distinct name for each shared variable of a model.
    """
    return pytensor.shared(values, name=f"bayessearch_input_{next(_SERIAL)}")


def _axes(side: str) -> list[tuple[str, ...]]:
    return [tuple(filter(None, names.split(","))) for names in re.findall(r"\((.*?)\)", side)]


@name_pullback
class KernelOp(Op):
    """Calls the kernel `module:name`, whose arrays have the axes of a gufunc `signature`.

    `roles` has a letter an input: `d` differentiable, `c` constant float, `i` integer. The
    gradient is the kernel `name_pullback`. It takes the inputs, the outputs and the outputs'
    cotangents, and returns the cotangents of the `d` inputs. Kernels always return a tuple.
    """

    __props__ = ("path", "gufunc_signature", "roles")

    def __init__(self, path: str, signature: str, roles: str) -> None:
        self.path, self.gufunc_signature, self.roles = path, signature, roles
        self.input_axes, self.output_axes = map(_axes, signature.split("->"))

    @classmethod
    def wrapping(cls, function: Any, signature: str, roles: str) -> "KernelOp":
        return cls(f"{function.__module__}:{function.__name__}", signature, roles)

    @property
    def kernel(self) -> Any:
        module, name = self.path.split(":")
        return getattr(importlib.import_module(module), name)

    def __str__(self) -> str:
        return self.path.split(":")[1]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [
            pt.as_tensor_variable(value).astype("int64" if role == "i" else "float64")
            for value, role in zip(inputs, self.roles, strict=True)
        ]
        for position, (tensor, axes) in enumerate(zip(tensors, self.input_axes, strict=True)):
            if tensor.ndim != len(axes):
                raise ValueError(
                    f"Input {position} of {self} needs {len(axes)} dimensions, not {tensor.ndim}."
                )
        known = self._output_shapes([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in known])

    def _output_shapes(self, shapes: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        sizes: dict[str, Any] = {}
        for axes, shape in zip(self.input_axes, shapes, strict=True):
            for axis, size in zip(axes, shape, strict=True):
                if sizes.get(axis) is None:
                    sizes[axis] = size
        return [tuple(sizes[axis] for axis in axes) for axes in self.output_axes]

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return self._output_shapes(arguments[-1])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        results = _checked_call(self)(*inputs)
        for cell, result in zip(
            output_storage, results if len(node.outputs) > 1 else [results], strict=True
        ):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[role == "d"] * len(self.output_axes) for role in self.roles]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.path.endswith("_pullback"):
            raise NotImplementedError(f"{self} has no second derivatives.")

        def spell(groups: Sequence[tuple[str, ...]]) -> str:
            return ",".join(f"({','.join(axes)})" for axes in groups)

        wanted = [
            axes for axes, role in zip(self.input_axes, self.roles, strict=True) if role == "d"
        ]
        backward = KernelOp(
            f"{self.path}_pullback",
            f"{spell(self.input_axes + self.output_axes * 2)}->{spell(wanted)}",
            self.roles + "d" * 2 * len(outputs),
        )
        filled = [
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar in zip(outputs, cotangents, strict=True)
        ]
        gradients = iter(backward(*inputs, *outputs, *filled, return_list=True))
        return [next(gradients) if role == "d" else DisconnectedType()() for role in self.roles]


def _plain(array: np.ndarray) -> np.ndarray:
    """A writable, C-ordered array, so that a kernel compiles for one type whatever it is handed.

    Kernels neither change nor return their inputs, so most need no copy.
    """
    return np.require(array, requirements=["C", "A", "W"])


@overload(_plain)
def _compiled_plain(array):  # type: ignore[no-untyped-def]  # numba compares the signatures
    if array.mutable and array.layout == "C":
        return lambda array: array
    return lambda array: array.copy()


def _call_source(op: KernelOp) -> str:
    """Source of a function that checks shapes, since kernels do not, and calls the kernel."""
    names = [f"a{position}" for position in range(len(op.roles))]
    first: dict[str, str] = {}
    agree = ["True"]
    for name, axes in zip(names, op.input_axes, strict=True):
        for position, axis in enumerate(axes):
            size = f"{name}.shape[{position}]"
            if first.setdefault(axis, size) != size:
                agree.append(f"{size} == {first[axis]}")
    arrays = ", ".join(f"plain({name})" for name in names)
    return (
        f"def call({', '.join(names)}):\n"
        f"    if not ({' and '.join(agree)}):\n"
        f"        raise ValueError('Shapes do not fit {op}: {op.gufunc_signature}')\n"
        f"    return kernel({arrays}){'[0]' if len(op.output_axes) == 1 else ''}\n"
    )


@cache
def _checked_call(op: KernelOp) -> Callable[..., Any]:
    scope = {"kernel": op.kernel, "plain": _plain}
    exec(_call_source(op), scope)
    return scope["call"]


@cache
def _source_digest() -> str:
    """Kernels call one another across files, so any edit must invalidate compiled graphs."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name != "sampling" and (b"@kernel" in source or b"@inlined" in source):
            digest.update(source)
    return digest.hexdigest()


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Any = None, **_: Any) -> tuple[Any, str]:
    source = _call_source(op)
    call = compile_numba_function_src(source, "call", {"kernel": op.kernel, "plain": _plain})
    return numba_njit(call), hashlib.sha256(
        f"{op.path}{source}{_source_digest()}".encode()
    ).hexdigest()
