"""Every use of what numba, PyTensor, PyMC and nutpie do not promise to keep.

pyproject.toml bounds their versions, and ruff bans such imports elsewhere. Kernels need numba
alone, so the other libraries are imported where they are used.
"""

import ctypes
import pickle
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, reduce
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, cgutils, compiler, serialize
from numba.extending import intrinsic

from bayessearch._caches import digest, kernel_folder, source_key, versions
from bayessearch._files import replacing
from bayessearch.errors import InputError

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]


class _KernelCache(caching.NullCache):
    """numba's own cache watches only the time of the one file that defines a kernel.

    Here each compiled kernel is one file, named by all that went into it. So an upgrade cannot
    find old code, and processes that write at once cannot mix up their entries.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._module = function.__name__, function.__module__

    def path(self, signature: Any, codegen: Any) -> Path:
        libraries = versions("numba", "llvmlite", "numpy")
        key = digest(source_key(self._module), libraries, str(signature), codegen.magic_tuple())
        return kernel_folder() / f"{self._name}-{key[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            saved = pickle.loads(self.path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return compiler.CompileResult._rebuild(context, *saved)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError, InputError), replacing(self.path(signature, result.codegen)) as new:
            new.write_bytes(serialize.dumps(result._reduce()))


def cached(kernel: Any) -> Any:
    kernel._cache = _KernelCache(kernel.py_func)
    return kernel


def without_reference_counts(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **options)(function)


def declared(builder: Any, kind: Any, name: str) -> Any:
    return cgutils.get_or_insert_function(builder.module, kind, name)


def is_compiled(kernel: Any, types: tuple[Any, ...]) -> bool:
    return (
        types in kernel.overloads or kernel._cache.path(types, kernel.targetctx.codegen()).exists()
    )


@cache
def _address_of(kernel: Any) -> tuple[str, ctypes.c_void_p]:
    """A variable for the address of a kernel's code, and the name by which graphs find it."""
    symbol, variable = f"{kernel.__module__}.{kernel.__name__}.address", ctypes.c_void_p()
    llvmlite.binding.add_symbol(symbol, ctypes.addressof(variable))
    return symbol, variable


def address(kernel: Any, types: tuple[Any, ...], result: Any) -> int:
    """That of a kernel's code, which is compiled or loaded first."""
    kernel.compile(types)
    compiled = kernel.overloads[types]
    if compiled.signature.return_type != result:
        raise TypeError(f"{kernel.__name__} must return {result}.")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def call_at(types: tuple[Any, ...], result: Any) -> Any:
    """An intrinsic that calls the kernel at an `address` on a tuple of arguments."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(result, types).as_pointer()
        status, value = convention.call_function(
            builder,
            builder.inttoptr(values[0], kind),
            result,
            types,
            cgutils.unpack_tuple(builder, values[1]),
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    signature = result(numba.int64, numba.types.Tuple(types))
    return intrinsic(lambda _, at, arguments: (signature, emit))


def address_by_name(kernel: Any, types: tuple[Any, ...], result: Any) -> Any:
    """An intrinsic that looks up a kernel's `address` when it runs.

    A graph that held the kernel's code would take several times longer to compile, and would keep
    it in PyTensor's cache after an upgrade.
    """
    symbol, variable = _address_of(kernel)
    variable.value = address(kernel, types, result)

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        module, kind = builder.module, context.get_value_type(numba.int64)
        return builder.load(
            module.globals.get(symbol) or cgutils.add_global_variable(module, kind, symbol)
        )

    return intrinsic(lambda _: (numba.int64(), emit))


@intrinsic
def pointer(_: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(numba.int64), emit


def teach_numba_backend(
    op_class: type, define: Callable[[Any], tuple[Callable[..., Any], str]]
) -> None:
    """`define(op)` gives a function for numba to compile, and a key for PyTensor's cache."""
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    @register_funcify_and_cache_key(op_class)
    def funcify(op: Any, node: Any = None, **_: Any) -> tuple[Any, str]:
        function, key = define(op)
        return numba_njit(function), key


