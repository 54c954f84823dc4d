"""Which integrator a field gets. The choice goes by counts of steps, so it is always the same."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._integrators.extrapolation import IMPLICIT
from upo._integrators.field import Field
from upo._integrators.integrator import Accuracy, Integrator, Landing, Task
from upo._integrators.runge_kutta import EXPLICIT
from upo._integrators.scheme import Scheme
from upo._integrators.stepping import Stepper

_BUDGETS = 200, 400, 1600, 6400  # Explicit steps for a return. Within the first, none is stiff.
_RACE = 192  # The explicit steps whose work both schemes get, to see which goes further.

_OPAQUE = Accuracy(1e-12, 1e-8), Accuracy(1e-9, 1e-6)  # For a model and its draft.
_OPAQUE_NOISE = 1e-11  # A field that cannot be traced may have kinks, which spoil the accuracy.
_COSTLY = 5e6  # The arithmetic operations of a return with its Jacobian that take about 1 ms.
_APART = Accuracy(1e-8, 1e-7), Accuracy(1e-5, 1e-3)  # For a costly Jacobian, and a draft's.
_COARSE = Accuracy(1e-4, 0.1)  # For short flights, while their chain is far from closing.
_MOST_EFFORT = 6  # A costly Jacobian may take so many times the steps of the draft's.
# The limit on an explicit flight's steps is far too high for an implicit Jacobian beside it.
_ALLOWANCE = 8  # That gets so many times the steps of the samples.
_SLACK = 30  # A loosened tolerance may give errors of so many times the original one.


class Grade(NamedTuple):
    """A scheme at an accuracy."""

    scheme: Scheme
    accuracy: Accuracy


class Quality(NamedTuple):
    """How a model or its draft integrates, and its errors. ``slopes`` is for a second flight."""

    state: Grade
    slopes: Grade | None
    noise: float
    jacobian_noise: float
    slope_steps: float = np.inf  # The most steps of the second flight.


class Plan(NamedTuple):
    """How a field is integrated."""

    exact: Quality
    draft: Quality
    coarse: Grade  # For short flights that are far from closing.
    costly: bool


def rough(scheme: Scheme) -> Quality:
    """Return the quality at which steps are counted, before there is a plan."""
    return Quality(Grade(scheme, scheme.rough), None, scheme.rough.state, scheme.rough.slopes)


def integrator(
    field: Field, scheme: Scheme, accuracy: Accuracy, unit: np.ndarray, pace: float
) -> Integrator:
    """Return the integrator of a field."""
    return Stepper(field, scheme, accuracy, unit, pace)


def _both(
    field: Field, unit: np.ndarray, pace: float, accuracy: Accuracy | None = None
) -> list[Integrator]:
    return [integrator(field, x, accuracy or x.rough, unit, pace) for x in (EXPLICIT, IMPLICIT)]


def faster_scheme(
    field: Field, unit: np.ndarray, pace: float, task: Task, accuracy: Accuracy | None
) -> Scheme:
    """Return the implicit scheme if the same work takes most orbits over twice as far with it."""
    explicit, implicit = (
        follower.fly(task._replace(most_steps=_RACE * EXPLICIT.cost / scheme.cost)).time
        for follower, scheme in zip(
            _both(field, unit, pace, accuracy), (EXPLICIT, IMPLICIT), strict=True
        )
    )
    ahead = implicit - task.time > 2 * (explicit - task.time)
    return IMPLICIT if ahead.mean() > 0.5 else EXPLICIT


def cheaper_scheme(
    field: Field, unit: np.ndarray, pace: float, task: Task, accuracy: Accuracy | None = None
) -> Scheme:
    """Return the scheme that brings most orbits to their ends with less work."""
    explicit, implicit = _both(field, unit, pace, accuracy)
    for budget in _BUDGETS:
        end = explicit.fly(task._replace(most_steps=budget))
        if (hard := end.outcome == Landing.UNFINISHED).sum() <= (
            end.outcome == Landing.ARRIVED
        ).sum() // 2:
            return EXPLICIT
        rows = np.flatnonzero(hard)[:8]
        trial = task._replace(x=task.x[rows], most_steps=budget * EXPLICIT.cost / IMPLICIT.cost)
        if (implicit.fly(trial).outcome == Landing.ARRIVED).mean() > 0.5:
            return IMPLICIT
    onward = Task(end.x[rows], end.time[rows], step=end.step[rows])
    return faster_scheme(field, unit, pace, onward, accuracy)


def _loosened(grade: Grade, field: Field, unit: np.ndarray, pace: float, task: Task) -> Grade:
    """Return the loosest tolerance that samples show to be nearly as good.

    In strongly damped coordinates an error estimate is far too high, and errors do not add up.
    """

    def ends(factor: float) -> np.ndarray:
        accuracy = grade.accuracy._replace(state=factor * grade.accuracy.state)
        end = integrator(field, grade.scheme, accuracy, unit, pace).fly(task)
        return np.where((end.outcome == Landing.ARRIVED)[:, None], end.x / unit, np.inf)

    best = ends(1.0)
    if (arrived := np.isfinite(best[:, 0])).sum() >= len(best) / 2:
        for factor in (1e4, 1e3, 1e2):
            if (abs(ends(factor) - best)[arrived] <= _SLACK * grade.accuracy.state).all():
                accuracy = grade.accuracy._replace(state=factor * grade.accuracy.state)
                return Grade(grade.scheme, accuracy)
    return grade


def _most_steps(grade: Grade, field: Field, unit: np.ndarray, pace: float, task: Task) -> float:
    """Return the most steps that a sample takes, or infinity if the task's are too few."""
    end = integrator(field, *grade, unit, pace).fly(task)
    return float(np.where(end.outcome == Landing.UNFINISHED, np.inf, end.steps).max(initial=1))


