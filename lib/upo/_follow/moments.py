"""A flow's cycle as a short row of numbers that depend on neither its mesh nor its beginning.

They are the size of its first harmonic, the logarithm of its time, the first and second moments of
its coordinates over time, and the value. So a branch of curves can be walked like one of a map.
The harmonic vanishes where a cycle shrinks to a point, or to the repeat of a shorter one.
"""

from __future__ import annotations

import math

import numpy as np

from upo._curves.curve import Change, Curve
from upo._curves.motion import Motion

HARMONIC, LOG_TIME = 0, 1
_WEIGHT = 0.5  # Of the logarithm and the moments, beside the parameter's interval.


def units(states: np.ndarray, value_unit: float) -> np.ndarray:
    """Return the unit of each entry of some states. It grows outside the region."""
    count = math.isqrt(states.shape[-1] - 3)
    sizes = np.sqrt(np.maximum(states[..., 2 : -1 : count + 1] / _WEIGHT, 1))
    unit = np.empty(states.shape)
    unit[..., HARMONIC], unit[..., LOG_TIME] = np.maximum(states[..., HARMONIC], 1), 1
    unit[..., 2:-1] = (sizes[..., None] * sizes[..., None, :]).reshape(unit[..., 2:-1].shape)
    unit[..., -1] = value_unit
    return unit


class Moments:
    """The ``state`` of one curve, and how it changes with the curve."""

    def __init__(self, motion: Motion, curve: Curve) -> None:
        region, d, self._shape = motion.region, motion.dimension, curve.x.shape
        x, turns = curve.x.reshape(-1, d).T, 2 * np.pi * curve.phases.ravel()
        angles = np.flatnonzero(region.periodic) if region.wraps else ()
        # Each row is a function along the curve. First come those of the coordinates, where an
        # angle stands for its sine and its cosine. Then 1, any forcing's wave, and the cycle's own.
        self._own = own = d + len(angles)
        y = np.empty((own + 3 + 2 * bool(motion.forcing), len(turns)))
        self._slopes, self._angles = (2 / region.unit)[:, None], angles
        y[:d], y[own] = (x - ((region.low + region.high) / 2)[:, None]) * self._slopes, 1
        if region.wraps:
            pace = 2 * np.pi / region.width[angles, None]
            y[angles], y[d:own] = np.sin(pace * x[angles]), np.cos(pace * x[angles])
            self._slopes = np.vstack([self._slopes.repeat(len(turns), axis=1), -pace * y[angles]])
            self._slopes[angles] = pace * y[d:own]
        y[-2], y[-1] = np.cos(turns), np.sin(turns)
        if motion.forcing:
            count = round(curve.time / motion.forcing)
            y[-4], y[-3] = np.cos(count * turns), np.sin(count * turns)
            y[-2:] *= count > 1  # Else there is no shorter cycle.
        self._weighted = y * curve.weights.ravel()
        sums = y[:-2] @ self._weighted.T
        size = math.sqrt(np.vdot(sums[:own, -2:], sums[:own, -2:]))
        self._harmonic = sums[:own, -2:] / (size or 1)
        firsts = [size, _WEIGHT * np.log(curve.time)]
        self.state = np.concatenate([firsts, _WEIGHT * sums[:, :-2].ravel(), [curve.value]])

    def rate(self, change: Change) -> np.ndarray:
        """Return the change of the state."""
        moved = change.x.reshape(-1, self._shape[2]).T
        moved = np.vstack([moved, moved[self._angles]]) if len(self._angles) else moved
        sums, half = (
            (moved * self._slopes) @ self._weighted.T,
            np.zeros((len(self._weighted) - 2,) * 2),
        )
        half[: self._own] = _WEIGHT * sums[:, :-2]
        firsts = [np.vdot(self._harmonic, sums[:, -2:]), _WEIGHT * change.log_time]
        return np.concatenate([firsts, (half + half.T).ravel(), [change.value]])

    def gradient(self, normal: np.ndarray) -> Change:
        """Return the gradient of ``normal @ state``."""
        square, d = normal[2:-1].reshape(len(self._weighted) - 2, -1), self._shape[2]
        factors = [_WEIGHT * (square + square.T)[: self._own], normal[HARMONIC] * self._harmonic]
        by_y = np.concatenate(factors, axis=1) @ self._weighted * self._slopes
        if len(self._angles):
            by_y[self._angles] += by_y[d:]
        return Change(by_y[:d].T.reshape(self._shape), _WEIGHT * normal[LOG_TIME], normal[-1])
