"""Steps on one array of memory, which a single kernel plays.

An array of *places* says where in that memory each entry of a tensor lies. Indexing, reshaping and
joining act on places, and so cost nothing when the tape is played.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayessearch.graphs.kernel_op import KernelOp, entry_points
from bayessearch.graphs.tape_kernels import Do, play
from bayessearch.numerics.jit import Array, floats, integers


class Traced(NamedTuple):
    """A tensor's value at one point and, if it moves with the point, its places."""

    value: Any
    places: Array | None = None


class Tape:
    """Its methods record steps. The first places that are given out hold the point."""

    def __init__(self) -> None:
        self._size = self._index_count = 0
        self._steps = [np.empty((0, 5), np.uint32)]
        self._indices = [np.empty(0, np.uint32)]
        self._calls: list[int] = []
        self._constants: list[tuple[Array, Array]] = []
        self._python: list[tuple[int, Callable[[Array], None]]] = []
        self._in_a_row: dict[bytes, Array] = {}
        self._held: list[Array] = []

    def new(self, shape: tuple[int, ...]) -> Array:
        first, self._size = self._size, self._size + int(np.prod(shape))
        return np.arange(first, self._size).reshape(shape)

    def places(self, each: Traced) -> Array:
        if each.places is None:
            self._constants.append((self.new(np.shape(each.value)), floats(each.value)))
            return self._constants[-1][0]
        return each.places

    def in_a_row(self, each: Traced, shape: tuple[int, ...]) -> Array:
        """Consecutive places that hold it, broadcast to `shape`."""
        if each.places is None:
            return self.places(Traced(np.broadcast_to(each.value, shape)))
        places = np.broadcast_to(each.places, shape)
        if (np.diff(places.ravel()) == 1).all():
            return places
        if (key := places.tobytes()) not in self._in_a_row:
            self._in_a_row[key] = self.copy(places)
        return self._in_a_row[key].reshape(shape)

    def record(self, do: Do, to: Array, x: Any, y: Any = None) -> Array:
        """`to = do(x, y)`, entry after entry. It takes one step for each consecutive run."""
        columns = [
            np.broadcast_to(each, to.shape).ravel() for each in (to, x, x if y is None else y)
        ]
        if to.size:
            first = np.flatnonzero(np.r_[True, (np.diff(columns) != 1).any(axis=0)])
            steps = [np.full(first.size, do), np.diff(first, append=to.size)]
            steps += [each[first] for each in columns]
            self._steps.append(np.column_stack(steps).astype(np.uint32))
        return to

    def copy(self, places: Array) -> Array:
        at = self._index_count + np.arange(places.size).reshape(places.shape)
        self._indices.append(places.astype(np.uint32).ravel())
        self._index_count += places.size
        return self.record(Do.Gather, self.new(places.shape), at)

    def call(self, op: KernelOp, inputs: Sequence[Traced], shapes: Sequence[Any]) -> list[Array]:
        """Run a kernel, whose results have these `shapes`."""
        layout = [*entry_points(op)]
        for each, (_, kind) in zip(inputs, op.takes, strict=True):
            if each.places is None:
                self._held.append(np.array(each.value, kind.dtype, order="C"))
                layout += [0, self._held[-1].ctypes.data, *each.value.shape]
            else:
                first = self.in_a_row(each, each.value.shape).ravel()[:1].sum()
                layout += [1, 8 * first, *each.value.shape]
        self.record(Do.Call, np.array(0), len(self._calls))
        self._calls += [*layout, self._size]
        return [self.new(shape) for shape in shapes]

    def in_python(self, step: Callable[[Array], None]) -> None:
        """Pause here, and hand the memory to `step`."""
        self._python.append((len(self._steps), step))

    def player(self, inputs: int, outputs: Array) -> "Player":
        memory = np.zeros(self._size)
        for places, values in self._constants:
            memory[places] = values
        cuts = [0, *(at for at, _ in self._python), len(self._steps)]
        parts = [np.concatenate(self._steps[:1] + self._steps[a:b]) for a, b in pairwise(cuts)]
        tables = np.concatenate(self._indices), integers(self._calls)
        pauses = [step for _, step in self._python]
        return Player(parts, pauses, tables, memory, inputs, outputs, self._held, [])


class Player(NamedTuple):
    """A finished tape. A point of so many `inputs` gives the values at the places `outputs`.

    Kernels read the `held` arrays by their addresses. Each thread takes a `spare` memory.
    """

    parts: list[Array]
    pauses: list[Callable[[Array], None]]
    tables: tuple[Array, Array]
    constants: Array
    inputs: int
    outputs: Array
    held: list[Array]
    spare: list[Array]

    def __call__(self, point: Array) -> Array:
        try:
            memory = self.spare.pop()
        except IndexError:
            memory = self.constants.copy()
        memory[: self.inputs] = point.reshape(self.inputs)
        play(self.parts[0], *self.tables, memory)
        for step, part in zip(self.pauses, self.parts[1:], strict=True):
            step(memory)
            play(part, *self.tables, memory)
        found = memory[self.outputs]
        self.spare.append(memory)
        return found

    def __reduce__(self) -> Any:
        raise TypeError(
            "A tape holds addresses, so it cannot be copied or sent to another process."
        )
