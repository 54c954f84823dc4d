"""Whether a claimed inverse is one. A proof that trusted a wrong one would lose cycles silently.

Samples can only refute g(f(x)) = x. To establish it, both formulas are expanded exactly, as
fractions of polynomials in the coordinates, the constants and the values of the functions that
they call, using sin^2 + cos^2 = 1 and nothing else.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from upo._formula.graph import FLOATS, Program, forms

_ARITHMETIC = ("add", "sub", "mul", "div", "neg")
_MOST_TERMS = 500  # Give up on larger polynomials, rather than take minutes.


@functools.lru_cache(maxsize=64)
def is_inverse(forward: Program, backward: Program, params: int) -> bool:
    """Tell whether backward(forward(x)) = x can be shown, for all values of the constants."""
    from sympy import QQ
    from sympy.polys.fields import field

    d, steps = len(forward.outputs), forward.steps + backward.steps
    calls = sum(step[0] not in ("input", "param", *_ARITHMETIC) for step in steps)
    fractions, *symbols = field([f"s{i}" for i in range(d + params + 2 * calls)], QQ)
    x, values, unused = symbols[:d], symbols[d : d + params], iter(symbols[d + params :])
    known: dict[Any, Any] = {}
    circles: list[Any] = []

    def symbol(*key: Any) -> Any:
        if key not in known:
            known[key] = next(unused)
        return known[key]

    def literal(value: float) -> Any:
        if Fraction(repr(value)) == value:
            return fractions(QQ(*value.as_integer_ratio()))
        return symbol(abs(value)) * (1 if value > 0 else -1)  # It stands for two nearby numbers.

    def reduced(operation: Callable[..., Any], *args: Any) -> Any:
        if any(len(a.numer) + len(a.denom) > _MOST_TERMS for a in args):
            raise OverflowError
        y = operation(*args)
        return fractions.new(y.numer.rem(circles), y.denom.rem(circles)) if circles else y

    def sine_and_cosine(angle: Any) -> tuple[Any, Any]:
        if ("sin", -angle) in known:
            return -symbol("sin", -angle), symbol("cos", -angle)
        if ("sin", angle) not in known:
            circles.append((symbol("sin", angle) ** 2 + symbol("cos", angle) ** 2 - 1).numer)
        return symbol("sin", angle), symbol("cos", angle)

    operations: dict[str, Any] = {
        **{op: functools.partial(symbol, op) for op in FLOATS},
        **{op: functools.partial(reduced, forms("enclosure")[op]) for op in _ARITHMETIC},
        "given": lambda value, _: value,
        "sin": lambda angle: sine_and_cosine(angle)[0],
        "cos": lambda angle: sine_and_cosine(angle)[1],
    }
    try:
        images = forward.run(x, values, operations, literal)
        return backward.run(images, values, operations, literal) == x
    except (ArithmeticError, ValueError):
        return False