def _second_flights(
    field: Field, unit: np.ndarray, pace: float, task: Task
) -> list[tuple[Grade, float]]:
    """Return the grades of a costly Jacobian and of its draft, and their steps where implicit.

    The first is loosened until it takes a few times the steps of the second. Near the rounding of
    the coordinates with the finest units, they would multiply for no gain.
    """
    exact, draft = (Grade(cheaper_scheme(field, unit, pace, task, x), x) for x in _APART)
    task, steps, loose = task._replace(variational=True, most_steps=_BUDGETS[0]), np.inf, np.inf
    if draft.scheme.implicit:
        loose = _most_steps(draft, field, unit, pace, task)
    for factor in (1, 10, 100) if exact.scheme.implicit and loose < np.inf else ():
        exact = exact._replace(accuracy=Accuracy(*(factor * x for x in _APART[0])))
        trial = task._replace(most_steps=_MOST_EFFORT * loose)
        if (steps := _most_steps(exact, field, unit, pace, trial)) < np.inf:
            break
    return [(exact, steps), (draft, loose)]


def plan(
    field: Field, scheme: Scheme, unit: np.ndarray, pace: float, task: Task, steps: float
) -> Plan:
    """Return the plan for a field whose returns, such as the task's, take so many rough steps."""
    d, noise, loose = field.dimension, scheme.noise, scheme.draft.state
    if not field.differentiable:
        fine, draft = (Grade(scheme, accuracy) for accuracy in _OPAQUE)
        noise, loose = _OPAQUE_NOISE, draft.accuracy.state
        exact = Quality(fine, None, noise, 1e3 * noise)
        return Plan(exact, Quality(draft, None, loose, 1e-4), draft, True)
    grades = [Grade(scheme, scheme.fine), Grade(scheme, scheme.draft)]
    costly = steps * scheme.cost * (d + 1) * (len(field.pattern) + 6 * d) > _COSTLY
    if not costly or field.modes:
        exact = Quality(grades[0], None, noise, max(noise, scheme.fine.slopes / 100))
        sketchy = Quality(grades[1], None, loose, scheme.draft.slopes)
        return Plan(exact, sketchy, Grade(scheme, _COARSE), costly)
    # Newton's method needs the Jacobian far less accurately than the state. They fly apart.
    task, qualities = task._replace(x=task.x[:8]), []
    for grade, (slopes, few) in zip(grades, _second_flights(field, unit, pace, task), strict=True):
        state = _loosened(grade, field, unit, pace, task)
        error = grade.accuracy.state * (1 if state is grade else _SLACK)
        most = np.inf if scheme.implicit else _ALLOWANCE * few
        qualities.append(Quality(state, slopes, error, slopes.accuracy.slopes / 10, most))
    return Plan(qualities[0], qualities[1], Grade(slopes.scheme, _COARSE), costly)
