"""What a Poincare map asks of an integrator. docs/flows.md has the recipe for a new one."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple, Protocol

import numpy as np


class Landing(enum.IntEnum):
    """How a flight ends."""

    ARRIVED = 1  # At the section, or at the time asked for.
    SWITCHED = 2  # At a switch of a piecewise field. It lasts only until the step's end.
    UNFINISHED = 3  # Its steps ran out. It may go on from where it is.
    LOST = 4  # It blew up, left the field's domain, or was stopped by the clock.
    RESTING = 5  # It fell into an equilibrium.
    SLIDING = 6  # It met a switch that the fields on both sides point into.
    JUMPED = 7  # At a switch, the section's function jumped over zero.


class Task(NamedTuple):
    """Orbits to follow, one a row: from ``time`` to ``until``, or to the next counted crossing.

    A point that starts on the section has not crossed it yet.
    """

    x: np.ndarray
    time: np.ndarray | float = 0.0
    until: np.ndarray | float = math.inf
    direction: int | None = None  # The crossings that count: rising +1, falling -1, both 0, none.
    variational: bool = False
    most_steps: np.ndarray | float = math.inf
    step: np.ndarray | float = 0.0  # The first step's length, if one is known.


class Flights(NamedTuple):
    """Where those orbits ended."""

    outcome: np.ndarray  # A `Landing` for each.
    x: np.ndarray
    time: np.ndarray
    velocity: np.ndarray
    steps: np.ndarray
    step: np.ndarray  # The length of the step to go on with.
    jacobian: np.ndarray | None = None  # Of the flow over that fixed time, if the task asked.
    volume: np.ndarray | None = None  # The logarithm of its determinant's modulus.


class Accuracy(NamedTuple):
    """The errors allowed in one step: of the state in the region's units, and of the Jacobian."""

    state: float
    slopes: float


class Integrator(Protocol):
    """It follows the orbits of one field, at one accuracy."""

    def fly(self, task: Task) -> Flights:
        """Do the task. Give up soon after `_clock.expired`."""
        ...
