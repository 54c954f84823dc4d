"""A system with one parameter left open, which is treated as one more coordinate.

The tracer fixes a parameter's value wherever the function branches on it or hands it to a library.
It never does that to a coordinate. So the formula holds on the whole interval, with an exact
derivative by the parameter, or else there is no formula and the family is a black box.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from upo._formula.function import Function
from upo._formula.paths import Random, Untraceable
from upo._formula.tracing import compare, trace
from upo._maps.blackbox import BlackBox
from upo._maps.differences import differences
from upo._maps.model import Model, TracedModel
from upo._maps.region import Region, shortest, wrap
from upo._newton.arclength import Linear
from upo._system.system import System

# Why a flow's branch may end, beside the reasons in `walk`.
EQUILIBRIUM, UNBOUNDED, SECTION = "equilibrium", "unbounded", "section"

_BACK = 2**11  # In the model's resolution.
_BATCH = 2**18  # The coordinates that are compared at a time.


class Opened(Function):
    """A function whose last coordinate is the parameter ``name``.

    ``last`` gives, from the parameter, one more output.
    """

    def __init__(
        self, inner: Function, name: str, interval: tuple[float, float],
        last: Callable[[Any], Any] | None,
    ) -> None:  # fmt: skip
        vars(self).update(vars(inner))
        self._inner, self._name, self._last = inner, name, last
        values = np.random.default_rng(0).uniform(*interval, len(inner.samples))
        self.samples = np.insert(inner.samples, inner.dimension, values, axis=1)
        self.dimension, self.outputs = inner.dimension + 1, inner.outputs + bool(last)
        self.params = {key: value for key, value in inner.params.items() if key != name}
        self.compared = None

    def invoke(
        self, function: Callable[..., Any], x: Sequence[Any], params: Mapping[str, Any],
        *forms: Any, **named: Any,
    ) -> Any:  # fmt: skip
        """Call the function with the parameter taken from among the coordinates."""
        inner, x = self._inner, list(x)
        value = x.pop(inner.dimension)
        if self._name in inner.params:
            params = {**params, self._name: value}
        result = inner.invoke(function, x, params, *forms, **named)
        if result is None or self._last is None:
            return result
        listed = isinstance(result, list | tuple) and len(result) == inner.outputs > 1
        parts = result if listed else np.array(result, dtype=object).ravel()
        return [*parts, self._last(value)] if len(parts) == inner.outputs else result


class _PlainBox(BlackBox):
    _compiled = None  # type: ignore[assignment]  # numba would not know where the parameter goes.


class Family:
    """The systems for all values in an interval. They share the region of the one that was given.

    A state is a row of an orbit's p N coordinates, and then the parameter's value.
    """

    model: Model
    refusal: Untraceable | None = None  # Why there is no formula.

    def __init__(self, system: System, name: str, low: float, high: float) -> None:
        self.system, self.name, self.low, self.high = system, name, low, high
        self.region, self.dimension = system._region, system.dimension
        self.whole = Region([*system.region, (low, high)], [*system.periodic, False])
        self.freeze()

    def freeze(self) -> None:
        """Make the model of the map (x, value) -> (f(x), value)."""
        interval = (self.low, self.high)
        self._function = Opened(self.system._function, self.name, interval, lambda value: value)
        try:
            if not self.refusal:
                self.model = TracedModel(self.whole, trace(self._function))
                return
        except Untraceable as reason:
            self.refusal = reason
        self.model = _PlainBox(self.whole, self._function, isinstance(self.refusal, Random))

    def confirm(self, states: np.ndarray) -> None:
        """Raise `Untraceable` if the formula is not the user's function at these states."""
        if isinstance(self.model, TracedModel):
            compare(self._function, self.model.formula, self._extended(states)[:, 0])

    def system_at(self, value: float) -> System:
        """Return the system at one value."""
        twin = copy.copy(self.system)
        for attribute, function in vars(self.system).items():
            if isinstance(function, Function) and self.name in function.params:
                moved = copy.copy(function)
                moved.params = function.params | {self.name: float(value)}
                setattr(twin, attribute, moved)
        return twin

    def orbits(self, states: np.ndarray) -> np.ndarray:
        """Return the points, of shape (..., p, N)."""
        period = states.shape[-1] // self.dimension - (self.dimension == 1)
        return states[..., :-1].reshape(*states.shape[:-1], period, self.dimension)

    def states(self, orbits: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """Return the states of n orbits."""
        count, period, d = orbits.shape
        return np.column_stack([orbits.reshape(count, period * d), np.broadcast_to(values, count)])

    def unit(self, states: np.ndarray) -> np.ndarray:
        """Return the unit of each entry of such a state."""
        period = self.orbits(states).shape[-2]
        return np.append(np.tile(self.region.unit, period), self.whole.unit[-1])

    def offset(self, states: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the way in units from each state to its target, started at its nearest point."""
        x, y = self.orbits(states), self.orbits(targets)
        period, region = x.shape[1], self.region
        turns = (np.arange(period)[:, None] + np.arange(period)) % period
        best, batch = np.empty(x.shape), max(1, _BATCH // (turns.size * self.dimension))
        for first in range(0, len(x), batch):
            rows = slice(first, first + batch)
            ways = shortest(y[rows, turns] - x[rows, None], region) / region.unit
            best[rows] = ways[np.arange(len(ways)), (ways**2).sum(axis=(2, 3)).argmin(axis=1)]
        return self.states(best, (targets[:, -1] - states[:, -1]) / self.whole.unit[-1])

    def inside(self, states: np.ndarray) -> np.ndarray:
        """Tell which orbits lie in the region, up to rounding."""
        within = self.region.contains(self.orbits(states), self.model.resolution / 16)
        return np.asarray(within.all(axis=-1))

    def _extended(self, states: np.ndarray) -> np.ndarray:
        x = wrap(self.orbits(states), self.region)
        return np.dstack([x, np.broadcast_to(states[:, -1:], x.shape[:2])])

    def _derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's values, and its Jacobians in units."""
        images, jacobians = self.model.linearise(points)
        return images, jacobians * (self.whole.unit / self.whole.unit[:, None])

    def linearise(self, states: np.ndarray) -> Linear:
        """Return the equations of these states."""
        points, unit = self._extended(states), self.whole.unit
        images, both = self._derivatives(points)
        slopes = both[..., :-1, -1]
        # The chain rule gives 0 log 0 for the derivative of x ** value at x = 0.
        lacking = ~np.isfinite(slopes).all(axis=2) & np.isfinite(images).all(axis=2)
        if lacking.any():
            moved = points[lacking]
            step = np.copysign(self.model.noise**0.5, (self.low + self.high) / 2 - moved[:, -1:])
            shift = step * unit * np.eye(len(unit))[-1]
            change = differences(
                self.model.step, moved, shift[None], both_sides=False, values=images[lacking],
                seams=self.whole,
            ).ahead[..., 0]  # fmt: skip
            slopes[lacking] = (change / unit / step)[:, :-1]
        gaps = shortest(np.roll(points, -1, axis=1) - images, self.whole) / unit
        return Linear(gaps[..., :-1], both[..., :-1, :-1], slopes)

    def behind(self, state: np.ndarray, heading: np.ndarray) -> np.ndarray:
        """Step back from a branch's last state, at which rounding decides whether it exists."""
        return state - _BACK * self.model.resolution * heading * self.unit(state)

    def ending(self, state: np.ndarray) -> str | None:
        """Return what ends a branch at this state, if it is something that only flows do."""
        return None

    def beyond(self, state: np.ndarray) -> list[np.ndarray]:
        """Return guesses of this cycle where it crosses the section more or less often."""
        return []
