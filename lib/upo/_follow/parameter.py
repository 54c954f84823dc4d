"""The quantity that is followed, and what its functions return beside their own results."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import Any

from upo._formula.function import is_number
from upo._maps.region import Region
from upo._system.flow import Flow
from upo._system.opened import moved, with_key
from upo._system.system import System

LEVEL = "level"
_LEAST_STEPS = 50  # Across the interval, unless the user sets a step.
_MOST_STEPS = 10**6


def with_rest(rates: list[Any], value: Any) -> list[Any]:
    """Add the rate of the parameter to a flow's."""
    return [*rates, 0.0]


def as_it_is(results: list[Any], value: Any) -> list[Any]:
    """Leave a function's results alone."""
    return results


def above_level(results: list[Any], value: Any) -> list[Any]:
    """Measure a conserved quantity from the level that is followed."""
    return [results[0] - value]


def _with_key(system: System, name: Any) -> System:
    conserves = isinstance(system, Flow) and system._level is not None
    keys = {key for x in system.params.values() if isinstance(x, dict) for key in x}
    if name == LEVEL and isinstance(system, Flow) and LEVEL not in keys:
        raise ValueError(
            '"level" is the value of a conserved quantity, and this flow names none. Make it '
            "with conserved=, and level= or start=."
        )
    return with_key(system, name, [LEVEL] * conserves)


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
        if not is_number(own):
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
        twin: Any = moved(self.system, self.name, value)
        twin._region = region
        if self.is_level:
            twin._level = float(value)
        return twin
