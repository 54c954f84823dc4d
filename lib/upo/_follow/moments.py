"""A flow's cycle as a short row of numbers that depend on neither its mesh nor its beginning.

They are the size of its first harmonic, the logarithm of its time, some moments of its coordinates
over time, and the value. So a branch of curves can be walked like one of a map. The moments are all
those of the first and second order, and arbitrary ones up to the sixth: twins of a symmetry, such
as a figure of eight and its reverse, differ only in those.
The harmonic vanishes where a cycle shrinks to a point, or to the repeat of a shorter one.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from upo._curves.curve import Change, Curve
from upo._curves.motion import Motion

HARMONIC, LOG_TIME = 0, 1
_WEIGHT = 0.5  # Of the logarithm and the moments, beside the parameter's interval.
_MIXED = 0.6  # The length of a mixture of the coordinates.


def units(states: np.ndarray, value_unit: float) -> np.ndarray:
    """Return the unit of each entry of some states. It grows outside the region."""
    count = math.isqrt(states.shape[-1] - 3)
    sizes = np.sqrt(np.maximum(states[..., 2 : -1 : count + 1] / _WEIGHT, 1))
    unit = np.empty(states.shape)
    unit[..., HARMONIC], unit[..., LOG_TIME] = np.maximum(states[..., HARMONIC], 1), 1
    unit[..., 2:-1] = (sizes[..., None] * sizes[..., None, :]).reshape(unit[..., 2:-1].shape)
    unit[..., -1] = value_unit
    return unit


def offset(motion: Motion, states: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the ways from states to their targets, in units."""
    return (targets - states) / units(states, motion.value_unit)


@functools.cache
def _mixtures(count: int) -> np.ndarray:
    """Return two arbitrary directions. The square of the first is used, and the second's cube."""
    rows = np.random.default_rng(0).uniform(0.5, 1.5, (2, count))
    rows[1, ::2] *= -1
    return _MIXED * rows / np.linalg.norm(rows, axis=1, keepdims=True)


class Moments:
    """The ``state`` of one curve, and how it changes with the curve."""

    def __init__(self, motion: Motion, curve: Curve) -> None:
        region, d, self._shape = motion.region, motion.dimension, curve.x.shape
        x, turns = curve.x.reshape(-1, d).T, 2 * np.pi * curve.phases.ravel()
        angles = np.flatnonzero(region.periodic) if region.wraps else ()
        # Each row is a function along the curve. First come the coordinates, where an angle stands
        # for its sine and its cosine. Then the two mixtures, 1, any forcing's wave, and its own.
        self._own = own = d + len(angles)
        y = np.empty((own + 5 + 2 * bool(motion.forcing), len(turns)))
        self._slopes, self._angles = (2 / region.unit)[:, None], angles
        y[:d], y[own + 2] = (x - ((region.low + region.high) / 2)[:, None]) * self._slopes, 1
        if region.wraps:
            pace = 2 * np.pi / region.width[angles, None]
            y[angles], y[d:own] = np.sin(pace * x[angles]), np.cos(pace * x[angles])
            self._slopes = np.vstack([self._slopes.repeat(len(turns), axis=1), -pace * y[angles]])
            self._slopes[angles] = pace * y[d:own]
        self._bends = _mixtures(own) @ y[:own]  # They become the slopes of the two powers.
        y[own : own + 2] = self._bends * self._bends
        y[own + 1], self._bends[1] = y[own + 1] * self._bends[1], 1.5 * y[own + 1]
        self._bends *= 2
        y[-2], y[-1] = np.cos(turns), np.sin(turns)
        if motion.forcing:
            count = round(curve.time / motion.forcing)
            y[-4], y[-3] = np.cos(count * turns), np.sin(count * turns)
            y[-2:] *= count > 1  # Else there is no shorter cycle.
        self._weighted = y * curve.weights.ravel()
        sums = y[:-2] @ self._weighted.T
        size = math.sqrt(np.vdot(sums[:own, -2:], sums[:own, -2:]))
        self._harmonic = np.zeros((own + 2, 2))
        self._harmonic[:own] = sums[:own, -2:] / (size or 1)
        firsts = [size, _WEIGHT * np.log(curve.time)]
        self.state = np.concatenate([firsts, _WEIGHT * sums[:, :-2].ravel(), [curve.value]])

    def rate(self, change: Change) -> np.ndarray:
        """Return the change of the state."""
        moved = change.x.reshape(-1, self._shape[2]).T
        moved = (
            np.vstack([moved, moved[self._angles]]) if len(self._angles) else moved
        ) * self._slopes
        sums = (
            np.concatenate([moved, _mixtures(self._own) @ moved * self._bends]) @ self._weighted.T
        )
        half = np.zeros((len(self._weighted) - 2,) * 2)
        half[: len(sums)] = _WEIGHT * sums[:, :-2]
        firsts = [np.vdot(self._harmonic, sums[:, -2:]), _WEIGHT * change.log_time]
        return np.concatenate([firsts, (half + half.T).ravel(), [change.value]])

    def gradient(self, normal: np.ndarray) -> Change:
        """Return the gradient of ``normal @ state``."""
        square, d, own = (
            normal[2:-1].reshape(len(self._weighted) - 2, -1),
            self._shape[2],
            self._own,
        )
        factors = [_WEIGHT * (square + square.T)[: own + 2], normal[HARMONIC] * self._harmonic]
        by_y = np.concatenate(factors, axis=1) @ self._weighted
        by_y = (by_y[:own] + _mixtures(own).T @ (by_y[own:] * self._bends)) * self._slopes
        if len(self._angles):
            by_y[self._angles] += by_y[d:]
        return Change(by_y[:d].T.reshape(self._shape), _WEIGHT * normal[LOG_TIME], normal[-1])
