"""Krawczyk's test on a whole orbit: a true cycle lies very near it, and no other lies near.

A cycle is a zero of G(x)_k = f(x_k) - x_(k+1). Let Y be any matrix. If |I - Y DG| <= kappa < 1 on a
ball, then x - Y G(x) is a contraction there, so G has at most one zero in the ball; and it has one
within |Y G| / (1 - kappa) of the centre, if the ball is that large. Norms are maximum norms in the
region's units.
"""

from __future__ import annotations

import numpy as np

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
            step = _approximate_inverse(balls.middle) @ balls.gap.reshape(len(x), -1, 1)
            x -= step.reshape(x.shape)
            if not (abs(step.reshape(x.shape)) > 2.0**-40 * enclosures.region.unit).any():
                break
    return orbits


def _approximate_inverse(jacobians: np.ndarray) -> np.ndarray:
    count, period, d, _ = jacobians.shape
    dg, k = np.zeros((count, period, d, period, d)), np.arange(period)
    dg[:, k, :, k] = np.nan_to_num(jacobians).swapaxes(0, 1)
    dg[:, k, :, (k + 1) % period] -= np.eye(d)
    square = dg.reshape(count, period * d, period * d)
    try:
        return np.linalg.inv(square)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(square)


def _certify(
    enclosures: Enclosures, orbits: np.ndarray, picks: np.ndarray, least: np.ndarray, grow: bool
) -> np.ndarray:
    count, period, d = orbits.shape
    region, n = enclosures.region, period * d
    unit, units, gamma = region.unit, np.tile(region.unit, period), (d + 3) * U
    smallest = enclosures.linearise(orbits, least, picks)
    gaps, jacobians = smallest.gap_bound, smallest.middle
    y = _approximate_inverse(jacobians)
    blocks = y.reshape(count, n, period, d)
    product = (blocks.swapaxes(1, 2) @ jacobians).swapaxes(1, 2) - np.roll(blocks, 1, axis=2)
    defect = abs(np.eye(n) - product.reshape(count, n, n)) @ units
    size = abs(y)

    def norm(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Bound the norm of rows + |Y| vector."""
        total = rows + (size @ vector.reshape(count, n, 1))[..., 0]
        return (total / units).max(axis=1) * _SAFETY + TINY

    def kappa(ball: np.ndarray, on: Balls) -> np.ndarray:
        middle, radius = on.middle, on.radius
        doubt = (radius + abs(middle - jacobians) + gamma * abs(jacobians)) @ unit + gamma * unit
        # On a torus, a cycle in the ball must also make the same number of turns in each step.
        stray = ((abs(middle) + radius) @ unit + unit) * ball[:, None, None] + gaps
        same_turns = (stray * region.per_turn < 0.25).all(axis=(1, 2))
        return np.where(same_turns, norm(defect, doubt), np.nan)

    first = kappa(least, smallest)
    exists = norm(np.zeros(n), gaps) / (1 - first) * _SAFETY
    shown = (first < 1) & (exists <= RESOLUTION / 4)
    alone, ball = least.copy(), np.minimum(0.85 * least / first, 2.0**-6)
    # kappa grows about in proportion to the ball, until that reaches a border.
    for shrink in (2, 2, 2, *[4] * (6 if enclosures.choices else 1)) if grow else ():
        if not (trying := shown & (ball > alone)).any():
            break
        holds = trying & (kappa(ball, enclosures.linearise(orbits, ball, picks)) < 1)
        alone, ball = np.where(holds, ball, alone), ball / shrink
    return np.where(shown, [exists, alone], np.nan)
