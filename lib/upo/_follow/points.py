"""Points of branches, the branches that they make, and the words for what happens on them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# Why a branch ends, and the kinds of bifurcation. Users' programs compare with these words.
INTERVAL, CLOSED, REGION, JUMP, UNDEFINED = "interval", "closed", "region", "jump", "undefined"
DOUBLING, RESONANCE, EQUILIBRIUM, UNBOUNDED = "doubling", "resonance", "equilibrium", "unbounded"
DEGENERATE, STALLED, STOPPED = "degenerate", "stalled", "stopped"
FOLD, TORUS, BRANCH = "fold", "torus", "branch"

NEUTRAL = 1e-6  # In tables and pictures, a multiplier's modulus counts as 1 within this.


class Points(NamedTuple):
    """Points of branches, one a row. A row of NaN is one that Newton's method did not reach."""

    states: np.ndarray  # Numbers that tell a cycle from all others, and last the parameter's value.
    tangents: np.ndarray  # Of length 1, in units.
    multipliers: np.ndarray  # Largest modulus first.
    sides: np.ndarray  # 1 or -1. Along a branch it changes only where another crosses.
    cycles: np.ndarray  # Objects: whatever else the family keeps of each cycle.

    @property
    def values(self) -> np.ndarray:
        """The parameter's values."""
        return self.states[:, -1]

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of points."""
        return len(self.states)

    @property
    def reached(self) -> np.ndarray:
        """Which rows are not NaN."""
        return np.isfinite(self.values) & np.isfinite(self.multipliers).all(axis=1)

    @property
    def from_one(self) -> np.ndarray:
        """The product of the two nearest multipliers' distances from 1, each taken up to 1."""
        return np.asarray(np.sort(np.minimum(abs(self.multipliers - 1), 1))[:, :2].prod(axis=1))

    @property
    def regularity(self) -> np.ndarray:
        """About the determinant of Newton's equations, up to 1. It is 0 where branches cross."""
        gaps = self.from_one
        return self.sides * gaps / np.maximum(abs(self.tangents[:, -1]), gaps)

    def take(self, rows: np.ndarray | slice | list[int]) -> Points:
        """Return some rows."""
        return Points(*(x[rows] for x in self))

    def put(self, rows: np.ndarray, other: Points) -> None:
        """Replace some rows."""
        for old, new in zip(self, other, strict=True):
            old[rows] = new

    def turned(self, where: np.ndarray | bool = True) -> Points:
        """Return the points with these tangents reversed."""
        signs = np.where(where, -1.0, 1.0)
        return self._replace(tangents=self.tangents * signs[..., None], sides=self.sides * signs)

    @staticmethod
    def join(parts: list[Points]) -> Points:
        """Return the rows of all parts."""
        return Points(*map(np.concatenate, zip(*parts, strict=True)))


class Event(NamedTuple):
    """A bifurcation on a branch."""

    kind: str
    point: Points
    step: float  # The length of the step that passed it, which is a scale for its surroundings.
    error: float  # An estimate of the value's, in the parameter's unit.


@dataclass(eq=False)
class Branch:
    """A curve of cycles, and why it stops at its first and its last point."""

    points: Points
    ends: list[str]
    generation: int = 0  # The doublings between the cycles that the user gave and these.
    events: list[Event] = field(default_factory=list)
    unplaced: list[Event] = field(default_factory=list)  # Each has only a point near it.
    parents: dict[int, Event] = field(default_factory=dict)  # The doubling at end 0 or -1.

    def extend(self, end: int, last: Points) -> None:
        """Add a point beyond end 0 or -1. Its tangent points outward."""
        self.points = Points.join([self.points, last] if end else [last.turned(), self.points])

    def outward(self, end: int) -> Points:
        """Return the point at end 0 or -1, with a tangent that points outward."""
        return self.points.take([end]).turned(end == 0)


class Facts(NamedTuple):
    """What is reported of some points."""

    orbits: list[np.ndarray] | np.ndarray  # The points of each cycle. A flow's may be few or many.
    multipliers: np.ndarray
    logs: np.ndarray  # Their complex logarithms, which do not underflow.
    times: np.ndarray
    extremes: np.ndarray  # Of shape (points, 2, N).
    shapes: np.ndarray | None = None  # Of a flow: a `Shape` for each.

    @property
    def instability(self) -> np.ndarray:
        """The product of the moduli above 1."""
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(np.maximum(self.logs.real, 0).sum(axis=1)))
