"""Enclosures: affine arithmetic in which every rounding error is bounded.

A form stands for the values centre + sum(slopes[j] * t_j) + [-error, error], where the t_j in
[-1, 1] are shared by all forms. The operations act on nodes, and so become part of a vector kernel
that rounds to nearest and fuses nothing. docs/proof.md derives each bound.

An enclosure that knows nothing has an infinite or NaN error. Every test that draws a conclusion is
written so that NaN fails it.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

from upo._formula.graph import ARITHMETIC, Node, Operations, Program, apply, node, where
from upo._kernels import elementary

U = 2.0**-53  # One rounding changes a result by at most U times its size.
INFLATE, TINY = 1 + 2.0**-40, 2.0**-200


def up(x: Any) -> Any:
    """Turn a computed sum of products of non-negative numbers into a bound on the exact one."""
    return x * INFLATE + TINY


class Form:
    """An affine form. Slopes that are left out are zero."""

    def __init__(self, centre: Any, slopes: Sequence[Any] = (), error: Any = 0.0) -> None:
        self.centre, self.slopes, self.error = node(centre), list(map(node, slopes)), node(error)

    @functools.cached_property
    def spread(self) -> Node:
        return sum(map(abs, self.slopes), node(0))

    @functools.cached_property
    def radius(self) -> Node:
        """A bound on the distance from the centre, with room for rounding `low` and `high`."""
        return up(self.spread + self.error + U * abs(self.centre))

    @property
    def low(self) -> Node:
        return self.centre - self.radius

    @property
    def high(self) -> Node:
        return self.centre + self.radius

    def pairs(self, other: Form) -> Any:
        return itertools.zip_longest(self.slopes, other.slopes, fillvalue=node(0))

    def __neg__(self) -> Form:
        return Form(-self.centre, [-s for s in self.slopes], self.error)

    def __add__(self, other: Form) -> Form:
        exact = Form(self.centre + other.centre, [a + b for a, b in self.pairs(other)])
        rounding = U * (abs(exact.centre) + exact.spread)
        return Form(exact.centre, exact.slopes, up(self.error + other.error + rounding))

    def __sub__(self, other: Form) -> Form:
        return self + -other

    def __mul__(self, other: Form) -> Form:
        a, b = abs(self.centre), abs(other.centre)
        centre = self.centre * other.centre
        slopes = [self.centre * t + other.centre * s for s, t in self.pairs(other)]
        remainder = self.radius * other.radius
        if other is self:  # The remainder of a square lies in [0, radius^2].
            remainder = up(remainder) * 0.5
            centre = centre + remainder
        rounding = 2 * U * (abs(centre) + a * other.spread + b * self.spread)
        return Form(centre, slopes, up(a * other.error + b * self.error + remainder + rounding))


def constant(value: Any) -> Form:
    """Enclose a double and the decimal, or the 2 pi or 8 / 3, that it was rounded from."""
    return Form(value, (), up(2 * U * abs(node(value))))


def between(low: Any, high: Any) -> Form:
    """Enclose an interval."""
    low, high = node(low), node(high)
    return Form((low + high) * 0.5, (), up((high - low) * 0.5 + U * (abs(low) + abs(high))))


def choose(test: Node, yes: Form, no: Form) -> Form:
    """Return one form where ``test`` holds, and the other where it fails or is NaN."""
    slopes = [where(test, a, b) for a, b in yes.pairs(no)]
    return Form(where(test, yes.centre, no.centre), slopes, where(test, yes.error, no.error))


def _taylor(x: Form, value: Node, slope: Node, bend: Node, errors: tuple[Any, Any]) -> Form:
    """Enclose f(x) from f and f' at the centre, their ``errors``, and ``bend`` >= |f''| / 2."""
    remainder = up(bend) * (x.radius * x.radius)
    rounding = errors[0] + up(errors[1] + U * abs(slope)) * x.radius
    error = up(abs(slope) * x.error + remainder + rounding)
    return Form(value, [slope * s for s in x.slopes], error)


UNKNOWN = Form(0.0, (), math.inf)
ONE, HALF = Form(1.0), Form(0.5)


