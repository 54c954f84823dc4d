"""All zeros of an analytic function in a rectangle, counted by the argument principle.

The number of zeros within a contour is the number of turns that the function's value makes along
it. A rectangle is cut until it holds one zero, which Newton's method then finds (after Delves and
Lyness, 1967).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_CLEAR = 16.0  # On a contour the value must be so many times its rounding error.
_TURN = 0.7  # Between two samples, the value's logarithm may change by so much.
_HALVINGS, _NEWTON_STEPS = 60, 40
_CUTS = (0.4817, 0.5563, 0.3671)  # Where to cut a side. Zeros like the simple fractions.


class Values(NamedTuple):
    """A function at some points, its derivative, and the size of its rounding error."""

    value: np.ndarray
    slope: np.ndarray
    noise: np.ndarray


Analytic = Callable[[np.ndarray], Values]


class Zero(NamedTuple):
    """A zero, and how far rounding may have moved it."""

    place: complex
    blur: float


class Blurred(ArithmeticError):
    """Rounding hides the function's phase somewhere on the contour."""


def _winding(f: Analytic, low: complex, high: complex, spacing: float) -> tuple[int, complex]:
    """Return the number of zeros between these corners, and roughly their sum."""
    corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]
    sides = zip(corners, corners[1:], strict=False)  # noqa: RUF007
    s = np.concatenate([np.linspace(a, b, 4 + int(abs(b - a) / spacing))[:-1] for a, b in sides])
    s = np.append(s, low)
    at = f(s)
    for _ in range(_HALVINGS):
        if not (abs(at.value) > _CLEAR * at.noise).all():
            break
        steps, rates = np.log(at.value[1:] / at.value[:-1]), abs(at.slope / at.value)
        # The rate shows a pair of zeros beside the contour, whose whole turn the values would hide.
        foreseen = np.maximum(rates[1:], rates[:-1]) * abs(np.diff(s))
        if not len(coarse := 1 + np.flatnonzero(np.maximum(abs(steps), foreseen) > _TURN)):
            count = round(steps.imag.sum() / (2 * math.pi))
            return count, (s[1:] + s[:-1]) @ steps / (4j * math.pi)
        middles = (s[coarse - 1] + s[coarse]) / 2
        s = np.insert(s, coarse, middles)
        at = Values(*(np.insert(old, coarse, new) for old, new in zip(at, f(middles), strict=True)))
    raise Blurred


@np.errstate(all="ignore")
def newton(f: Analytic, s: complex, reach: float) -> Zero | None:
    """Return the zero that steps of at most ``reach`` lead to from s, if any."""
    for _ in range(_NEWTON_STEPS):
        value, slope, noise = (x[0] for x in f(np.array([s])))
        step, blur = value / slope, float(noise / abs(slope)) + 1e-16 * abs(s)
        if not np.isfinite(step):
            return Zero(s, 0.0) if value == 0 else None
        s -= step * min(1, reach / abs(step)) if step else 0
        if abs(step) <= 4 * blur:
            return Zero(complex(s), blur)
    return None


@np.errstate(all="ignore")
def within(f: Analytic, low: complex, high: complex, spacing: float) -> list[Zero]:
    """Return the zeros between these corners, a multiple one as often as it counts.

    ``spacing`` is a distance over which the function's terms change little.
    """
    return _isolated(f, low, high, spacing, *_winding(f, low, high, spacing))


def _isolated(
    f: Analytic, low: complex, high: complex, spacing: float, count: int, total: complex
) -> list[Zero]:
    size = high - low
    if count <= 0:
        return []
    if count == 1 and (zero := newton(f, total, abs(size) / 4)):
        offset = zero.place - low
        if 0 <= offset.real <= size.real and 0 <= offset.imag <= size.imag:
            return [zero]
    side = complex(size.real) if size.real > size.imag else 1j * size.imag
    for cut in _CUTS if abs(size) > 1e-14 * abs(low) else ():
        parts = (low, high - (1 - cut) * side), (low + cut * side, high)
        with contextlib.suppress(Blurred):
            first = _winding(f, *parts[0], spacing)
            second = _winding(f, *parts[1], spacing)
            if first[0] + second[0] == count:
                return _isolated(f, *parts[0], spacing, *first) + _isolated(
                    f, *parts[1], spacing, *second
                )
    return [Zero(total / count, abs(size))] * count  # Rounding cannot part them.
