"""From a user's function to its formula, and the comparison of the two."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upo import _clock
from upo._formula import library
from upo._formula.function import Function
from upo._formula.graph import Node, Program, inputs
from upo._formula.paths import NeedsTypes, Outputs, Recording, Untraceable, explore
from upo._formula.rewire import rewire
from upo._formula.symbols import Complex, Symbol, kind_of, lift

_MOST_STEPS = 2**17
_LEAST_COMPARED, _PATIENCE = 16, 1.0  # A slow function is compared for so many points or seconds.
_AGREEMENT = 1e-10  # Relative to an output's typical size.
_ROUNDING = 2.0**-46  # The formula may have the function's value this far off, relatively.


@dataclass(frozen=True)
class Formula:
    """A traced function: its program, and the values of the program's parameters."""

    program: Program
    params: tuple[float, ...]


def trace(function: Function, order: Sequence[str] | None = None, strict: bool = True) -> Formula:
    """Record the formula as it is now, or raise `Untraceable` with the reason.

    The numbers among the parameters stay open, numbered as in ``order``, so that a sweep compiles
    once. If the function cannot bear that, their values become part of the formula. Without
    ``strict`` the formula may have values where the function raises.
    """
    order = function.numbers() if order is None else order
    values = tuple(float(function.params.get(name, 0.0)) for name in order)
    leaves = {
        name: Node("param", (i,), values[i])
        for i, name in enumerate(order)
        if name in function.params
    }
    try:
        return _checked(function, leaves, values, strict)
    except Untraceable:
        if not leaves:
            raise
        return _checked(function, {}, values, strict)


def _checked(
    function: Function, leaves: dict[str, Node], values: tuple[float, ...], strict: bool
) -> Formula:
    try:
        program = _record(function, leaves, Recording(library, strict))
    except NeedsTypes:
        program = _record(function, leaves, Recording(library, strict, exact_types=True))
    if len(program.steps) > _MOST_STEPS:
        raise Untraceable(f"its formula has more than {_MOST_STEPS:,} operations")
    formula = Formula(program, values)
    if formula != function.compared:
        compare(function, formula, function.samples, strict)
        function.compared = formula
    else:  # A global that the trace cannot see may have changed.
        compare(function, formula, function.samples[:4], strict)
    return formula


def _record(function: Function, leaves: dict[str, Node], present: Recording) -> Program:
    x = [Symbol(float, False, present.shared(leaf)) for leaf in inputs(function.samples.shape[1])]

    def run() -> Outputs:
        params = {name: rewire(value) for name, value in function.params.items()}
        for name, leaf in leaves.items():
            value = function.params[name]
            params[name] = Symbol(
                kind_of(value), isinstance(value, np.generic), present.shared(leaf)
            )
        raw = function.invoke(
            rewire(function.function),
            x,
            params,
            lambda v: library.array(np.array(v, object)),
            Complex.of,
        )
        values = [] if raw is None else [lift(y) for y in np.array(raw, dtype=object).flat]
        if any(y.kind is complex or not math.isfinite(y.node.value or 0) for y in values):
            return None
        return [y.node for y in values] or None

    with np.errstate(all="ignore"):
        return Program.of(explore(run, function.outputs, present))


def compare(function: Function, formula: Formula, points: np.ndarray, strict: bool = True) -> None:
    """Raise `Untraceable` unless both have the same values, and lack them at the same points."""
    enough, direct = time.monotonic() + _PATIENCE, np.empty((len(points), function.outputs))
    with np.errstate(all="ignore"):
        for n, point in enumerate(points.tolist()):
            if _clock.expired() or (n >= _LEAST_COMPARED and time.monotonic() > enough):
                points, direct = points[:n], direct[:n]
                break
            direct[n] = function(point)
        defined = np.asarray(np.isfinite(direct).all(axis=1))
        typical = np.median(abs(direct[defined]), axis=0) if defined.any() else 0.0
        tolerance = _AGREEMENT * (abs(direct) + typical)

        def wrong(rows: np.ndarray, nudges: np.ndarray) -> np.ndarray:
            """Return the rows whose values lie outside those of the formula at nudged points."""
            x = points[rows] + nudges[:, None] * (abs(points[rows]) + 1e-3 * function.scale)
            y = formula.program.evaluate(x.reshape(-1, points.shape[1]), formula.params)
            y = y.reshape(len(nudges), len(rows), function.outputs)
            y[~np.isfinite(y).all(axis=2)] = np.nan
            low, high = np.fmin.reduce(y) - tolerance[rows], np.fmax.reduce(y) + tolerance[rows]
            within = ((low <= direct[rows]) & (direct[rows] <= high)).all(axis=1)
            lacking = np.isnan(y[..., 0]).any(axis=0) | (not strict)
            return rows[np.logical_not(np.where(defined[rows], within, lacking))]

        still = np.zeros((1, points.shape[1]))
        if len(rows := wrong(np.arange(len(points)), still)):
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, points.shape[1]))
            rows = wrong(rows, _ROUNDING * np.vstack([still, signs, -signs]))
        if len(rows):
            raise Untraceable(
                f"its recorded formula does not reproduce its value at {points[rows[0]].tolist()}"
            )
