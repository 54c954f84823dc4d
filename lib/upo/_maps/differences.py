"""Derivatives of a function that is known only by its values."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo._maps.region import Region, shortest


class Differences(NamedTuple):
    """The values at n points, and their changes, of shape (n, outputs, shifts)."""

    values: np.ndarray
    ahead: np.ndarray  # f(x + shift) - f(x)
    behind: np.ndarray  # f(x) - f(x - shift). If it was not asked for, it equals ``ahead``.

    @property
    def mean(self) -> np.ndarray:
        """The central difference."""
        return (self.ahead + self.behind) / 2


def differences(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, shifts: np.ndarray, *,
    both_sides: bool = True, values: np.ndarray | None = None, seams: Region | None = None,
) -> Differences:  # fmt: skip
    """Move the rows of x by each of the ``shifts``, which have the shape (s, N) or (s, n, N).

    The function is called once, on shifted copies of x laid end to end. Unless its ``values`` are
    known, x itself comes first. Changes are taken the short way round the ``seams``.
    """
    shifts = shifts if shifts.ndim == 3 else shifts[:, None]
    moves = [np.zeros_like(shifts[:1])] * (values is None) + [shifts] + [-shifts] * both_sides
    copies = x + np.concatenate(moves)
    y = function(copies.reshape(-1, x.shape[1]))
    y = y.reshape(len(copies), len(x), y.shape[1])
    if values is None:
        values, y = y[0], y[1:]
    changes = (shortest(y - values, seams) if seams else y - values).transpose(1, 2, 0)
    ahead, behind = changes[..., : len(shifts)], changes[..., len(shifts) :]
    return Differences(values, ahead, -behind if both_sides else ahead)
