"""Expressions as graphs of elementary operations.

Arithmetic on a `Node` records itself. A `Program` is such a record in order, each shared
subexpression once, and can be replayed on anything that has the operations: nodes again, dual
numbers, enclosures, Arb balls. Nothing is rewritten, apart from adding 0 and multiplying by 0 or 1.
That is why this is not SymPy: it rounds when it folds constants and cancels x / x, and a proof
must be about the formula that the user wrote.
"""

from __future__ import annotations

import functools
import numbers
import operator
import types
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from upo._formula.operations import DEFINED, OPERATIONS, Arithmetic

Operations = Mapping[str, Callable[..., Any]]

FLOATS: Operations = {op: operation.value for op, operation in OPERATIONS.items()}
LEAVES = ("input", "param", "literal")


def _binary(op: str, swap: bool = False) -> Callable[[Node, Any], Any]:
    def method(self: Node, other: Any) -> Any:
        if not isinstance(other, (Node, numbers.Real, np.bool_)):
            return NotImplemented
        return apply(op, other, self) if swap else apply(op, self, other)

    return method


class Node:
    """An operation and its arguments. ``value`` is known unless it depends on an input."""

    __slots__ = ("args", "op", "value")

    def __init__(self, op: str, args: tuple[Any, ...], value: float | None = None) -> None:
        self.op, self.args, self.value = op, args, value

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __lt__, __gt__ = _binary("lt"), _binary("lt", swap=True)
    __le__, __ge__ = _binary("le"), _binary("le", swap=True)

    # A truth value is 0 or 1.
    __and__, __rand__ = __mul__, __rmul__

    def __or__(self, other: Any) -> Node:
        return where(self, 1, other)

    def __invert__(self) -> Node:
        return 1 - self

    def __neg__(self) -> Node:
        return apply("neg", self)

    def __abs__(self) -> Node:
        return apply("abs", self)

    def __bool__(self) -> bool:
        raise TypeError("A node has no truth value. Use where.")


def node(x: Any) -> Node:
    """Return a node as it is, and a number as a literal."""
    return x if isinstance(x, Node) else Node("literal", (float(x).hex(),), float(x))


def inputs(count: int, start: int = 0) -> list[Node]:
    """Return ``count`` input nodes, numbered from ``start``."""
    return [Node("input", (start + i,)) for i in range(count)]


def is_literal(x: Node, value: float) -> bool:
    """Tell whether ``x`` is this very number, whatever the parameters."""
    return x.op == "literal" and x.value == value


def apply(op: str, *operands: Any) -> Node:
    """Record one operation."""
    args = tuple(map(node, operands))
    a, b = args[0], args[-1]
    if op in ("add", "sub"):
        if is_literal(b, 0):
            return a
        if is_literal(a, 0):
            return b if op == "add" else -b
    elif op == "mul":
        if is_literal(a, 0) or is_literal(b, 1):
            return a
        if is_literal(b, 0) or is_literal(a, 1):
            return b
    elif op in ("neg", "abs") and a.op == "literal":
        return node(FLOATS[op](a.value))
    if a.value is None or b.value is None or any(arg.value is None for arg in args):
        return Node(op, args)
    with np.errstate(all="ignore"):
        return Node(op, args, float(FLOATS[op](*(np.float64(arg.value) for arg in args))))


def where(test: Any, yes: Any, no: Any) -> Node:
    """Record a choice. A comparison with NaN is false, and so gives ``no``."""
    return apply("where", test, yes, no)


select = np.frompyfunc(where, 3, 1)  # `where`, entry by entry.


def if_finite(witness: Any, value: Any) -> Node:
    """Record the value, or NaN if the witness is not finite."""
    return value + (witness - witness)


def maximum(*values: Any) -> Node:
    """Record the largest value. NaN in the last one is passed on."""
    largest = node(values[-1])
    for value in values[:-1]:
        largest = where(value > largest, value, largest)
    return largest


NODES: Operations = {op: functools.partial(apply, op) for op in OPERATIONS}
RECORDER = types.SimpleNamespace(**NODES)  # The ``m`` of an operation's slopes and definition.


