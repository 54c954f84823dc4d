"""Closing a rough guess, on the cycle that is nearest to it.

The solutions are never isolated: a cycle can be begun anywhere, and in a conservative flow it has
neighbours. Newton's method would then run to an equilibrium. Levenberg and Marquardt's, damped by
the residual, stays near the guess and still converges quadratically (Fan and Yuan, 2005).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._curves import mesh, solve
from upo._curves.curve import Change, Curve
from upo._curves.linear import LOG_TIME, ONE, UNFOLDING, Linear
from upo._curves.motion import Motion

_MOST_STEPS = 80
_DAMPING = 1e-2, 1e6  # The least and the largest ratio of the damping to the residual.
_MOST_SETBACKS, _WORSE = 3, 1e3  # Steps in a row may widen the gaps, and by this factor.
_CLOSED, _STALLED = 1e-13, 1e-10  # A gap is closed: at once, or if it has stopped falling.
_NEARLY = 1e-7  # On a coarse mesh, a conservative flow may close no better.
_NEUTRAL = 1e-6  # In a direction along which gaps grow more slowly, there is a family.
_SLIDES = 6  # Moves along a family, towards the member that is nearest.


class Nearest(NamedTuple):
    """The best curve and its gap in units, and if it has closed the changes that keep it so."""

    curve: Curve
    gap: float
    neutral: list[Change] | None = None


class _Problem(NamedTuple):
    """The equations ``rows @ v + gaps = 0`` for the change ``start + frame @ v`` of length |v|."""

    rows: np.ndarray
    gaps: np.ndarray
    start: np.ndarray
    frame: np.ndarray
    size: float  # Of all that fails to close, the inner states' residuals included.


def _problem(motion: Motion, curve: Curve, equations: Linear, held: np.ndarray) -> _Problem:
    d = motion.dimension
    free = [*np.flatnonzero(~held), *[LOG_TIME] * (not motion.forcing)]
    free += [UNFOLDING] * (motion.level is not None)
    # A change is measured as in a mean over time, beside the changes of ln time and the unfolding.
    weighted = equations.basis * np.sqrt(curve.weights).repeat(d).reshape(-1, 1)
    frame = np.eye(d + 4)[:, free]
    q, r = np.linalg.qr(np.vstack([weighted @ frame, frame[d:]]))
    frame = frame @ np.linalg.inv(r)
    start = np.eye(d + 4)[ONE] - frame @ (weighted[:, ONE] @ q[: len(weighted)])
    rows = np.vstack([equations.closure * np.sqrt(len(curve.spans)), equations.level])
    gaps = rows @ start
    return _Problem(
        rows @ frame,
        gaps,
        start,
        frame,
        max(abs(gaps).max(), abs(weighted @ start).sum() / np.sqrt(len(weighted))),
    )


def _moved(motion: Motion, curve: Curve, change: Change) -> Curve:
    change = change._replace(log_time=float(np.clip(change.log_time, -1, 1)))
    return mesh.moved(curve, change, motion.unit(curve), bool(motion.forcing))[0]


def _descend(motion: Motion, curve: Curve, held: np.ndarray) -> Nearest:
    """In a curved valley a good step may widen the gaps, so a few such steps are borne."""
    best, damping, setbacks, pieces = Nearest(curve, np.inf), _DAMPING[0], 0, None
    for _ in range(_MOST_STEPS):
        gap = np.inf
        if ready := solve.prepared(motion, curve, pieces):
            curve, pieces, equations = ready
            problem = _problem(motion, curve, equations, held)
            gap = problem.size
        setbacks = 0 if gap < best.gap else setbacks + 1
        stalled = gap > best.gap / 2
        if gap < best.gap:
            best, damping = Nearest(curve, gap), max(damping / 4, _DAMPING[0])
        if not best.gap < np.inf or damping > _DAMPING[1] or _clock.expired():
            break
        if setbacks > _MOST_SETBACKS or not gap < _WORSE * best.gap:
            curve, pieces, damping, setbacks = best.curve, None, 16 * damping, -1
            continue
        left, sizes, right = np.linalg.svd(problem.rows)
        if gap <= (_NEARLY if stalled else _CLOSED):
            if (other := solve.remeshed(motion, curve, pieces, equations, mesh.FINAL)[0]) is None:
                break
            if other is not curve:
                curve, pieces, best = other, None, Nearest(other, np.inf)
                continue
            if gap <= _STALLED:
                neutral = right[(sizes > _NEUTRAL).sum() :] @ problem.frame.T
                return Nearest(curve, gap, [equations.change(u) for u in neutral])
        gains = sizes / (sizes**2 + damping * gap)
        step = -((problem.gaps @ left)[: len(sizes)] * gains) @ right[: len(sizes)]
        curve = _moved(motion, curve, equations.change(problem.start + problem.frame @ step))
    return best


@np.errstate(all="ignore")
def nearest(motion: Motion, guess: Curve, phases: np.ndarray, held: np.ndarray) -> Nearest:
    """Return the closed curve nearest to the guess's states at these phases.

    ``held`` marks the coordinates of the first state that must not move.
    """
    found, unit = _descend(motion, guess, held), motion.region.unit
    targets = guess.at(phases + 1e-15)  # Where the guess has gaps, what follows them.
    for _ in range(_SLIDES):
        if not found.neutral:
            break
        curve, changes = found.curve, found.neutral
        ways = np.array([(curve._replace(x=x.x).at(phases) / unit).ravel() for x in changes])
        shares = np.linalg.lstsq(ways.T, ((targets - curve.at(phases)) / unit).ravel(), 1e-3)[0]
        if not abs(shares).max() > _CLOSED:
            break
        x = np.tensordot(shares, [change.x for change in changes], 1)
        slide = Change(x, shares @ [change.log_time for change in changes], 0.0)
        nearer = _descend(motion, _moved(motion, curve, slide), held)
        if nearer.neutral is None:
            break
        found = nearer
    return found
