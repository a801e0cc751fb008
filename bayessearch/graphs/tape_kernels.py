"""The kernels that play a tape.

A step has an operation, a length, and the first place in memory of its result and of two operands.
"""

import math
from enum import IntEnum

import numba
import numpy as np

from bayessearch._internals import call_at
from bayessearch.numerics.jit import Array, inlined, kernel

# Elementwise operations have the names of PyTensor's scalar Ops.
Do = IntEnum(  # type: ignore[misc]
    "Do",
    "Add Mul Sub TrueDiv Neg Reciprocal Sqrt Pow Exp Expm1 Log Log1p Sigmoid Softplus Log1mexp "
    "Sinh Cosh Tanh ArcSinh Erf Erfc GammaLn Abs Sign Maximum Minimum LT LE GT GE EQ NEQ IsNan "
    "IsInf Gather CopyIf Call",
)

# A caller takes the address of its kernel, the memory, and the layout of the kernel's arrays.
CALLER = (numba.int64, numba.float64[::1], numba.int64[::1]), numba.none
_call = call_at(*CALLER)
PLAYER = numba.uint32[:, ::1], numba.uint32[::1], numba.int64[::1], numba.float64[::1]


@inlined
def _elementwise(do: int, x: float, y: float) -> float:
    # fmt: off
    return (
        -x if do == Do.Neg
        else 1 / x if do == Do.Reciprocal
        else math.sqrt(x) if do == Do.Sqrt
        else x**y if do == Do.Pow
        else math.exp(x) if do == Do.Exp
        else math.expm1(x) if do == Do.Expm1
        else math.log(x) if do == Do.Log
        else math.log1p(x) if do == Do.Log1p
        else 1 / (1 + math.exp(-x)) if do == Do.Sigmoid
        else np.maximum(x, 0.0) + math.log1p(math.exp(-abs(x))) if do == Do.Softplus
        else math.log1p(-math.exp(x)) if do == Do.Log1mexp and x < -0.7
        else math.log(-math.expm1(x)) if do == Do.Log1mexp
        else math.sinh(x) if do == Do.Sinh
        else math.cosh(x) if do == Do.Cosh
        else math.tanh(x) if do == Do.Tanh
        else math.asinh(x) if do == Do.ArcSinh
        else math.erf(x) if do == Do.Erf
        else math.erfc(x) if do == Do.Erfc
        else math.lgamma(x) if do == Do.GammaLn
        else abs(x) if do == Do.Abs
        else np.sign(x) if do == Do.Sign
        else np.maximum(x, y) if do == Do.Maximum
        else np.minimum(x, y) if do == Do.Minimum
        else np.float64(
            x < y if do == Do.LT
            else x <= y if do == Do.LE
            else x > y if do == Do.GT
            else x >= y if do == Do.GE
            else x == y if do == Do.EQ
            else x != y if do == Do.NEQ
            else math.isnan(x) if do == Do.IsNan
            else math.isinf(x)
        )
    )
    # fmt: on


@kernel
def play(steps: Array, indices: Array, calls: Array, memory: Array) -> None:
    """Steps and indices are unsigned, and the commonest operations have loops of their own, so
    that these vectorise.
    """
    for at in range(len(steps)):
        do, to, x, y = steps[at, 0], steps[at, 2], steps[at, 3], steps[at, 4]
        entries = range(np.uint64(steps[at, 1]))
        if do == Do.Mul:
            for i in entries:
                memory[to + i] = memory[x + i] * memory[y + i]
        elif do == Do.Add:
            for i in entries:
                memory[to + i] = memory[x + i] + memory[y + i]
        elif do == Do.Sub:
            for i in entries:
                memory[to + i] = memory[x + i] - memory[y + i]
        elif do == Do.TrueDiv:
            for i in entries:
                memory[to + i] = memory[x + i] / memory[y + i]
        elif do == Do.Gather:
            for i in entries:
                memory[to + i] = memory[indices[x + i]]
        elif do == Do.CopyIf:
            for i in entries:
                memory[to + i] = memory[x + i] if memory[y + i] else memory[to + i]
        elif do == Do.Call:
            _call(calls[x], (calls[x + 1], memory, calls[x + 2 :]))
        else:
            for i in entries:
                memory[to + i] = _elementwise(do, memory[x + i], memory[y + i])


@inlined
def keep(result: Array, memory: Array, first: int) -> int:
    """Store a kernel's result from that place on, and return the next free one."""
    flat = result.flat
    for i in range(result.size):
        memory[np.uint64(first + i)] = flat[i]
    return first + result.size


@kernel
def product(left: Array, right: Array) -> tuple[Array]:
    """Left times the transpose of right."""
    result = np.empty((len(left), len(right)))
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            result[i, j] = total
    return (result,)
