"""Enclosures: affine arithmetic in which every rounding error is bounded.

A form stands for centre + sum(slopes[j] * t_j) + curve * (2 t_0^2 - 1) + [-error, error], where the
t_j in [-1, 1] are shared by all forms. The sets of a chaotic map are long in one direction, t_0, so
nearly all of their second order is in ``curve``. There it can cancel, as errors cannot.

The operations act on nodes, and so become part of a vector kernel that rounds to nearest and fuses
nothing. docs/proof.md derives each bound. For the idea, see de Figueiredo and Stolfi (2004).

An enclosure that knows nothing has an infinite or NaN error. Every test that draws a conclusion is
written so that NaN fails it.

A form encloses the values at those points of its set where the expression is defined. Its `Domain`
says which points those are.
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from upo._formula.graph import Node, Operations, Program, apply, forms, is_literal, node, where
from upo._kernels import elementary

U = 2.0**-53  # One rounding changes a result by at most U times its size.
INFLATE, TINY = 1 + 2.0**-40, 2.0**-200


def up(x: Any) -> Any:
    """Turn a computed sum of products of non-negative numbers into a bound on the exact one."""
    return x * INFLATE + TINY


class Domain(NamedTuple):
    """Tests on where an expression is defined. Those of its arguments are among them."""

    void: tuple[Node, ...] = ()  # If one holds, it is NaN on the whole set.
    whole: tuple[Node, ...] = ()  # If all hold, it is finite on the whole set,
    smooth: tuple[Node, ...] = ()  # and if all these hold too, it is differentiable.
    open: tuple[Node, ...] = ()  # If one holds, a choice was not made, and the form is of no use.

    @classmethod
    def of(cls, domains: Iterable[Domain]) -> Domain:
        """Return the domain of an expression that needs all of these."""
        tests = zip(*domains, cls(), strict=True)
        return cls(*(tuple(dict.fromkeys(itertools.chain(*some))) for some in tests))

    @property
    def is_void(self) -> Node:
        return _any(self.void)

    @property
    def is_whole(self) -> Node:
        return math.prod(self.whole, start=node(1))

    @property
    def is_open(self) -> Node:
        return _any(self.open)

    @property
    def is_smooth(self) -> Node:
        return math.prod(self.smooth, start=self.is_whole) * (1 - self.is_open)


def _any(tests: Sequence[Node]) -> Node:
    return sum(tests, node(0)) > 0 if tests else node(0)


class Form:
    """An affine form. Slopes that are left out are zero."""

    domain = Domain()

    def __init__(
        self, centre: Any, slopes: Sequence[Any] = (), error: Any = 0.0, curve: Any = 0.0
    ) -> None:
        self.centre, self.slopes = node(centre), list(map(node, slopes))
        self.error, self.curve = node(error), node(curve)

    def on(self, *domains: Domain) -> Form:
        """Return this form, with further tests on its domain."""
        twin = copy.copy(self)
        twin.domain = Domain.of([self.domain, *domains])
        return twin

    @property
    def lead(self) -> Node:
        """The slope of t_0."""
        return self.slopes[0] if self.slopes else node(0)

    @functools.cached_property
    def _minor(self) -> Node:
        return sum(map(abs, self.slopes[1:]), abs(self.curve))

    @functools.cached_property
    def spread(self) -> Node:
        return abs(self.lead) + self._minor

    @functools.cached_property
    def rest(self) -> Node:
        """A bound on the distance from centre + lead * t_0."""
        return up(self._minor + self.error)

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
        return Form(-self.centre, [-s for s in self.slopes], self.error, -self.curve)

    def __add__(self, other: Form) -> Form:
        slopes, curve = [a + b for a, b in self.pairs(other)], self.curve + other.curve
        exact = Form(self.centre + other.centre, slopes, 0.0, curve)
        rounding = U * (abs(exact.centre) + exact.spread)
        return Form(exact.centre, slopes, up(self.error + other.error + rounding), curve)

    def __sub__(self, other: Form) -> Form:
        return self + -other

    def __mul__(self, other: Form) -> Form:
        a, b = abs(self.centre), abs(other.centre)
        slopes = [self.centre * t + other.centre * s for s, t in self.pairs(other)]
        shift = half = self.lead * other.lead * 0.5  # t_0^2 = 1/2 + (2 t_0^2 - 1) / 2
        curve = self.centre * other.curve + other.centre * self.curve + half
        if other is self:  # The square of the rest lies in [0, rest^2].
            middle = self.rest * self.rest * 0.5
            shift, remainder = half + middle, 2 * abs(self.lead) * self.rest + middle
        else:
            remainder = abs(self.lead) * other.rest + self.rest * other.radius
        centre = self.centre * other.centre + shift
        rounding = 3 * U * (abs(centre) + a * other.spread + b * self.spread + 2 * abs(half))
        error = up(a * other.error + b * self.error + remainder + rounding)
        return Form(centre, slopes, error, curve)


def constant(value: Any) -> Form:
    """Enclose a double and the decimal, or the 2 pi or 8 / 3, that it was rounded from."""
    if (value := node(value)).value is not None and not math.isfinite(value.value):
        return UNKNOWN.on(Domain(void=(node(math.isnan(value.value)),), whole=(node(0),)))
    return Form(value, (), up(2 * U * abs(value)))


def between(low: Any, high: Any) -> Form:
    """Enclose an interval."""
    low, high = node(low), node(high)
    return Form((low + high) * 0.5, (), up((high - low) * 0.5 + U * (abs(low) + abs(high))))


def choose(test: Node, yes: Form, no: Form) -> Form:
    """Return one form where ``test`` holds, and the other where it fails or is NaN."""
    slopes = [where(test, a, b) for a, b in yes.pairs(no)]
    straight = is_literal(yes.curve, 0) and is_literal(no.curve, 0)
    curve = 0.0 if straight else where(test, yes.curve, no.curve)
    return Form(where(test, yes.centre, no.centre), slopes, where(test, yes.error, no.error), curve)


def _taylor(
    x: Form, value: Node, slope: Node, bend: Node, errors: tuple[Any, Any], second: Any = 0.0
) -> Form:
    """Enclose f(c + h) = f(c) + f'(c) h + K h^2, where K is within ``bend`` of ``second``.

    ``errors`` bound those of ``value`` and ``slope``, which are f and f' at the centre.
    """
    half = node(second) * x.lead * x.lead * 0.5
    beyond = abs(node(second)) * (x.rest * (abs(x.lead) + x.radius))
    remainder = up(bend) * (x.radius * x.radius) + beyond
    rounding = errors[0] + up(errors[1] + 2 * U * abs(slope)) * x.radius
    if not is_literal(half, 0):
        rounding = rounding + U * (abs(value) + 7 * abs(half))
    error = up(abs(slope) * x.error + remainder + rounding)
    return Form(value + half, [slope * s for s in x.slopes], error, slope * x.curve + half)


UNKNOWN = Form(0.0, (), math.inf)
_QUARTER_TURN = Form(0.0, (), 1.5708)


def _needs(whole: Node, void: Any = 0) -> Domain:
    return Domain(void=(node(void),), whole=(whole,))


class Smooth:
    """The functions that make no choice. Each leaves its arguments' domains to the caller."""

    def reciprocal(self, x: Form) -> Form:
        least, value = abs(x.centre) - x.radius, 1 / x.centre
        square = value * value
        bend = up(square) / least * (abs(value) * x.radius + 6 * U)  # K = 1 / (c^2 (c + h)).
        form = _taylor(x, value, -square, bend, (U * abs(value), 4 * U * square), square * value)
        return choose(least > 0, form, UNKNOWN).on(Domain(whole=(least > 0,)))

    def truediv(self, a: Form, b: Form) -> Form:
        return (a * (inverse := self.reciprocal(b))).on(inverse.domain)

    def sqrt(self, x: Form) -> Form:
        value = apply("sqrt", x.centre)
        slope, bend = 0.5 / value, 0.125 / x.low / apply("sqrt", x.low)
        form = _taylor(x, value, slope, bend, (U * value, 3 * U * slope))
        plain = between(0, up(apply("sqrt", x.high)))
        form = choose((x.low > 0) * (form.error < plain.error), form, plain)
        return form.on(_needs(x.low > 0, x.high < 0))

    def exp(self, x: Form) -> Form:
        limit = elementary.EXP_LIMIT
        value, largest = (
            elementary.exp(x.centre),
            elementary.exp(where(x.high < -limit, -limit, x.high)),
        )
        bend = largest * (x.radius * (1 / 6) + 4 * U)
        form = _taylor(x, value, value, bend, (8 * U * value, 8 * U * value), 0.5 * value)
        plain = between(0, up(largest))
        form = choose((x.centre >= -limit) * (form.error < plain.error), form, plain)
        return choose(x.high <= limit, form, UNKNOWN).on(Domain(whole=(x.high <= limit,)))

    def log(self, x: Form) -> Form:
        value, slope = elementary.log(x.centre), 1 / x.centre
        form = _taylor(x, value, slope, 0.5 / x.low / x.low, (16 * U * abs(value), U * slope))
        inside = (x.low >= elementary.LOG_LIMITS[0]) * (x.high <= elementary.LOG_LIMITS[1])
        return choose(inside, form, UNKNOWN).on(_needs(inside, x.high < 0))

    def power(self, x: Form, exponent: Form) -> Form:
        """A negative x has whole powers only. A positive power stays bounded as x goes to 0."""
        fractional = apply("floor", exponent.high) < exponent.low
        largest = self.exp(exponent * self.log(Form(up(abs(x.high))))).high
        plain = choose(
            (exponent.low > 0) * (fractional + (x.low >= 0)), between(0, largest), UNKNOWN
        )
        form = self.exp(exponent * (logarithm := self.log(x)))
        whole = _needs(logarithm.domain.is_whole * form.domain.is_whole, (x.high < 0) * fractional)
        return choose(form.error < plain.error, form, plain).on(whole)

    def _wave(self, x: Form, value: Node, slope: Node) -> Form:
        bend = x.radius * (1 / 6) + 4 * U
        form = _taylor(x, value, slope, bend, (8 * U, 8 * U), -0.5 * value)
        usable = (abs(x.centre) <= elementary.TRIG_LIMIT) * (form.error < 1)
        return choose(usable, form, Form(0.0, (), 1.0))

    def sin(self, x: Form) -> Form:
        return self._wave(x, *elementary.sincos(x.centre))

    def cos(self, x: Form) -> Form:
        sine, cosine = elementary.sincos(x.centre)
        return self._wave(x, cosine, -sine)

    def atan(self, x: Form) -> Form:
        value, slope = elementary.atan(x.centre), 1 / (1 + x.centre * x.centre)
        least = abs(x.centre) - x.radius
        bend = where(least > 1.5, 1 / least / least / least, 0.33)
        form = _taylor(x, value, slope, bend, (32 * U * abs(value), 4 * U * slope))
        plain = between(elementary.atan(x.low) - 64 * U, elementary.atan(x.high) + 64 * U)
        usable = abs(x.centre) + x.radius <= elementary.ATAN_LIMIT
        return choose(usable, choose(form.error < plain.error, form, plain), _QUARTER_TURN)

    def tanh(self, x: Form) -> Form:
        def decay(size: Node) -> Node:  # Beyond 300, it changes by less than TINY.
            return elementary.exp(-2 * where(size < 300, size, 300))

        def value(a: Node) -> Node:  # Within 16 U.
            return where(a < 0, -1, 1) * (1 - decay(abs(a))) / (1 + decay(abs(a)))

        middle, least = value(x.centre), abs(x.centre) - x.radius
        bend = where(least > 1.2, 4 * decay(least), 0.39)
        form = _taylor(x, middle, 1 - middle * middle, bend, (16 * U, 36 * U))
        plain = between(value(x.low) - 18 * U, value(x.high) + 18 * U)
        form = choose(form.error < plain.error, form, plain)
        return choose(abs(x.centre) + x.radius < math.inf, form, Form(0.0, (), 1.0))

    def asinh(self, x: Form) -> Form:
        """The definition, on the side where nothing cancels."""
        size = choose(x.centre < 0, -x, x)
        y = self.log(size + self.sqrt(size * size + Form(1.0)))
        return choose(x.centre < 0, -y, y)

    def abs(self, x: Form) -> Form:
        either = between(0, up(abs(x.centre) + x.radius))
        form = choose(x.low > 0, x, choose(x.high < 0, -x, either))
        return form.on(Domain(smooth=(abs(x.centre) > x.radius,)))


