"""A flow's equations in the form that `stepping` calls: kernels on a block of orbits.

An orbit is watched by guards, which are functions of the state. Guard 0 is the section. The others
belong to the switches of a piecewise field, and are positive while its present modes hold.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from upo._formula.derivative import with_jacobian
from upo._formula.graph import Node, Program, inputs, is_literal, maximum
from upo._integrators import features
from upo._integrators.modes import Frozen, freeze
from upo._kernels.vector import Fields, Kernel, Layout, evaluate
from upo._maps.model import compiled

# A switch is thrown so far beyond its place, in the region's units. An orbit that runs along it
# would otherwise be stopped by every rounding error.
_PLAY = 1e-13


def lane_layout(d: int, modes: int = 0, entries: int = 0) -> Layout:
    """Return the layout of an orbit's own numbers, and then of its Jacobian's nonzero entries."""
    return Layout(
        outcome=(), time=(), until=(), steps=(), most_steps=(),
        smooth=(),  # The steps since the start or the last switch.
        proposal=(),  # The step that accuracy allows,
        aim=(),  # one that should end on a guard, or 0,
        h=(),  # and the one being taken.
        error=(), good=(),  # Its error over the tolerance, and whether it is accepted.
        guard=(), hop=(),  # The guard that it lands on, or -1, and any time left to get there.
        growth=(), volume=(),  # The mean divergence over the step, and its integral so far.
        side=(),  # The sign of the section's function.
        velocity=d, modes=modes, entries=entries,
    )  # fmt: skip


def sight_layout(d: int, guards: int) -> Layout:
    """Return the layout of what is seen at one point: each guard's height and its rate of rise.

    ``haste`` tells how soon a narrow feature may come. See `features`.
    """
    return Layout(speed=(), heights=guards, rises=guards, velocity=d, haste=())


def given_layout(d: int, values: int = 0) -> Layout:
    """Return the layout of the kernels' parameters.

    A stage lies at the fraction ``lead`` of its step, and has a ``weight`` in it. A column's error
    may be ``tolerance`` times its ``relative`` size, or times 1. ``pace`` is the least speed.
    ``rising`` and ``falling`` say which crossings count, and a step may ``overshoot`` a guard by
    that fraction. A guard that is as ``close`` as that is reached in a straight hop.
    """
    return Layout(
        lead=(), weight=(), tolerance=(), relative=(), pace=(), rising=(), falling=(), overshoot=(),
        close=(), per_unit=d, values=values,
    )  # fmt: skip


class Field:
    """The rates of a flow, its section, and the quantity that it conserves.

    Each kernel takes a block of vectors, a block for the result, and the orbits' own numbers.
    """

    dimension: int
    values: tuple[float, ...] = ()
    modes = 0
    guards = 1
    differentiable = True  # Is the Jacobian exact, so that it can be integrated along?
    pattern: np.ndarray  # The row and the column of each entry of the Jacobian that is not zero.

    def rates(self) -> int:
        """Return the kernel for f(x, t)."""
        raise NotImplementedError

    def linear(self) -> int:
        """Return a kernel like `rates` that also sets the entries, and adds up their trace."""
        raise NotImplementedError

    def tangent(self) -> int:
        """Return the kernel that multiplies a vector by those entries."""
        raise NotImplementedError

    def watch(self) -> int:
        """Return the kernel that fills a `sight_layout`."""
        raise NotImplementedError

    def surfaces(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the section's function and then any conserved quantity, and their gradients."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise the error, if any, that a kernel had to keep to itself."""


class _Derived(NamedTuple):
    """What follows from the formulas alone, whatever the parameters' values."""

    frozen: Frozen
    linear: Program  # The rates, and then the entries.
    pattern: np.ndarray


@functools.lru_cache(maxsize=32)
def _derive(rates: Program, section: Program | None, params: int) -> _Derived:
    frozen, d = freeze(rates, section, params), len(rates.outputs)
    both = with_jacobian(frozen.rates, d, True).run(inputs(d + 1))
    places = [n for n, entry in enumerate(both[d:]) if not is_literal(entry, 0)]
    pattern = np.array(np.divmod(np.array(places, dtype=np.int64), d)).T.copy()
    return _Derived(frozen, Program.of(both[:d] + [both[d + n] for n in places]), pattern)


