"""What a curve is like: another curve, a shorter cycle's repeat, or an orbit that nearly stops."""

from __future__ import annotations

import numpy as np

from upo._curves import marks
from upo._curves.curve import Curve
from upo._curves.motion import Motion
from upo._maps.region import shortest

_MOST_REPEATS = 12  # A resonance of a higher order is not recognised.
_REPEATING = 1 / 16  # A repeat's rounds differ by less than this share of its swing.
_SLOW, _LINGERING = 1e-2, 0.25  # A curve lingers if it moves by less, for this share of its time.
_TRIES = 3  # So many of a curve's nearest passes are looked at closely.


def distance(motion: Motion, curve: Curve, other: Curve) -> float:
    """Return how far, in units, the first state of the other curve is from this one.

    One state determines a cycle. That of a forced flow counts only at whole periods.
    """
    unit, state = motion.unit(curve)[:-1], other.x[0, 0]

    def ways(x: np.ndarray) -> np.ndarray:
        return shortest(state - x, motion.region) / unit

    if motion.forcing:
        return float(abs(ways(curve.at(marks.crossings(motion, curve)))).max(axis=1).min())
    gaps = (ways(curve.x[:, 1:]) ** 2).sum(axis=2).ravel()
    passes = np.flatnonzero((gaps <= np.roll(gaps, 1)) & (gaps <= np.roll(gaps, -1)))
    phases = curve.phases[:, 1:].ravel()[passes[gaps[passes].argsort()[:_TRIES]]]
    slopes = curve._replace(x=curve.velocities / unit)
    for _ in range(4):
        speeds = slopes.at(phases)
        phases = (
            phases + (ways(curve.at(phases)) * speeds).sum(axis=1) / (speeds**2).sum(axis=1)
        ) % 1
    return float(np.fmin.reduce(abs(ways(curve.at(phases))).max(axis=1), initial=np.inf))


def repeats(motion: Motion, curve: Curve) -> int:
    """Return the least number of nearly equal rounds that a curve makes, or else 1."""
    phases, unit = curve.phases[:, 0], motion.region.unit
    for count in range(2, _MOST_REPEATS + 1):
        if not (motion.forcing and round(curve.time / motion.forcing) % count):
            gaps = shortest(curve.at((phases + 1 / count) % 1) - curve.x[:, 0], motion.region)
            if (
                curve.spans @ abs(gaps / unit).max(axis=1)
                < _REPEATING * (curve.ranges / unit).max()
            ):
                return count
    return 1


def _speeds(motion: Motion, curve: Curve) -> np.ndarray:
    """Return the share of its swing that a curve would cover in a round, at each node's speed."""
    unit = motion.region.unit
    return np.asarray(abs(curve.velocities / unit).max(axis=2) / (curve.ranges / unit).max())


def slowest(motion: Motion, curve: Curve) -> float:
    """Return the least of those speeds."""
    return float(_speeds(motion, curve).min())


def lingers(motion: Motion, curve: Curve) -> bool:
    """Tell whether a curve spends much of its time all but at rest."""
    return bool(curve.weights[_speeds(motion, curve) < _SLOW].sum() > _LINGERING)
