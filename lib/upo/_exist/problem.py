"""A flow's formulas as the proof needs them, or the reason why it cannot have them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from upo._exist import taylor
from upo._exist.balls import Balls
from upo._flows.flights import Flyer
from upo._flows.poincare import PoincareMap
from upo._flows.returns import ReturnMap
from upo._formula.derivative import with_jacobian
from upo._formula.graph import Program, forms, inputs
from upo._formula.operations import CHOICES
from upo._maps.torus import repeats

TURN_ERROR = 2.0**-48  # A true turn, or period of the forcing, lies within this part of the double.


class Unprovable(Exception):
    """No cycle of this system can be proven. The message says why."""


class Arithmetic(NamedTuple):
    """All that bounds an error. See `taylor.values` and `taylor.coefficients`."""

    balls: type[Balls] = Balls
    values: Callable[..., Balls] = taylor.values
    coefficients: Callable[..., Balls] = taylor.coefficients
    tolerance: float = 2.0**-55  # Of a step's remainder, in the region's units.


class Problem(NamedTuple):
    """A *place* is the coordinates and then the time."""

    flyer: Flyer  # It only supplies guesses.
    params: tuple[float, ...]
    rates: Program  # Of a place,
    varied: Program  # and of a place followed by a Jacobian, row by row.
    section: Program | None  # Its value, its gradient, and its rate of change along the flow.
    conserved: Program | None  # Likewise.
    level: float
    arithmetic: Arithmetic = Arithmetic()

    def values(self, program: Program, x: Balls) -> Balls:
        return self.arithmetic.values(program, self.params, x)

    def coefficients(self, rates: Program, x: Balls, h: Balls, order: int) -> Balls:
        return self.arithmetic.coefficients(rates, self.params, x, h, order)


def _smooth(program: Program) -> Program:
    if missing := program.lacks("enclosure"):
        raise Unprovable(f"it uses {', '.join(missing)}, for which there is no enclosure")
    program = program.written_for("enclosure", also=["pow"])
    if program.operations & {*CHOICES, "abs", "where", "given"}:
        raise Unprovable("its equations are piecewise, and the proof needs smooth ones")
    return program


def _is_conserved(quantity: Program, rates: Program, params: tuple[float, ...]) -> bool:
    """Tell whether SymPy shows it, with each constant in its simplest reading."""
    import sympy

    from upo._proof.exact import Exactly, reading

    x: Any = sympy.symbols(f"x:{len(rates.outputs)}", real=True)
    rules = forms("enclosure", Exactly(), sympy)
    (energy,), velocity = (
        program.written_for("enclosure").run(x, list(map(reading, params)), rules, reading)
        for program in (quantity, rates)
    )
    if energy.has(sympy.nan, sympy.zoo):  # Its slopes would be 0.
        return False
    change = sympy.expand(sum(energy.diff(a) * v for a, v in zip(x, velocity, strict=True)))
    return bool(change == 0 or sympy.cancel(sympy.expand_trig(change)) == 0)


def prepared(model: PoincareMap) -> Problem:
    """Return the problem of a flow, or raise `Unprovable`."""
    if not model.formulas:
        raise Unprovable("it cannot be traced, and the proof needs a formula")
    d, params, flyer = model.dimension, model.formulas[0].params, model.flyer
    rates, *surfaces = (_smooth(formula.program) for formula in model.formulas)
    turns = [*model.region.turn.tolist(), 0.0 if surfaces else flyer.duration]
    if not all(repeats(formula, turns) for formula in model.formulas):
        raise Unprovable("its formula cannot be shown to repeat with its forcing or its angles")
    typed = [formula.program for formula in model.formulas]
    if surfaces[1:] and not _is_conserved(typed[2], typed[0], params):
        raise Unprovable("its conserved quantity cannot be shown to be exactly conserved")
    both = np.array(with_jacobian(rates, d).run(place := inputs(d + 1)))
    velocity, change = both[:d], np.reshape(np.array(inputs(d * d, d + 1)), (d, d))
    varied = Program.of([*velocity, 1, *(both[d:].reshape(d, d) @ change).flat])

    def with_rise(surface: Program) -> Program:
        value, *gradient = with_jacobian(surface, d).run(place)
        return Program.of([value, *gradient, np.array(gradient) @ velocity])

    section, conserved = [*map(with_rise, surfaces), None, None][:2]
    level = model.levels[-1] if isinstance(model, ReturnMap) else 0.0
    return Problem(flyer, params, Program.of([*velocity, 1]), varied, section, conserved, level)
