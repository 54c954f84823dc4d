"""Exact arithmetic, for cycles on an edge or a border, which no enclosure can place on one side.

Here a double stands for the simplest number that rounds to it: 0.1, 2/3 or 2 pi. The coordinates of
an orbit that are such numbers are tried as exact, and the others are left as unknowns.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from upo._formula.graph import LEAVES, Program, forms
from upo._formula.operations import CHOICES, OPERATIONS
from upo._maps.region import Region, simplest

_PI = Fraction(str(sympy.pi.evalf(40)))
_NEAR = 2.0**-42  # A coordinate this near to a simple number, in the region's units, is tried.
_LAST_BITS = 2.0**-46


def reading(x: float, tolerance: float = 0.0) -> Any:
    """Return the number that a constant stands for. It lies within a relative 2^-52 of it.

    With a ``tolerance``, return a simple number so near to ``x``, or None.
    """
    if not math.isfinite(x):
        return sympy.nan
    if (fraction := simplest(x, tolerance)) is not None:
        return sympy.Rational(fraction)
    turns = Fraction(x / math.pi).limit_denominator(24)
    if abs(turns * _PI - Fraction(x)) <= max(tolerance, abs(x) * 0.99 * 2.0**-52) and abs(x) < 1e3:
        return sympy.Rational(turns) * sympy.pi
    return None if tolerance else sympy.Rational(repr(x) if len(repr(x)) < 16 else Fraction(x))


def _sign(x: Any) -> int | None:
    """Return the sign of a rational number, or of one times pi. Of all else it is not known."""
    for number in (x := sympy.expand(x), x / sympy.pi):
        if number.is_Rational:
            return int(sympy.sign(number))
    return None


def _order(a: Any, b: Any, scale: float = 0.0) -> int | None:
    """Return the sign of a - b, unless it hangs on the last bits of a constant.

    One that Python computed, such as 1 - 1 / r, is read a rounding error away from what was meant.
    """
    if not (sign := _sign(gap := sympy.expand(a - b))):
        return sign
    sizes = [abs(float(x)) for x in (a, b) if x.is_number]
    return sign if abs(float(gap)) > _LAST_BITS * max(scale, *sizes, 0.0) else None


class Exactly:
    """SymPy's functions, where they are not those of IEEE 754 or have another name."""

    def truediv(self, a: Any, b: Any) -> Any:
        return sympy.nan if sympy.expand(b) == 0 else a / b

    def sqrt(self, a: Any) -> Any:
        return self.power(a, sympy.S.Half)

    def log(self, a: Any) -> Any:
        return sympy.log(a) if a.free_symbols or _sign(a) == 1 else sympy.nan

    def power(self, a: Any, b: Any) -> Any:
        sound = a.free_symbols or _sign(a) == 1 or (_sign(a) == 0 and _sign(b) == 1)
        return a**b if sound else sympy.nan

    def where(self, test: Any, yes: Any, no: Any) -> Any:
        return yes if test else no

    def given(self, value: Any, witness: Any) -> Any:
        return sympy.nan if witness is sympy.nan else value


def _choice(op: str, scale: float, *args: Any) -> float:
    """Return a choice's value, or NaN if exact arithmetic cannot tell."""
    if op == "floor":
        x = sympy.expand(args[0])
        clear = x.is_Rational and _order(x, round(x), 1.0) is not None
        return float(x.p // x.q) if clear else math.nan
    sign = _order(args[0], args[1], scale)
    return math.nan if sign is None else float(OPERATIONS[op].value(sign, 0))


def _size(x: Any) -> float:
    return abs(float(x)) if x.is_number and x.is_real else 0.0


def _run(
    program: Program, x: Sequence[Any], params: Sequence[float], picks: Sequence[float]
) -> tuple[list[Any], list[float]]:
    """Return one branch's outputs, and the values that its choices really have."""
    rules, remaining = forms("enclosure", Exactly(), sympy), iter(picks)
    values: list[Any] = []
    unsure: list[bool] = []  # It may be undefined, depending on the unknowns.
    sizes: list[float] = []  # The largest term of the sum that each value is.
    choices = []
    for op, *args in program.steps:
        if op in LEAVES:
            number = args[0] if op == "input" else params[args[0]] if op == "param" else None
            constant = float.fromhex(args[0]) if number is None else number
            values.append(x[args[0]] if op == "input" else reading(constant))
            unsure.append(False)
            sizes.append(_size(values[-1]))
            continue
        operands, doubt = [values[i] for i in args], any(unsure[i] for i in args)
        if op in CHOICES:
            choices.append(
                math.nan if doubt else _choice(op, max(sizes[i] for i in args), *operands)
            )
            values.append(sympy.Integer(int(np.nan_to_num(next(remaining)))))
            doubt = False
        else:
            values.append(rules[op](*operands))
            risky = operands[1:] if op == "div" else operands if op != "exp" else []
            doubt |= OPERATIONS[op].partial and any(y.free_symbols for y in risky)
        unsure.append(doubt)
        sizes.append(max(_size(values[-1]), *(sizes[i] * (op in ("add", "sub")) for i in args)))
    return [values[i] for i in program.outputs], choices


class Pinned:
    """The coordinates of an orbit that are exactly simple numbers, on each of the given branches.

    ``branches`` has for each step the picks of some branches. If a step takes these coordinates
    to those of the next point, whatever the others are, then every cycle near the orbit that is
    alone on its branch has them. docs/proof.md gives the reason.
    """

    def __init__(
        self, program: Program, params: Sequence[float], region: Region, orbit: np.ndarray,
        branches: Sequence[np.ndarray],
    ) -> None:  # fmt: skip
        period, self._region = len(orbit), region
        self._bounds = [(reading(low), reading(high)) for low, high in region.bounds]
        guesses = {
            (k, i): reading(float(x), _NEAR * float(region.unit[i]))
            for (k, i), x in np.ndenumerate(orbit)
        }
        self.values = {place: x for place, x in guesses.items() if x is not None}
        unknowns = sympy.symbols(f"x:{region.dimension}", real=True)
        runs: dict[Any, Any] = {}
        before = -1
        while len(self.values) != before:
            before = len(self.values)
            self.choices = []  # For each step and each of its branches, the choices' values.
            for k, options in enumerate(branches):
                x = tuple(self.values.get((k, i), unknown) for i, unknown in enumerate(unknowns))
                keys = [(x, picks.tobytes()) for picks in options]
                for key, picks in zip(keys, options, strict=True):
                    if key not in runs:
                        runs[key] = _run(program, x, params, picks.tolist())
                    for i, image in enumerate(runs[key][0]):
                        if not self._reaches(image, following := ((k + 1) % period, i)):
                            self.values.pop(following, None)
                self.choices.append(np.reshape([runs[key][1] for key in keys], options.shape))

    def _reaches(self, image: Any, place: tuple[int, int]) -> bool:
        if place not in self.values:
            return False
        gap, (low, high) = sympy.expand(image - self.values[place]), self._bounds[place[1]]
        return gap == 0 or bool(self._region.periodic[place[1]] and (gap / (high - low)).is_Integer)

    def inside(self, k: int, i: int) -> bool | None:
        """Tell whether a coordinate lies in its closed interval, if that is known exactly."""
        if (k, i) not in self.values:
            return None
        x, (low, high) = self.values[k, i], self._bounds[i]
        if 0 in (signs := (_order(x, low), _order(high, x))):
            return True
        return False if -1 in signs else None if None in signs else True
