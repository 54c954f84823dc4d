"""A flow as a map: from one crossing of a section to the next, or over one period of its forcing.

The map acts on full states. A state is first moved onto the section, so the Jacobian has one
eigenvalue 0 beside the Floquet multipliers, and nothing else need know about sections.
"""

from __future__ import annotations

import copy
import functools
import math
import threading
from typing import Any

import numpy as np

from upo import _clock
from upo._errors import require
from upo._formula.derivative import with_jacobian
from upo._formula.graph import Program, forms
from upo._formula.tracing import Formula
from upo._system import runge_kutta
from upo._system.model import SCHEME, CallbackModel, digest
from upo._system.region import Region, shortest
from upo._system.section import Section

_MOST_STEPS = 100_000
_LARGEST_DRAFT = 8  # In more dimensions its kernel takes too long to compile.
_LEAST_COMPARED = 8  # A draft is not trusted on fewer returns.


@functools.lru_cache(maxsize=32)
def _integrator(field: Program, section: Program | None, direction: int, variational: bool) -> Any:
    """Return heyoka's integrator of the state, or of state, Jacobian and log of its determinant."""
    hy = require("heyoka", "flows", "Integrating a flow")
    hy.set_logger_level_critical()
    d = len(field.outputs)
    operations = forms("heyoka", hy)
    x = [hy.expression(f"x{i}") for i in range(d)]

    def build(program: Program) -> list[Any]:
        program = program.written_for("heyoka")
        return program.run([*x, hy.time], hy.par, operations, hy.expression)  # type: ignore[arg-type]

    rates = build(with_jacobian(field, d))
    equations = list(zip(x, rates, strict=False))
    if variational:
        a = np.array(rates[d:]).reshape(d, d)
        phi = np.array([hy.expression(f"phi{i}") for i in range(d * d)]).reshape(d, d)
        equations += zip(phi.flat, (a @ phi).flat, strict=True)
        equations.append((hy.expression("volume"), a.trace()))
    events = []
    if section is not None:
        way = hy.event_direction.positive if direction > 0 else hy.event_direction.negative
        events.append(hy.t_event(build(section)[0], direction=way if direction else type(way).any))
    state = np.zeros(len(equations))
    return hy.taylor_adaptive(equations, state, t_events=events, compact_mode=d > 3)


