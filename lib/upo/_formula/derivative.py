"""Exact derivatives of a program, by the chain rule."""

from __future__ import annotations

import functools

from upo._formula.graph import RECORDER, Node, Program, apply, inputs, is_literal, node, where
from upo._formula.operations import OPERATIONS

_Dual = tuple[Node, dict[int, Node]]  # A value, and its derivatives that are not zero.


def _chain(op: str, careful: bool, *args: _Dual) -> _Dual:
    values = [value for value, _ in args]
    y = apply(op, *values)
    if op == "where":
        yes, no = args[1][1], args[2][1]
        return y, {i: where(values[0], yes.get(i, 0), no.get(i, 0)) for i in {**yes, **no}}
    slopes: dict[int, Node] = {}
    partials = map(node, OPERATIONS[op].slopes(RECORDER, y, *values))
    for partial, (_, inner) in zip(partials, args, strict=True):
        if not slopes and is_literal(partial, 1):  # Else a sum of N terms would cost N^2.
            slopes = dict(inner)
            continue
        for i, slope in () if is_literal(partial, 0) else inner.items():
            term = -slope if is_literal(partial, -1) else partial * slope
            if careful and OPERATIONS[op].steep and slope.value is None:
                term = where(slope, term, 0)
            slopes[i] = slopes.get(i, 0) + term
    return y, slopes


@functools.lru_cache(maxsize=64)
def with_jacobian(program: Program, dimension: int, careful: bool = False) -> Program:
    """Return the program that gives the outputs and then, row by row, their Jacobian.

    Derivatives are with respect to the first ``dimension`` inputs. One more input, a flow's
    time, is held fixed. With ``careful``, infinity times zero is zero, as sqrt(max(x, 0)) needs.
    """
    x = [(value, {i: node(1)}) for i, value in enumerate(inputs(dimension + 1))]
    count = 1 + max((step[1] for step in program.steps if step[0] == "param"), default=-1)
    params: list[_Dual] = [(Node("param", (i,)), {}) for i in range(count)]
    rules = {op: functools.partial(_chain, op, careful) for op in OPERATIONS}
    duals = program.run(x, params, rules, lambda value: (node(value), {}))
    jacobian = [slopes.get(j, 0) for _, slopes in duals for j in range(dimension)]
    return Program.of([value for value, _ in duals] + jacobian)
