"""The one PyTensor Op that wraps every kernel and its hand-coded gradient."""

import importlib
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.compile.ops import ViewOp
from pytensor.gradient import DisconnectedType
from pytensor.graph import ancestors
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_canonicalize

from bayessearch._caches import digest, source_key, versions
from bayessearch._compat import name_pullback
from bayessearch._internals import address, address_by_name, call_at, pointer, teach_numba_backend
from bayessearch.graphs.tape_kernels import CALLER, PLAYER, keep, play
from bayessearch.numerics import jit
from bayessearch.numerics.second_process import compiling_elsewhere


class Argument(NamedTuple):
    """An array of a kernel. Axes with the same name must have the same length."""

    axes: tuple[str, ...]
    dtype: str
    differentiable: bool


def varying(*axes: str) -> Argument:
    return Argument(axes, "float64", True)


def fixed(*axes: str) -> Argument:
    return Argument(axes, "float64", False)


def whole(*axes: str) -> Argument:
    return Argument(axes, "int64", False)


Named = tuple[tuple[str, Argument], ...]


def kernel_op(kernel: Any, *, returns: Mapping[str, Argument], **takes: Argument) -> Any:
    """The Op of a kernel that `takes` these arrays, and `returns` a tuple of those.

    Its gradient is the kernel `NAME_pullback`. That takes the inputs, the outputs and the outputs'
    cotangents, and returns the cotangents of the `varying` inputs.
    """
    if list(takes) != list(inspect.signature(kernel.py_func).parameters):
        raise TypeError(f"{kernel.__name__} does not take {', '.join(takes)}, in that order.")
    return KernelOp(kernel.__module__, kernel.__name__, (*takes.items(),), (*returns.items(),))


