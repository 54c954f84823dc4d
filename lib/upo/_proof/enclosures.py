"""The kernels of the proof, generated from a map's formula.

A set is a rotated box with a tiny upright one added: centre + axes @ t + [-error, error], for t in
[-1, 1]^N. Pushing it through the map and squaring it up again is Lohner's method.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from upo._formula.derivative import with_jacobian
from upo._formula.graph import Program, apply, maximum, where
from upo._kernels.vector import LANES, Fields, Kernel, Layout, block, evaluate, run, triangularise
from upo._proof.affine import Evaluation, Form, U, constant, up
from upo._system.region import Region

# The first rows of a set's block. `go` tells the kernel to advance the lane, `size` is the largest
# half-width in the region's units, and `void` tells that the map was undefined on all of it.
GO, SIZE, VOID, LOW = 0, 1, 2, 3


def set_layout(d: int) -> Layout:
    """Return the rows of a set. ``low`` and ``high`` are an upright box that holds it."""
    return Layout(go=(), size=(), void=(), low=d, high=d, centre=d, error=d, axes=(d, d))


def _given(d: int, params: int) -> Layout:
    return Layout(values=params, low=d, high=d, unit=d, per_unit=d)


def _without_turns(x: Form, aim: object, low: object, high: object) -> Form:
    """Subtract the whole number of turns that brings the centre nearest to ``aim``."""
    turn = constant(high) - constant(low)
    return x - Form(apply("rint", (x.centre - aim) * (1 / turn.centre))) * turn


def square_up(forms: list[Form], given: Fields) -> tuple[np.ndarray, np.ndarray]:
    """Return axes at right angles, and an error, whose set holds that of the forms."""
    d = len(forms)
    slopes = np.array([[*x.slopes, *[0.0] * (d - len(x.slopes))] for x in forms], dtype=object)
    columns = list((slopes * given.per_unit[:, None]).T)
    for j in reversed(range(d - 1)):  # The longest goes first, and keeps its direction.
        longer = sum(abs(columns[j + 1])) > sum(abs(columns[j]))
        columns[j], columns[j + 1] = (
            np.array([where(longer, b, a) for a, b in zip(*pair, strict=True)])
            for pair in (columns[j : j + 2], columns[j : j + 2][::-1])
        )
    rotation = triangularise(np.column_stack([*columns, np.eye(d)]), d - 1)[:, d:]
    # Nothing above needs to be accurate: z = basis @ (dual @ z) + defect @ z for any two matrices.
    basis, dual = rotation.T * given.unit[:, None], rotation * given.per_unit
    gamma = (d + 2) * U
    defect = abs(np.eye(d) - basis @ dual) + gamma * (np.eye(d) + abs(basis) @ abs(dual))
    loose = np.array([x.error + gamma * x.spread for x in forms])
    axes = basis * up(abs(dual @ slopes).sum(axis=1) + abs(dual) @ loose)
    return axes, up(defect @ np.array([x.radius for x in forms]) + U * abs(axes).sum(axis=1))


@functools.lru_cache(maxsize=64)
def _stepper(program: Program, params: int, periodic: tuple[bool, ...]) -> int:
    def advance(s: Fields, given: Fields) -> None:
        evaluation = Evaluation()
        images = evaluation.run(program, list(map(Form, s.centre, s.axes, s.error)), given.values)
        for i in np.flatnonzero(periodic):
            low, high = given.low[i], given.high[i]
            images[i] = _without_turns(images[i], (low + high) * 0.5, low, high)
        new = {name: [getattr(y, name) for y in images] for name in ("low", "high", "centre")}
        new["axes"], new["error"] = square_up(images, given)  # type: ignore[assignment]
        sizes = np.array([y.radius for y in images]) * given.per_unit
        new |= {"void": evaluation.void, "size": maximum(*sizes, sum(sizes) * 0.001)}  # type: ignore[dict-item]
        for name, value in new.items():
            setattr(
                s,
                name,
                np.frompyfunc(functools.partial(where, s.go), 2, 1)(value, getattr(s, name)),
            )

    d = len(periodic)
    return Kernel(advance, set_layout(d), params=_given(d, params), fuse=False).address


@functools.lru_cache(maxsize=64)
def _lineariser(program: Program, params: int, periodic: tuple[bool, ...]) -> int:
    def linearise(ball: Fields, result: Fields, given: Fields) -> None:
        evaluation = Evaluation()
        images = evaluation.run(program, list(map(Form, ball.centre)), given.values)
        for i, image in enumerate(images):
            gap = image - Form(ball.following[i])
            if periodic[i]:
                gap = _without_turns(gap, 0.0, given.low[i], given.high[i])
            result.gap[i] = up(abs(gap.centre) + gap.radius)
        x = list(map(Form, ball.centre, np.diag(up(ball.radius * given.unit))))
        slopes = evaluation.run(with_jacobian(program, d), x, given.values)[d:]
        result.middle = [slope.centre for slope in slopes]
        result.radius = [where(evaluation.smooth, slope.radius, np.inf) for slope in slopes]

    d = len(periodic)
    layouts = Layout(centre=d, following=d, radius=()), Layout(gap=d, middle=d * d, radius=d * d)
    return Kernel(linearise, *layouts, params=_given(d, params), fuse=False).address


@dataclass(frozen=True)
class Enclosures:
    """A map's formula without its wrapping, and its inverse if that is known to be one."""

    region: Region
    forward: Program
    backward: Program | None
    values: tuple[float, ...]

    @property
    def _shape(self) -> tuple[int, tuple[bool, ...]]:
        return len(self.values), tuple(self.region.periodic.tolist())

    @functools.cached_property
    def params(self) -> np.ndarray:
        """The parameters of all the kernels."""
        region = self.region
        return np.concatenate([self.values, region.low, region.high, region.unit, 1 / region.unit])

    @property
    def steppers(self) -> tuple[int, int]:
        """The addresses of the kernels that push a block of sets forward and backward (0: none)."""
        backward = _stepper(self.backward, *self._shape) if self.backward else 0
        return _stepper(self.forward, *self._shape), backward

    def push(self, centres: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Push sets forward by one step. Return for each the rows of `set_layout`."""
        count, d = centres.shape
        layout, results = set_layout(d), []
        for first in range(0, count, LANES):
            sets, part = block(layout.size), centres[first : first + LANES]
            sets[:] = 0.0
            sets[GO], sets[layout.start["axes"] :] = 1.0, axes.reshape(-1, 1)
            sets[layout.start["centre"] :][:d, : len(part)] = part.T
            run(self.steppers[0], self.params, sets)
            results.append(sets.T[: len(part)])
        return np.concatenate(results)

    def linearise(self, orbits: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, ...]:
        """Bound |f(x_k) - x_(k+1)|, and enclose Df, as middle and radius, on balls about x_k."""
        count, period, d = orbits.shape
        balls = np.dstack([orbits, np.roll(orbits, -1, axis=1), np.tile(radii[:, None], period)])
        address = _lineariser(self.forward, *self._shape)
        rows = evaluate(address, self.params, balls.reshape(-1, 2 * d + 1), d + 2 * d * d)
        middle, radius = np.moveaxis(rows[:, d:].reshape(count, period, 2, d, d), 2, 0)
        return rows[:, :d].reshape(orbits.shape), middle, radius
