"""The closed box in which cycles are sought. Some of its coordinates may wrap around."""

from __future__ import annotations

import functools
from fractions import Fraction
from typing import Any

import numpy as np

from upo._formula.graph import apply
from upo._kernels.vector import Layout

_rint = np.frompyfunc(lambda x: apply("rint", x), 1, 1)
_floor = np.frompyfunc(lambda x: apply("floor", x), 1, 1)

# A point this close below the seam, as a fraction of the turn, is taken to be on it.
_SEAM = 2.0**-46
# Newton's method takes N^3 operations a step, and N^2 / 2 kB for each point of the period.
MOST_DIMENSIONS = 128
_SIMPLE = 10**5  # The largest denominator of a simple number.


class Region:
    """Bounds ``low`` and ``high``, and the ``turn`` after which a coordinate wraps (0: never).

    Distances are measured in ``unit``: the width of an interval, unless it lies so far from zero
    that rounding is coarse on that scale.
    """

    def __init__(self, bounds: Any, periodic: Any = None) -> None:
        try:
            box = np.atleast_2d(np.array(bounds, dtype=float))
        except (TypeError, ValueError):
            box = np.empty((0, 0))
        if box.ndim != 2 or box.shape[1] != 2:
            raise ValueError(
                "region must be one (low, high) pair for each coordinate, such as "
                f"[(-2, 2), (-1, 1)], not {bounds!r}."
            )
        if len(box) > MOST_DIMENSIONS:
            raise ValueError(
                f"The system has {len(box):,} coordinates, and upo works with at most "
                f"{MOST_DIMENSIONS}. Use fewer modes or grid points, or a symmetric subspace."
            )
        for i, (low, high) in enumerate(box.tolist(), 1):
            interval = f"Interval {i} of region, ({low:g}, {high:g}),"
            if not np.isfinite(high - low):
                raise ValueError(f"{interval} is not finite. Give finite bounds.")
            if low > high:
                raise ValueError(f"{interval} is reversed. Write ({high:g}, {low:g}).")
            if low == high:
                raise ValueError(f"{interval} is empty. Make high larger than low.")
        self.dimension = len(box)
        flags = np.asarray(False if periodic is None else periodic)
        if flags.dtype != bool or flags.shape not in ((), (len(box),)):
            raise ValueError(
                f"periodic must be True or False for each of the {len(box)} coordinates, "
                f"not {periodic!r}."
            )
        self.periodic = np.broadcast_to(flags, len(box)).copy()
        self.wraps = bool(self.periodic.any())
        self.low, self.high = box.T.copy()
        self.width = self.high - self.low
        self.unit = np.maximum(self.width, abs(box).max(axis=1) / 64)
        self.turn = np.where(self.periodic, self.width, 0.0)
        self.per_turn = np.where(self.periodic, 1 / self.width, 0.0)
        self._outward = np.array([-self.unit, self.unit])
        self._edges = np.where(self.periodic, np.inf * self._outward, box.T)
        self.packed = self.pack()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The intervals, as a user writes them."""
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points drawn uniformly."""
        shares = rng.random((count, self.dimension)).T.copy()  # NumPy likes long rows.
        return np.ascontiguousarray((self.low[:, None] + self.width[:, None] * shares).T)

    def widened(self, margin: float) -> np.ndarray:
        """Return low and high, moved out by ``margin`` units. A periodic coordinate has no edge."""
        return self._edges + margin * self._outward

    def contains(self, x: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Tell which points lie in the box, widened by ``margin`` units. NaN does not."""
        low, high = (self.widened(margin) if margin else self._edges)[..., None]
        across = np.ascontiguousarray(x.T).reshape(self.dimension, -1)  # NumPy likes long rows.
        inside = ((across >= low) & (across <= high)).all(axis=0)
        return inside.reshape(x.shape[-2::-1]).T

    def pack(self, **extra: Any) -> np.ndarray:
        """Return the parameters of a kernel whose layout comes from `geometry`."""
        return geometry(self.dimension, *extra).pack(**vars(self), per_unit=1 / self.unit, **extra)


@functools.cache
def geometry(dimension: int, *extra: str) -> Layout:
    """Return the layout of a region, and of further single numbers, as a kernel's parameters."""
    names = ("low", "high", "unit", "per_unit", "turn", "per_turn")
    return Layout(**dict.fromkeys(names, dimension), **dict.fromkeys(extra, ()))


def _is_plain(x: np.ndarray, region: Any) -> bool:
    """Tell whether there are no turns, so that all there is to do is to make infinities NaN."""
    return x.dtype != object and not region.wraps


def wrap(x: np.ndarray, region: Any) -> np.ndarray:
    """Bring periodic coordinates into their intervals. For numbers and for nodes."""
    if _is_plain(x, region):
        return x - 0.0 * x
    floor = _floor if x.dtype == object else np.floor
    return x - region.turn * floor((x - region.low) * region.per_turn + _SEAM)


def shortest(difference: np.ndarray, region: Any) -> np.ndarray:
    """Take whole turns out of a difference of points. For numbers and for nodes."""
    if _is_plain(difference, region):
        return difference - 0.0 * difference
    rint = _rint if difference.dtype == object else np.rint
    return difference - region.turn * rint(difference * region.per_turn)


def as_keys(points: np.ndarray) -> np.ndarray:
    """Return each row as one string of bytes, which is equal for equal rows and sorts quickly."""
    return np.add(points, 0.0, order="C").view(f"V{8 * points.shape[1]}")[:, 0]  # -0.0 is 0.0.


def simplest(x: float, tolerance: float) -> Fraction | None:
    """Return a fraction of small denominator that rounds to within ``tolerance`` of x, if any."""
    fraction = Fraction(x).limit_denominator(_SIMPLE)
    return fraction if abs(float(fraction) - x) <= tolerance else None
