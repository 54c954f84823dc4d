"""A flow as a map: from one crossing of a section to the next, or over one period of its forcing.

The map acts on full states. A state is first moved onto the section, so the Jacobian has one
eigenvalue 0 beside the Floquet multipliers, and nothing else need know about sections.
"""

from __future__ import annotations

import collections
import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from upo import _clock, _lazy
from upo._flows.equations import Equations
from upo._flows.referees import Breakdown
from upo._flows.scout import SLIDES
from upo._flows.section import Section, complement
from upo._integrators import choice
from upo._integrators.integrator import (
    ARRIVED,
    JUMPED,
    SLIDING,
    UNFINISHED,
    Accuracy,
    Flights,
    Integrator,
    Task,
)
from upo._integrators.scheme import Scheme
from upo._kernels.steer import Script
from upo._maps.effort import BRISK, COSTLY
from upo._maps.model import SCHEME, CallbackModel, Passage, digest
from upo._maps.region import Region, shortest, wrap

MOST_ERROR = 1e-7  # A cycle cannot be closed if one return stretches the noise beyond this.
EASY_STRETCH = 300.0  # A cycle that stretches less in a period is within reach of plain guesses.

_MOST_STEPS = 2**11, 2**14, 2**17  # Tried in turn for a return, until sample orbits arrive.
_MARGIN = 2.0  # No orbit is followed from further outside the region, in its units.
_FAR = 20.0  # A short flight may begin so far outside,
_SHORT_STEPS = 1 / 4  # and take this part of a return's most steps.
_FIRST_STEP = 12.0  # Its first step is tried at so many usual steps of a return, over their number.
_SPACING = 1e-5  # Of the differences that give an untraced field's Jacobian, in the region's units.
_CONTRACTION, _MOST_PARTS = 12.0, 32  # Of ln det, in one part of a return.
_CAREFUL = 2.0**-12  # The referee's longest step at a second try, as a fraction of the return.

DOUBTS = {
    "sliding": f"Some orbits from the region {SLIDES} Cycles that slide are missing.",
    "jump": (
        "The section's function jumps over zero at a switch of the field, and cycles that cross it "
        "so are missing. Give a section= that is continuous."
    ),
    "referee": (
        "A second integrator did not confirm some closed orbits, which are left in .undecided. "
        "They may graze the section: try another."
    ),
    "continuum": (
        "Some closed orbits have a multiplier of 1, as in a continuum of cycles. If the flow has a "
        "conserved quantity, pass conserved= and level= to search one of its level sets."
    ),
    "stretching": (
        "One return stretches by more than the search can resolve, so very unstable cycles may be "
        "missing. A section that is crossed more often stretches less, and a repeller is a sink of "
        "the flow with its rates negated."
    ),
    "forced stretching": (
        "Some cycles stretch by more in one period of the forcing than double precision can "
        "resolve, and may be missing. A shorter forcing_period stretches less."
    ),
}


class Returns(NamedTuple):
    """The returns of some points, with NaN where there is none."""

    x: np.ndarray
    time: np.ndarray
    jacobian: np.ndarray | None = None  # In the region's units.
    volume: np.ndarray | None = None  # The logarithm of the flow's determinant, if it is known.
    velocity: np.ndarray | None = None


