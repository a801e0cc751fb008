"""Every use of what numba, PyTensor, PyMC and nutpie do not promise to keep.

pyproject.toml bounds their versions, and ruff bans such imports elsewhere. Kernels need numba
alone, so the other libraries are imported where they are used.
"""

import ctypes
import inspect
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


def bind(kernel: Any, types: tuple[Any, ...], result: Any) -> None:
    """Compile or load a kernel, so that `call_by_name` finds it."""
    kernel.compile(types)
    compiled = kernel.overloads[types]
    if compiled.signature.return_type != result:
        raise TypeError(f"{kernel.__name__} must return {result}.")
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    _address_of(kernel)[1].value = address


def call_by_name(kernel: Any, types: tuple[Any, ...], result: Any) -> Any:
    """An intrinsic that calls a kernel on a tuple of arguments. It needs `bind` before it runs.

    A graph that held the kernel's code would take several times longer to compile, and would keep
    it in PyTensor's cache after an upgrade.
    """
    symbol, _ = _address_of(kernel)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention, module = context.call_conv, builder.module
        kind = convention.get_function_type(result, types).as_pointer()
        address = module.globals.get(symbol) or cgutils.add_global_variable(module, kind, symbol)
        arguments = cgutils.unpack_tuple(builder, values[0])
        status, value = convention.call_function(
            builder, builder.load(address), result, types, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return intrinsic(lambda _, arguments: (result(numba.types.Tuple(types)), emit))


def teach_numba_backend(
    op_class: type, define: Callable[[Any], tuple[Callable[..., Any], str]]
) -> None:
    """`define(op)` gives a function for numba to compile, and a key for PyTensor's cache."""
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    @register_funcify_and_cache_key(op_class)
    def funcify(op: Any, node: Any = None, **_: Any) -> tuple[Any, str]:
        function, key = define(op)
        return numba_njit(function), key


def native_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., Any]:
    """A graph of C-ordered arrays as a bare numba function, which does not hold Python's lock."""
    import pytensor
    from pymc.pytensorf import compile

    # Shapes come from the model's own data, and kernels check theirs.
    mode = pytensor.compile.mode.get_mode("NUMBA").including("local_remove_all_assert")
    # In PyTensor 2 the first makes the cache key depend on the hash seed. Without it, the next two
    # can grow a graph without end. The last searches for a BLAS that numba does not need.
    mode = mode.excluding("ShapeOpt", "local_elemwise_alloc", "local_subtensor_merge", "local_usmm")
    function = compile(inputs, outputs, mode=mode, on_unused_input="ignore").vm.jit_fn
    function.targetoptions["nogil"] = True
    types = [numba.types.Array(numba.from_dtype(np.dtype(x.dtype)), x.ndim, "C") for x in inputs]
    with warnings.catch_warnings(action="ignore", category=numba.NumbaPerformanceWarning):
        # PyTensor wraps a graph that it can cache in a function of *args.
        packed = inspect.getfullargspec(function.py_func).varargs
        function.compile((numba.types.Tuple(types),) if packed else tuple(types))
    return function


@cache
def _python_mode() -> Any:
    """PyTensor 2 adds or multiplies more than two arrays entry by entry, so they go in pairs."""
    import pytensor.tensor as pt
    from pytensor.compile.mode import Mode
    from pytensor.graph.rewriting.basic import in2out, node_rewriter

    @node_rewriter([pt.add, pt.mul])
    def in_pairs(_: Any, node: Any) -> Any:
        return len(node.inputs) > 2 and [reduce(node.op, node.inputs)]

    return Mode("py", "fast_compile").register((in2out(in_pairs), 100))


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
