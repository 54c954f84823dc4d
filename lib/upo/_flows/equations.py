"""A flow's functions at one moment, and the field that they make."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from upo._flows.reading import depends_on_time
from upo._flows.referees import AtPoint, Lsoda, Referee, Taylor
from upo._formula.function import Function
from upo._formula.graph import Program, inputs
from upo._formula.paths import Untraceable
from upo._formula.tracing import Formula, trace
from upo._integrators.field import Field, TracedField
from upo._integrators.modes import with_plain_kinks
from upo._integrators.opaque import ByRows, OpaqueField


class Equations:
    """The rates, the section and any conserved quantity, as they are at one moment.

    A whole number for ``section`` stands for that coordinate's rate. ``refusal`` says why they
    could not be traced, if so.
    """

    def __init__(
        self, rates: Function, section: Function | int | None, conserved: Function | None,
        forced: bool, refusal: Untraceable | None = None,
    ) -> None:  # fmt: skip
        self.rates, self.refusal = rates, refusal
        self.surfaces = [x for x in (section, conserved) if x is not None]
        self.formulas: list[Formula] = []
        try:
            if not refusal:
                self._trace(forced)
        except Untraceable as reason:
            self.refusal, self.formulas = reason, []
        if self.refusal:
            self._rules = [x if isinstance(x, int) else ByRows(x) for x in (rates, *self.surfaces)]

    def _trace(self, forced: bool) -> None:
        order, d = self.rates.numbers(), self.rates.dimension
        for function in (self.rates, *self.surfaces):
            if isinstance(function, int):
                program = Program.of([self.formulas[0].program.run(inputs(d))[function]])
            else:
                formula = trace(function, order, strict=False)
                if not forced and len(formula.program.inputs) > d:
                    raise depends_on_time(function.role)
                program = formula.program
            values = self.formulas[0].params if self.formulas else formula.params
            self.formulas.append(Formula(program, values))

    def backward(self) -> Equations:
        """Return the traced equations with time reversed, and without the user's functions."""
        twin, (rates, *surfaces) = copy.copy(self), self.formulas
        negated = Program.of(-y for y in rates.program.run(rates.program.inputs))
        twin.formulas = [Formula(negated, rates.params), *surfaces]
        for name in ("rates", "surfaces"):
            vars(twin).pop(name, None)
        return twin

    def identity(self) -> list[Any]:
        """Return what tells these functions from others: for the rates, and for each surface."""
        if not self.refusal:
            return list(self.formulas)
        return [
            x if isinstance(x, int) else (x.probed.astype(np.float32).tolist(), x.function.params)
            for x in self._rules
        ]

    def field(self, unit: np.ndarray) -> Field:
        """Return the field."""
        if self.refusal:
            return OpaqueField(self._rules[0], self._rules[1:], unit)  # type: ignore[arg-type]
        (rates, *surfaces), x = self._programs(), inputs(len(unit))
        joined = Program.of(y for surface in surfaces for y in surface.run(x))
        return TracedField(rates, joined if surfaces else None, self.formulas[0].params)

    def _programs(self) -> list[Program]:
        return [with_plain_kinks(formula.program) for formula in self.formulas]

    def referees(self, hard: bool, unit: np.ndarray, direction: int) -> list[Referee]:
        """Return the libraries' integrators that suit these equations, the best first."""
        if self.refusal:
            return [Lsoda(self.rates, self.surfaces[0] if self.surfaces else None, direction, unit)]
        programs, values = self._programs()[:2], self.formulas[0].params
        rates, section = programs[0], programs[1] if programs[1:] else None
        height = None if section is None else AtPoint(section, values)
        last = Lsoda(AtPoint(rates, values), height, direction, unit)
        if hard or any(program.lacks("heyoka") for program in programs):
            return [last]
        return [Taylor(rates, section, direction, values, unit), last]
