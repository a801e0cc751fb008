"""A PyTensor graph at fixed data, recorded on a tape.

Numba needs a minute to compile a model's graph, though nearly all of its work is in kernels. So
the arithmetic between kernels is recorded, and only kernels are compiled, once for all models.
An Op that the tape lacks, such as a user's own, runs in Python.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from threading import Lock
from typing import Any

import numpy as np
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.subtensor import indices_from_subtensor

from bayessearch.graphs.kernel_op import KernelOp, kernel_op, varying
from bayessearch.graphs.tape import Player, Tape, Traced
from bayessearch.graphs.tape_kernels import Do, product
from bayessearch.numerics.jit import Array

# Ops go by name, since PyTensor 2 and 3 do not have the same ones.
_VIEWS = {"DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Split"}
_UNCHANGED = {"DeepCopyOp", "ScalarFromTensor", "SpecifyShape", "TensorFromScalar", "ViewOp"}
_UPDATES = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
_SCALAR = {each.name: each for each in Do if each < Do.Gather}
_SCALAR |= {"Sqr": Do.Mul, "ScalarMaximum": Do.Maximum, "ScalarMinimum": Do.Minimum}
_LOGICAL = _SCALAR | {"AND": Do.Minimum, "OR": Do.Maximum}

_PRODUCT = kernel_op(
    product, left=varying("i", "k"), right=varying("j", "k"), returns={"result": varying("i", "j")}
)


def trace(graph: FunctionGraph, point: Sequence[Array], data: Sequence[Any]) -> Player:
    """A function from a flat point to the outputs of `graph`, flattened and joined.

    The graph's inputs are the pieces of a `point`, and then the `data`.
    """
    tape = Tape()
    moving = [Traced(each, tape.new(each.shape)) for each in point]
    known = {each: Traced(each.data) for each in graph.variables if isinstance(each, Constant)}
    known |= dict(zip(graph.inputs, [*moving, *map(Traced, data)], strict=True))
    for node in graph.toposort():
        found = _node(tape, node, [known[each] for each in node.inputs])
        known |= dict(zip(node.outputs, found, strict=True))
    outputs = np.concatenate([tape.places(known[each]).ravel() for each in graph.outputs])
    return tape.player(sum(each.size for each in point), outputs)


def _node(tape: Tape, node: Apply, inputs: list[Traced]) -> list[Traced]:
    values = _runner(node)(*(each.value for each in inputs))
    if type(node.op).__name__ in ("Shape", "Shape_i") or all(x.places is None for x in inputs):
        return [Traced(each) for each in values]
    shapes = [np.shape(each) for each in values]
    places = _recorded(tape, node, inputs, shapes) or _in_python(tape, node, inputs, shapes)
    return [Traced(x, np.asarray(at)) for x, at in zip(values, places, strict=True)]


def _recorded(tape: Tape, node: Apply, inputs: list[Traced], shapes: list[Any]) -> list[Array]:
    """The places of the node's outputs. The list is empty if the tape lacks its Op."""
    op, name = node.op, type(node.op).__name__
    moving = [i for i, each in enumerate(inputs) if each.places is not None]
    if {node.outputs[0].dtype, *(node.inputs[i].dtype for i in moving)} - {"float64", "bool"}:
        return []
    if isinstance(op, KernelOp):
        return tape.call(op, inputs, shapes)
    if isinstance(op, Elemwise):
        return _elementwise(tape, node, inputs, shapes[0])
    if isinstance(op, CAReduce):
        return _reduced(tape, node, inputs[0], shapes[0])
    if name in _UNCHANGED and moving == [0]:
        return [tape.places(inputs[0])]
    if name in _VIEWS and moving == [0]:
        return _runner(node)(inputs[0].places, *(each.value for each in inputs[1:]))
    if name in _UPDATES and max(moving) < 2:
        return [_updated(tape, op, *inputs)]
    if name == "Alloc":
        return [np.broadcast_to(tape.places(inputs[0]), shapes[0])]
    if name == "MakeVector":
        return [np.stack([tape.places(each) for each in inputs])]
    if name == "Join":
        axis, parts = (op.axis, inputs) if hasattr(op, "axis") else (inputs[0].value, inputs[1:])
        return [np.concatenate([tape.places(each) for each in parts], int(axis))]
    if name == "CumOp" and op.axis is not None and node.outputs[0].dtype != "bool":
        result = tape.copy(tape.places(inputs[0]))
        along = np.moveaxis(result, op.axis, 0)
        tape.record(Do[op.mode.title()], along[1:], along[1:], along[:-1])
        return [result]
    if name == "Dot" and node.outputs[0].dtype != "bool" and len(shapes[0]) == 2:
        turned = Traced(*(None if each is None else each.T for each in inputs[1]))
        return tape.call(_PRODUCT, [inputs[0], turned], shapes)
    return []