# From the least and the most value that a choice has on a set: the value to go on with, and
# whether that is only a placeholder.
Pick = Callable[[Node, Node], tuple[Node, Node]]


def _unpicked(least: Node, most: Node) -> tuple[Node, Node]:
    return least, 1 - apply("eq", least, most)


class Evaluation(Smooth):
    """One pass through a formula. ``ranges`` gets the least and the most of each choice in turn.

    A choice that is picked stands for that value on the whole set: the formula is then one smooth
    branch, continued beyond its border.
    """

    def __init__(self, pick: Pick = _unpicked) -> None:
        self.pick = pick
        self.ranges: list[tuple[Node, Node]] = []

    def _choice(self, least: Node, most: Node, *args: Form) -> Form:
        self.ranges.append((least, most))
        value, unmade = self.pick(least, most)
        return Form(value).on(Domain(open=(unmade,)), *(Domain(open=x.domain.open) for x in args))

    def _compare(self, sure: Any, impossible: Any, a: Form, b: Form) -> Form:
        both = Domain.of([a.domain, b.domain])
        least = sure * both.is_whole * (1 - both.is_void)
        return self._choice(least, where(both.is_void + impossible, 0, 1), a, b)

    def lt(self, a: Form, b: Form) -> Form:
        difference = a - b
        return self._compare(difference.high < 0, difference.low > 0, a, b)

    le = lt  # Rounding leaves equality open in any case.

    def eq(self, a: Form, b: Form) -> Form:
        difference = a - b
        return self._compare(node(a is b), (difference.high < 0) + (difference.low > 0), a, b)

    def floor(self, x: Form) -> Form:
        """A choice between two whole numbers. A wider set gets a band about x instead."""
        least, most = apply("floor", x.low), apply("floor", x.high)
        few = most - least <= 1
        choice = self._choice(where(few, least, 0), where(few, most, 0), x)
        self.ranges[-1] = least, most
        band = x + Form(-0.5, (), 0.5)
        inherited = Domain(x.domain.void, x.domain.whole, (few,))
        return choose(few, choice, band).on(choice.domain, inherited)

    def where(self, test: Form, yes: Form, no: Form) -> Form:
        """The test is a comparison, or is made of them by ``where``: its centre is 0 or 1."""

        def taken(name: str) -> tuple[Node, ...]:
            if getattr(yes.domain, name) == getattr(no.domain, name):
                return getattr(yes.domain, name)
            sides = (Domain(**{name: getattr(x.domain, name)}) for x in (yes, no))
            return (where(test.centre, *(getattr(side, f"is_{name}") for side in sides)),)

        return choose(test.centre, yes, no).on(test.domain, Domain(*map(taken, Domain._fields)))

    def given(self, value: Form, witness: Form) -> Form:
        return value.on(witness.domain._replace(smooth=()))

    def operations(self) -> Operations:
        """Return the operations that have enclosures of their own."""

        def strict(rule: Callable[..., Form], *args: Form) -> Form:
            return rule(*args).on(*(x.domain for x in args))

        own = ("lt", "le", "eq", "floor", "where", "given")  # These see to their domains.
        rules = forms("enclosure", self)
        return {op: x if op in own else functools.partial(strict, x) for op, x in rules.items()}

    def run(self, program: Program, x: Sequence[Form], params: Sequence[Node]) -> list[Form]:
        """Enclose the outputs of a program that is written for enclosures."""
        return program.run(x, list(map(constant, params)), self.operations(), constant)
