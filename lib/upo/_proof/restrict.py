"""Leaving out the branches that no point of the region takes.

An enclosure of [0, 1] holds negative numbers too, so it would send 2x mod 1 from 0 to 1, and make
2^p false orbits. Intervals of exact fractions know that 2x is never negative there.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import Any, NamedTuple

from upo._formula.graph import LEAVES, NODES, Node, Program, inputs, is_literal, node, where
from upo._formula.operations import CHOICES
from upo._maps.region import Region, simplest

_MOST_STAIRS = 8  # A floor with so few values becomes comparisons.
_LONGEST = 2**1000  # Fractions that outgrow this are given up.

Span = tuple[Fraction, Fraction]


class _Bounded(NamedTuple):
    node: Node
    span: Span | None  # Known only if the expression is finite on the whole region.


def _span(x: float) -> Span | None:
    """Hold a double, and whatever simple number it stands for."""
    if not math.isfinite(x):
        return None
    slack = 0 if simplest(x, 0.0) == x else abs(Fraction(x)) / 2**52
    return Fraction(x) - slack, Fraction(x) + slack


def _result(op: str, a: Span, b: Span) -> Span | None:
    if op in ("add", "sub", "neg", "mul") or (op == "div" and b[0] * b[1] > 0):
        rules = {"add": Fraction.__add__, "sub": Fraction.__sub__, "mul": Fraction.__mul__}
        rule: Any = {**rules, "div": Fraction.__truediv__, "neg": lambda x, _: -x}[op]
        corners = [rule(x, y) for x in a for y in b]
        if all(abs(x.numerator) + x.denominator < _LONGEST for x in corners):
            return min(corners), max(corners)
    return None


@functools.lru_cache(maxsize=2**12)
def _vanishes(x: Node) -> Node:
    """Return a test under which an expression is exactly 0, if it has a value."""
    if x.op == "where":
        yes, no = map(_vanishes, x.args[1:])
        return node(0) if is_literal(yes, 0) and is_literal(no, 0) else where(x.args[0], yes, no)
    if x.op in ("lt", "le"):
        return where(x, 0, 1)
    tests = [_vanishes(y) for y in x.args[: {"mul": 2, "neg": 1, "abs": 1, "div": 1}.get(x.op, 0)]]
    tests = [test for test in tests if not is_literal(test, 0)]
    return functools.reduce(Node.__or__, tests) if tests else node(is_literal(x, 0))


def _step(op: str, *args: _Bounded) -> _Bounded:
    nodes, (a, b) = [x.node for x in args], (args[0].span, args[-1].span)
    if op == "where":
        if nodes[0].op == "literal":
            return args[1 if nodes[0].value else 2]
        a = args[1].span
        return _Bounded(where(*nodes), a and b and (min(a[0], b[0]), max(a[1], b[1])))
    is_root = op == "sqrt" or (op == "pow" and b is not None and b[0] > 0)
    if is_root and (flat := _vanishes(nodes[0])).op != "literal":
        # An enclosure of 0 holds negative numbers, so sqrt(max(x, 0)) would not be smooth below 0.
        return _Bounded(where(flat, NODES["given"](0, nodes[0]), NODES[op](*nodes)), None)
    if not (a and b):
        if op == "mul" and any(is_literal(x, 0) for x in nodes):  # Zero times undefined is not 0.
            op, nodes = "given", sorted(nodes, key=lambda x: not is_literal(x, 0))
        return _Bounded(NODES[op](*nodes), None)
    if op in ("lt", "le"):
        surely, never = (a[1] < b[0], a[0] >= b[1]) if op == "lt" else (a[1] <= b[0], a[0] > b[1])
        result = node(surely) if surely or never else NODES[op](*nodes)
        return _Bounded(result, (Fraction(0), Fraction(1)))
    if op == "abs":
        span = max(Fraction(0), a[0], -a[1]), max(-a[0], a[1])
        return args[0] if a[0] >= 0 else _Bounded(abs(nodes[0]), span)
    if op == "floor" and (most := math.floor(a[1])) - (least := math.floor(a[0])) < _MOST_STAIRS:
        stairs = node(most)
        for k in range(most, least, -1):
            stairs = where(nodes[0] < k, k - 1, stairs)
        return _Bounded(stairs, (Fraction(least), Fraction(most)))
    return _Bounded(NODES[op](*nodes), _result(op, a, b))


def restricted(program: Program, params: tuple[float, ...], region: Region) -> Program:
    """Return a program for enclosures that has the same values on the region."""
    x = []
    for leaf, (low, high), wraps in zip(
        inputs(region.dimension), region.bounds, region.periodic, strict=True
    ):
        a, b = _span(low), _span(high)
        x.append(_Bounded(leaf, None if wraps else a and b and (a[0], b[1])))
    values = [_Bounded(Node("param", (i,)), _span(value)) for i, value in enumerate(params)]
    rules = {op: lambda *args, op=op: _step(op, *args) for op in NODES}
    outputs = program.written_for("enclosure").run(
        x, values, rules, lambda value: _Bounded(node(value), _span(value))
    )
    return _masked(Program.of(y.node for y in outputs))


def _masked(program: Program) -> Program:
    """Fix the arguments of the choices in a branch while it is not taken, so that none forks."""
    under: dict[int, set[tuple[int, bool]]] = {n: set() for n in program.outputs}
    for n, (op, *args) in reversed(list(enumerate(program.steps))):
        for place, arg in enumerate(() if op in LEAVES else args):
            tests = under[n] | ({(args[0], place == 1)} if op == "where" and place else set())
            under[arg] = under.get(arg, tests) & tests

    @functools.cache
    def build(n: int) -> Node:
        op, *args = program.steps[n]
        if op in LEAVES:
            return node(float.fromhex(args[0])) if op == "literal" else Node(op, tuple(args))
        operands = list(map(build, args))
        for test, side in sorted(under[n]) if op in CHOICES and len(set(args)) == len(args) else ():
            operands = [
                where(build(test), x, idle) if side else where(build(test), idle, x)
                for x, idle in zip(operands, (0.5, 1.0), strict=False)
            ]
        return NODES[op](*operands)

    nodes = [build(n) for n in range(len(program.steps))]  # In order, to keep the recursion short.
    return Program.of(nodes[n] for n in program.outputs)
