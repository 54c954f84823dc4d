"""Differential equations, as users define them."""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upo import _clock, _progress
from upo._errors import SlowWarning, unknown, warn
from upo._flows import levels, reading, scout
from upo._flows.equations import Equations
from upo._flows.returns import NoCrossing, ReturnMap
from upo._flows.stroboscope import Stroboscope
from upo._formula import names as naming
from upo._formula.function import Function, defaults, extra_arguments
from upo._maps.model import Model
from upo._system.forcing import Forcing
from upo._system.system import Bounds, Periodic, System, near, starting_point

_SAMPLES = 64  # A formula is compared with its function at so many points.
_CANDIDATES = 4  # The coordinates whose maxima are tried as a section.


class Flow(System):
    """A system of differential equations, seen through a section or a stroboscope.

    Parameters
    ----------
    function
        Returns the rates of change. It takes the coordinates one by one or as a vector, with or
        without the time, and then any parameters: f(x, y, z), f(t, u) as for ``solve_ivp``, or
        f(u, t) as for ``odeint``.
    region
        A (low, high) pair for each coordinate. It must hold a cycle's crossings.
    start
        A point that leads to the attractor. Without a region, a box about that attractor is taken.
    section
        A function of the coordinates in any of those forms, zero on the section. It may name
        parameters too. By default the section is made of the maxima of one coordinate.
    direction
        +1 counts crossings where ``section`` rises, -1 where it falls, and 0 both. The default is
        the section's attribute ``direction``, as for an event of ``solve_ivp``, or else +1.
    forcing_period
        In place of a section: the state is sampled at the multiples of this time. It may be a
        function of the parameters that it names, as in ``lambda omega: 2 * np.pi / omega``.
    conserved, level
        A quantity that the flow conserves, and its value: by default that of ``start``.
    args
        The values of the arguments after the time and the state, as SciPy takes them.
    params, periodic, name, names
        As for `Map`.
    """

    @_progress.shown("Preparing the flow")
    def __init__(
        self,
        function: Callable[..., Any],
        region: Bounds | None = None,
        *,
        start: ArrayLike | None = None,
        section: Callable[..., Any] | None = None,
        direction: int | None = None,
        forcing_period: float | Callable[..., float] | None = None,
        conserved: Callable[..., Any] | None = None,
        level: float | None = None,
        params: Mapping[str, Any] | None = None,
        args: tuple[Any, ...] = (),
        periodic: Periodic = None,
        name: str | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._given: dict[str, Any] = {
            "region": region, "start": start, "section": section, "direction": direction,
            "forcing_period": forcing_period, "conserved": conserved, "level": level,
            "periodic": periodic,
        }  # fmt: skip
        self._check_mix(**self._given)
        self._given["names"] = names
        self._start = self._origin = starting_point(start)
        self._direction, self._noticed = _direction(section, direction), False
        self._forcing = None if forcing_period is None else Forcing(forcing_period)
        self._level = None if level is None else float(level)
        params, seen = {} if params is None else params, None
        if named := extra_arguments(function, args, params):
            params = named | dict(params)
        if region is None:
            assert self._start is not None
            self._read(function, near(self._start).sample(16, np.random.default_rng(0)), params)
            seen = self._explore()
            region = scout.box(seen)
        super().__init__(function, region, periodic, name)
        self._read(function, self._samples[:_SAMPLES], params)
        reading.check_turns(self._function, self._region)
        reading.check_forcing(self._function, self._forcing_period)
        if self._conserved:
            levels.check_conserved(self._function, self._conserved, self._region)
        settled = self._start if seen is None else seen.x[-1, 0]
        if section is None and forcing_period is None:
            self._choose_section(seen or self._survey(), settled)
        if settled is not None and forcing_period is None:
            self._start = self._return_map(settled).first_crossing(settled)

    @staticmethod
    def _check_mix(
        region: Any, start: Any, section: Any, direction: Any, forcing_period: Any, conserved: Any,
        level: Any, periodic: Any,
    ) -> None:  # fmt: skip
        if region is None and start is None:
            raise TypeError(
                "A flow needs start=, a point that leads to its attractor, or region=, a "
                "(low, high) pair for each coordinate."
            )
        if region is None and np.any(periodic):
            raise ValueError("periodic= needs region=, whose intervals are the whole turns.")
        if forcing_period is not None:
            if section is not None or conserved is not None:
                raise ValueError(
                    "A forced flow is sampled once in each forcing_period, and conserves nothing. "
                    "Give either section= and conserved=, or forcing_period=."
                )
        elif section is None and direction is not None:
            raise ValueError("direction= belongs to a section. Give section= too, or neither.")
        if level is not None and conserved is None:
            raise ValueError("level= is a value of a conserved quantity. Give conserved= too.")
        if conserved is not None and level is None and start is None:
            raise ValueError("conserved= needs level=, or start= to take the level from.")
        if level is not None and not (isinstance(level, numbers.Real) and math.isfinite(level)):
            raise ValueError(f"level must be a finite number, not {level!r}.")

    def _read(self, function: Any, points: np.ndarray, params: Mapping[str, Any]) -> None:
        """Take in the user's functions, by trying them at these points."""
        if self._origin is not None:  # They are defined there, if at few other points.
            points = np.vstack([self._origin, points])
        period = None
        if self._forcing:
            period = self._forcing.period(
                defaults(function) | dict(params) if isinstance(params, Mapping) else {}
            )
        self._function = reading.rates(function, points, params, period)
        section, self._conserved = (
            None if self._given[name] is None
            else reading.surface(self._given[name], points, self._function, role)
            for name, role in (("section", "section"), ("conserved", "conserved quantity"))
        )  # fmt: skip
        self._section: Function | int | None = section
        if self._conserved and self._level is None:
            self._level = float(self._conserved(self._conserved.samples[0].tolist())[0])

    @property
    def _forcing_period(self) -> float | None:
        return self._forcing.period(self.params) if self._forcing else None

    def _equations(self, surfaces: bool = True) -> Equations:
        section, conserved = (self._section, self._conserved) if surfaces else (None, None)
        return Equations(self._function, section, conserved, self._forcing_period is not None)

    def _explore(self) -> scout.Tour:
        """Follow the flow from its start: over the attractor, or all over the level set."""
        assert self._start is not None
        if self._conserved and self._level is not None:
            return levels.roam(self._equations(False), self._conserved, self._level, self._start)
        pace = 1 / (self._forcing_period or math.inf)
        return scout.from_start(self._equations(False), self._start, pace)

    def _about_attractor(self) -> Bounds:
        return scout.box(self._explore())

    def _survey(self) -> scout.Tour:
        """Follow the flow briefly from all over the region, which may hold no attractor."""
        equations, unit = self._equations(False), self._region.unit
        size = scout.extent(equations)
        x = self._samples[: size.orbits]
        if self._start is not None:
            x = np.vstack([x[::2], np.tile(self._start, (size.orbits // 2, 1))])
        if self._conserved and self._level is not None:
            x = levels.onto(self._conserved, self._level, x, unit)
        return scout.tour(equations, x, unit, 0.0, size._replace(settling=0))

    def _choose_section(self, seen: scout.Tour, hint: np.ndarray | None) -> None:
        """Take the maxima of the best coordinate whose rate does not jump through zero."""
        order = [i for i in scout.ranking(seen) if not self._region.periodic[i]]
        for self._section in order[:_CANDIDATES]:
            with contextlib.suppress(NoCrossing):
                if not self._return_map(hint).jumps_over_section:
                    return self._mention_hidden(self._section)
        raise ValueError(
            "No coordinate keeps passing through smooth maxima, so no section could be chosen. "
            "Give section=, a function that is zero where the orbits are to be sampled."
        )

    def _mention_hidden(self, i: int) -> None:
        if held := scout.held_at_zero(self._function, self._region, i):
            warn(
                f"Orbits with {' = '.join(self.names[j] for j in held)} = 0 stay so, and have no "
                f"maxima of {self.names[i]}. Cycles among them do not cross the section that was "
                "chosen, and are left out. To get them, give a section= that is oblique to this.",
                UserWarning,
            )

    def _surface(self) -> str | None:
        """Return the section in words."""
        if not isinstance(section := self._section, Function):
            return None if section is None else f"maxima of {self.names[section]}"
        way = {1: "rising", -1: "falling", 0: "both ways"}[self._direction]
        return f"{naming.formula(section, self.names)} = 0, {way}"

    def _choices(self) -> dict[str, Any]:
        chosen = {
            "start": None if self._origin is None else self._origin.tolist(),
            "section": f"maxima of x{i + 1}" if isinstance(i := self._section, int) else None,
            "level": self._level,
            "region_chosen": self._given["region"] is None,
            "surface": self._surface(),
            "forcing_period": self._forcing_period,
        }
        return {name: value for name, value in chosen.items() if value is not None}

    def _with_params(self, params: Mapping[str, Any], **given: Any) -> Flow:
        changed = self.params | dict(params)
        return Flow(self._function.function, params=changed, name=self.name, **self._given | given)

    def _return_map(
        self, hint: np.ndarray | None, equations: Equations | None = None, lenient: bool = False
    ) -> ReturnMap:
        equations = equations or self._equations()
        return ReturnMap(self._region, equations, self._direction, self._level, hint, lenient)

    def _model(self) -> Model:
        equations = self._equations()
        if equations.refusal and not self._noticed and not _clock.expired():
            self._noticed = True
            warn(
                f"{self.name} cannot be traced ({equations.refusal}), so it is integrated by "
                "calling it, which is far slower.",
                SlowWarning,
            )
        if self._forcing_period:
            return Stroboscope(self._region, equations, self._forcing_period, self._start)
        return self._return_map(self._start, equations)


def _direction(section: Any, direction: int | None) -> int:
    if direction is None:  # At a maximum the rate falls.
        return -1 if section is None else int(np.sign(getattr(section, "direction", 1)))
    if direction not in (1, -1, 0):
        raise unknown("direction", direction, ["+1", "-1", "0"])
    return int(direction)
