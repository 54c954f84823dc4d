"""A flow's returns in vector kernels, by Dormand and Prince's method of order 8.

This is several times quicker than the Taylor integrator, a thousand times less accurate, and not as
sure of brief crossings. It only proposes cycles: see `Model.draft`.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from upo._formula.derivative import with_jacobian
from upo._formula.graph import Node, Program, apply, maximum, node, where
from upo._kernels.jit import call, loop
from upo._kernels.vector import LANES, Fields, Kernel, Layout, block, refill

TOLERANCE = 1e-11  # Of one step, in the region's units.


@functools.cache
def _layouts(size: int, d: int, params: int) -> tuple[Layout, Layout]:
    state = Layout(ended=(), time=(), h=(), soonest=(), y=size, landing=(), steps=())
    return state, Layout(values=params, per_unit=d, duration=(), most_steps=())


def _step(field: Program, s: Fields, given: Fields) -> tuple[np.ndarray, Node]:
    """Return the state after the time ``h``, and the error of its point over the tolerance."""
    from scipy.integrate import DOP853 as tableau

    d, slopes = len(field.outputs), np.empty((0, len(s.y)), dtype=object)
    for weights, lead in zip(tableau.A, tableau.C, strict=True):
        y = s.y + s.h * (weights[: len(slopes)] @ slopes)
        rates = with_jacobian(field, d).run([*y[:d], s.time + s.h * lead], given.values)
        tangents = np.reshape(rates[d:], (d, d)) @ y[d:].reshape(d, -1)
        slopes = np.vstack([slopes, [*rates[:d], *tangents.flat]])
    fifth, third = (
        maximum(*abs(weights[:-1] @ slopes[:, :d] * given.per_unit))
        for weights in (tableau.E5, tableau.E3)
    )
    error = fifth * fifth / apply("sqrt", fifth * fifth + 0.01 * third * third + 1e-300)
    return s.y + s.h * (tableau.B @ slopes), abs(s.h) * error * (1 / TOLERANCE)


@functools.lru_cache(maxsize=32)
def _kernel(field: Program, section: Program | None, direction: int, size: int, params: int) -> int:
    d = len(field.outputs)

    def advance(s: Fields, given: Fields) -> None:
        y, error = _step(field, s, given)
        root = apply("sqrt", apply("sqrt", apply("sqrt", error)))
        h = s.h * where(root < 0.2, 4, where(root < 4, 0.8 / root, 0.2))
        good = error <= 1
        if section is None:
            left = given.duration - (s.time + good * s.h)
            h, arrived = where(h < left, h, left), left <= 1e-14 * given.duration
        else:
            ends = [with_jacobian(section, d).run(x[:d], given.values) for x in (s.y, y)]
            rise, later_rise = (
                np.dot(end[1:], field.run([*x[:d], node(0)], given.values))
                for end, x in zip(ends, (s.y, y), strict=True)
            )
            before, after = ends[0][0] + where(s.time, 0, rise * s.soonest), ends[1][0]
            # Near the section the height must be almost linear, or a brief crossing could hide.
            near = -maximum(-abs(before), -abs(after)) < s.h * (abs(rise) + abs(later_rise))
            unclear = near * (4 * abs(later_rise - rise) > abs(rise + later_rise))
            good, h = where(s.landing, 1, good * (1 - unclear)), where(good * unclear, s.h / 2, h)
            arrived = s.landing * (abs(s.h) <= 1e-7 * s.time)
            ways = [direction] if direction else [1, -1]
            s.landing += good * sum((way * before < 0) * (way * after >= 0) for way in ways)
            h = where(s.landing, -after / later_rise, h)  # Newton's method, back to the section.
        s.y = [where(good, new, old) for new, old in zip(y, s.y, strict=True)]
        s.time, s.h, s.steps = s.time + good * s.h, h, s.steps + 1
        sound = (abs(s.y[0]) < np.inf) * where(s.landing, 1, h > 1e-13 * s.time)
        s.ended = where(arrived, 1, sound * (s.steps < given.most_steps) - 1)

    state, given = _layouts(size, d, params)
    return Kernel(advance, state, params=given).address


def fly(
    field: Program, section: Program | None, direction: int, y: np.ndarray, soonest: np.ndarray,
    halted: np.ndarray, **given: Any,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Follow points, with their Jacobians if the rows have them, to the section or the duration.

    Return the ends, and the times of flight or NaN.
    """
    shape = y.shape[1], len(field.outputs), len(given["values"])
    state, settings = _layouts(*shape)
    states, first = np.zeros((len(y), state.size)), state.start
    states[:, first["y"] : first["landing"]], states[:, first["soonest"]] = y, soonest
    states[:, first["h"]] = given["duration"] / 64 if section is None else 1e7 * soonest
    address = _kernel(field, section, direction, shape[0], shape[2])
    work = block(state.size), np.zeros(LANES, dtype=np.int64)
    _fly(address, settings.pack(**given), states, *work, halted)
    times = np.where(states[:, 0] > 0, states[:, first["time"]], np.nan)
    return states[:, first["y"] : first["landing"]], times


@loop
def _fly(address: int, params: Any, states: Any, work: Any, held: Any, halted: Any) -> None:
    lanes = taken = 0
    while not halted[0]:
        lanes, taken = refill(states, work, held, lanes, taken)
        if lanes == 0:
            return
        call(address, lanes, work, work, work, params)
