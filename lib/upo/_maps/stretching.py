"""How much an orbit stretches, roughly, from the Jacobians of its steps."""

from __future__ import annotations

import numpy as np


@np.errstate(all="ignore")
def growth(jacobians: np.ndarray, settling: int) -> np.ndarray:
    """Return ln of the growth of unstable volumes along orbits, after their first steps.

    The Jacobians have the shape (n, steps, N, N). One that is not finite gives NaN.
    """
    count, steps, d, _ = jacobians.shape
    frames = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    sound, sums = np.isfinite(jacobians).all(axis=(1, 2, 3)), np.zeros((count, d))
    for k in range(steps if sound.any() else 0):
        frames, factors = np.linalg.qr(jacobians[sound, k] @ frames)
        if k >= settling:
            sums[sound] += np.log(abs(factors.diagonal(axis1=1, axis2=2)))
    return np.where(sound, np.maximum(sums, 0).sum(axis=1), np.nan)


@np.errstate(over="ignore")
def instabilities(jacobians: np.ndarray) -> np.ndarray:
    """Return about the product of the moduli above 1 of closed orbits, or 1 if that is unknown."""
    logs = growth(np.tile(jacobians, (1, 2, 1, 1)), settling=jacobians.shape[1])
    return np.exp(np.nan_to_num(logs))
