"""Vector kernels, written as Python functions on arrays of nodes.

Such a function gets up to three blocks and assigns to their entries. It runs once, to be recorded,
so its loops and its calls cost nothing in the kernel.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from upo._formula.graph import Node, Program
from upo._kernels.emit import BLOCKS, LANES, compiled_length, emit
from upo._kernels.interpret import interpret
from upo._kernels.jit import call, loop
from upo._kernels.matrix import noting_routines
from upo._kernels.steer import RESERVED, Script, Turn, aligned

# LLVM takes about a second for a program of so many steps. A longer one is interpreted.
_MOST_COMPILED = 2**13
_STORE = 4  # An output counts as so many steps.


class Layout:
    """Names and shapes for the rows of a block, or for the entries of a vector of parameters."""

    def __init__(self, **shapes: int | tuple[int, ...]) -> None:
        self.shapes = {k: (s,) if isinstance(s, int) else s for k, s in shapes.items()}
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        self.start, self.size = dict(zip(shapes, ends, strict=False)), ends[-1]

    def rows(self, *names: str) -> list[int]:
        """Return the positions of these fields' entries."""
        return [self.start[x] + i for x in names for i in range(math.prod(self.shapes[x]))]

    def pack(self, **values: Any) -> np.ndarray:
        """Return the vector that holds these values."""
        return np.concatenate([np.ravel(values[name]) for name in self.shapes], dtype=float)


class Fields:
    """The nodes of a block, by the names of its layout. A shape of () gives a single node.

    An array of numbers with a row for each lane serves too, and gives fields with that first axis.
    """

    def __init__(self, layout: Layout, nodes: np.ndarray) -> None:
        vars(self).update(_layout=layout, _nodes=nodes)

    def _view(self, name: str) -> np.ndarray:
        start, shape = self._layout.start[name], self._layout.shapes[name]
        entries = self._nodes[..., start : start + math.prod(shape)]
        return entries.reshape((*entries.shape[:-1], *shape))

    def __getattr__(self, name: str) -> Any:
        return self._view(name)[()]

    def __setattr__(self, name: str, value: Any) -> None:
        self._view(name)[...] = value


class Kernel:
    """The compiled form of ``function(*blocks)``, or of ``function(*blocks, params)``."""

    def __init__(
        self,
        function: Callable[..., None],
        *layouts: Layout,
        params: Layout | None = None,
        fuse: bool = True,
    ) -> None:
        before = [
            np.array([Node("input", (row * BLOCKS + b,)) for row in range(layout.size)])
            for b, layout in enumerate(layouts)
        ]
        after = [nodes.copy() for nodes in before]
        args = [Fields(*pair) for pair in zip(layouts, after, strict=True)]
        if params is not None:
            args.append(Fields(params, np.array([Node("param", (i,)) for i in range(params.size)])))
        with noting_routines() as routines:
            function(*args)
        changed = {
            old.args[0]: new
            for old, new in zip(np.concatenate(before), np.concatenate(after), strict=True)
            if new is not old
        }
        program = Program.of([*(x for r in routines for x in r.operands), *changed.values()])
        if routines or compiled_length(program) + _STORE * len(changed) > _MOST_COMPILED:
            self.address = Address(*interpret(program, list(changed), routines, fuse))
        else:
            self.address = Address(*emit(program, list(changed), fuse))


class Address(int):
    """Where a kernel's code is. The code is unloaded with the last reference to this object.

    So whoever copies the number into an array must keep the object as well.
    """

    engine: object

    def __new__(cls, address: int, engine: object) -> Address:
        self = super().__new__(cls, address)
        self.engine = engine
        return self


def block(*shape: int) -> np.ndarray:
    """Return NaNs of shape ``(*shape, LANES)``, with every row on a cache line's boundary."""
    size = math.prod(shape) * LANES
    raw = np.empty(size + 8)
    raw.fill(np.nan)
    return aligned(raw)[:size].reshape(*shape, LANES)


@loop
def run(address: int, params: Any, lanes: Any) -> None:
    """Apply a kernel to one block, in place."""
    call(address, LANES, lanes, lanes, lanes, params)


def evaluate(address: int, params: np.ndarray, x: np.ndarray, outputs: int) -> np.ndarray:
    """Apply a kernel that reads its first block and fills its second to every row of ``x``."""
    return _once(address, x.shape[1], outputs).run(x, params, params)[0]


@functools.lru_cache(maxsize=32)
def _once(address: int, inputs: int, outputs: int) -> Script:
    middle, end = RESERVED + inputs, RESERVED + inputs + outputs
    turn = Turn(address, RESERVED, middle, middle)
    return Script([turn], end, range(RESERVED, middle), range(middle, end))