class Evaluation:
    """One pass through a formula.

    Forms enclose the values at the points where the formula is defined. ``void`` tells that there
    is no such point, and ``smooth`` that the formula is defined and differentiable at all points.
    """

    def __init__(self) -> None:
        self.void, self.smooth = node(0), node(1)

    def _needs(self, smooth: Node, void: Any = 0) -> Node:
        self.smooth, self.void = self.smooth * smooth, self.void + void
        return smooth

    def reciprocal(self, x: Form) -> Form:
        least, value = abs(x.centre) - x.radius, 1 / x.centre
        square = value * value
        form = _taylor(x, value, -square, up(square) / least, (U * abs(value), 4 * U * square))
        return choose(self._needs(least > 0), form, UNKNOWN)

    def sqrt(self, x: Form) -> Form:
        value = apply("sqrt", x.centre)
        slope, bend = 0.5 / value, 0.125 / x.low / apply("sqrt", x.low)
        form = _taylor(x, value, slope, bend, (U * value, 3 * U * slope))
        plain = between(0, up(apply("sqrt", x.high)))
        return choose(self._needs(x.low > 0, x.high < 0) * (form.error < plain.error), form, plain)

    def exp(self, x: Form) -> Form:
        limit = elementary.EXP_LIMIT
        value, largest = (
            elementary.exp(x.centre),
            elementary.exp(where(x.high < -limit, -limit, x.high)),
        )
        form = _taylor(x, value, value, 0.5 * largest, (8 * U * value, 8 * U * value))
        plain = between(0, up(largest))
        form = choose((x.centre >= -limit) * (form.error < plain.error), form, plain)
        return choose(x.high <= limit, form, UNKNOWN)

    def log(self, x: Form) -> Form:
        value, slope = elementary.log(x.centre), 1 / x.centre
        form = _taylor(x, value, slope, 0.5 / x.low / x.low, (16 * U * abs(value), U * slope))
        inside = (x.low >= elementary.LOG_LIMITS[0]) * (x.high <= elementary.LOG_LIMITS[1])
        return choose(self._needs(inside, x.high < 0), form, UNKNOWN)

    def power(self, x: Form, exponent: Form) -> Form:
        """A power that is not a whole one. If it is positive, it stays bounded as x goes to 0."""
        largest = self.exp(exponent * self.log(Form(up(abs(x.high))))).high
        plain = choose(exponent.low > 0, between(0, largest), UNKNOWN)
        form = self.exp(exponent * self.log(x))
        return choose(form.error < plain.error, form, plain)

    def _wave(self, x: Form, value: Node, slope: Node) -> Form:
        bend = abs(value) + x.radius + 8 * U
        form = _taylor(x, value, slope, 0.5 * where(bend < 1, bend, 1), (8 * U, 8 * U))
        usable = (abs(x.centre) <= elementary.TRIG_LIMIT) * (form.error < 1)
        return choose(usable, form, Form(0.0, (), 1.0))

    def sin(self, x: Form) -> Form:
        return self._wave(x, *elementary.sincos(x.centre))

    def cos(self, x: Form) -> Form:
        sine, cosine = elementary.sincos(x.centre)
        return self._wave(x, cosine, -sine)

    def _by_sign(self, x: Form, positive: Form, negative: Form, either: Form) -> Form:
        self._needs(abs(x.centre) > x.radius)
        return choose(x.low > 0, positive, choose(x.high < 0, negative, either))

    def operations(self) -> Operations:
        """Return the operations that have enclosures."""

        def divide(a: Form, b: Form) -> Form:
            return a * self.reciprocal(b)

        return {
            **ARITHMETIC,
            **{name: getattr(self, name) for name in ("sqrt", "exp", "log", "sin", "cos")},
            "div": divide,
            "pow": self.power,
            "abs": lambda x: self._by_sign(x, x, -x, between(0, up(abs(x.centre) + x.radius))),
            "sign": lambda x: self._by_sign(x, ONE, -ONE, Form(0.0, (), 1.0)),
            "tan": lambda x: divide(self.sin(x), self.cos(x)),
            "sinh": lambda x: (self.exp(x) - self.exp(-x)) * HALF,
            "cosh": lambda x: (self.exp(x) + self.exp(-x)) * HALF,
            "tanh": lambda x: ONE - divide(Form(2.0), self.exp(x + x) + ONE),
            "expm1": lambda x: self.exp(x) - ONE,
            "log1p": lambda x: self.log(x + ONE),
        }

    def run(self, program: Program, x: Sequence[Form], params: Sequence[Node]) -> list[Form]:
        """Enclose a program's outputs."""
        return program.run(x, list(map(constant, params)), self.operations(), constant)


SUPPORTED = set(Evaluation().operations())
