"""Dormand and Prince's explicit method of order 8, with SciPy's coefficients.

See Hairer, Norsett and Wanner (1993).
"""

from __future__ import annotations

import functools

from upo import _lazy
from upo._formula.graph import apply
from upo._integrators.field import Field
from upo._integrators.integrator import Accuracy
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

_STAGES = 12
_SLOPES = POINT + 1  # The slot of the first stage's slope. The others follow.
_SLOTS = _SLOPES + _STAGES


@_lazy.cache
def _moves(d: int) -> list[Move]:
    from scipy.integrate import DOP853 as tableau

    def advance(stage: int, column: Fields, _: Fields, lane: Fields, given: Fields) -> None:
        slopes = column.slots[_SLOPES:]
        weights = tableau.A[stage] if stage < _STAGES else tableau.B
        column.slots[POINT] = column.slots[START] + (weights @ slopes) * lane.h
        if stage == _STAGES:
            fifth, third = (size(e[:-1] @ slopes, given) for e in (tableau.E5, tableau.E3))
            blend = fifth * fifth / apply("sqrt", fifth * fifth + 0.01 * third * third + 1e-300)
            note_error(abs(lane.h) * blend, column, lane, given)

    moves = []
    for n, (lead, weight) in enumerate(zip(tableau.C, tableau.B, strict=True)):
        source = POINT if n else START
        moves.append(Move(SLOPE, source=source, target=_SLOPES + n, lead=lead, weight=weight))
        moves.append(Move(COMBINE, combining(functools.partial(advance, n + 1), d, _SLOTS)))
    return moves


def _moves_of(field: Field) -> list[Move]:
    return _moves(field.dimension)


EXPLICIT = Scheme(
    _moves_of, _SLOTS, implicit=False, cost=_STAGES, fine=Accuracy(1e-14, 1e-12),
    rough=Accuracy(1e-11, 1e-6), draft=Accuracy(1e-8, 1e-3), noise=1e-14,
)  # fmt: skip
