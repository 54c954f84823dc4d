"""A user's function of the coordinates, such as an observable, at many points at once."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from upo._formula.function import Function, coordinate_names
from upo._formula.paths import Untraceable
from upo._formula.tracing import Formula, trace

_BATCH = 2**14  # Each step of a formula keeps an array of so many numbers.
_TRIED = 64  # An observable is tried at so many points,
_TIMES = np.geomspace(1e-7, 1e7, 16).tolist()  # and at these times.


class Observable:
    """The function as it is now: by its formula if it can be traced, and else point by point."""

    def __init__(self, function: Function) -> None:
        self._outputs = function.outputs
        try:
            self._rule: Formula | Function = trace(function)
        except Untraceable:
            self._rule = function

    def identity(self, points: np.ndarray) -> object:
        """Return what tells it from other functions: its formula, or its values at these points."""
        known = isinstance(self._rule, Formula)
        return self._rule if known else self(points).astype(np.float32).tolist()

    @np.errstate(all="ignore")
    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values on a last axis, in place of the coordinates. NaN is no value."""
        x, rule = points.reshape(-1, points.shape[-1]), self._rule
        y = np.full((len(x), self._outputs), np.nan)
        finite = np.flatnonzero(np.isfinite(x).all(axis=1))
        for rows in (finite[first : first + _BATCH] for first in range(0, len(finite), _BATCH)):
            if isinstance(rule, Formula):
                y[rows] = rule.program.evaluate(x[rows], rule.params)
            else:
                y[rows] = [rule(point) for point in x[rows].tolist()]
        return y.reshape(*points.shape[:-1], self._outputs)


def observe(observable: Callable[..., Any], points: np.ndarray, of_flow: bool) -> np.ndarray:
    """Return a real function's values at the points. A flow's may be f(t, u) or f(u, t) too."""
    x = points.reshape(-1, points.shape[-1])[:_TRIED]
    try:
        function = Function(observable, x, {}, role="observable", outputs=1)
    except ValueError as error:
        names = coordinate_names(observable, {})
        if not of_flow or len(names) != 2:
            if len(names) in (1, x.shape[1]):
                raise
            raise ValueError(
                f"The observable must take the {x.shape[1]} coordinates, one by one or as one "
                f"vector, but it takes ({', '.join(names)})."
            ) from error
        function = _with_time(observable, x, names, error)
        points = np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)
    return Observable(function)(points)[..., 0]


def _with_time(
    observable: Callable[..., Any], x: np.ndarray, names: list[str], plain: ValueError
) -> Function:
    """Read a function of the time and the state, which must not depend on the time."""
    at_zero = np.column_stack([x, np.zeros(len(x))])
    slot = next((names.index(name) for name in ("t", "time", "_t", "_") if name in names), None)
    options: dict[str, Any] = {"role": "observable", "outputs": 1, "vector": True}
    function = None
    if slot is not None:
        function = Function(observable, at_zero, {}, time_slot=slot, **options)
    for n in (0, 1):
        with contextlib.suppress(ValueError):
            function = function or Function(observable, at_zero, {}, time_slot=n, **options)
    if function is None:
        if x.shape[1] == 2:
            raise plain
        raise ValueError(
            f"The observable must take the {x.shape[1]} coordinates, one by one or as one vector, "
            f"or the time and that vector, but it takes ({', '.join(names)})."
        )
    with np.errstate(all="ignore"):
        now, later = (
            [function([*point, time]) for point in x.tolist() for time in times]
            for times in ([0.0] * len(_TIMES), _TIMES)
        )
    if not np.array_equal(now, later, equal_nan=True):
        raise ValueError(
            "The observable depends on the time. Make it a function of the coordinates alone."
        )
    return function
