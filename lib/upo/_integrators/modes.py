"""Taking the choices out of a piecewise formula, so that it is smooth between two switches."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from upo._formula.graph import NODES, Node, Program, apply, inputs, is_literal, where
from upo._formula.operations import CHOICES

_MADE_OF_CHOICES = ("abs", "sign", "rint", "mod", "atan2")


class Frozen(NamedTuple):
    """A field whose choices are further parameters, its modes. The last input is the time."""

    rates: Program
    guards: Program  # The section, and then functions that are positive while the modes hold.
    choices: Program  # The modes that belong to a point.


def with_plain_kinks(program: Program) -> Program:
    """Write the root of a square as the modulus that it is, so that its kink becomes a switch."""

    def root(op: str, a: Node, *power: Node) -> Node:
        half = op == "sqrt" or is_literal(power[0], 0.5)
        square = (a.op == "mul" and a.args[0] is a.args[1]) or (
            a.op == "pow" and is_literal(a.args[1], 2)
        )
        return abs(a.args[0]) if half and square else apply(op, a, *power)

    rules = {op: functools.partial(root, op) for op in ("sqrt", "pow")}
    return Program.of(program.run(program.inputs, operations={**NODES, **rules}))


def freeze(rates: Program, section: Program | None, params: int) -> Frozen:
    """Replace each comparison and each floor that depends on the state by a mode."""
    d = len(rates.outputs)
    x = inputs(d + 1)
    whole = Program.of(rates.run(x) + (section.run(x) if section else [1.0]))
    whole = whole.written_for("code", also=_MADE_OF_CHOICES)
    constants = [Node("param", (i,), 1.0) for i in range(params)]  # With a value, as no input has.
    guards: list[Node] = []

    def replay(frozen: bool) -> tuple[list[Node], list[Node]]:
        modes: list[Node] = []

        def choose(op: str, *args: Node) -> Node:
            live = apply(op, *args)
            if live.value is not None or any(math.isinf(a.value or 0) for a in args):
                return live
            modes.append(mode := Node("param", (params + len(modes),)) if frozen else live)
            if frozen and op == "floor":
                guards.extend([args[0] - mode, mode + 1 - args[0]])
            elif (
                frozen and op != "eq"
            ):  # An equality begins or ends only where another choice does.
                guards.append(where(mode, args[1] - args[0], args[0] - args[1]))
            return mode

        rules = {op: functools.partial(choose, op) for op in CHOICES}
        return whole.run(x, constants, {**NODES, **rules}), modes

    outputs = replay(frozen=True)[0]
    smooth, watched = Program.of(outputs[:d]), Program.of([outputs[d], *guards])
    return Frozen(smooth, watched, Program.of(replay(frozen=False)[1]))
