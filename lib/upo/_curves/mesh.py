"""Where the intervals go: how many each part of a curve needs, and how they move with it."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from upo._curves import radau
from upo._curves.curve import Change, Curve
from upo._curves.linear import Linear
from upo._curves.motion import Motion
from upo._kernels.jit import inner, loop

_LEAST = 9  # Intervals in a round, in a period of the forcing, and in a turn of an angle.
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
LOCATING = Grade(3e-9, _DAMPED)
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
    if jacobians.shape[-1] != 2:
        return np.sort(np.linalg.eigvals(jacobians), axis=-1)
    a, b, c, d = (jacobians[..., i, j, None] for i in (0, 1) for j in (0, 1))
    return (a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c + 0j) * (-1, 1)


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
        for first, last in itertools.pairwise(fixed)
    ]
    return curve.on(np.append(np.interp(np.concatenate(places), counts, curve.edges), 1))


@inner
def _shift(
    x: Any, change: Any, log_time: float, spans: Any, unit: Any, slopes: Any, work: Any
) -> None:
    """Put the edges' shifts of phase in the first row of ``work``, by a tridiagonal solve."""
    shifts, pivots, count = work[0], work[1], len(spans)
    for k in range(1, count):
        left, right = _STIFFNESS / spans[k - 1], _STIFFNESS / spans[k]
        pivots[k] = left * left + right * right
        shifts[k] = _STIFFNESS * log_time * (right - left)
        for a in range(x.shape[2]):
            speed = 0.0
            for j in range(1, x.shape[1]):
                speed += slopes[0, j] * (x[k, j, a] - x[k, 0, a]) / (spans[k] * unit[a])
            pivots[k] += speed * speed
            shifts[k] -= speed * change[k, 0, a] / unit[a]
        if k > 1:
            factor = left * left / pivots[k - 1]
            pivots[k] -= factor * left * left
            shifts[k] += factor * shifts[k - 1]
    for k in range(count - 1, 0, -1):
        right = _STIFFNESS / spans[k]
        shifts[k] = (shifts[k] + right * right * shifts[k + 1]) / pivots[k]


@loop
def _move(
    x: Any, change: Any, log_time: float, spans: Any, unit: Any, slopes: Any, work: Any, nodes: Any,
    moved_x: Any, moved_spans: Any,
) -> float:  # fmt: skip
    """Fill the last two arrays, and return the longest move."""
    _shift(x, change, log_time, spans, unit, slopes, work)
    longest = 0.0
    for k in range(len(spans)):
        first, growth = work[0, k] / spans[k], (work[0, k + 1] - work[0, k]) / spans[k]
        stretch = growth + log_time
        moved_spans[k] = spans[k] * (stretch + np.sqrt(1 + stretch * stretch))  # It stays positive.
        longest = max(_STIFFNESS * abs(stretch), longest)
        for i in range(len(nodes)):
            for a in range(x.shape[2]):
                rise = 0.0
                for j in range(1, len(nodes)):
                    rise += slopes[i, j] * (x[k, j, a] - x[k, 0, a])
                step = change[k, i, a] + rise * (first + growth * nodes[i])
                moved_x[k, i, a], longest = x[k, i, a] + step, max(abs(step) / unit[a], longest)
    return longest


def moved(curve: Curve, change: Change, unit: np.ndarray, forced: bool) -> tuple[Curve, float]:
    """Return the changed curve, and how far it has moved in units.

    A spike that comes a little earlier is a large change at fixed phases. So the edges go along
    with it: they shift so that states and intervals together change as little as they can.
    """
    x, spans = np.empty(curve.x.shape), np.empty(len(curve.spans))
    work = np.zeros((2, len(spans) + 1))
    size = _move(
        curve.x, change.x, float(change.log_time), curve.spans, unit, radau.SLOPES, work,
        radau.NODES, x, spans,
    )  # fmt: skip
    total = spans.sum()
    time, value = curve.time * (1 if forced else total), curve.value + change.value
    size = max(size, abs(change.value / unit[-1])) if total > 0 else np.inf
    return Curve(x, spans / total, time, curve.turns, value), size
