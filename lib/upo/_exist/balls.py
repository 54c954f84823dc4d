"""Arrays of intervals, as midpoints and radii, with the rounding rules of the affine forms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from upo._proof.affine import U, up


class Balls:
    """Each entry stands for the numbers within ``rad`` of ``mid``. NaN in either knows nothing.

    Plain numbers in an operation are exact.
    """

    def __init__(self, mid: Any, rad: Any = 0.0) -> None:
        self.mid, self.rad = np.asarray(mid, dtype=float), np.asarray(rad, dtype=float)
        if self.mid.shape != self.rad.shape:
            zeros = np.zeros(np.broadcast(mid, rad).shape)
            self.mid, self.rad = self.mid + zeros, self.rad + zeros

    @classmethod
    def of(cls, x: Any) -> Self:
        return x if isinstance(x, cls) else cls(x)

    @classmethod
    def joined(cls, parts: Sequence[Balls], axis: int = 0) -> Self:
        return cls(
            np.concatenate([x.mid for x in parts], axis),
            np.concatenate([x.rad for x in parts], axis),
        )

    @property
    def size(self) -> np.ndarray:
        """A bound on the modulus."""
        return up(abs(self.mid) + self.rad)

    @property
    def sign(self) -> np.ndarray:
        """The sign where all numbers have the same, and else 0."""
        return np.where(abs(self.mid) > self.rad, np.sign(self.mid), 0.0)

    def __getitem__(self, key: Any) -> Self:
        return type(self)(self.mid[key], self.rad[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value = self.of(value)
        self.mid[key], self.rad[key] = value.mid, value.rad

    def reshape(self, *shape: int) -> Self:
        return type(self)(self.mid.reshape(shape), self.rad.reshape(shape))

    def __neg__(self) -> Self:
        return type(self)(-self.mid, self.rad)

    def __sub__(self, other: Any) -> Self:
        return self + -self.of(other)

    def __add__(self, other: Any) -> Self:
        mid = self.mid + (other := self.of(other)).mid
        return type(self)(mid, up(self.rad + other.rad + U * abs(mid)))

    def __mul__(self, other: Any) -> Self:
        return self._product(np.multiply, self.of(other), 1)

    def __matmul__(self, other: Any) -> Self:
        return self._product(np.matmul, self.of(other), self.mid.shape[-1])

    def _product(self, times: Any, other: Balls, terms: int) -> Self:
        size = abs(other.mid)
        rad = times(abs(self.mid), other.rad + (terms + 1) * U * size)
        rad = (rad + times(self.rad, size + other.rad)) * (1 + 2 * terms * U)
        return type(self)(times(self.mid, other.mid), up(rad))

    def sum(self) -> Self:
        """Return the sum along the first axis."""
        terms = len(self.mid)
        rad = self.rad.sum(axis=0) + (terms + 1) * U * abs(self.mid).sum(axis=0)
        return type(self)(self.mid.sum(axis=0), up(rad * (1 + 2 * terms * U)))
