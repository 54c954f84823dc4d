"""Following a block of orbits step by step, each with its own step length, up to a guard.

A step is a list of calls to kernels, on parts of one block of memory. The loop that makes them is
compiled once, for all fields and schemes, and runs without the GIL.
"""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np

from upo import _clock
from upo._integrators import control, switches
from upo._integrators.field import Field, TracedField, given_layout, lane_layout, sight_layout
from upo._integrators.integrator import Accuracy, Flights, Landing, Task
from upo._integrators.scheme import COMBINE, FACTORISE, POINT, START, Scheme
from upo._kernels.jit import call, loop
from upo._kernels.vector import LANES, Fields, block

_OVERSHOOT = 0.02  # An explicit step may pass a guard by this fraction, and then step back.
_BURST = 2**18  # About so many kernel calls, times N, are made between two looks at the clock.
_ROUNDING_SIZE = 1 / 64  # A state of more than 64 units has a relative tolerance.


class _Step(NamedTuple):
    """The calls of one step. The memory begins with the orbits' own numbers."""

    calls: np.ndarray  # For each, the kernel and the rows at which its first two blocks begin,
    numbers: np.ndarray  # and its first parameters: lead, weight, tolerance and relative.
    kept: np.ndarray  # The rows that last from step to step: own numbers, and then the columns.
    rows: int
    kernels: set[int]  # This keeps them loaded.


