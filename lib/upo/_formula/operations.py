"""Every elementary operation, and all that is known of it. docs/code.md says how to add one.

Values are those of IEEE 754, as NumPy has them: NaN is "undefined", and a comparison with NaN is
false. Truth values are 0.0 and 1.0.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Arithmetic = Literal["code", "enclosure", "arb", "heyoka"]

DEFINED = "by its definition"


@dataclass(frozen=True)
class Operation:
    """One operation. In ``slopes`` and ``definition``, ``m`` has all operations as its methods.

    Attributes
    ----------
    value
        The function on floats and on arrays of them.
    slopes
        From ``m``, the value and the arguments, the derivative by each argument.
    code, enclosure, arb, heyoka
        Its form in each arithmetic: the name of that arithmetic's own function, `DEFINED`, or None
        if it has none. Then a formula that needs it is refused by name.
    definition
        The same function, written with other operations.
    numpy, math
        Its names in NumPy and in the math module, for the tracer.
    partial
        Whether finite arguments can give NaN or infinity.
    keeps
        The positions of the arguments at which NaN or infinity never gives a finite value.
    jumps, steep
        Whether it has jumps, and whether it has points where it is finite and its slope is not.
    fades
        Whether it, or its reciprocal, is nearly constant far from 0. Then it can make a pulse.
    """

    value: Callable[..., Any]
    slopes: Callable[..., tuple[Any, ...]]
    code: str
    enclosure: str | None
    arb: str | None
    heyoka: str | None
    definition: Callable[..., Any] | None = None
    numpy: str | None = None
    math: str | None = None
    partial: bool = False
    keeps: tuple[int, ...] = (0,)
    jumps: bool = False
    steep: bool = False
    fades: bool = False


def _flat(m: Any, y: Any, *args: Any) -> tuple[int, ...]:
    return (0,) * len(args)


def _arithmetic(name: str, slopes: Any, **facts: Any) -> Operation:
    """An operator, which every arithmetic has."""
    return Operation(getattr(operator, name), slopes, name, name, name, name, **facts)


def _function(
    name: str, slope: Any, enclosure: str | None, arb: str, heyoka: str | None, **facts: Any
) -> Operation:
    """A function of one argument, which libm and the math module know by this name."""
    numpy = "arc" + name[1:] if name.startswith("a") else name
    facts = {"code": name, "value": getattr(np, numpy, None), "numpy": numpy} | facts
    facts |= {"enclosure": enclosure, "arb": arb, "heyoka": heyoka, "math": name}
    return Operation(slopes=lambda m, y, a: (slope(m, y, a),), **facts)


def _comparison(name: str) -> Operation:
    def value(a: Any, b: Any) -> Any:
        return getattr(operator, name)(a, b) * 1.0

    return Operation(value, _flat, name, name, name, None, keeps=(), jumps=True)


def _angle(m: Any, y: Any, x: Any) -> Any:
    """Half-angle formulas, each smooth well beyond the ray at which it hands over to the other."""
    r = m.sqrt(x * x + y * y)
    behind = m.where(y < 0, -math.pi, math.pi) - 2 * m.atan(y / (r - x))
    return m.where(x > -0.3719 * r, 2 * m.atan(y / (r + x)), behind)  # An angle of no symmetry.


def _modulo(m: Any, a: Any, b: Any) -> Any:
    unit = b.op == "literal" and b.value == 1  # Then x % 1 and floor(x) are one choice.
    return a - b * m.floor(a if unit else a / b)


def _nearest(m: Any, a: Any) -> Any:
    up = m.floor(a + 0.5)
    return m.where(m.eq(up, a + 0.5), 2 * m.floor(up * 0.5), up)  # A tie goes to the even side.


OPERATIONS: dict[str, Operation] = {
    "add": _arithmetic("add", lambda m, y, a, b: (1, 1), keeps=(0, 1)),
    "sub": _arithmetic("sub", lambda m, y, a, b: (1, -1), keeps=(0, 1)),
    "mul": _arithmetic("mul", lambda m, y, a, b: (b, a), keeps=(0, 1)),
    "div": _arithmetic("truediv", lambda m, y, a, b: (1 / b, -y * (1 / b)), partial=True),
    "neg": _arithmetic("neg", lambda m, y, a: (-1,)),

    "sqrt": _function(
        "sqrt", lambda m, y, a: 0.5 / y, "sqrt", "sqrt", "sqrt", partial=True, steep=True
    ),
    "cbrt": _function(
        "cbrt", lambda m, y, a: 1 / (3 * y * y), DEFINED, DEFINED, None, steep=True,
        definition=lambda m, a: m.where(a < 0, -m.pow(-a, 1 / 3), m.pow(a, 1 / 3)),
    ),
    "pow": Operation(
        np.power, lambda m, y, a, b: (b * m.pow(a, b - 1), y * m.log(a)),
        code="pow", enclosure="power", arb=DEFINED, heyoka="pow", partial=True, keeps=(),
        steep=True, definition=lambda m, a, b: m.exp(b * m.log(a)),
    ),
    "exp": _function(
        "exp", lambda m, y, a: y, "exp", "exp", "exp", partial=True, keeps=(), fades=True
    ),
    "expm1": _function(
        "expm1", lambda m, y, a: y + 1, DEFINED, DEFINED, DEFINED, partial=True, keeps=(),
        fades=True, definition=lambda m, a: m.exp(a) - 1,
    ),
    "log": _function("log", lambda m, y, a: 1 / a, "log", "log", "log", partial=True),
    "log1p": _function(
        "log1p", lambda m, y, a: 1 / (1 + a), DEFINED, DEFINED, DEFINED, partial=True,
        definition=lambda m, a: m.log(a + 1),
    ),
    "erf": _function(
        "erf", lambda m, y, a: 2 / math.sqrt(math.pi) * m.exp(-a * a), None, "erf", "erf", keeps=(),
        value=np.vectorize(math.erf, otypes=[float]), fades=True,
    ),

    "sin": _function("sin", lambda m, y, a: m.cos(a), "sin", "sin", "sin"),
    "cos": _function("cos", lambda m, y, a: -m.sin(a), "cos", "cos", "cos"),
    "tan": _function(
        "tan", lambda m, y, a: 1 + y * y, DEFINED, "tan", "tan", jumps=True,
        definition=lambda m, a: m.sin(a) / m.cos(a),
    ),
    "asin": _function(
        "asin", lambda m, y, a: 1 / m.sqrt(1 - a * a), DEFINED, "asin", "asin", partial=True,
        steep=True, definition=lambda m, a: 2 * m.atan(a / (1 + m.sqrt(1 - a * a))),
    ),
    "acos": _function(
        "acos", lambda m, y, a: -1 / m.sqrt(1 - a * a), DEFINED, "acos", "acos", partial=True,
        steep=True, definition=lambda m, a: math.pi / 2 - m.asin(a),
    ),
    "atan": _function(
        "atan", lambda m, y, a: 1 / (1 + a * a), "atan", "atan", "atan", keeps=(), fades=True
    ),
    "atan2": Operation(
        np.arctan2, lambda m, y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
        code="atan2", enclosure=DEFINED, arb=DEFINED, heyoka="atan2", definition=_angle,
        numpy="arctan2", math="atan2", keeps=(), jumps=True,
    ),

    "sinh": _function(
        "sinh", lambda m, y, a: m.cosh(a), DEFINED, DEFINED, "sinh", partial=True, fades=True,
        definition=lambda m, a: (m.exp(a) - m.exp(-a)) * 0.5,
    ),
    "cosh": _function(
        "cosh", lambda m, y, a: m.sinh(a), DEFINED, DEFINED, "cosh", partial=True, fades=True,
        definition=lambda m, a: (m.exp(a) + m.exp(-a)) * 0.5,
    ),
    "tanh": _function(
        "tanh", lambda m, y, a: 1 - y * y, "tanh", DEFINED, "tanh", keeps=(), fades=True,
        definition=lambda m, a: 1 - 2 / (m.exp(2 * a) + 1),
    ),
    "asinh": _function(
        "asinh", lambda m, y, a: 1 / m.sqrt(a * a + 1), "asinh", DEFINED, "asinh",
        definition=lambda m, a: m.log(a + m.sqrt(a * a + 1)),
    ),
    "acosh": _function(
        "acosh", lambda m, y, a: 1 / m.sqrt(a * a - 1), DEFINED, DEFINED, "acosh", partial=True,
        steep=True, definition=lambda m, a: m.log(a + m.sqrt(a - 1) * m.sqrt(a + 1)),
    ),
    "atanh": _function(
        "atanh", lambda m, y, a: 1 / (1 - a * a), DEFINED, DEFINED, "atanh", partial=True,
        definition=lambda m, a: (m.log(1 + a) - m.log(1 - a)) * 0.5,
    ),

    # Choices, and what is made of them.
    "lt": _comparison("lt"),
    "le": _comparison("le"),
    "eq": _comparison("eq"),
    "floor": Operation(
        np.floor, _flat, code="floor", enclosure="floor", arb="floor", heyoka=None, numpy="floor",
        jumps=True,
    ),
    "where": Operation(  # The slopes are chosen like the values, so that NaN is not mixed in.
        lambda test, yes, no: np.asarray(np.where(test, yes, no))[()], _flat,
        code="where", enclosure="where", arb="where", heyoka=None, keeps=(), jumps=True,
    ),
    "given": Operation(  # The value, where the witness is finite. Python raises where it is not.
        lambda value, witness: np.where(np.isfinite(witness), value, np.nan)[()],
        lambda m, y, value, witness: (1, 0),
        code=DEFINED, enclosure="given", arb="given", heyoka=None, keeps=(0, 1),
        definition=lambda m, value, witness: m.where(abs(witness) < math.inf, value, math.nan),
    ),
    "abs": Operation(
        np.abs, lambda m, y, a: (m.sign(a),), code="fabs", enclosure="abs", arb=DEFINED,
        heyoka=None, definition=lambda m, a: m.where(a < 0, -a, a), numpy="absolute", math="fabs",
    ),
    "sign": Operation(
        np.sign, _flat, code=DEFINED, enclosure=DEFINED, arb=DEFINED, heyoka=None, numpy="sign",
        definition=lambda m, a: m.where(a > 0, 1, m.where(a < 0, -1, a - a)), keeps=(), jumps=True,
    ),
    "rint": Operation(
        np.rint, _flat, code="rint", enclosure=DEFINED, arb=DEFINED, heyoka=None, numpy="rint",
        definition=_nearest, jumps=True,
    ),
    "mod": Operation(
        np.mod, lambda m, y, a, b: (1, -m.floor(a / b)), code=DEFINED, enclosure=DEFINED,
        arb=DEFINED, heyoka=None, definition=_modulo,
        numpy="remainder", partial=True, jumps=True,
    ),

    # For the kernels' own exp and log: 2^k for a whole k, and floor(log2 x) for a normal x > 0.
    "pow2": Operation(np.exp2, _flat, "pow2", None, None, None, jumps=True),
    "exponent": Operation(lambda x: np.frexp(x)[1] - 1.0, _flat, "exponent", None, None, None),
}  # fmt: skip

COMPARISONS = ("lt", "le", "eq")
CHOICES = (*COMPARISONS, "floor")  # All jumps of a formula are made of these.
