"""Exact derivatives of a program, by the chain rule."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from upo._formula.graph import FLOATS, Node, Program, apply, inputs, is_literal, node, where


def _sqrt(x: Node) -> Node:
    return apply("sqrt", x)


# The partial derivatives of y = op(a, b). An operation that is missing here is piecewise constant.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y * (1 / b)),
    "neg": lambda y, a: (-1,),
    "abs": lambda y, a: (apply("sign", a),),
    "mod": lambda y, a, b: (1, -apply("floor", a / b)),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "pow": lambda y, a, b: (b * apply("pow", a, b - 1), y * apply("log", a)),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (-apply("sin", a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: (1 / _sqrt(1 - a * a),),
    "acos": lambda y, a: (-1 / _sqrt(1 - a * a),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda y, a: (apply("cosh", a),),
    "cosh": lambda y, a: (apply("sinh", a),),
    "tanh": lambda y, a: (1 - y * y,),
    "asinh": lambda y, a: (1 / _sqrt(a * a + 1),),
    "acosh": lambda y, a: (1 / _sqrt(a * a - 1),),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "erf": lambda y, a: (2 / math.sqrt(math.pi) * apply("exp", -a * a),),
}

_Dual = tuple[Node, dict[int, Node]]  # A value, and its derivatives that are not zero.


def _chain(op: str, *args: _Dual) -> _Dual:
    values = [value for value, _ in args]
    y = apply(op, *values)
    slopes: dict[int, Node] = {}
    if op == "where":
        yes, no = args[1][1], args[2][1]
        slopes = {i: where(values[0], yes.get(i, 0), no.get(i, 0)) for i in {**yes, **no}}
    elif op in _PARTIALS:
        for partial, (_, inner) in zip(_PARTIALS[op](y, *values), args, strict=True):
            for i, slope in inner.items():
                term = -slope if is_literal(node(partial), -1) else partial * slope
                slopes[i] = slopes.get(i, 0) + term
    return y, slopes


@functools.lru_cache(maxsize=64)
def with_jacobian(program: Program, dimension: int) -> Program:
    """Return the program that gives the outputs and then, row by row, their Jacobian.

    Derivatives are with respect to the first ``dimension`` inputs. One more input, a flow's
    time, is held fixed.
    """
    x = [(value, {i: node(1)}) for i, value in enumerate(inputs(dimension + 1))]
    count = 1 + max((step[1] for step in program.steps if step[0] == "param"), default=-1)
    params: list[_Dual] = [(Node("param", (i,)), {}) for i in range(count)]
    rules = {op: functools.partial(_chain, op) for op in FLOATS}
    duals = program.run(x, params, rules, lambda value: (node(value), {}))
    jacobian = [slopes.get(j, 0) for _, slopes in duals for j in range(dimension)]
    return Program.of([value for value, _ in duals] + jacobian)
