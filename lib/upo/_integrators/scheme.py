"""A method of integration, as a list of moves that `stepping` carries out in each step.

The state is column 0, and each column of its Jacobian is another. A column has numbered slots, each
a vector of N. Kernels work on one column at a time, so none has more than N^2 operations.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo._formula.graph import Node, if_finite, maximum
from upo._integrators.field import Field, given_layout, lane_layout
from upo._integrators.integrator import Accuracy
from upo._kernels.matrix import largest
from upo._kernels.vector import Fields, Kernel, Layout

START, POINT = 0, 1  # The slots of the step's start, and of its next stage or else its end.

# The kinds of moves.
SLOPE = 0  # Put the rates at the slot ``source`` into the slot ``target``.
FACTORISE = 1  # The same, and then the ``kernel`` factorises I - ``share`` h J.
COMBINE = 2  # Call the ``kernel`` on each column.


class Move(NamedTuple):
    """One move. Kernels find ``lead`` and ``weight`` among their parameters."""

    kind: int
    kernel: int = 0
    source: int = POINT
    target: int = 0
    lead: float = 0.0
    weight: float = 0.0
    share: float = 0.0


class Scheme(NamedTuple):
    """A method whose error estimate is of order 8 in the step."""

    moves: Callable[[Field], list[Move]]
    slots: int
    implicit: bool
    cost: float  # Of a step, in evaluations of the field and its tangents.
    fine: Accuracy  # The best that rounding allows,
    rough: Accuracy  # that at which steps are counted,
    draft: Accuracy  # and what is enough to tell where a guess is heading.
    noise: float  # The error of a whole return at the fine accuracy.


def matrix_layout(d: int) -> Layout:
    """Return the layout of a factorised matrix: ``rotation`` turns it into ``upper``."""
    return Layout(upper=(d, d), rotation=(d, d))


def combining(function: Callable[..., None], d: int, slots: int) -> int:
    """Return the kernel of ``function(column, matrix, lane, given)``."""
    blocks = Layout(slots=(slots, d)), matrix_layout(d), lane_layout(d)
    return Kernel(function, *blocks, params=given_layout(d)).address


def size(vector: np.ndarray, given: Fields) -> Node:
    """Return a vector's largest entry in the region's units, or NaN if any is not finite."""
    return largest(vector * given.per_unit)


def note_error(error: Node, column: Fields, lane: Fields, given: Fields) -> None:
    """Keep the largest ratio of a column's error to its tolerance, or else NaN."""
    scale = maximum(1, given.relative * size(column.slots[POINT], given))
    ratio = error / (given.tolerance * scale)
    lane.error = if_finite(ratio, maximum(ratio, lane.error))
