"""A cycle's curve, solved one interval after another, for many returns at a time.

These are the equations of `solve`, but with each return's first state given. Unless the field is
stiff, plain iteration solves them, with no matrices. That is quicker than the flight it checks.
"""

from __future__ import annotations

import numpy as np

from upo import _lazy
from upo._curves import radau
from upo._flows.flights import Flyer
from upo._formula.graph import maximum
from upo._integrators.choice import Grade
from upo._integrators.field import Field
from upo._integrators.integrator import Accuracy, Flights
from upo._integrators.scheme import (
    COMBINE,
    POINT,
    SLOPE,
    START,
    Move,
    Scheme,
    combining,
    note_error,
    size,
)
from upo._kernels.vector import Fields

_SWEEPS = 9  # Each gains an order.
# The error at an interval's end is about the square of its polynomial's last coefficient.
_ROUGHNESS = 1e-3
_ACCURACY = Accuracy(1e-10, 1e-6)
_STATES, _RATES = (
    slice(first, first + radau.DEGREE) for first in (POINT + 1, POINT + 1 + radau.DEGREE)
)
_SLOTS = _RATES.stop
_INTEGRALS = np.linalg.inv(radau.SLOPES[1:, 1:])  # From the rates at the nodes to the states.


def _begin(column: Fields, _: Fields, lane: Fields, given: Fields) -> None:
    slots = column.slots
    slots[_STATES] = slots[START] + np.outer(radau.NODES[1:], slots[_RATES.start] * lane.h)


def _sweep(column: Fields, _: Fields, lane: Fields, given: Fields) -> None:
    slots = column.slots
    slots[POINT] = slots[_STATES.stop - 1]
    slots[_STATES] = slots[START] + _INTEGRALS @ slots[_RATES] * lane.h


def _end(column: Fields, _: Fields, lane: Fields, given: Fields) -> None:
    slots = column.slots
    unsettled = size(slots[POINT] - slots[_STATES.stop - 1], given)
    roughness = size(radau.HIGHEST[1:] @ (slots[_STATES] - slots[START]), given)
    slots[POINT] = slots[_STATES.stop - 1]
    note_error(maximum(_ROUGHNESS * roughness, unsettled), column, lane, given)


@_lazy.cache
def _moves(d: int) -> list[Move]:
    begin, sweep, end = (Move(COMBINE, combining(f, d, _SLOTS)) for f in (_begin, _sweep, _end))
    slopes = [
        Move(SLOPE, source=_STATES.start + n, target=_RATES.start + n, lead=lead)
        for n, lead in enumerate(radau.NODES[1:])
    ]
    return [Move(SLOPE, source=START, target=_RATES.start), begin, *[*slopes, sweep] * _SWEEPS, end]


def _moves_of(field: Field) -> list[Move]:
    return _moves(field.dimension)


_SCHEME = Scheme(
    _moves_of, _SLOTS, implicit=False, cost=_SWEEPS * radau.DEGREE, fine=_ACCURACY, rough=_ACCURACY,
    draft=_ACCURACY, noise=_ACCURACY.state,
)  # fmt: skip


def returns(flyer: Flyer, x: np.ndarray, error: float, most_steps: float) -> Flights:
    """Return where the curves from these points of the section come back to it."""
    grade = Grade(_SCHEME, _ACCURACY._replace(state=error))
    return flyer.fly(flyer.task(x)._replace(most_steps=most_steps), grade)
