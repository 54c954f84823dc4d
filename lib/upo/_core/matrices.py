"""The matrices C_k of eq. (2): one entry +1 or -1 in each row and each column."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from upo._errors import whole


def _constant(rows: ArrayLike) -> np.ndarray:
    matrix = np.array(rows, dtype=float)
    matrix.flags.writeable = False
    return matrix


C1 = _constant([[1, 0], [0, 1]])
C2 = _constant([[-1, 0], [0, 1]])
C3 = _constant([[1, 0], [0, -1]])
C4 = _constant([[0, -1], [-1, 0]])
C5 = _constant([[0, 1], [1, 0]])


def signed_permutations(dimension: int) -> np.ndarray:
    """Return the N! 2^N matrices with one entry +1 or -1 in each row and each column."""
    n = whole(dimension, "dimension")
    if n > 7:
        raise ValueError(
            f"There are {math.factorial(n) * 2**n:,} signed permutations in {n} dimensions, too "
            "many to list. The search draws them at random there."
        )
    permutations = np.eye(n)[list(itertools.permutations(range(n)))]
    signs = np.array(list(itertools.product((1, -1), repeat=n)))
    return (permutations[:, None] * signs[:, :, None]).reshape(-1, n, n) + 0.0


def for_seeds(d: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return a matrix for each seed. Above the plane a random few serve for the N! 2^N."""
    if d <= 2:  # In the plane C1 to C3 do nearly all; a repeller needs -C1.
        chosen = np.array([C1, C2, C3] * 3 + [-C1, C4, C5]) if d == 2 else signed_permutations(1)
        return np.resize(chosen, (count, d, d))
    rows = rng.permuted(np.tile(np.arange(d), (count, 1)), axis=1)
    rows[::2] = np.arange(d)
    signs = np.where(rng.random((count, d, 1)) < rng.random((count, 1, 1)), -1.0, 1.0)
    return np.eye(d)[rows] * signs
