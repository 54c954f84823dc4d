"""Lifting a map of a torus to the plane, where it has no jumps.

Users write ``% 1`` or ``% (2 * pi)`` wherever they like, or nowhere. If the map is continuous on
the torus, then a whole turn added to a coordinate, or at any of those places, changes the outputs
by whole turns only. That can be read off the formula, by following the turn through it.
"""

from __future__ import annotations

import math

from upo._formula.graph import (
    LEAVES,
    NODES,
    Node,
    Operations,
    Program,
    apply,
    inputs,
    is_literal,
    node,
    where,
)
from upo._formula.operations import OPERATIONS
from upo._formula.tracing import Formula
from upo._maps.region import Region


def _whole_turns(change: float, turn: float) -> bool:
    """Tell whether ``change`` is a multiple of ``turn``, as nearly as doubles can state one."""
    if not turn or not math.isfinite(change):
        return change == 0
    return abs(change - turn * round(change / turn)) <= 2.0**-50 * abs(change)


def _absorbs(
    formula: Formula, values: list[float | None], turns: list[float], source: int, size: float
) -> bool:
    """Tell whether adding ``size`` to step number ``source`` moves the outputs by whole turns."""
    changes: list[float] = []  # NaN where the change is not one constant.
    for n, (op, *args) in enumerate(formula.program.steps):
        change = 0.0
        if op != "input" and values[n] is None:
            a, b = changes[args[0]], changes[args[-1]]
            first, last = values[args[0]], values[args[-1]]
            if op in ("add", "sub", "neg"):
                change = {"add": a + b, "sub": a - b, "neg": -a}[op]
            elif op == "mul" and (first is not None or last is not None):
                change = b * first if first is not None else a * (last or 0.0)
            elif op in ("div", "mod") and last:
                change = a / last if op == "div" else a
            elif op == "given" and b == 0:
                change = a
            elif op in ("sin", "cos"):
                change = 0.0 if _whole_turns(a, 2 * math.pi) else math.nan
            elif op != "floor" and any(changes[i] != 0 for i in args):
                change = math.nan
        changes.append(change + (size if n == source else 0.0))
    return all(map(_whole_turns, (changes[i] for i in formula.program.outputs), turns))


def _constants(formula: Formula) -> list[float | None]:
    """Return the value of each step that depends on no input."""
    program = formula.program
    everything = Program(program.steps, tuple(range(len(program.steps))))
    return [x.value for x in everything.run(program.inputs, [node(x) for x in formula.params])]


def repeats(formula: Formula, turns: list[float]) -> bool:
    """Tell whether a formula without jumps keeps its values when an input makes its whole turn."""
    values, fixed = _constants(formula), [0.0] * len(formula.program.outputs)
    return all(
        _absorbs(formula, values, fixed, n, turns[args[0]])
        for n, (op, *args) in enumerate(formula.program.steps)
        if op == "input" and turns[args[0]]
    )


def _floors_hide_a_hole(program: Program, values: list[float | None]) -> bool:
    """Tell whether the map may be undefined somewhere, and only a floor's argument says so."""
    floored, kept = set(), set(program.outputs)  # What is kept spoils an output if it is NaN.
    for n, (op, *args) in reversed(list(enumerate(program.steps))):
        if op in LEAVES:
            continue
        if op == "floor" or n in floored:
            floored.update(args)
        if op != "floor" and n in kept:
            kept.update(args[i] for i in OPERATIONS[op].keeps)
        value = values[n]
        total = op in ("exp", "expm1", "sinh", "cosh") or (op in ("div", "mod") and values[args[1]])
        partial = OPERATIONS[op].partial and not total if value is None else math.isnan(value)
        if partial and n in floored and n not in kept:
            return True
    return False


def unrolled(formula: Formula, region: Region) -> Program | None:
    """Return the program without ``%`` and ``floor``, or None if it jumps there or at a seam."""
    program, turns = formula.program, region.turn.tolist()
    if not any(turns):
        return None if program.operations & {"mod", "floor"} else program
    values = _constants(formula)
    for n, (op, *args) in enumerate(program.steps):
        size: float | None = turns[args[0]] if op == "input" else 0.0
        if op in ("mod", "floor"):  # Of a constant, or by a varying modulus: not followed.
            size = None if values[n] is not None else values[args[1]] if op == "mod" else 1.0
        if size is None or (size and not _absorbs(formula, values, turns, n, size)):
            return None
    if _floors_hide_a_hole(program, values):
        return None
    stripped: Operations = {**NODES, "mod": lambda a, _: a, "floor": lambda _: node(0)}
    return Program.of(program.run(inputs(len(turns)), operations=stripped))


def cut_open(formula: Formula, region: Region) -> Formula:
    """Return the formula with its outputs brought into their intervals, as a map of the box."""

    def wrapped(y: Node, low: float, high: float) -> Node:
        if y.op == "where":  # Branch by branch, more of the wrapping can be seen to be idle.
            return where(y.args[0], *(wrapped(branch, low, high) for branch in y.args[1:]))
        if y.op == "mod" and low == 0 and is_literal(y.args[1], high):
            return y
        return low + apply("mod", y - low, node(high) - low)

    outputs = formula.program.run(inputs(region.dimension))
    triples = zip(outputs, region.bounds, region.periodic, strict=True)
    program = Program.of(wrapped(y, *bounds) if wraps else y for y, bounds, wraps in triples)
    return Formula(program, formula.params)
