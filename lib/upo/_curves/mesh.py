"""Where the intervals go: how many each part of a curve needs, and how they move with it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from upo._curves import radau
from upo._curves.curve import Change, Curve
from upo._curves.linear import Linear
from upo._curves.motion import Motion
from upo._kernels.jit import loop

_LEAST = 8  # Intervals in a round, in a period of the forcing, and in a turn of an angle.
_RESOLVED = 2.0  # Over an interval, a mode exp(z t) with this |z| is right to 1e-10.
_DAMPED = 40.0  # A mode that has decayed by so many e-folds is below rounding.
_QUIET = 1e-3  # No coordinate is measured against less than this share of the widest swing.
_GRADING = 0.5  # An interval needs at least this share of its neighbours' density.
_STIFFNESS = 0.1  # Doubling an interval weighs as much as moving a state by so many units.

_INNER = np.linalg.inv(np.polynomial.legendre.legvander(2 * radau.NODES[1:] - 1, radau.DEGREE - 1))


class Grade(NamedTuple):
    """What a mesh must resolve."""

    error: float  # The last coefficient of each polynomial, over its coordinate's swing.
    depth: float  # All multipliers down to exp(-depth).


# At the edges, and in all that is a mean over the curve, the error is about the square of that.
WALKING = Grade(3e-7, _DAMPED)
LOCATING = Grade(1e-8, _DAMPED)
FINAL = Grade(1e-10, 800.0)


def scale(curve: Curve, unit: np.ndarray) -> np.ndarray:
    """Return what each coordinate's errors are measured against."""
    swings = curve.ranges / unit
    rounding = 1e-4 * np.maximum(abs(curve.x[0, 0]) / unit, _QUIET)
    return unit * np.maximum(np.maximum(swings, _QUIET * swings.max()), rounding)


def roughness(x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the last coefficient of each interval's polynomials."""
    return np.asarray((abs(radau.HIGHEST @ (x - x[:, :1])) / scale).max(axis=1))


def local_rates(jacobians: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of the field's Jacobians, the most damped first."""
    return np.sort(np.linalg.eigvals(jacobians), axis=-1)


def _for_modes(jacobians: np.ndarray, lengths: np.ndarray, depth: float) -> np.ndarray:
    """Return the intervals that the neighbouring orbits need.

    Radau's rule damps every mode that it does not resolve. That is wrong for one that grows, or
    that regains elsewhere what it loses here. The others need only be damped enough, and the most
    damped of all is known from Liouville's formula.
    """
    z = local_rates(jacobians) * lengths[:, None]
    regained, decay = 2 * np.maximum(z[:, -1].real, 0).sum(), -z.real.sum(axis=0)
    depths = np.append(_DAMPED, np.full(len(decay) - 1, depth))
    shares = np.where(decay <= regained + depths, 1, (regained + _DAMPED) / decay)
    return np.asarray((abs(z) * shares).max(axis=1) / _RESOLVED)


def needs(motion: Motion, curve: Curve, equations: Linear, grade: Grade) -> np.ndarray:
    """Return how many intervals each should be."""
    unit, lengths = equations.unit[:-1], curve.time * curve.spans
    jacobians = motion.parts(equations.rates)[1][..., :-1] * (unit / unit[:, None])
    shape = (roughness(curve.x, scale(curve, unit)) / grade.error) ** (1 / radau.DEGREE)
    # The Jacobian may vary where the curve does not, as about a driven pendulum at rest.
    entries = jacobians.reshape(*curve.x.shape[:2], -1)
    ripple = abs(_INNER[-1] @ entries[:, 1:]).max(axis=1)
    ripple /= 1 / lengths + abs(entries[:, -1]).max(axis=1)
    slopes = (ripple / grade.error ** (2 / 3)) ** (1 / radau.DEGREE)
    modes = _for_modes(jacobians[:, len(radau.NODES) // 2], lengths, grade.depth)
    density = np.maximum(np.maximum(shape, slopes), modes) / curve.spans
    if motion.region.wraps:  # A steady turning is a polynomial, but its sine is not.
        turning = abs(curve.x[:, -1] - curve.x[:, 0]) @ motion.region.per_turn
        density = np.maximum(density, _LEAST * turning / curve.spans)
    rounds = curve.time / motion.forcing if motion.forcing else 1
    return np.maximum(density, _LEAST * rounds) * curve.spans


def spread(curve: Curve, needed: np.ndarray, ends: np.ndarray) -> Curve:
    """Return the curve on a mesh that meets those needs evenly, and keeps these intervals' ends."""
    beside = np.maximum(np.roll(needed / curve.spans, 1), np.roll(needed / curve.spans, -1))
    needed = np.maximum(needed, np.minimum(_GRADING * beside * curve.spans, 1))
    counts = np.concatenate([[0], needed.cumsum()])
    fixed = counts[np.unique([0, *(ends + 1), len(needed)])]
    places = [
        np.linspace(first, last, int(np.ceil(last - first)), endpoint=False)
        for first, last in zip(fixed[:-1], fixed[1:], strict=True)
    ]
    return curve.on(np.append(np.interp(np.concatenate(places), counts, curve.edges), 1))


@loop
def _shift(x: Any, velocities: Any, per_unit: Any, spans: Any, log_time: float, work: Any) -> None:
    """Put the edges' shifts of phase in the first row of ``work``, by a tridiagonal solve."""
    shifts, pivots, count = work[0], work[1], len(spans)
    for k in range(1, count):
        left, right = _STIFFNESS / spans[k - 1], _STIFFNESS / spans[k]
        pivots[k] = left * left + right * right
        shifts[k] = _STIFFNESS * log_time * (right - left)
        for a in range(x.shape[2]):
            speed = velocities[k, 0, a] * per_unit[a]
            pivots[k] += speed * speed
            shifts[k] -= speed * x[k, 0, a] * per_unit[a]
        if k > 1:
            factor = left * left / pivots[k - 1]
            pivots[k] -= factor * left * left
            shifts[k] += factor * shifts[k - 1]
    for k in range(count - 1, 0, -1):
        right = _STIFFNESS / spans[k]
        shifts[k] = (shifts[k] + right * right * shifts[k + 1]) / pivots[k]


def moved(curve: Curve, change: Change, unit: np.ndarray, forced: bool) -> tuple[Curve, float]:
    """Return the changed curve, and how far it has moved in units.

    A spike that comes a little earlier is a large change at fixed phases. So the edges go along
    with it: they shift so that states and intervals together change as little as they can.
    """
    velocities, work = curve.velocities, np.zeros((2, len(curve.spans) + 1))
    _shift(change.x, velocities, 1 / unit[:-1], curve.spans, change.log_time, work)
    growth = np.diff(work[0])
    steps = change.x + velocities * (work[0, :-1, None] + growth[:, None] * radau.NODES)[..., None]
    stretch = growth / curve.spans + change.log_time
    spans = curve.spans * np.exp(np.arcsinh(stretch))
    total = spans.sum()
    size = max(abs(steps / unit[:-1]).max(), _STIFFNESS * abs(stretch).max())
    time, value = curve.time * (1 if forced else total), curve.value + change.value
    other = Curve(curve.x + steps, spans / total, time, curve.turns, value)
    return other, max(size, abs(change.value / unit[-1]))
