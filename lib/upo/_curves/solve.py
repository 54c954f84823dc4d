"""Closing a good guess by Newton's method, on a mesh that adapts to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._curves import mesh, switches
from upo._curves.curve import Change, Curve
from upo._curves.linear import LOG_TIME, ONE, VALUE, Linear, linearise
from upo._curves.motion import Motion

REACH = 0.5  # A correction that is longer, in units, has lost the cycle.
_MOST_STEPS, _MOST_MESHES = 10, 8
_NEARLY = 2e-4  # After a correction this short, the mesh can be judged.
CLOSED, _STALLED = 1e-10, 1e-7  # A last correction: at once, or if they have stopped shrinking.
_STRAINED, _WASTEFUL = 1.4, 2.0  # A mesh is kept while it is within these factors of its needs.
_ROOMY = 1.2
_MOST_NUMBERS = 2**24  # In the equations of one curve.
_SLOW = 0.25  # The curve does not begin where its speed is below this share of the greatest.

# One more equation: how far a curve is from meeting it, and the gradient of that.
Plane = Callable[[Curve], tuple[float, Change]]


class Solution(NamedTuple):
    """A closed curve and its last equations."""

    curve: Curve
    equations: Linear
    pieces: switches.Pieces | None
    free: np.ndarray  # The u along the branch that goes one step across the plane.
    side: float  # The sign of the equations' determinant. It changes only where branches cross.
    roomy: bool  # The mesh meets its needs with room to spare.


def prepared(
    motion: Motion,
    curve: Curve,
    earlier: switches.Pieces | None = None,
    unit: np.ndarray | None = None,
) -> tuple[Curve, switches.Pieces | None, Linear] | None:
    """Return the curve with its switches on the mesh, and its equations, if they are finite."""
    pieces = None
    if not motion.smooth:
        ends = np.empty(0, dtype=int) if earlier is None else earlier.ends
        if (found := switches.split(motion, curve, ends)) is None:
            return None
        curve, pieces = found
    equations = linearise(motion, curve, pieces, motion.unit(curve) if unit is None else unit)
    return (curve, pieces, equations) if np.isfinite(equations.closure).all() else None


def conditions(
    motion: Motion, curve: Curve, equations: Linear, last: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the closure, the level, the row that fixes the phase or the time, and one more."""
    d = motion.dimension
    rows = np.zeros((d + 3, d + 4))
    rows[:d], rows[d], rows[-1] = equations.closure, equations.level, last
    if motion.forcing:
        rows[-2, LOG_TIME] = 1
    else:  # The first state moves across the flow, as seen from the mean, lest a small cycle spin.
        f = equations.rates[0, 0, :d] / equations.unit[:d]
        f /= np.sqrt(f @ f)
        mean = curve.weights.ravel() @ equations.basis.reshape(-1, d * (d + 4))
        rows[-2] = -(f * (curve.turns == 0)) @ mean.reshape(d, -1)
        rows[-2, :d] += f
    return rows


def remeshed(
    motion: Motion, curve: Curve, pieces: switches.Pieces | None, equations: Linear,
    grade: mesh.Grade,
) -> tuple[Curve | None, float]:  # fmt: skip
    """Return the curve if its mesh will do, else on a better one, or None if that is too large.

    Also return how many intervals the most strained should be.
    """
    needed = mesh.needs(motion, curve, equations, grade)
    ends = np.empty(0, dtype=int) if pieces is None else pieces.ends
    if needed.max() <= _STRAINED and len(needed) <= _WASTEFUL * (needed.sum() + len(ends)):
        return curve, needed.max()
    affordable = needed.sum() * equations.basis.size <= _MOST_NUMBERS * len(needed)
    return mesh.spread(curve, needed, ends) if affordable else None, needed.max()


def _begun_well(motion: Motion, curve: Curve) -> Curve:
    """Begin where the curve is fast, and so its phase well defined."""
    if motion.forcing:
        return curve
    steps = (curve.x[:, 1] - curve.x[:, 0]) / motion.region.unit
    speeds = abs(steps).max(axis=1) / curve.spans
    return curve.begun_at(int(speeds.argmax())) if speeds[0] < _SLOW * speeds.max() else curve


@np.errstate(all="ignore")
def close(
    motion: Motion,
    guess: Curve,
    plane: Plane | None = None,
    grade: mesh.Grade | None = mesh.WALKING,
    enough: float = CLOSED,
) -> Solution | None:
    """Close a guess within a plane, or else at its own value. Return None if that fails.

    The last correction is below ``enough``. The multipliers err by that, the curve by its square.
    With no ``grade`` the mesh is kept.
    """
    curve, pieces, last = _begun_well(motion, guess), None, np.zeros(motion.dimension + 4)
    last[VALUE], unit = 1, motion.unit(guess)
    steps, meshes, before, strain = 0, 0, np.inf, np.inf
    judged = grade is None
    while steps < _MOST_STEPS and not _clock.expired():
        if (found := prepared(motion, curve, pieces, unit)) is None:
            break
        curve, pieces, equations = found
        if plane is not None:
            height, gradient = plane(curve)
            last = equations.row(gradient)
            last[ONE] += height
        rows = conditions(motion, curve, equations, last)
        try:
            inverse = np.linalg.inv(rows[:, :ONE])
        except np.linalg.LinAlgError:
            break
        change = equations.change(np.concatenate([-inverse @ rows[:, ONE], [1]]))
        change = change._replace(value=0.0) if plane is None else change
        closer, size = mesh.moved(curve, change, equations.unit, bool(motion.forcing))
        stalled = size > before / 2
        if not size <= min(REACH, max(before, _STALLED)):
            break
        # The next correction, if they go on shrinking as Newton's do.
        foreseen = size * (size / before) ** 2 if before < np.inf else size
        steps, before = steps + 1, size
        if grade and not judged and size <= _NEARLY:
            other, strain = remeshed(motion, closer, pieces, equations, grade)
            if other is None or meshes == _MOST_MESHES:
                break
            if not (judged := other is closer):
                curve, pieces, steps, meshes, before = other, None, 0, meshes + 1, np.inf
                continue
        if (size <= enough and foreseen <= max(CLOSED, enough**2)) or (
            stalled and size <= _STALLED
        ):
            side = np.linalg.slogdet(inverse)[0]
            return Solution(
                closer, equations, pieces, np.append(inverse[:, -1], 0), side, strain <= _ROOMY
            )
        curve = closer
    return None