class PoincareMap(CallbackModel):
    """The return map to ``section``, or without one the map over the time ``duration``."""

    noise = jacobian_noise = 1e-14
    has_gaps = False  # Some orbits never return, in most flows.
    _rough = False

    def __init__(
        self,
        region: Region,
        field: Formula,
        section: Formula | None,
        direction: int,
        duration: float,
    ) -> None:
        super().__init__(region)
        self.field, self.section, self.direction = field, section, direction
        self.duration, self._section_program = duration, section.program if section else None
        self.fingerprint = SCHEME + digest(
            field, section, direction, duration, region.bounds, region.periodic.tolist()
        )
        self.continuous = section is None and not region.periodic.any()
        self.most_steps = _MOST_STEPS
        if section is not None:
            self.most_steps = self._allowance()

    def _allowance(self) -> int:
        """Return the number of steps after which an orbit counts as never returning."""
        steps = []
        for x in self.region.sample(64, np.random.default_rng(0)):
            for _ in range(3):
                x, time, count = self._fly(x, variational=False)
                if not np.isfinite(time):
                    break
                steps.append(count)
            if len(steps) >= 24:
                break
        if not steps:
            raise ValueError(
                "No orbit from the region crosses the section in the given direction. Choose a "
                "section through the attractor, or the other direction."
            )
        return int(max(1000, 50 * np.median(steps), 4 * max(steps)))

    def draft(self) -> PoincareMap:
        return self._roughened() if self._draft_agrees else self

    def _roughened(self) -> PoincareMap:
        twin = copy.copy(self)
        twin._rough, twin.noise, twin.halted = True, runge_kutta.TOLERANCE, self.halted
        return twin

    @functools.cached_property
    def _draft_agrees(self) -> bool:
        """Whether the draft has the same returns, from the first crossings of sample orbits."""
        if self.dimension > _LARGEST_DRAFT:
            return False
        exact = copy.copy(self)  # The copy is never halted, so the answer is always the same.
        x = exact.step(self.region.sample(128, np.random.default_rng(0)))
        ours, theirs = exact.step(x), exact._roughened().step(x)
        gaps = abs(shortest(theirs - ours, self.region) / self.region.unit).max(axis=1)
        gaps = gaps[np.isfinite(ours[:, 0])]
        return len(gaps) >= _LEAST_COMPARED and bool((gaps < 1e-7).all())

    @functools.cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def _start(self, x: np.ndarray, variational: bool) -> Any:
        """Return this thread's integrator, set to the state ``x`` at time 0."""
        name = f"integrator{variational}"
        if not hasattr(self._local, name):
            made = copy.deepcopy(
                _integrator(self.field.program, self._section_program, self.direction, variational)
            )
            made.pars[:] = self._values[: len(made.pars)]
            setattr(self._local, name, made)
        integrator = getattr(self._local, name)
        integrator.time, integrator.state[:] = 0.0, x
        if self.section is not None:
            integrator.reset_cooldowns()
        return integrator

    @property
    def _values(self) -> tuple[float, ...]:
        return (self.section or self.field).params  # The section's begin with the field's.

    def _fly(
        self, x: np.ndarray, variational: bool, soonest: float = 0.0
    ) -> tuple[Any, float, int]:
        """Integrate to the first return after the time ``soonest``: state, time and steps taken."""
        integrator = self._start(x, variational)
        outcome, _, _, steps, *_ = integrator.propagate_until(self.duration, self.most_steps)
        if self.section is not None and int(outcome) == -1 and integrator.time <= soonest:
            outcome, _, _, steps, *_ = integrator.propagate_until(self.duration, self.most_steps)
        arrived = integrator.time == self.duration if self.section is None else int(outcome) == -1
        return integrator.state.copy(), integrator.time if arrived else np.nan, steps

    @functools.cached_property
    def _ends(self) -> Section:
        assert self.section is not None
        return Section(self.field.program, self.section.program, self._values, self.region.unit)

    def _fly_all(self, rows: np.ndarray, variational: bool) -> None:
        """Advance rows of a time, x, Df and log det, in place. A return counts after that time."""
        d = self.dimension
        rows[~self.region.contains(rows[:, 1 : 1 + d], margin=2.0)] = np.nan
        if self._rough:  # A draft has no use for the determinant.
            times, y = rows[:, 0], rows[:, 1 : -1 if variational else 1 + d]
            y[:], times[:] = runge_kutta.fly(
                self.field.program, self._section_program, self.direction, y, times,
                self.halted, values=self._values, per_unit=1 / self.region.unit,
                duration=self.duration, most_steps=4 * self.most_steps,
            )  # fmt: skip
            return
        for row, y in zip(rows, rows[:, 1 : None if variational else 1 + d], strict=True):
            if self.halted[0] or math.isnan(row[0]) or _clock.expired():
                row[0] = np.nan
            else:
                y[:], row[0], _ = self._fly(y, variational, row[0])

    def returns(self, x: np.ndarray, variational: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return, by rows, f, Df and the log of the flow's determinant; and the times of flight."""
        d = self.dimension
        rows = np.zeros((len(x), 2 + d + d * d))
        if self.section is None:
            rows[:, 1 : 1 + d], rows[:, 1 + d : -1] = x, np.eye(d).ravel()
            self._fly_all(rows, variational)
        else:
            rows[:, :-1] = self._ends.depart(x)
            self._fly_all(rows, variational)
            rows[:, :-1] = self._ends.arrive(rows[:, :-1])
        rows[np.isnan(rows[:, 0])] = np.nan
        return rows[:, 1 : None if variational else 1 + d], rows[:, 0]

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.returns(x, variational=False)[0]

    def values_and_jacobians(self, x: np.ndarray) -> np.ndarray:
        return self.returns(x)[0][:, :-1]

    def curve(self, orbit: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the closed curve through a cycle, ``samples`` states a return, and its times."""
        states, times, elapsed = [], [], 0.0
        for x, time in zip(orbit, self.returns(orbit, variational=False)[1], strict=True):
            integrator = self._start(x, variational=False)
            for moment in np.linspace(0, time, samples, endpoint=False):
                while integrator.time < moment:  # A crossing stops it on the way.
                    integrator.propagate_until(moment)
                states.append(integrator.state.copy())
                times.append(elapsed + moment)
            elapsed += time
        return np.array([*states, orbit[0]]), np.array([*times, elapsed])