@name_pullback
class KernelOp(Op):
    __props__ = ("module", "kernel_name", "takes", "returns")

    def __init__(self, module: str, kernel_name: str, takes: Named, returns: Named) -> None:
        self.module = module
        self.kernel_name = kernel_name
        self.takes = takes
        self.returns = returns
        self.gufunc_signature = "->".join(
            ",".join(f"({','.join(each.axes)})" for _, each in side) for side in (takes, returns)
        )

    @property
    def kernel(self) -> Any:
        return getattr(importlib.import_module(self.module), self.kernel_name)

    def __str__(self) -> str:
        return self.kernel_name

    def make_node(self, *inputs: Any, **named: Any) -> Apply:
        values = [*inputs, *(named[name] for name, _ in self.takes[len(inputs) :])]
        tensors = []
        for value, (name, (axes, dtype, _)) in zip(values, self.takes, strict=True):
            tensors.append(pt.as_tensor_variable(value).astype(dtype))
            if tensors[-1].ndim != len(axes):
                raise ValueError(f"{name} of {self} needs the axes {axes}, not {tensors[-1].ndim}.")
        known = self._output_shapes([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in known])

    def _output_shapes(self, shapes: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        sizes: dict[str, Any] = {}
        for (_, each), shape in zip(self.takes, shapes, strict=True):
            for axis, size in zip(each.axes, shape, strict=True):
                if sizes.get(axis) is None:
                    sizes[axis] = size
        return [tuple(sizes[axis] for axis in each.axes) for _, each in self.returns]

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return self._output_shapes(arguments[-1])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        results = _in_python(self)(*inputs)
        for cell, result in zip(
            output_storage, results if len(node.outputs) > 1 else [results], strict=True
        ):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [
            [given.differentiable and result.differentiable for _, result in self.returns]
            for _, given in self.takes
        ]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.kernel_name.endswith("_pullback"):
            raise NotImplementedError(f"{self} has no second derivatives.")

        def bars(arguments: Named) -> Named:
            return tuple((f"{name}_bar", each) for name, each in arguments if each.differentiable)

        takes = self.takes + self.returns + bars(self.returns)
        backward = KernelOp(self.module, f"{self}_pullback", takes, bars(self.takes))
        filled = [
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar, (_, each) in zip(outputs, cotangents, self.returns, strict=True)
            if each.differentiable
        ]
        found = iter(backward(*inputs, *outputs, *filled, return_list=True))
        return [
            next(found) if each.differentiable else DisconnectedType()() for _, each in self.takes
        ]


@register_canonicalize
@node_rewriter([KernelOp])
def local_kernel_without_views(graph: Any, node: Apply) -> dict[Any, Any] | None:
    """Drop the views by which PyMC 6 names a deterministic, wherever a kernel depends on one.

    PyMC drops them from a likelihood but not from a potential, so a kernel that both use would be
    differentiated twice. Subclasses of `ViewOp` change gradients, and stay. Only a whole log
    density is rewritten: parts that were simplified separately might no longer merge.
    """
    if [getattr(each, "ndim", None) for each in graph.outputs] != [0]:
        return None
    for each in ancestors(node.inputs):
        if each.owner and type(each.owner.op) is ViewOp:
            return {each: each.owner.inputs[0]}
    return None


def _plain(array: np.ndarray) -> np.ndarray:
    """A writable, C-ordered array, so that a kernel compiles for one type whatever it is handed.

    Kernels neither change nor return their inputs, so most need no copy.
    """
    return array if array.flags.carray else array.copy()


@overload(_plain)
def _compiled_plain(array):  # type: ignore[no-untyped-def]  # numba compares the signatures
    if array.mutable and array.layout == "C":
        return lambda array: array
    return lambda array: array.copy()


def _checked(op: KernelOp, kernel: Callable[..., Any]) -> Callable[..., Any]:
    """A function that checks shapes, since kernels do not, and calls `kernel` on a tuple."""
    first: dict[str, str] = {}
    agree = ["True"]
    for name, each in op.takes:
        for position, axis in enumerate(each.axes):
            size = f"{name}.shape[{position}]"
            if first.setdefault(axis, size) != size:
                agree.append(f"{size} == {first[axis]}")
    arrays = "".join(f"plain({name}), " for name, _ in op.takes)
    scope: dict[str, Any] = {"kernel": kernel, "plain": _plain, "__name__": __name__}
    exec(
        f"def {op}({', '.join(name for name, _ in op.takes)}):\n"
        f"    if not ({' and '.join(agree)}):\n"
        f"        raise ValueError('Shapes do not fit {op}: {op.gufunc_signature}')\n"
        f"    return kernel(({arrays})){'[0]' if len(op.returns) == 1 else ''}\n",
        scope,
    )
    return scope[str(op)]


@cache
def _in_python(op: KernelOp) -> Callable[..., Any]:
    kernel = op.kernel
    return _checked(op, lambda arrays: kernel(*arrays))


def _numba_types(op: KernelOp) -> tuple[tuple[Any, ...], Any]:
    """Those of the kernel's arguments, and that of its result."""
    takes, returns = (
        tuple(numba.types.Array(getattr(numba, one.dtype), len(one.axes), "C") for _, one in side)
        for side in (op.takes, op.returns)
    )
    return takes, numba.types.Tuple(returns)


@cache
def _caller(op: KernelOp) -> Any:
    """A kernel by which a tape calls `op`. It stores the results one after the other.

    For each argument, the layout says whether it lies in the tape's memory, at which byte, and in
    what shape. Then comes the place of the first result.
    """
    numbers = (f"layout[{i}]" for i in itertools.count())
    arrays = "".join(
        f"carray(pointer({next(numbers)} * np.int64(memory.ctypes.data) + {next(numbers)}), "
        f"({''.join(f'{next(numbers)}, ' for _ in each.axes)}), np.{each.dtype}), "
        for _, each in op.takes
    )
    kept = next(numbers)
    for i in range(len(op.returns)):
        kept = f"keep(found[{i}], memory, {kept})"
    scope = {"call": call_at(*_numba_types(op)), "carray": numba.carray, "pointer": pointer}
    scope |= {"keep": keep, "np": np, "__name__": __name__}
    name = f"{op}_{digest(op.takes, op.returns)[:8]}"
    exec(f"def {name}(at, memory, layout):\n found = call(at, ({arrays}))\n {kept}", scope)
    return jit.kernel(scope[name], no_cpython_wrapper=True)


def entry_points(op: KernelOp) -> tuple[int, int]:
    """The addresses of the Op's caller and of its kernel."""
    return address(_caller(op), *CALLER), address(op.kernel, *_numba_types(op))


@contextmanager
def kernels_compiling_alongside(outputs: Sequence[Any]) -> Iterator[None]:
    """A second process compiles a graph's kernels. At the end, this one joins in from the back."""
    used = (each.owner.op for each in ancestors(outputs) if each.owner)
    ops = [*dict.fromkeys(op for op in used if isinstance(op, KernelOp))]
    with compiling_elsewhere([(op.kernel, _numba_types(op)[0]) for op in ops]):
        yield
        play.compile(PLAYER)
        for op in ops:
            address(_caller(op), *CALLER)
        for op in reversed(ops):
            address(op.kernel, *_numba_types(op))


@cache
def _in_numba(op: KernelOp) -> tuple[Callable[..., Any], str]:
    types = _numba_types(op)
    call, at = call_at(*types), address_by_name(op.kernel, *types)
    function = _checked(op, numba.njit(lambda arrays: call(at(), arrays), inline="always"))
    key = digest(op.module, str(op), op.takes, op.returns, source_key(__name__))
    return function, digest(key, versions("pytensor", "numba"))


teach_numba_backend(KernelOp, _in_numba)
