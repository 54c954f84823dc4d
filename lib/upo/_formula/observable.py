"""A user's function of the coordinates, such as an observable, at many points at once."""

from __future__ import annotations

import numpy as np

from upo._formula.function import Function
from upo._formula.paths import Untraceable
from upo._formula.tracing import Formula, trace

_BATCH = 2**14  # Each step of a formula keeps an array of so many numbers.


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