class Stepper:
    """The integrator of a field. Distances count in ``unit``.

    ``pace`` is the least speed: the forcing's frequency, or 0.
    """

    def __init__(
        self, field: Field, scheme: Scheme, accuracy: Accuracy, unit: np.ndarray, pace: float
    ) -> None:
        self.field, self.scheme, self.accuracy = field, scheme, accuracy
        self.unit, self.pace = unit, pace
        self._lane = lane_layout(len(unit), field.modes)
        self._steps: dict[int, _Step] = {}
        self._local = threading.local()

    def _step(self, columns: int) -> _Step:
        field, d, accuracy = self.field, len(self.unit), self.accuracy
        sight, plan = sight_layout(d, field.guards).size, control.kernels(d, field.guards)
        here = lane_layout(d, field.modes, len(field.pattern)).size
        there, matrix = here + sight, here + 2 * sight
        saltation = matrix + 2 * d * d * self.scheme.implicit
        first = saltation + switches.saltation_layout(d).size

        def slot(column: int, number: int) -> int:
            return first + (column * self.scheme.slots + number) * d

        rates = field.linear() if columns > 1 else field.rates()
        calls = [
            (field.watch(), slot(0, START), here, 0.0, 0.0, 0),
            (plan.plan, here, here, 0, 0, 0),
        ]
        for kind, kernel, source, target, lead, weight, share in self.scheme.moves(field):
            for c in range(columns):
                if kind == COMBINE:
                    calls.append((kernel, slot(c, START), matrix, lead, weight, c))
                else:
                    slope = field.tangent() if c else field.linear() if kind == FACTORISE else rates
                    calls.append((slope, slot(c, source), slot(c, target), lead, weight, c))
            if kind == FACTORISE:
                calls.append((kernel, matrix, matrix, 0, share, 0))
        calls += [
            (field.watch(), slot(0, POINT), there, 1, 0, 0),
            (plan.judge, here, there, 0, 0, 0),
        ]
        calls += [(plan.commit, slot(c, START), matrix, 0, c == 0, c) for c in range(columns)]
        if isinstance(field, TracedField) and field.modes:
            enter, cross, kick = switches.kernels(field.frozen, len(field.values))
            calls.insert(0, (enter, slot(0, START), saltation, 0, 0, 0))
            for c in range(columns):
                calls.append((kick if c else cross, slot(c, START), saltation, 0, 0, c))
        states = [slot(c, START) + i for c in range(columns) for i in range(d)]
        scales = (accuracy.state, _ROUNDING_SIZE), (accuracy.slopes, 1.0)
        return _Step(
            np.array([x[:3] for x in calls], dtype=np.int64),
            np.array([(*x[3:5], *scales[x[5] > 0]) for x in calls], dtype=float),
            np.array([*range(self._lane.size), *states], dtype=np.int64),
            slot(columns, 0),
            {x[0] for x in calls},
        )

    def _space(self, columns: int, direction: int | None) -> tuple[Any, ...]:
        """Return the step, and this thread's parameters and memory."""
        spaces, field = vars(self._local), self.field
        if (key := f"{columns} {direction}") not in spaces:
            step = self._steps.get(columns) or self._steps.setdefault(columns, self._step(columns))
            given = given_layout(len(self.unit), len(field.values)).pack(
                lead=0, weight=0, tolerance=0, relative=0, pace=self.pace,
                rising=direction in (0, 1), falling=direction in (0, -1),
                overshoot=0 if self.scheme.implicit else _OVERSHOOT, per_unit=1 / self.unit,
                close=min(self.accuracy.slopes, self.accuracy.state**0.5), values=field.values,
            )  # fmt: skip
            memory = spaces.get(str(columns))
            if memory is None:
                memory = spaces[str(columns)] = block(step.rows)
            spaces[key] = (*step[:3], given, memory, np.zeros(LANES, dtype=np.int64))
        return spaces[key]

    def fly(self, task: Task) -> Flights:
        """See `Integrator`."""
        (count, d), at, size = task.x.shape, self._lane.start, self._lane.size
        columns = 1 + d * task.variational
        rows = np.zeros((count, size + columns * d))
        rows[:, size : size + d] = task.x
        if task.variational:
            rows[:, size + d :: d + 1] = self.unit
        for name, value in (
            ("time", task.time), ("until", task.until), ("proposal", task.step),
            ("most_steps", task.most_steps),
        ):  # fmt: skip
            rows[:, at[name]] = value
        space, lanes, taken = self._space(columns, task.direction), 0, 0
        burst = 1 + _BURST // (len(space[0]) * d) if self.field.differentiable else 1
        while (lanes or taken < count) and not _clock.expired():
            lanes, taken = _run(*space, rows, lanes, taken, burst, _clock.halted())
            self.field.check()
        own = Fields(self._lane, rows)
        jacobian = volume = None
        if task.variational:
            entries = size + d + np.arange(d * d).reshape(d, d).T.ravel()
            jacobian = (rows.take(entries, axis=1) / np.tile(self.unit, d)).reshape(count, d, d)
            volume = own.volume
        outcome = rows[:, at["outcome"]].astype(int)
        outcome[outcome == 0] = Landing.LOST
        time, steps, step = (rows[:, at[name]] for name in ("time", "steps", "proposal"))
        return Flights(
            outcome, rows[:, size : size + d], time, own.velocity, steps, step, jacobian, volume
        )


@loop
def _run(
    calls: Any, numbers: Any, kept: Any, given: Any, memory: Any, held: Any, rows: Any, lanes: int,
    taken: int, burst: int, halted: Any,
) -> tuple[int, int]:  # fmt: skip
    """Take ``burst`` steps. A lane whose first number is not 0 goes back to its row of ``rows``."""
    for _ in range(burst):
        for lane in range(lanes - 1, -1, -1):
            if memory[0, lane]:
                lanes -= 1
                for i in range(len(kept)):
                    rows[held[lane], i] = memory[kept[i], lane]
                    memory[kept[i], lane] = memory[kept[i], lanes]
                held[lane] = held[lanes]
        while lanes < LANES and taken < len(rows):
            for i in range(len(kept)):
                memory[kept[i], lanes] = rows[taken, i]
            held[lanes], lanes, taken = taken, lanes + 1, taken + 1
        if lanes == 0 or halted[0]:
            break
        for n in range(len(calls)):
            for i in range(numbers.shape[1]):
                given[i] = numbers[n, i]
            call(calls[n, 0], lanes, memory[calls[n, 1]], memory[calls[n, 2]], memory, given)
    return lanes, taken