def forms(arithmetic: Arithmetic, *sources: Any) -> Operations:
    """Return an arithmetic's own operations, by looking up their names in the ``sources``.

    Operators come last. What is found nowhere is a method of the first argument.
    """

    def find(name: str) -> Callable[..., Any]:
        found = (getattr(x, name) for x in (*sources, operator) if hasattr(x, name))
        return next(found, None) or operator.methodcaller(name)

    names = {op: getattr(operation, arithmetic) for op, operation in OPERATIONS.items()}
    return {op: find(name) for op, name in names.items() if name not in (None, DEFINED)}


@dataclass(frozen=True)
class Program:
    """Steps in order, each an operation and the positions of its arguments among the steps.

    A leaf has its number instead, or for a literal its value in hexadecimal. Programs that
    differ only in the values of their parameters are equal.
    """

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]

    @classmethod
    def of(cls, outputs: Iterable[Any]) -> Program:
        """Return the program that computes these nodes."""
        roots = [node(x) for x in outputs]
        steps: dict[tuple[Any, ...], int] = {}
        seen: dict[int, int] = {}
        stack = roots[::-1]
        while stack:
            top = stack[-1]
            if top.op in LEAVES:
                step = (top.op, *top.args)
            elif waiting := [arg for arg in top.args if id(arg) not in seen]:
                stack += waiting[::-1]
                continue
            else:
                step = (top.op, *(seen[id(arg)] for arg in top.args))
            seen[id(stack.pop())] = steps.setdefault(step, len(steps))
        return cls(tuple(steps), tuple(seen[id(root)] for root in roots))

    @property
    def operations(self) -> set[str]:
        """The names of the operations in use."""
        return {step[0] for step in self.steps} - set(LEAVES)

    @property
    def inputs(self) -> list[Node]:
        """Nodes for the inputs, up to the last that is used."""
        return inputs(1 + max((step[1] for step in self.steps if step[0] == "input"), default=-1))

    def written_for(self, arithmetic: Arithmetic, also: Collection[str] = ()) -> Program:
        """Put in the definitions that an arithmetic needs, and ``also`` those named."""
        defined = {op for op in self.operations if getattr(OPERATIONS[op], arithmetic) == DEFINED}
        if not (defined := defined | (self.operations & set(also))):
            return self
        definitions: dict[str, Any] = {op: OPERATIONS[op].definition for op in defined}
        rules = {op: functools.partial(rule, RECORDER) for op, rule in definitions.items()}
        rewritten = Program.of(self.run(self.inputs, operations={**NODES, **rules}))
        return rewritten.written_for(arithmetic, also)

    def lacks(self, arithmetic: Arithmetic) -> list[str]:
        """Return the names of the operations that have no form in an arithmetic."""
        needed = self.written_for(arithmetic).operations
        return sorted(op for op in needed if getattr(OPERATIONS[op], arithmetic) is None)

    def evaluate(
        self, x: np.ndarray, params: Sequence[float], operations: Operations = FLOATS
    ) -> np.ndarray:
        """Return the outputs for each row of ``x``, by NumPy, with nothing compiled."""
        with np.errstate(all="ignore"):
            outputs = self.run(x.T, np.array(params, dtype=float), operations, np.float64)
        return np.column_stack([np.broadcast_to(y, len(x)) for y in outputs])

    def run(
        self,
        x: Sequence[Any] | np.ndarray,
        params: Sequence[Any] | np.ndarray | None = None,
        operations: Operations = NODES,
        literal: Callable[[float], Any] = node,
    ) -> list[Any]:
        """Replay on the inputs ``x``. By default the result is nodes, with parameters left open."""
        values: list[Any] = []
        for op, *args in self.steps:
            if op == "input":
                values.append(x[args[0]])
            elif op == "param":
                values.append(Node(op, (args[0],)) if params is None else params[args[0]])
            elif op == "literal":
                values.append(literal(float.fromhex(args[0])))
            else:
                values.append(operations[op](*(values[i] for i in args)))
        return [values[i] for i in self.outputs]
