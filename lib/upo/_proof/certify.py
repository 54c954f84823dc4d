"""Krawczyk's test on a whole orbit: a true cycle lies very near it, and no other lies near.

A cycle is a zero of G(x)_k = f(x_k) - x_(k+1). Let Y be any matrix. If |I - Y DG| <= kappa < 1 on a
ball, then x - Y G(x) is a contraction there, so G has at most one zero in the ball; and it has one
within |Y G| / (1 - kappa) of the centre, if the ball is that large. Norms are maximum norms in the
region's units. Y is kept transposed, so that all loops over it run along rows.
See Krawczyk (1969).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from upo._kernels.jit import loop
from upo._proof.affine import TINY, U
from upo._proof.enclosures import Balls, Enclosures

# Orbits nearer than this are one cycle, and orbits further apart are two. That is a theorem for
# orbits that have a cycle within a quarter of it, and no other within four times it.
RESOLUTION = 2.0**-26

_SAFETY = 1 + 2.0**-30  # Covers the rounding in sums of up to a million non-negative terms.


def _batches(orbits: np.ndarray) -> list[slice]:
    size = max(1, 2**17 // orbits[0].size ** 2) if len(orbits) else 1
    return [slice(n, n + size) for n in range(0, len(orbits), size)]


def certify(
    enclosures: Enclosures,
    orbits: np.ndarray,
    picks: np.ndarray | None = None,
    balls: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return radii within which each orbit has a cycle, and has no second one. NaN: not shown.

    With ``picks`` this is about those branches. With ``balls``, only those radii are tried.
    """
    if picks is None:
        picks = np.full((len(orbits), 1, 1), np.nan)
    least = np.full(len(orbits), 4 * RESOLUTION) if balls is None else balls
    with np.errstate(all="ignore"):
        parts = [
            _certify(enclosures, orbits[part], picks[part], least[part], grow=balls is None)
            for part in _batches(orbits)
        ]
    exists, alone = np.concatenate([np.empty((2, 0)), *parts], axis=1)
    return exists, alone


def newton(enclosures: Enclosures, orbits: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """Return the orbits that close on the picked branches, from guesses very near them."""
    orbits = orbits.copy()
    for part in _batches(orbits):
        x = orbits[part]
        for _ in range(6):
            balls = enclosures.linearise(x, np.zeros(len(x)), picks[part])
            step = balls.gap.reshape(len(x), 1, -1) @ _approximate_inverse(balls.middle)
            x -= step.reshape(x.shape)
            if not (abs(step.reshape(x.shape)) > 2.0**-40 * enclosures.region.unit).any():
                break
    return orbits


def _approximate_inverse(jacobians: np.ndarray) -> np.ndarray:
    """Return Y for each orbit. It need not be accurate, and is not finite if DG is singular."""
    count, period, d, _ = jacobians.shape
    y = np.zeros((count, period * d, period * d))
    _invert(np.ascontiguousarray(jacobians), y, np.empty(y.shape[1:]))
    return y


@loop
def _invert(jacobians: Any, inverses: Any, a: Any) -> None:
    """Gauss's elimination with row exchanges. Skipping the zeros of DG, it costs p^2 N^3."""
    n, d = len(a), jacobians.shape[2]
    for orbit in range(len(jacobians)):
        y = inverses[orbit]
        for row in range(n):
            for c in range(n):
                a[row, c] = 0.0
            for i in range(d):
                a[row, row - row % d + i] = jacobians[orbit, row // d, i, row % d]
            a[row, (row + n - d) % n] -= 1.0
            y[row, row] = 1.0
        for k in range(n):
            pivot = k
            for row in range(k + 1, n):
                if abs(a[row, k]) > abs(a[pivot, k]):
                    pivot = row
            for c in range(n if pivot != k else 0):
                a[k, c], a[pivot, c], y[k, c], y[pivot, c] = (
                    a[pivot, c],
                    a[k, c],
                    y[pivot, c],
                    y[k, c],
                )
            for row in range(k + 1, n):
                if a[row, k] != 0:
                    factor = a[row, k] / a[k, k]
                    for c in range(n):
                        a[row, c] -= factor * a[k, c]
                        y[row, c] -= factor * y[k, c]
        for k in range(n - 1, -1, -1):
            for row in range(k + 1, n):
                factor = a[k, row]
                if factor != 0:
                    for c in range(n):
                        y[k, c] -= factor * y[row, c]
            factor = 1 / a[k, k]
            for c in range(n):
                y[k, c] *= factor


@loop
def _add_defects(jacobians: Any, inverses: Any, unit: Any, defects: Any, column: Any) -> None:
    """Add up |Y DG - I| times the units. Each entry of the product has N + 1 terms."""
    n, d = len(column), len(unit)
    for orbit in range(len(jacobians)):
        y = inverses[orbit]
        for c in range(n):
            k, j, before = c // d, c % d, (c + n - d) % n
            for row in range(n):
                column[row] = -y[before, row]
            for i in range(d):
                slope = jacobians[orbit, k, i, j]
                for row in range(n):
                    column[row] += y[k * d + i, row] * slope
            column[c] -= 1.0
            weight = unit[j]
            for row in range(n):
                defects[orbit, row] += abs(column[row]) * weight


def _certify(
    enclosures: Enclosures, orbits: np.ndarray, picks: np.ndarray, least: np.ndarray, grow: bool
) -> np.ndarray:
    count, period, d = orbits.shape
    region, n = enclosures.region, period * d
    unit, units, gamma = region.unit, np.tile(region.unit, period), (d + 3) * U
    smallest = enclosures.linearise(orbits, least, picks)
    gaps, jacobians = smallest.gap_bound, np.ascontiguousarray(smallest.middle)
    y, defects = _approximate_inverse(jacobians), np.zeros((count, n))
    _add_defects(jacobians, y, unit, defects, np.empty(n))
    size = np.abs(y, out=y)

    def norm(some: Any, rows: Any, vector: np.ndarray) -> np.ndarray:
        """Bound the norm of rows + |Y| vector, for some of the orbits."""
        total = rows + (vector.reshape(-1, 1, n) @ size[some])[:, 0]
        return (total / units).max(axis=1) * _SAFETY + TINY

    def kappa(some: Any, ball: np.ndarray, on: Balls) -> np.ndarray:
        doubt = on.radius + abs(on.middle - jacobians[some]) + gamma * abs(jacobians[some])
        bound = norm(
            some, defects[some], doubt.reshape(-1, d) @ unit + np.tile(gamma * units, len(ball))
        )
        if not region.wraps:
            return bound
        # On a torus, a cycle in the ball must also make the same number of turns in each step.
        stray = ((abs(on.middle) + on.radius) @ unit + unit) * ball[:, None, None] + gaps[some]
        return np.where((stray * region.per_turn < 0.25).all(axis=(1, 2)), bound, np.nan)

    first = kappa(slice(None), least, smallest)
    exists = norm(slice(None), 0.0, gaps) / (1 - first) * _SAFETY
    shown = (first < 1) & (exists <= RESOLUTION / 4)
    alone, ball = least.copy(), np.minimum(0.85 * least / first, 2.0**-6)
    # kappa grows about in proportion to the ball, until that reaches a border.
    for shrink in (2, 2, 2, *[4] * (6 if enclosures.choices else 1)) if grow else ():
        if not len(some := np.flatnonzero(shown & (ball > alone))):
            break
        on = enclosures.linearise(orbits[some], ball[some], picks[some])
        holds = some[kappa(some, ball[some], on) < 1]
        alone[holds] = ball[holds]
        ball /= shrink
    return np.where(shown, [exists, alone], np.nan)