class PoincareMap(CallbackModel):
    """What the return map of a section and the map over a period of the forcing have in common."""

    has_gaps = False  # Some orbits never return, in most flows.
    section: Section | None = None
    direction: int | None = None
    duration = math.inf
    most_steps = math.inf  # After so many steps, an orbit counts as never returning.

    def __init__(self, region: Region, equations: Equations, hint: np.ndarray | None) -> None:
        """``hint`` is a point whose orbit is sampled beside those of the region."""
        super().__init__(region)
        self.field, self._seen = equations.field(region.unit), set[str]()
        self._refereed: collections.Counter[int] = collections.Counter()
        self._place()
        count = 64 if self.field.differentiable and self.dimension <= 8 else 16
        x = region.sample(4 * count, np.random.default_rng(0))
        with np.errstate(all="ignore"):
            x = self._depart(x if hint is None else np.vstack([hint, x]))[0]
            x = x[np.isfinite(x[:, 0])][:count]
            common = (
                self.field,
                choice.cheaper_scheme(self.field, region.unit, self._pace, self._task(x)),
            )
            self._sample(x, common[1])
            sample = self._task(self.typical)
            self.plan = choice.plan(*common, region.unit, self._pace, sample, self.usual_steps)
            ends = self._integrator(self.plan.draft.state).fly(sample, choice.NEVER)
        # The draft's steps are so much fewer, and so is its limit.
        self._draft_steps = (
            min(1.0, np.median(ends.steps) / (self.usual_steps or 1)) if len(sample.x) else 1.0
        )
        self._quality = self.plan.exact
        self.noise, self.jacobian_noise = self._quality.noise, self._quality.jacobian_noise
        self.stiff = self._quality.state.scheme.implicit
        self.threads = None if self.field.differentiable else 1
        self.effort = COSTLY if self.plan.costly else BRISK
        hard = self.stiff or self.plan.costly  # For a Taylor method, and its compiler.
        self.referees = equations.referees(hard, region.unit, self.direction or 0)
        known = digest(*self._identity(equations), region.bounds, region.periodic.tolist())
        self.fingerprint = "" if equations.refusal and _clock.expired() else SCHEME + known

    def _place(self) -> None:
        """Set up the section, once the field is there."""

    def _identity(self, equations: Equations) -> tuple[object, ...]:
        raise NotImplementedError

    def _sample(self, x: np.ndarray, scheme: Scheme) -> None:
        """Follow sample orbits, to see after how many steps one counts as never returning."""
        steps, outcomes, first = [], [], x
        for most in _MOST_STEPS[self.field.differentiable :][:2]:
            x, self.typical, self.most_steps = first, first, most
            for _ in range(3):
                end = self._integrator(choice.Grade(scheme, scheme.rough)).fly(
                    self._task(x), choice.NEVER
                )
                self._notice(x, end)
                outcomes += end.outcome.tolist()
                if not (arrived := end.outcome == ARRIVED).any():
                    break
                steps += end.steps[arrived].tolist()
                x = self.typical = self._depart(wrap(end.x[arrived], self.region))[0]
            if steps:
                self.most_steps = max(1000, 50 * float(np.median(steps)), 8 * max(steps))
            if steps or UNFINISHED not in outcomes:
                break
        self.usual_steps = float(np.median(steps)) if steps else 0.0
        if not steps and SLIDING in outcomes:
            raise ValueError(f"The orbits from the region {SLIDES}")

    @property
    def _pace(self) -> float:
        return 1 / self.duration

    @_lazy.cached_property
    def _integrators(self) -> dict[tuple[bool, Accuracy], Integrator]:
        return {}

    def _integrator(self, grade: choice.Grade) -> Integrator:
        if (key := (grade.scheme.implicit, grade.accuracy)) not in self._integrators:
            made = choice.integrator(self.field, *grade, self.region.unit, self._pace)
            self._integrators.setdefault(key, made)
        return self._integrators[key]

    @property
    def _rough(self) -> bool:
        return self._quality is self.plan.draft

    def _with(self, quality: choice.Quality) -> Self:
        twin = copy.copy(self)
        vars(twin).update(_quality=quality, _integrators=self._integrators, halted=self.halted)
        twin.noise, twin.jacobian_noise = quality.noise, quality.jacobian_noise
        return twin

    def draft(self) -> Self:
        if self._rough:
            return self
        twin = self._with(self.plan.draft)
        twin.most_steps = self.most_steps * self._draft_steps
        return twin

    def run(self, script: Script, source: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, int]:
        """Newton's method can do with the draft's Jacobian, where that has a flight of its own."""
        if self._rough:
            return super().run(script, source, given)
        twin = self._with(self._quality._replace(slopes=self.plan.draft.slopes))
        return CallbackModel.run(twin, script, source, given)

    def _task(self, x: np.ndarray, variational: bool = False) -> Task:
        return Task(x, 0.0, self.duration, self.direction, variational, self._limit(variational))

    def _limit(self, variational: bool) -> float:
        return min(self.most_steps, self._quality.slope_steps if variational else math.inf)

    def _notice(self, x: np.ndarray, end: Flights) -> None:
        if self.field.modes:
            outcomes = end.outcome[self.region.contains(x)]
            self._seen |= {
                n for n, code in (("sliding", SLIDING), ("jump", JUMPED)) if code in outcomes
            }

    def _fly(self, task: Task, grade: choice.Grade | None = None) -> Flights:
        """Fly, and give NaN for an orbit that does not arrive, and the Jacobians in units."""
        grade = grade or (task.variational and self._quality.slopes) or self._quality.state
        end, unit = self._integrator(grade).fly(task, self.halted), self.region.unit
        self._notice(task.x, end)
        end.x[end.outcome != ARRIVED] = np.nan
        if end.jacobian is not None:
            np.multiply(end.jacobian, unit / unit[:, None], out=end.jacobian)
        return end

    def _depart(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        x, normals = self.section.depart(x) if self.section else (x.copy(), None)
        x[~self.region.contains(x, margin=_MARGIN)] = np.nan
        return x, normals

    def _differences(
        self, function: Callable[[np.ndarray, int], np.ndarray], x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a function and its Jacobian in units. It is told how many copies of x it gets."""
        d, shifts = self.dimension, np.diag(_SPACING * self.region.unit)
        shifts = np.vstack([np.zeros(d), shifts, *(() if self._rough else (-shifts,))])
        y = function((x + shifts[:, None]).reshape(-1, d), len(shifts)).reshape(
            len(shifts), *x.shape
        )
        change = y[1:] - y[0] if self._rough else (y[1 : d + 1] - y[d + 1 :]) / 2
        return y[0], (change / (_SPACING * self.region.unit)).transpose(1, 2, 0)

    def _short(
        self, x: np.ndarray, began: np.ndarray, durations: np.ndarray, coarse: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fly past any section. Return the ends, the Jacobians in units, and the velocities."""
        velocities: list[np.ndarray] = []

        def fly(points: np.ndarray, copies: int, variational: bool = False) -> Flights:
            points = np.where(self.region.contains(points, _FAR)[:, None], points, np.nan)
            start, end = np.tile(began, copies), np.tile(began + durations, copies)
            task = Task(
                points, start, end, None, variational, self._limit(variational) * _SHORT_STEPS
            )
            flights = self._fly(task._replace(step=(end - start) * first), grade)
            velocities.append(flights.velocity[: len(x)])
            return flights

        grade = self.plan.coarse if coarse else None
        first = float(np.clip(_FIRST_STEP / max(self.usual_steps, 1), 0, 1))
        if not self.field.differentiable:
            return *self._differences(lambda *args: fly(*args).x, x), velocities[0]
        end = fly(x, 1, variational=True)
        assert end.jacobian is not None
        return end.x, end.jacobian, end.velocity

    @np.errstate(all="ignore")
    def returns(self, x: np.ndarray, variational: bool = True) -> Returns:
        """Return the returns of the rows of ``x``."""
        if variational and not self.field.differentiable:
            times = []

            def images(points: np.ndarray, _: int) -> np.ndarray:
                end = self.returns(points, variational=False)
                times.append(end.time[: len(x)])
                return end.x

            y, change = self._differences(images, x)
            return Returns(y, times[0], change)
        x, normals = self._depart(x)
        apart = variational and self._quality.slopes is not None
        end = self._fly(self._task(x, variational and not apart))
        if apart:
            x[np.isnan(end.x[:, 0])] = np.nan
            second = self._fly(self._task(x, True)._replace(until=end.time, direction=None))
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

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.returns(x, variational=False).x

    def values_and_jacobians(self, x: np.ndarray) -> np.ndarray:
        end, unit = self.returns(x), self.region.unit
        return np.hstack([end.x, (end.jacobian * (unit[:, None] / unit)).reshape(len(x), -1)])

    @np.errstate(all="ignore")
    def passage(self, orbits: np.ndarray) -> Passage:
        count, period, d = orbits.shape
        x, size = orbits.reshape(-1, d), d - self.trivial
        end = self.returns(x)
        assert end.jacobian is not None
        # Liouville's formula gives the last multiplier. If more are tiny, the returns are cut up.
        volume = (
            None if end.volume is None else self._volumes(x, end).reshape(count, -1).sum(axis=1)
        )
        jacobians, frames = end.jacobian[:, None], self._frames(x)[:, None]
        if size > 2 and end.volume is not None:
            parts = np.ceil(np.nan_to_num(abs(end.volume)).max() / _CONTRACTION)
            jacobians, frames = self._in_parts(x, end.time, int(np.clip(parts, 1, _MOST_PARTS)))
            volume = None
        frames = frames.reshape(count, period * frames.shape[1], d, size)
        onward = np.roll(frames, -1, axis=1).transpose(0, 1, 3, 2)
        factors = onward @ jacobians.reshape(count, -1, d, d) @ frames
        self._review(orbits, factors)
        refuted = ~self._confirmed(orbits, end)
        factors[refuted] = np.nan
        if refuted.any() and not _clock.expired():
            self._seen.add("referee")
        time = end.time.reshape(count, period).sum(axis=1)
        return Passage(end.x.reshape(orbits.shape), factors, time, volume)

    def _volumes(self, x: np.ndarray, end: Returns) -> np.ndarray:
        """Return ln det of the flights, and of a switch that lies in the section itself."""
        assert end.volume is not None
        if not (self.section and self.field.modes):
            return end.volume
        leaving = self._fly(Task(x, until=0.0)).velocity
        out, back = (
            np.einsum("ni,ni->n", self.section.normals(at)[:, 0], velocity / self.region.unit)
            for at, velocity in ((x, leaving), (end.x, end.velocity))
        )
        return end.volume + np.log(abs(out / back))

    def _review(self, orbits: np.ndarray, factors: np.ndarray) -> None:
        """Note what the multipliers of closed orbits say about the flow."""

    def _frames(self, x: np.ndarray) -> np.ndarray:
        """Return a basis of the directions in which a neighbour can start from each point."""
        if self.section:
            return complement(self.section.normals(x))
        return np.tile(np.eye(self.dimension), (len(x), 1, 1))

    def _in_parts(self, x: np.ndarray, time: np.ndarray, parts: int) -> tuple[np.ndarray, ...]:
        """Return the Jacobians of equal parts of each return, and a frame at the start of each."""
        jacobians: list[Any] = []
        frames = [self._frames(x)]
        for k in range(parts):
            task = self._task(x, variational=True)._replace(time=time * k / parts)
            if k < parts - 1:
                task = task._replace(until=time * (k + 1) / parts, direction=None)
            end = self._fly(task)
            jacobians, x = [*jacobians, end.jacobian], end.x
            if k < parts - 1 and self.section:  # The flow's own direction is left out.
                normals = self.section.normals(x)
                normals[:, 0] = end.velocity / self.region.unit
                frames.append(complement(normals))
            elif k < parts - 1:
                frames.append(frames[0])
            elif self.section:
                self.section.arrive(x, end.velocity, time, end.jacobian)
        return np.stack(jacobians, axis=1), np.stack(frames, axis=1)

    def _confirmed(self, orbits: np.ndarray, end: Returns) -> np.ndarray:
        """Tell which orbits the referee agrees with, or cannot afford to look at."""
        count, period, d = orbits.shape
        assert end.jacobian is not None
        referee = self.referees[0]
        affordable = np.ceil((referee.most - self._refereed[period]) / period)
        rows = np.flatnonzero(np.isfinite(end.time[: int(np.clip(affordable, 0, count)) * period]))
        agrees, disputed = np.ones(count * period, dtype=bool), rows
        for stride in (
            math.inf,
            _CAREFUL,
        ):  # A long step may leap a steep front, as of tanh(1e3 x).
            try:
                theirs = referee.returns(
                    orbits.reshape(-1, d)[disputed], end.time[disputed], stride
                )
            except Breakdown:
                self.referees, self._refereed = self.referees[-1:], collections.Counter()
                return self._confirmed(orbits, end)
            gaps = abs(shortest(theirs - end.x[disputed], self.region) / self.region.unit).max(
                axis=1
            )
            stretches = 1 + abs(end.jacobian[disputed]).max(axis=(1, 2))
            if not len(disputed := disputed[~(gaps <= referee.error * stretches)]):
                break
        agrees[disputed] = False
        self._refereed[period] += len(rows)
        return np.asarray(agrees.reshape(count, period).all(axis=1))

    def doubts(self) -> list[str]:
        return [sentence for name, sentence in DOUBTS.items() if name in self._seen]

    @np.errstate(all="ignore")
    def curve(self, orbit: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        spans = self.returns(orbit, variational=False).time
        moments = np.outer(spans, np.arange(samples) / samples)
        task = Task(
            np.repeat(orbit, samples, axis=0), until=moments.ravel(), most_steps=self.most_steps
        )
        times = (spans.cumsum() - spans)[:, None] + moments
        return np.vstack([self._fly(task).x, orbit[0]]), np.append(times, spans.sum())
