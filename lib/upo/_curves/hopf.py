"""Where cycles shrink to an equilibrium: a Hopf point, or the centre of a conservative family."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._curves import radau
from upo._curves.curve import Curve
from upo._curves.motion import Motion
from upo._maps.differences import differences

_MOST_STEPS = 12
_SPACING = 1e-6  # Of the differences, in units. They only steer, and do not limit the accuracy.
_CLOSED = 1e-9, 1e-6  # At once, or at the last step: in a stiff field, rounding is coarse.
_INTERVALS = 8


class Centre(NamedTuple):
    """An equilibrium whose Jacobian has the eigenvalue i ``frequency``, with that ``vector``."""

    x: np.ndarray
    value: float
    frequency: float
    vector: np.ndarray  # Its largest entry is one unit.
    others: np.ndarray  # The eigenvalues beside that pair.

    def ellipse(self, size: float) -> Curve:
        """Return the small cycle of the linearised flow."""
        phases = (np.arange(_INTERVALS)[:, None] + radau.NODES) / _INTERVALS
        x = self.x + size * (np.exp(2j * np.pi * phases)[..., None] * self.vector).real
        spans, time = np.full(_INTERVALS, 1 / _INTERVALS), 2 * np.pi / self.frequency
        return Curve(x, spans, time, np.zeros(len(self.x)), self.value)

    def logs(self, trivial: int) -> np.ndarray:
        """Return the logarithms of the multipliers that the cycles tend to, the largest first."""
        exponents = np.append(self.others, [0] * (2 - trivial)) * 2 * np.pi / self.frequency
        logs = exponents.real + 1j * np.angle(np.exp(1j * exponents.imag))
        return logs[np.lexsort((-logs.imag, -logs.real))]


@np.errstate(all="ignore")
def centre(motion: Motion, x: np.ndarray, value: float, frequency: float) -> Centre | None:
    """Solve f = 0 and Re lambda = 0, on any level set, with lambda nearest to i ``frequency``."""
    d, unit = motion.dimension, np.append(motion.region.unit, motion.value_unit)

    def jacobians(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        f, slopes = motion.at_rest(places)
        return f, np.nan_to_num(slopes[..., :d] * (unit[:d] / unit[:d, None]))

    def conditions(places: np.ndarray) -> np.ndarray:
        f, slopes = jacobians(places)
        rates = np.linalg.eigvals(slopes)
        growth = rates[np.arange(len(f)), abs(rates - 1j * frequency).argmin(axis=1)].real
        if motion.level is None:
            return np.column_stack([f, growth / frequency])
        heights = motion.surfaces(places[:, :d], places[:, d])[0][:, -1] - motion.level
        return np.column_stack([f, heights, growth / frequency])

    place = np.append(x, value)
    for count in range(_MOST_STEPS):
        found = differences(conditions, place[None], np.diag(_SPACING * unit))
        rows = np.column_stack([found.mean[0] / _SPACING, found.values[0]])
        if not np.isfinite(rows).all():
            return None
        rows[:-1] /= np.maximum(abs(rows[:-1, :-1]).max(axis=1, keepdims=True), 1e-300)
        step = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        place = place - step * unit
        if max(abs(step).max(), abs(rows[:, -1]).max()) <= _CLOSED[count == _MOST_STEPS - 1]:
            rates, vectors = np.linalg.eig(jacobians(place[None])[1][0])
            pair = [abs(rates - sign * 1j * frequency).argmin() for sign in (1, -1)]
            if not rates[pair[0]].imag > 0:
                return None
            vector = unit[:d] * vectors[:, pair[0]] / abs(vectors[:, pair[0]]).max()
            return Centre(place[:d], place[d], rates[pair[0]].imag, vector, np.delete(rates, pair))
    return None