def _operation(node: Apply) -> Do | None:
    name = type(node.op.scalar_op).__name__
    if node.outputs[0].dtype != "bool":
        return _SCALAR.get(name)
    # The sum of two truths is a truth.
    return Do.Maximum if name == "Add" else _LOGICAL.get(name)


def _elementwise(tape: Tape, node: Apply, inputs: list[Traced], shape: Any) -> list[Array]:
    name = type(node.op.scalar_op).__name__
    if name == "Second" or (name == "Cast" and node.outputs[0].dtype != "bool"):
        return [np.broadcast_to(tape.places(inputs[-1]), shape)]
    operands = [tape.in_a_row(each, shape) for each in inputs]

    def apply(do: Do, *places: Array) -> Array:
        return tape.record(do, tape.new(shape), *places)

    if name == "Switch":
        return [tape.record(Do.CopyIf, tape.copy(operands[2]), operands[1], operands[0])]
    if name == "Clip":
        return [apply(Do.Minimum, apply(Do.Maximum, *operands[:2]), operands[2])]
    if name == "Pow" and inputs[1].places is None:
        for power in range(2, 6):
            if np.all(inputs[1].value == power):
                return [reduce(lambda x, y: apply(Do.Mul, x, y), operands[:1] * power)]
    do = _operation(node)
    return [apply(do, *operands)] if do and len(operands) <= 2 else []


def _reduced(tape: Tape, node: Apply, each: Traced, shape: Any) -> list[Array]:
    do, places = _operation(node), tape.places(each)
    if not (do and places.size):
        return []
    axes = range(places.ndim) if node.op.axis is None else node.op.axis
    terms = np.moveaxis(places, axes, range(len(axes))).reshape(-1, int(np.prod(shape)))
    if do == Do.Add and len(terms) > terms.shape[1]:
        ones, rows = Traced(np.ones((1, len(terms)))), Traced(terms.T, terms.T)
        return [tape.call(_PRODUCT, [ones, rows], [shape])[0]]
    result = tape.copy(terms[0])
    tape.record(do, np.broadcast_to(result, terms[1:].shape), result, terms[1:])
    return [result.reshape(shape)]


def _updated(tape: Tape, op: Any, whole: Traced, part: Traced, *indices: Traced) -> Array:
    values = [each.value for each in indices]
    at = indices_from_subtensor(values, op.idx_list) if hasattr(op, "idx_list") else tuple(values)
    result, terms = np.array(tape.places(whole)), tape.places(part)
    if op.set_instead_of_inc:
        result[at] = terms
    elif getattr(op, "ignore_duplicates", False):
        result[at] = tape.record(Do.Add, tape.new(result[at].shape), result[at], terms)
    else:
        result = tape.copy(result)
        tape.record(Do.Add, np.asarray(result[at]), result[at], terms)
    return result


def _in_python(tape: Tape, node: Apply, inputs: list[Traced], shapes: list[Any]) -> list[Array]:
    run, outputs = _runner(node), [tape.new(shape) for shape in shapes]

    def step(memory: Array) -> None:
        values = [
            each.value if each.places is None else np.asarray(memory[each.places], variable.dtype)
            for each, variable in zip(inputs, node.inputs, strict=True)
        ]
        for places, value in zip(outputs, run(*values), strict=True):
            if np.shape(value) != places.shape:
                raise ValueError(f"The shape of the result of {node.op} depends on parameters.")
            memory[places] = value

    tape.in_python(step)
    return outputs


def _runner(node: Apply) -> Callable[..., list[Any]]:
    cells = {each: [None] for each in [*node.inputs, *node.outputs]}
    ready = {each: [True] for each in cells}
    thunk, lock = node.op.make_thunk(node, cells, ready, [], impl="py"), Lock()

    def run(*values: Any) -> list[Any]:
        with lock, np.errstate(all="ignore"):
            for each, value in zip(node.inputs, values, strict=True):
                cells[each][0] = value
            for each in node.outputs:
                cells[each][0] = None
            thunk()
            return [cells[each][0] for each in node.outputs]

    return run
