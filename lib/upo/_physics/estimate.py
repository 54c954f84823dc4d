"""A value from an expansion that is cut off, with an error from how it moves with the cut-off."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# These and the factors in `error` are heuristics, checked by benchmarks/coverage_of_errors.py.
_SHRINKING = 0.7  # Changes that keep falling by this ratio add up to under 2.4 times the last.
# The most earlier values that the error looks at. Sums that are weighted by stability rest for
# longer between their jumps than those that only count.
MEMORY, MEMORY_OF_COUNTS = 8, 5


@dataclass(frozen=True)
class Estimate:
    """A value at the longest period, its error, and in ``by_period`` the value at each cut-off.

    The error is twice the furthest that the last few values lie from this one, or four
    times the last change if the changes shrink steadily. It is infinite if there are too few
    values. It is an estimate and no bound: docs/averages.md says how often it holds. For a series
    that is cut off by stability, the keys of ``by_period`` are instabilities. ``name`` and ``unit``
    say what it is.
    """

    value: float
    error: float
    by_period: dict[Any, float]
    name: str = field(default="", compare=False)
    unit: str = field(default="", compare=False)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        value, error = self.value, self.error
        if not (0 < error < math.inf and math.isfinite(value)):
            return f"{value:.6g} +- {error:.2g}"
        place = _power(error, 2) - 1  # Of the error's second digit, where the value ends too.
        power = max(place + 1, _power(round(value, -place) or error, 15))
        if place > 0 or power < -4:
            unit, decimals = 10.0**power, power - place
            return " +- ".join(f"{x / unit:z.{decimals}f}e{power:+03}" for x in (value, error))
        return f"{value:z.{-place}f} +- {error:{'.1e' if place < -5 else f'.{-place}f'}}"

    def __repr__(self) -> str:
        words = str(self) if math.isfinite(self.value) else "no value at this cut-off"
        return f"<Estimate: {' '.join(filter(None, [self.name, words, self.unit]))}>"


def _power(x: float, digits: int) -> int:
    """Return the power of ten of a number that is rounded to so many digits."""
    return int(f"{x:.{digits - 1}e}".partition("e")[2])


def error(values: np.ndarray, memory: int, rounding: float = 0.0) -> float:
    """Estimate how far the last of the values at cut-offs 1, 2, ... is from their limit."""
    half = max(3, len(values) // 2)
    recent = values[-1 - half :]
    changes = abs(np.diff(recent[np.isfinite(recent)]))
    if len(changes) < 3 or not np.isfinite(values[-1]):
        return math.inf
    rounding = max(rounding, 1e-14 * (1 + abs(values[-1])))
    moves = changes[changes > rounding]
    # A value that stops abruptly has not converged: some periods add no term to the expansion.
    paused = changes[-1] <= rounding and len(moves) > 0 and moves[-1] > math.sqrt(rounding)
    if (changes[1:] <= _SHRINKING * changes[:-1] + rounding).all() and not paused:
        return 4 * changes[-1] + rounding
    known = values[np.isfinite(values)]
    distinct = known[np.append(abs(np.diff(known)) > rounding, True)]
    return 2 * abs(distinct[-1 - min(half, memory) :] - values[-1]).max() + rounding


def of_cut_offs(
    by_period: dict[Any, float], memory: int = MEMORY, least_error: float = 0.0
) -> Estimate:
    """Return the estimate from the value at each cut-off."""
    values = np.array(list(by_period.values()))
    size = max(error(values, memory), least_error)
    return Estimate(float(values[-1]), float(size), {n: float(v) for n, v in by_period.items()})
