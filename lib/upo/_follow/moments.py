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
    """Return the unit of each entry of some states. It grows with a curve that leaves the region."""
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
        region, d = motion.region, motion.dimension
        self._shape, self._weights = curve.x.shape, curve.weights.reshape(-1, 1)
        slopes, self._owners = 2 / region.unit, np.eye(d)
        y = (curve.x.reshape(-1, d) - (region.low + region.high) / 2) * slopes
        if region.wraps:  # An angle stands for its sine and its cosine.
            slopes = np.tile(slopes, (len(y), 1))
            angles, pace = region.periodic, 2 * np.pi / region.width[region.periodic]
            turned = curve.x.reshape(-1, d)[:, angles] * pace
            y[:, angles], slopes[:, angles] = np.sin(turned), pace * np.cos(turned)
            y, slopes = np.hstack([y, np.cos(turned)]), np.hstack([slopes, -pace * np.sin(turned)])
            self._owners = np.vstack([self._owners, self._owners[angles]])
        turns = 2 * np.pi * curve.phases.reshape(-1, 1)
        drive = curve.time / motion.forcing * turns if motion.forcing else turns[:, :0]
        self._y = np.hstack([y, np.ones_like(turns), np.cos(drive), np.sin(drive)])
        self._slopes, self._waves = slopes, np.hstack([np.cos(turns), np.sin(turns)])
        if motion.forcing and curve.time < 1.5 * motion.forcing:  # There is no shorter cycle.
            self._waves[:] = 0
        weighted = self._y * self._weights
        harmonic = self._waves.T @ weighted[:, : y.shape[1]]
        size = np.sqrt(np.vdot(harmonic, harmonic))
        self._harmonic = harmonic / (size or 1)
        moments = _WEIGHT * (weighted.T @ self._y).ravel()
        self.state = np.concatenate([[size, _WEIGHT * np.log(curve.time)], moments, [curve.value]])

    def rate(self, change: Change) -> np.ndarray:
        """Return the change of the state."""
        moved = change.x.reshape(-1, self._shape[2]) @ self._owners.T * self._slopes * self._weights
        half = np.zeros((self._y.shape[1],) * 2)
        half[: moved.shape[1]] = moved.T @ self._y
        firsts = [np.vdot(self._harmonic, self._waves.T @ moved), _WEIGHT * change.log_time]
        return np.concatenate([firsts, _WEIGHT * (half + half.T).ravel(), [change.value]])

    def gradient(self, normal: np.ndarray) -> Change:
        """Return the gradient of ``normal @ state``."""
        square, own = normal[2:-1].reshape(self._y.shape[1], -1), len(self._owners)
        by_y = self._y @ (_WEIGHT * (square + square.T)[:, :own])
        by_y += self._waves @ (normal[HARMONIC] * self._harmonic)
        by_x = (by_y * self._slopes * self._weights) @ self._owners
        return Change(by_x.reshape(self._shape), _WEIGHT * normal[LOG_TIME], normal[-1])
