"""Flying a flow's orbits: to the next crossing, over a period of the forcing, or for a set time."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from upo._flows.section import Section
from upo._integrators import choice
from upo._integrators.field import Field
from upo._integrators.integrator import Flights, Integrator, Landing, Task
from upo._integrators.runge_kutta import EXPLICIT
from upo._maps.differences import differences
from upo._maps.doubts import Doubt, note
from upo._maps.region import Region

_MARGIN = 2.0  # No orbit is followed from further outside the region, in its units.
_FAR = 20.0  # A short flight may begin so far outside,
_SHORT_STEPS = 1 / 4  # and take this part of a return's most steps.
_FIRST_STEP = 12.0  # Its first step is tried at so many usual steps of a return, over their number.
_SPACING = 1e-5  # Of the differences that give an untraced field's Jacobian, in the region's units.
_DOUBTS = {Landing.SLIDING: Doubt.SLIDING, Landing.JUMPED: Doubt.JUMP}


class Returns(NamedTuple):
    """The returns of some points, with NaN where there is none."""

    x: np.ndarray
    time: np.ndarray
    jacobian: np.ndarray | None = None  # In the region's units.
    volume: np.ndarray | None = None  # The logarithm of the flow's determinant, if it is known.
    velocity: np.ndarray | None = None


class _Integrators(dict[choice.Grade, Integrator]):
    """Those that have been made so far. They belong to this process."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Integrators, ()


@dataclasses.dataclass(frozen=True)
class Flyer:
    """A field, what ends its returns (a section or a duration), and how well they are flown."""

    field: Field
    region: Region
    section: Section | None = None
    direction: int | None = None
    duration: float = math.inf
    quality: choice.Quality = choice.rough(EXPLICIT)  # noqa: RUF009
    is_draft: bool = False
    most_steps: float = math.inf  # After so many steps, an orbit counts as never returning.
    usual_steps: float = 0.0
    _integrators: _Integrators = dataclasses.field(default_factory=_Integrators)

    @property
    def pace(self) -> float:
        """The forcing's frequency, or 0."""
        return 1 / self.duration

    def task(self, x: np.ndarray, variational: bool = False) -> Task:
        """Return the task of one return from each row of ``x``."""
        return Task(x, 0.0, self.duration, self.direction, variational, self._limit(variational))

    def _limit(self, variational: bool) -> float:
        return min(self.most_steps, self.quality.slope_steps if variational else math.inf)

    def integrator(self, grade: choice.Grade | None = None) -> Integrator:
        """Return that of a grade, by default the state's. It tells where unfinished orbits are."""
        if (grade := grade or self.quality.state) not in self._integrators:
            self._integrators[grade] = choice.integrator(
                self.field, *grade, self.region.unit, self.pace
            )
        return self._integrators[grade]

    def fly(self, task: Task, grade: choice.Grade | None = None) -> Flights:
        """Fly, and give NaN for an orbit that does not arrive, and the Jacobians in units."""
        grade = grade or (self.quality.slopes if task.variational else None)
        end, unit = self.integrator(grade).fly(task), self.region.unit
        if self.field.modes:
            for landing in _DOUBTS.keys() & end.outcome[self.region.contains(task.x)].tolist():
                note(_DOUBTS[landing])
        end.x[end.outcome != Landing.ARRIVED] = np.nan
        if end.jacobian is not None:
            np.multiply(end.jacobian, unit / unit[:, None], out=end.jacobian)
        return end

    def depart(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Move points onto any section, or else to NaN. Return them, and the section's normals."""
        x, normals = self.section.depart(x) if self.section else (x.copy(), None)
        x[~self.region.contains(x, margin=_MARGIN)] = np.nan
        return x, normals

    def by_differences(
        self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a function and its Jacobian in units. It gets copies of x, end to end."""
        steps = _SPACING * self.region.unit
        found = differences(function, x, np.diag(steps), both_sides=not self.is_draft)
        return found.values, found.mean / steps[:, None]

    def short(
        self, x: np.ndarray, began: np.ndarray, durations: np.ndarray,
        grade: choice.Grade | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
        """Fly past any section. Return the ends, the Jacobians in units, and the velocities."""
        velocities: list[np.ndarray] = []
        first = float(np.clip(_FIRST_STEP / max(self.usual_steps, 1), 0, 1))

        def fly(points: np.ndarray, variational: bool = False) -> Flights:
            points = np.where(self.region.contains(points, _FAR)[:, None], points, np.nan)
            start, end = np.resize(began, len(points)), np.resize(began + durations, len(points))
            most = self._limit(variational) * _SHORT_STEPS
            task = Task(points, start, end, None, variational, most, (end - start) * first)
            flights = self.fly(task, grade)
            velocities.append(flights.velocity[: len(x)])
            return flights

        if not self.field.differentiable:
            return *self.by_differences(lambda points: fly(points).x, x), velocities[0]
        end = fly(x, variational=True)
        assert end.jacobian is not None
        return end.x, end.jacobian, end.velocity

    @np.errstate(all="ignore")
    def returns(self, x: np.ndarray, variational: bool = True) -> Returns:
        """Return the returns of the rows of ``x``."""
        if variational and not self.field.differentiable:
            times = []

            def images(points: np.ndarray) -> np.ndarray:
                end = self.returns(points, variational=False)
                times.append(end.time[: len(x)])
                return end.x

            y, change = self.by_differences(images, x)
            return Returns(y, times[0], change)
        x, normals = self.depart(x)
        apart = variational and self.quality.slopes is not None
        end = self.fly(self.task(x, variational and not apart))
        if apart:
            x[np.isnan(end.x[:, 0])] = np.nan
            second = self.fly(self.task(x, True)._replace(until=end.time, direction=None))
            end = end._replace(jacobian=second.jacobian, volume=second.volume)
            end.x[np.isnan(second.x[:, 0])] = np.nan
        jacobian, failed = end.jacobian, np.isnan(end.x[:, 0])
        if self.section:
            if jacobian is not None and normals is not None:
                jacobian -= (jacobian @ normals.transpose(0, 2, 1)) @ normals
            failed |= ~self.section.arrive(end.x, end.velocity, end.time, jacobian)
        for values in (end.x, end.time, *(() if jacobian is None else (jacobian,))):
            values[failed] = np.nan
        return Returns(end.x, end.time, jacobian, end.volume, end.velocity)

    @np.errstate(all="ignore")
    def curve(self, orbit: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """See `Model.curve`."""
        spans = self.returns(orbit, variational=False).time
        moments = np.outer(spans, np.arange(samples) / samples)
        task = Task(
            np.repeat(orbit, samples, axis=0), until=moments.ravel(), most_steps=self.most_steps
        )
        times = (spans.cumsum() - spans)[:, None] + moments
        return np.vstack([self.fly(task).x, orbit[0]]), np.append(times, spans.sum())