@functools.lru_cache(maxsize=32)
def _kernel(name: str, rates: Program, section: Program | None, params: int) -> int:
    frozen, linear, pattern = _derive(rates, section, params)
    d, guards = len(rates.outputs), len(frozen.guards.outputs)

    def run(program: Program, point: Fields, lane: Fields, given: Fields) -> list[Node]:
        time = lane.time + given.lead * lane.h
        return program.run([*point.x, time], [*given.values, *lane.modes])

    def plain(point: Fields, slope: Fields, lane: Fields, given: Fields) -> None:
        slope.x = run(frozen.rates, point, lane, given)

    def linearised(point: Fields, slope: Fields, lane: Fields, given: Fields) -> None:
        both = run(linear, point, lane, given)
        slope.x, lane.entries = both[:d], both[d:]
        lane.growth += given.weight * sum(lane.entries[pattern[:, 0] == pattern[:, 1]])

    def tangent(vector: Fields, slope: Fields, lane: Fields, given: Fields) -> None:
        terms = lane.entries * vector.x[pattern[:, 1]]
        slope.x = [sum(terms[pattern[:, 0] == i]) for i in range(d)]

    def watch(point: Fields, sight: Fields, lane: Fields, given: Fields) -> None:
        velocity = np.array(run(frozen.rates, point, lane, given))
        sight.velocity, (gauges, widths) = velocity, features.gauges(frozen.rates)
        sight.speed = maximum(given.pace, *abs(velocity * given.per_unit))

        def along_orbit(program: Program) -> tuple[np.ndarray, ...]:
            both = np.array(run(with_jacobian(program, d + 1), point, lane, given), dtype=object)
            values, slopes = np.split(both, [len(program.outputs)])
            slopes = slopes.reshape(-1, d + 1)
            return values, slopes @ np.append(velocity, 1), slopes[:, :d]

        sight.heights, sight.rises, normals = along_orbit(frozen.guards)
        if guards > 1:
            sight.heights[1:] += abs(normals[1:]) @ (_PLAY / given.per_unit)
        values, rises, _ = along_orbit(gauges)
        sight.haste = features.haste(values, rises, widths, sight.speed)

    function = {"rates": plain, "linear": linearised, "tangent": tangent, "watch": watch}[name]
    result = sight_layout(d, guards) if function is watch else Layout(x=d)
    lane = lane_layout(d, len(frozen.choices.outputs), len(pattern))
    return Kernel(function, Layout(x=d), result, lane, params=given_layout(d, params)).address


class TracedField(Field):
    """A field whose formulas are known. ``surfaces`` has the section's, and any conserved one."""

    def __init__(self, rates: Program, surfaces: Program | None, values: tuple[float, ...]) -> None:
        self.dimension, self.values = len(rates.outputs), values
        self.program = rates
        self.section = surfaces and Program.of(surfaces.run(inputs(self.dimension + 1))[:1])
        self._surfaces = surfaces and with_jacobian(surfaces, self.dimension)
        self.frozen, _, self.pattern = _derive(rates, self.section, len(values))
        self.modes, self.guards = len(self.frozen.choices.outputs), len(self.frozen.guards.outputs)
        self._known: dict[str, int] = {}  # Hashing a long program at each call would be slow.

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_known": {}}

    def _address(self, name: str) -> int:
        if name not in self._known:
            self._known[name] = _kernel(name, self.program, self.section, len(self.values))
        return self._known[name]

    def rates(self) -> int:
        return self._address("rates")

    def linear(self) -> int:
        return self._address("linear")

    def tangent(self) -> int:
        return self._address("tangent")

    def watch(self) -> int:
        return self._address("watch")

    def surfaces(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self._surfaces is not None
        if "surfaces" not in self._known:
            self._known["surfaces"] = compiled(self._surfaces, self.dimension, len(self.values))
        params, d = np.array([*self.values, 0.0]), self.dimension
        both = evaluate(self._known["surfaces"], params, x, len(self._surfaces.outputs))
        count = both.shape[1] // (d + 1)
        return both[:, :count], both[:, count:].reshape(len(x), count, d)
