"""Differential equations, as users define them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from upo._errors import positive, unknown
from upo._formula.function import Function
from upo._formula.paths import Untraceable
from upo._formula.tracing import Formula, trace
from upo._system.model import Model
from upo._system.poincare import PoincareMap
from upo._system.system import Bounds, Periodic, System


class Flow(System):
    """A system of differential equations, seen through a section or a stroboscope.

    Parameters
    ----------
    function
        Takes the coordinates and then any parameters, and returns their rates of change. A forced
        flow also takes the time: the argument named ``t``, else the one after the coordinates.
    region
        A (low, high) pair for each coordinate. It must hold a cycle's crossings.
    section
        A smooth function of the coordinates, zero on the section. It may name parameters too.
    direction
        +1 counts crossings where ``section`` rises, -1 where it falls, and 0 both.
    forcing_period
        In place of a section: the state is sampled at the multiples of this time.
    params, periodic, name
        As for `Map`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        region: Bounds,
        *,
        section: Callable[..., Any] | None = None,
        direction: int = 1,
        forcing_period: float | None = None,
        params: Mapping[str, Any] | None = None,
        periodic: Periodic = None,
        name: str | None = None,
    ) -> None:
        super().__init__(function, region, periodic, name)
        if (section is None) == (forcing_period is None):
            raise ValueError(
                "A flow needs either section= (a function that is zero on the section) or, if it "
                "is periodically forced, forcing_period=."
            )
        if direction not in (1, -1, 0):
            raise unknown("direction", direction, ["+1", "-1", "0"])
        self._direction, self._section, self._forcing_period = int(direction), None, None
        samples = self._samples[:64]
        if section is None:
            self._forcing_period = positive(forcing_period, "forcing_period")
            samples = np.column_stack([samples, np.linspace(0, self._forcing_period, len(samples))])
        self._function = Function(
            function, samples, {} if params is None else params, role="flow", timed=not section
        )
        if section is not None:
            self._section = Function(
                section, samples, self.params, role="section", outputs=1, shared=True
            )

    def _with_params(self, params: Mapping[str, Any]) -> Flow:
        return Flow(
            self._function.function,
            self.region,
            section=self._section and self._section.function,
            direction=self._direction,
            forcing_period=self._forcing_period,
            params=self.params | dict(params),
            periodic=self.periodic,
            name=self.name,
        )

    def _model(self) -> Model:
        order = self._function.numbers()
        field = _smooth(self._function, order)
        if self._section is None:
            return PoincareMap(self._region, field, None, 0, self._forcing_period or 0.0)
        section = _smooth(self._section, order)
        section = Formula(section.program, field.params)
        return PoincareMap(self._region, field, section, self._direction, 1e100)


def _smooth(function: Function, order: Sequence[str]) -> Formula:
    try:
        formula = trace(function, order, strict=False)
        if rough := formula.program.lacks("heyoka"):
            raise Untraceable(f"it uses {', '.join(rough)}")
    except Untraceable as reason:
        raise ValueError(
            f"The {function.role} must be a smooth formula, but {reason}. Smooth it (tanh for a "
            "switch), or integrate it yourself and pass the return map to upo.Map."
        ) from None
    return formula
