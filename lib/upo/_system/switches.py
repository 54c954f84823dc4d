"""Piecewise fields: flying from switch to switch, and what each does to the Jacobian.

A neighbouring orbit meets a switch earlier or later. So the Jacobian is multiplied there by the
saltation matrix I + (f_after - f_before) grad(g)^T / (dg/dt), where g = 0 is the switch. See
di Bernardo, Budd, Champneys and Kowalczyk, Piecewise-smooth Dynamical Systems, section 2.5.
"""

from __future__ import annotations

import numpy as np

from upo._system.control import NUDGE
from upo._system.field import TracedField
from upo._system.integrator import SLIDING, SWITCHED, UNFINISHED, Flights, Task
from upo._system.stepping import Stepper

_STEPS_A_SWITCH = 8  # A switch counts as so many steps, which ends endless chatter sooner.


class Piecewise:
    """The integrator of a field that has modes."""

    def __init__(self, field: TracedField, stepper: Stepper) -> None:
        self.field, self.stepper = field, stepper

    def _moment(self, velocity: np.ndarray) -> np.ndarray:
        """Return the time that takes each orbit clear of a surface that it is on."""
        speed = np.maximum(abs(velocity / self.stepper.unit).max(axis=1), self.stepper.pace)
        return np.where(speed > 0, NUDGE / speed, 0.0)[:, None]

    def _velocity(self, place: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Return the rates of a ``place``, which is the coordinates and then the time."""
        rates = self.field.evaluate(self.field.frozen.velocity, np.hstack([place, modes]))
        return np.column_stack([rates, np.ones(len(place))])

    def _modes_ahead(self, place: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        ahead = place + self._moment(velocity[:, :-1]) * velocity
        return self.field.evaluate(self.field.frozen.choices, ahead)

    def fly(self, task: Task, halted: np.ndarray) -> Flights:
        """See `Integrator`."""
        with np.errstate(all="ignore"):
            return self._fly(task, halted)

    def _fly(self, task: Task, halted: np.ndarray) -> Flights:
        field, (count, d) = self.field, task.x.shape
        time, until, most, step = (
            np.full(count, x, dtype=float)
            for x in (task.time, task.until, task.most_steps, task.step)
        )
        place = np.column_stack([task.x, time])
        modes = field.evaluate(field.frozen.choices, place)
        modes = self._modes_ahead(place, self._velocity(place, modes))
        outcome, steps, side, volume = np.zeros(count, dtype=int), *np.zeros((3, count))
        velocity, jacobian = np.empty((count, d)), np.tile(np.eye(d), (count, 1, 1))
        rows = np.arange(count)
        while len(rows):
            leg = task._replace(
                x=place[rows, :d], time=place[rows, d], until=until[rows], step=step[rows],
                most_steps=most[rows] - steps[rows],
            )  # fmt: skip
            end, guard, side[rows] = self.stepper.advance(leg, halted, modes[rows], side[rows])
            outcome[rows], velocity[rows], step[rows] = end.outcome, end.velocity, end.step
            place[rows, :d], place[rows, d] = end.x, end.time
            steps[rows] += end.steps
            if end.jacobian is not None and end.volume is not None:
                jacobian[rows] = end.jacobian @ jacobian[rows]
                volume[rows] += end.volume
            switched = end.outcome == SWITCHED
            if not len(rows := rows[switched]):
                break
            here, before = place[rows], np.column_stack([velocity[rows], np.ones(len(rows))])
            gradients = field.evaluate(field.frozen.gradients, np.hstack([here, modes[rows]]))
            normal = gradients.reshape(len(rows), -1, d + 1)[
                np.arange(len(rows)), guard[switched].astype(int)
            ]
            normal /= (normal * before).sum(axis=1, keepdims=True)
            modes[rows] = self._modes_ahead(here, before)
            moment = self._moment(velocity[rows])
            after = self._velocity(here + moment * before, modes[rows])
            onward = (normal * after).sum(axis=1)  # The ratio of the speeds across the switch.
            place[rows] = here + moment * after
            if task.variational:
                jacobian[rows] += (after - before)[:, :d, None] * (
                    normal[:, None, :d] @ jacobian[rows]
                )
                volume[rows] += np.log(onward)
            steps[rows] += _STEPS_A_SWITCH
            outcome[rows] = np.where(onward <= 0, SLIDING, UNFINISHED)
            rows = rows[~(onward <= 0) & (steps[rows] < most[rows])]
        slopes = (jacobian, volume) if task.variational else ()
        return Flights(outcome, place[:, :d], place[:, d], velocity, steps, step, *slopes)
