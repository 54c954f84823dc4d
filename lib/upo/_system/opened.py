"""A system's functions with one parameter as a further coordinate, and the derivative by it.

The tracer fixes a parameter's value wherever the function branches on it or hands it to a library.
It never does that to a coordinate. So the formula holds on the whole interval, with an exact
derivative by the parameter, or else there is no formula and differences must do.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from upo._errors import SlowWarning, diverted, unknown
from upo._formula.derivative import with_jacobian
from upo._formula.function import Function, is_number
from upo._formula.paths import Untraceable
from upo._formula.rewire import rewire
from upo._formula.tracing import trace
from upo._maps.region import shortest
from upo._system.forcing import Forcing
from upo._system.system import Map, System

# From a function's results and the value, to those of the opened function.
After = Callable[[list[Any], Any], list[Any]]


class Span(Protocol):
    """A parameter, and the values at which a function is tried."""

    @property
    def name(self) -> str: ...
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...


def with_value(point: list[Any], value: Any) -> list[Any]:
    """Add the parameter to a map's next point."""
    return [*point, value]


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
        self, inner: Function, parameter: Span, after: After, forcing: Forcing | None = None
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
        if issubclass(type(result), list | tuple) and len(result) == inner.outputs > 1:
            parts = list(result)
        elif len(parts := list(np.array(result, dtype=object).ravel())) != inner.outputs:
            return result
        return self._after([y * period for y in parts] if self._forcing else parts, value)


def _functions(system: System) -> list[tuple[str, Function]]:
    return [(name, x) for name, x in vars(system).items() if isinstance(x, Function)]


def with_key(system: System, name: Any, others: Sequence[str] = ()) -> System:
    """Return the system with an entry of one of its dicts as a parameter."""
    dicts = {key: x for key, x in system.params.items() if isinstance(x, dict)}
    holders = [key for key, x in dicts.items() if isinstance(name, str) and name in x]
    if len(holders) > 1:
        raise ValueError(f"{name!r} is a key of each of {holders}. Rename it in all but one.")
    if not holders:
        keys = [key for x in dicts.values() for key, value in x.items() if is_number(value)]
        raise unknown("parameter", name, [*system._function.numbers(), *map(str, keys), *others])
    twin = copy.copy(system)
    for attribute, function in _functions(system):
        if holders[0] in function.params:
            setattr(twin, attribute, _Keyed(function, holders[0], name))
    return twin


def moved(system: System, name: str, value: float) -> System:
    """Return the system at another value of a parameter, with all its choices as they are."""
    twin, changes = copy.copy(system), {name: float(value)}
    for attribute, function in _functions(twin):
        if name in function.params:
            other = copy.copy(function)
            other.params = function.params | changes
            if isinstance(function, _Keyed):
                other.params[function.holder] = function.params[function.holder] | changes
            setattr(twin, attribute, other)
    return twin


class _Near(NamedTuple):
    name: str
    low: float
    high: float


def by_parameter(system: System, name: str) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that gives the derivative of a system's map by a parameter."""
    system = system if isinstance(name, str) and name in system.params else with_key(system, name)
    if not is_number(value := system.params[name]):
        raise ValueError(f"The parameter {name!r} is {value!r}. Choose one that is a real number.")
    d, size = system.dimension, abs(value) or 1.0
    with contextlib.suppress(Untraceable, TypeError):
        if isinstance(system, Map) and not system._refuted:
            span = _Near(name, value - 1e-9 * size, value + 1e-9 * size)
            formula = trace(Opened(system._function, span, with_value))
            program = with_jacobian(formula.program, d + 1, True)

            def exact(x: np.ndarray) -> np.ndarray:
                rows = np.insert(x.reshape(-1, d), d, value, axis=1)
                y = program.evaluate(rows, formula.params).reshape(len(rows), d + 2, d + 1)
                return (y[:, 1:-1, d] + 0 * y[:, 0, :d]).reshape(x.shape)

            return exact
    with diverted(SlowWarning):
        # Central differences of order 4 err by step^4 and by noise / step. Returns bend sharply.
        step = size * system._model().noise ** 0.25 / 4
        models = [moved(system, name, value + k * step)._model() for k in (1, -1, 2, -2)]

    def by_differences(x: np.ndarray) -> np.ndarray:
        y = [model.step(x) for model in models]
        near, far = (shortest(y[k] - y[k + 1], system._region) for k in (0, 2))
        return np.asarray((8 * near - far) / (12 * step))

    return by_differences
