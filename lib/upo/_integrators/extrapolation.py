"""For stiff fields: the linearly implicit Euler method, extrapolated to order 8.

A step is taken in n equal parts, each by (I - h J / n) dy = h f(y) / n, for several n, and the
results are extrapolated to parts of length zero. The order does not depend on J being exact, so
the Jacobian's columns use the state's matrix. See Hairer and Wanner (1996).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from upo import _lazy
from upo._integrators.field import Field, given_layout, lane_layout
from upo._integrators.integrator import Accuracy
from upo._integrators.scheme import (
    COMBINE,
    FACTORISE,
    POINT,
    SLOPE,
    START,
    Move,
    Scheme,
    combining,
    matrix_layout,
    note_error,
    size,
)
from upo._kernels.matrix import back_substitute, triangularise
from upo._kernels.vector import Fields, Kernel, Layout

_PARTS = (1, 2, 3, 4, 5, 6, 7, 8)
_RATES, _CHANGE, _TOTAL, _ERROR, _SLOTS = range(POINT + 1, POINT + 6)


def _weight(n: int, parts: Sequence[int]) -> Fraction:
    """Return the share of the result of n parts in the polynomial's value at 1 / n = 0."""
    return Fraction(math.prod(Fraction(n, n - m) for m in parts if m != n) * (n in parts))


def _begin(column: Fields, matrix: Fields, lane: Fields, given: Fields) -> None:
    column.slots[_CHANGE] = column.slots[_TOTAL] = column.slots[_ERROR] = 0


def _part(column: Fields, matrix: Fields, lane: Fields, given: Fields) -> None:
    slots = column.slots
    slots[_CHANGE] += back_substitute(matrix.upper, matrix.rotation @ slots[_RATES]) * (
        lane.h * given.weight
    )
    slots[POINT] = slots[START] + slots[_CHANGE]


def _gather(column: Fields, matrix: Fields, lane: Fields, given: Fields) -> None:
    """Add a result to the total by its weight, and to the error by its lead."""
    slots = column.slots
    slots[_TOTAL] += slots[_CHANGE] * given.weight
    slots[_ERROR] += slots[_CHANGE] * given.lead
    slots[_CHANGE] = 0


def _end(column: Fields, matrix: Fields, lane: Fields, given: Fields) -> None:
    column.slots[POINT] = column.slots[START] + column.slots[_TOTAL]
    note_error(size(column.slots[_ERROR], given), column, lane, given)


@_lazy.cache
def _kernels(d: int) -> list[int]:
    return [combining(f, d, _SLOTS) for f in (_begin, _part, _gather, _end)]


@_lazy.cache
def _factoriser(d: int, modes: int, places: tuple[int, ...]) -> int:
    """Return the kernel for a Jacobian with entries at these places of the flattened matrix."""

    def factorise(matrix: Fields, _: Fields, lane: Fields, given: Fields) -> None:
        # In the region's units, since a rotation mixes rows.
        m = np.eye(d).astype(object)
        m.flat[list(places)] -= lane.entries * (lane.h * given.weight)
        scale = given.per_unit[:, None]
        both = triangularise(np.hstack([m * scale, np.eye(d) * scale]), d)
        matrix.upper, matrix.rotation = both[:, :d], both[:, d:]

    blocks = matrix_layout(d), Layout(unused=()), lane_layout(d, modes, len(places))
    return Kernel(factorise, *blocks, params=given_layout(d)).address


def _moves(field: Field) -> list[Move]:
    d = field.dimension
    begin, part, gather, end = _kernels(d)
    factorise = _factoriser(d, field.modes, tuple((field.pattern @ [d, 1]).tolist()))
    moves = [Move(COMBINE, begin)]
    for n in _PARTS:
        weight, lower = _weight(n, _PARTS), _weight(n, _PARTS[1:])
        for k in range(n):
            kind, source = (SLOPE, POINT) if k else (FACTORISE, START)
            moves.append(
                Move(kind, factorise, source, _RATES, k / n, float(weight / n), share=1 / n)
            )
            moves.append(Move(COMBINE, part, weight=1 / n))
        moves.append(Move(COMBINE, gather, lead=float(weight - lower), weight=float(weight)))
    return [*moves, Move(COMBINE, end)]


IMPLICIT = Scheme(
    _moves, _SLOTS, implicit=True, cost=2 * sum(_PARTS), fine=Accuracy(1e-12, 1e-8),
    rough=Accuracy(1e-10, 1e-5), draft=Accuracy(1e-8, 1e-3), noise=1e-12,
)  # fmt: skip
