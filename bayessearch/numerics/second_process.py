"""Filling the kernels' cache from a second process, since numba compiles on one thread only."""

import importlib
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from bayessearch._internals import is_compiled

# It takes our search path first, so that it finds this very copy of the package.
_PROGRAM = f"""
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import compile_requested
compile_requested()
"""


def compile_requested() -> None:
    for module, name, types in pickle.load(sys.stdin.buffer):
        getattr(importlib.import_module(module), name).compile(types)


@contextmanager
def compiling_elsewhere(kernels: Sequence[tuple[Any, tuple[Any, ...]]]) -> Iterator[None]:
    """Compile kernels for these argument types meanwhile, in turn.

    If that process fails, each kernel is compiled when it is first needed, and shows its error.
    """
    missing = [
        (kernel.__module__, kernel.__name__, types)
        for kernel, types in kernels
        if not is_compiled(kernel, types)
    ]
    process, quiet = None, subprocess.DEVNULL
    # In a frozen program the executable is not Python.
    if missing and sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError):
            command = [sys.executable, "-P", "-c", _PROGRAM]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            with process.stdin as pipe:  # type: ignore[union-attr]
                pipe.write(pickle.dumps(sys.path) + pickle.dumps(missing))
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()
