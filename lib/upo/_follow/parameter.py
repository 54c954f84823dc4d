"""The quantity that is followed, and the user's functions with it as one more coordinate.

The tracer fixes a parameter's value wherever the function branches on it or hands it to a library.
It never does that to a coordinate. So the formula holds on the whole interval, with an exact
derivative by the parameter, or else there is no formula and the family is a black box.
"""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from upo._errors import unknown
from upo._formula.function import Function
from upo._formula.rewire import rewire
from upo._maps.region import Region
from upo._system.flow import Flow
from upo._system.forcing import Forcing
from upo._system.system import System

LEVEL = "level"
_LEAST_STEPS = 50  # Across the interval, unless the user sets a step.
_MOST_STEPS = 10**6

# From a function's results and the value, to those of the opened function.
After = Callable[[list[Any], Any], list[Any]]


def with_rest(rates: list[Any], value: Any) -> list[Any]:
    """Add the rate of the parameter to a flow's."""
    return [*rates, 0.0]


def with_value(point: list[Any], value: Any) -> list[Any]:
    """Add the parameter to a map's next point."""
    return [*point, value]


def as_it_is(results: list[Any], value: Any) -> list[Any]:
    """Leave a function's results alone."""
    return results


def above_level(results: list[Any], value: Any) -> list[Any]:
    """Measure a conserved quantity from the level that is followed."""
    return [results[0] - value]


class _Keyed(Function):
    """A function with one entry of the dict ``holder`` as a parameter of its own."""

    def __init__(self, inner: Function, holder: str, key: str) -> None:
        vars(self).update(vars(inner))
        self._inner, self.holder, self._key = inner, holder, key
        self.params, self.compared = inner.params | {key: inner.params[holder][key]}, None

    def invoke(
        self, function: Callable[..., Any], x: Sequence[Any], params: Mapping[str, Any],
        *forms: Any, **named: Any,
    ) -> Any:  # fmt: skip
        """Call the function with that parameter put back into a copy of the dict."""
        params = {**params, self.holder: copy.copy(self.params[self.holder])}
        params[self.holder][self._key] = params.pop(self._key)
        return self._inner.invoke(function, x, params, *forms, **named)


class Opened(Function):
    """A function whose last coordinate is the parameter.

    With a ``forcing`` it is a flow's, and its time is measured in periods of that forcing.
    """

    def __init__(
        self, inner: Function, parameter: Parameter, after: After, forcing: Forcing | None = None
    ) -> None:
        vars(self).update(vars(inner))
        self._inner, self._name, self._after, self._forcing = inner, parameter.name, after, forcing
        values = np.random.default_rng(0).uniform(parameter.low, parameter.high, len(inner.samples))
        self.samples = np.insert(inner.samples, inner.dimension, values, axis=1)
        if forcing:
            self.samples[:, -1] /= forcing.period(inner.params)
        self.dimension, self.outputs = inner.dimension + 1, len(after([0.0] * inner.outputs, 0.0))
        self.params = {key: value for key, value in inner.params.items() if key != self._name}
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
        if self._forcing:
            tracing = not isinstance(value, float | np.ndarray)
            period = self._forcing.typed(params, rewire if tracing else None)
            x[-1] = x[-1] * period
        result = inner.invoke(function, x, params, *forms, **named)
        if result is None:
            return None
        if isinstance(result, list | tuple) and len(result) == inner.outputs > 1:
            parts = list(result)
        elif len(parts := list(np.array(result, dtype=object).ravel())) != inner.outputs:
            return result
        return self._after([y * period for y in parts] if self._forcing else parts, value)


def _functions(system: System) -> list[tuple[str, Function]]:
    return [(name, x) for name, x in vars(system).items() if isinstance(x, Function)]


def _is_number(x: Any) -> bool:
    return isinstance(x, numbers.Real) and not isinstance(x, bool)


def _with_key(system: System, name: Any) -> System:
    """Return the system with an entry of one of its dicts as a parameter."""
    dicts = {key: x for key, x in system.params.items() if isinstance(x, dict)}
    holders = [key for key, x in dicts.items() if isinstance(name, str) and name in x]
    if len(holders) > 1:
        raise ValueError(f"{name!r} is a key of each of {holders}. Rename it in all but one.")
    if not holders:
        if name == LEVEL and isinstance(system, Flow):
            raise ValueError(
                '"level" is the value of a conserved quantity, and this flow names none. Make it '
                "with conserved=, and level= or start=."
            )
        keys = [key for x in dicts.values() for key, value in x.items() if _is_number(value)]
        level = [LEVEL] * (isinstance(system, Flow) and system._level is not None)
        raise unknown("parameter", name, [*system._function.numbers(), *map(str, keys), *level])
    twin = copy.copy(system)
    for attribute, function in _functions(system):
        if holders[0] in function.params:
            setattr(twin, attribute, _Keyed(function, holders[0], name))
    return twin


def _interval(interval: Any, name: str) -> tuple[float, float]:
    ends = list(interval) if isinstance(interval, Iterable) else []
    finite = all(isinstance(x, numbers.Real) and math.isfinite(x) for x in ends)
    if not (len(ends) == 2 and finite and ends[0] != ends[1]):
        raise ValueError(
            f"The interval must be two different finite values of {name}, such as (0.6, 0.9), "
            f"not {interval!r}."
        )
    return float(min(ends)), float(max(ends))


class Parameter:
    """A parameter of a system, a key of a dict among them, or the level of a conserved quantity.

    ``own`` is the system's value, and no step changes the value by more than ``resolution``.
    """

    def __init__(self, system: System, name: Any, interval: Any, max_step: float | None) -> None:
        named = isinstance(name, str) and name in system.params
        level = system._level if isinstance(system, Flow) and name == LEVEL else None
        self.is_level = level is not None and not named
        self.is_key = not (named or self.is_level)
        self.system = _with_key(system, name) if self.is_key else system
        own: Any = level if self.is_level else self.system.params[name]
        if not _is_number(own):
            raise ValueError(
                f"The parameter {name!r} is {own!r}. Choose one that is a real number."
            )
        self.name, self.own = name, float(own)
        self.low, self.high = _interval(interval, name)
        self.unit = float(Region([(self.low, self.high)]).unit[0])
        width = self.high - self.low
        self.resolution = min(max_step or math.inf, width / _LEAST_STEPS)
        if self.resolution * _MOST_STEPS < width:
            raise ValueError(
                f"max_step={max_step:g} would take over {_MOST_STEPS:,} steps across the interval. "
                "Raise it, or follow a narrower interval."
            )

    def beside(self, region: Region) -> Region:
        """Return the region with the interval as one more coordinate."""
        return Region([*region.bounds, (self.low, self.high)], [*region.periodic.tolist(), False])

    def system_at(self, value: float, region: Region) -> System:
        """Return the system at one value, in that region."""
        twin: Any = copy.copy(self.system)
        twin._region, changes = region, {self.name: float(value)}
        if self.is_level:
            twin._level = float(value)
        for attribute, function in _functions(twin):
            if self.name in function.params:
                moved = copy.copy(function)
                moved.params = function.params | changes
                if isinstance(function, _Keyed):
                    moved.params[function.holder] = function.params[function.holder] | changes
                setattr(twin, attribute, moved)
        return twin
