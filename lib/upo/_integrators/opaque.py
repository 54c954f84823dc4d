"""A field that cannot be traced. Its kernels call the user's functions, and take differences."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from upo import _clock
from upo._formula.blame import is_slip
from upo._formula.function import Function
from upo._integrators.field import Field, given_layout, lane_layout, sight_layout
from upo._kernels.vector import LANES
from upo._maps.differences import differences

Rule = Callable[[np.ndarray], np.ndarray]  # From rows of the coordinates and the time, to rows.

_SPACING = 1e-5  # Of central differences, in the region's units.
_COMPARED = 32  # At so many points, a call on arrays must agree with calls on single points.
_FEWEST_AT_ONCE = 4

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 4)


class _Pending(threading.local):
    """What a user's function raised in this thread, while the compiled caller has yet to return."""

    error: BaseException | None = None


_pending = _Pending()


@functools.lru_cache(maxsize=256)
def _view(address: int, rows: int) -> np.ndarray:
    """Return the block at an address, with a row for each lane."""
    memory = (ctypes.c_double * (rows * LANES)).from_address(address)
    return np.frombuffer(memoryview(memory)).reshape(rows, LANES).T


class ByRows:
    """A user's function as a `Rule`. It is called on whole arrays, if that gives the same."""

    def __init__(self, function: Function) -> None:
        self.function, self._takes_arrays = function, False
        points = function.samples[: _COMPARED + (function.dimension == _COMPARED)]
        with np.errstate(all="ignore"):
            self.probed = self._singly(points)
            if not np.array_equal(self.probed, self._singly(points[::-1])[::-1], equal_nan=True):
                _refuse_unless_close(function, self.probed, self._singly(points))
            with contextlib.suppress(Exception):
                tolerance = 1e-13 * np.fmax.reduce(abs(self.probed))
                close = np.isclose(self._together(points), self.probed, 1e-13, tolerance, True)
                self._takes_arrays = bool(close.all())

    def _singly(self, points: np.ndarray) -> np.ndarray:
        y, d = np.full((len(points), self.function.outputs), np.nan), self.function.dimension
        for n in np.flatnonzero(np.isfinite(points).all(axis=1)):
            if _clock.expired():
                break
            try:
                y[n] = self.function(points[n].tolist())
            except Exception as error:  # A table, say, may end where the region does.
                low, high = self.function.samples.min(axis=0), self.function.samples.max(axis=0)
                inside = (low[:d] <= points[n, :d]) & (points[n, :d] <= high[:d])
                if is_slip(error) or inside.all():
                    raise
        return y

    def _together(self, points: np.ndarray) -> np.ndarray:
        f = self.function
        raw = f.invoke(f.function, list(points.T.copy()), f.params)
        y = np.empty((f.outputs, len(points)))
        for row, values in zip(y, [raw] if f.outputs == 1 else raw, strict=True):
            row[:] = values
        return y.T

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self._takes_arrays and len(points) >= _FEWEST_AT_ONCE:
            with contextlib.suppress(Exception):  # One bad point must not cost the others.
                return self._together(points)
        return self._singly(points)


def _refuse_unless_close(function: Function, first: np.ndarray, second: np.ndarray) -> None:
    tolerance = 1e-9 * np.fmax.reduce(abs(first))
    if not (np.isclose(first, second, 0, tolerance, True).all() or _clock.expired()):
        raise ValueError(
            f"The {function.role} gave two different values at one point. Take out what is random, "
            "or remembered from call to call, or make it a coordinate."
        )


class OpaqueField(Field):
    """A field known only by its values. A whole number among the surfaces stands for that rate."""

    differentiable = False

    def __init__(self, rates: Rule, surfaces: Sequence[Rule | int], unit: np.ndarray) -> None:
        self.dimension = d = len(unit)
        self.rule, self._surfaces, self._unit = rates, surfaces, unit
        self.pattern = np.array(np.divmod(np.arange(d * d), d)).T.copy()
        self._lane = lane_layout(d, 0, d * d)
        self._given, self._sight = given_layout(d).start, sight_layout(d, 1).size
        self._callbacks: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_callbacks": {}}

    def _surface(self, n: int, places: np.ndarray) -> np.ndarray:
        rule = self._surfaces[n]
        return self.rule(places)[:, [rule]] if isinstance(rule, int) else rule(places)

    def _address(self, method: Callable[..., np.ndarray]) -> int:
        callback = self._callbacks.get(method.__name__) or self._callbacks.setdefault(
            method.__name__, _CALLBACK(functools.partial(self._serve, method))
        )
        return ctypes.cast(callback, ctypes.c_void_p).value or 0

    def _serve(self, method: Callable[..., np.ndarray], lanes: int, *blocks: int) -> None:
        if _pending.error:
            return
        try:
            d, at = self.dimension, self._lane.start
            own, given = _view(blocks[2], self._lane.size)[:lanes], _view(blocks[3], 1)[:, 0]
            places = np.empty((lanes, d + 1))
            places[:, :d] = _view(blocks[0], d)[:lanes]
            places[:, d] = own[:, at["time"]] + given[self._given["lead"]] * own[:, at["h"]]
            with np.errstate(all="ignore"):
                y = method(places, own, given)
            _view(blocks[1], y.shape[1])[:lanes] = y
        except BaseException as error:  # It cannot pass through the compiled caller.
            _pending.error = error

    def check(self) -> None:
        if error := _pending.error:
            _pending.error = None
            raise error

    def _plain(self, places: np.ndarray, own: np.ndarray, given: np.ndarray) -> np.ndarray:
        return self.rule(places)

    def _shifts(self) -> np.ndarray:
        return np.eye(self.dimension, self.dimension + 1) * (_SPACING * self._unit[:, None])

    def _linear(self, places: np.ndarray, own: np.ndarray, given: np.ndarray) -> np.ndarray:
        """An implicit step needs only a rough Jacobian, so the differences are one-sided."""
        y, changes, _ = differences(self.rule, places, self._shifts(), both_sides=False)
        slopes = changes / (_SPACING * self._unit)
        own[:, self._lane.start["entries"] :] = slopes.reshape(len(y), -1)
        return y

    def _watch(self, places: np.ndarray, own: np.ndarray, given: np.ndarray) -> np.ndarray:
        velocity, sight = self.rule(places), np.zeros((len(places), self._sight))
        pace = given[self._given["pace"]]
        speed = np.maximum(abs(velocity / self._unit).max(axis=1), pace)
        sight[:, 0], sight[:, 1], sight[:, 3:-1] = speed, 1.0, velocity
        if self._surfaces:
            moment = _SPACING / speed
            shift = np.column_stack([velocity * moment[:, None], np.zeros(len(places))])
            height = differences(functools.partial(self._surface, 0), places, shift[None])
            sight[:, 1], sight[:, 2] = height.values[:, 0], height.mean[:, 0, 0] / moment
        return sight

    def rates(self) -> int:
        return self._address(self._plain)

    def linear(self) -> int:
        return self._address(self._linear)

    def watch(self) -> int:
        return self._address(self._watch)

    def surfaces(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def heights(places: np.ndarray) -> np.ndarray:
            return np.hstack([self._surface(n, places) for n in range(len(self._surfaces))])

        with np.errstate(all="ignore"):
            found = differences(heights, np.column_stack([x, np.zeros(len(x))]), self._shifts())
            return found.values, found.mean / (_SPACING * self._unit)
