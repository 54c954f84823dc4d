"""The same test with every bound from Arb (Johansson, 2017), and series by Picard's iteration."""

from __future__ import annotations

import contextlib
import math
from typing import Any, Self

import numpy as np

from upo._errors import require
from upo._exist.balls import Balls
from upo._exist.problem import Arithmetic
from upo._formula.graph import Program, forms

flint: Any = require("flint", "arb", "Verifying cycles")
_to_arb = np.frompyfunc(lambda mid, rad: flint.arb(mid, rad if rad >= 0 else math.inf), 2, 1)


def _outward(x: Any) -> tuple[float, float]:
    if not (x := flint.arb(x)).is_finite():
        return math.nan, math.nan
    return (mid := float(x.mid())), math.nextafter(float(abs(x - mid).upper()), math.inf)


class _InArb(Balls):
    """Between two operations, a ball is rounded outward to doubles."""

    @classmethod
    def holding(cls, x: Any) -> Self:
        return cls(*np.frompyfunc(_outward, 1, 2)(x))

    @property
    def arb(self) -> Any:
        return _to_arb(self.mid, self.rad)

    def __add__(self, other: Any) -> Self:
        return self.holding(self.arb + self.of(other).arb)

    def __mul__(self, other: Any) -> Self:
        return self.holding(self.arb * self.of(other).arb)

    def __matmul__(self, other: Any) -> Self:
        return self.holding(self.arb @ self.of(other).arb)

    def sum(self) -> Self:
        return self.holding(self.arb.sum(axis=0))


def _run(program: Program, params: tuple[float, ...], x: Any, length: int) -> list[list[Any]]:
    """Return the first coefficients of the outputs, from those of the inputs."""

    def constant(value: float) -> Any:
        return flint.arb_series([flint.arb(value, abs(value) * 2.0**-52)], prec=length)

    series = [flint.arb_series(list(terms), prec=length) for terms in x]
    with contextlib.suppress(ValueError, ArithmeticError):
        outputs = program.run(series, list(map(constant, params)), _RULES, constant)
        return [[y[k] for k in range(length)] for y in outputs]
    return [[flint.arb(math.nan)] * length for _ in program.outputs]


def _values(program: Program, params: tuple[float, ...], x: _InArb) -> Balls:
    program = program.written_for("arb")
    rows = [[y for (y,) in _run(program, params, row[:, None], 1)] for row in x.arb]
    return _InArb.holding(np.array(rows, dtype=object))


def _coefficients(
    rates: Program, params: tuple[float, ...], x: _InArb, h: _InArb, order: int
) -> Balls:
    rates, found = rates.written_for("arb"), np.empty((order, *x.mid.shape), dtype=object)
    for n, (row, step) in enumerate(zip(x.arb, h.arb, strict=True)):
        series = [[value] for value in row]
        for k in range(1, order + 1):
            found[k - 1, n] = [step * y[-1] / k for y in _run(rates, params, series, k)]
            series = [[*terms, new] for terms, new in zip(series, found[k - 1, n], strict=True)]
    return _InArb.holding(found)


@contextlib.contextmanager
def arithmetic() -> Any:
    """Give Arb's arithmetic. Its remainders are smaller, so that it can confirm our radii."""
    before, flint.ctx.cap = flint.ctx.cap, 64  # The most terms of a series.
    try:
        yield Arithmetic(_InArb, _values, _coefficients, Arithmetic().tolerance / 16)
    finally:
        flint.ctx.cap = before


_RULES = forms("arb")