@cache
def _python_mode(rewrites: str = "fast_compile") -> Any:
    """It leaves only plain Ops, which are quick in Python and which a tape can record.

    PyTensor 3 would compile each Op of an inner graph in C. PyTensor 2 keeps a softmax whole, and
    adds or multiplies more than two arrays entry by entry.
    """
    import pytensor.tensor as pt
    from pytensor.compile.builders import OpFromGraph
    from pytensor.compile.mode import Mode
    from pytensor.graph import clone_replace
    from pytensor.graph.rewriting.basic import in2out, node_rewriter

    @node_rewriter([pt.add, pt.mul])
    def in_pairs(_: Any, node: Any) -> Any:
        return len(node.inputs) > 2 and [reduce(node.op, node.inputs)]

    @node_rewriter([OpFromGraph])
    def inlined(_: Any, node: Any) -> Any:
        inner = node.op.fgraph
        given = dict(zip(inner.inputs, node.inputs, strict=True))
        return inner.bind(given) if hasattr(inner, "bind") else clone_replace(inner.outputs, given)

    @node_rewriter([pt.special.Softmax, getattr(pt.special, "SoftmaxGrad", pt.special.Softmax)])
    def written_out(_: Any, node: Any) -> Any:
        along = {"axis": node.op.axis, "keepdims": True}
        if len(node.inputs) == 2:
            cotangent, shares = node.inputs
            return [shares * (cotangent - (cotangent * shares).sum(**along))]
        raised = pt.exp(node.inputs[0] - node.inputs[0].max(**along))
        return [raised / raised.sum(**along)]

    steps = inlined, written_out, in_pairs
    return Mode("py", rewrites).register(*((in2out(each), 97 + i) for i, each in enumerate(steps)))


def simplified(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """A FunctionGraph of plain Ops, in which parameters out of range give minus infinity."""
    from pymc.pytensorf import compile

    # Shapes come from the model's own data, and kernels check theirs.
    mode = _python_mode("fast_run").including("local_remove_all_assert")
    # A tape has neither fused Ops nor BLAS.
    mode = mode.excluding("fusion", "local_pow_to_nested_squaring", "BlasOpt", "local_usmm")
    mode = mode.excluding("inplace", "cxx_only")
    # In PyTensor 2 the first makes the graph depend on the hash seed. Without it, the next two can
    # grow a graph without end.
    mode = mode.excluding("ShapeOpt", "local_elemwise_alloc", "local_subtensor_merge")
    return compile(inputs, outputs, mode=mode, on_unused_input="ignore").maker.fgraph


def initial_point(model: Any) -> list[np.ndarray]:
    """PyMC's, for each value variable. Its own function would first compile a module of C."""
    from pymc.initial_point import make_initial_point_expression
    from pymc.pytensorf import replace_rng_nodes

    found = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    return python_function([], replace_rng_nodes(found), 0)()


def python_function(
    inputs: Sequence[Any], outputs: Sequence[Any], seed: int | None = None
) -> Callable[..., Any]:
    """A graph that runs node by node. It is slower than a compiled one, but ready at once."""
    from pymc.pytensorf import compile

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        function = compile(inputs, outputs, seed, mode=_python_mode(), on_unused_input="ignore")
    function.trust_input = True
    return function


def nutpie_model(density: Density, start: np.ndarray, keep: Callable[[np.ndarray], None]) -> Any:
    """A density for nutpie, which passes each draw to `keep` and stores none."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def expand(point: np.ndarray) -> dict[str, Any]:
        keep(point)
        return {}

    return from_pyfunc(
        start.size,
        lambda: density,
        lambda *_: expand,
        [],
        [],
        [],
        make_initial_point_fn=lambda _: start,
    )
