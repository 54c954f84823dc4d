"""The kernels of the proof, generated from a map's formula.

A set is a rotated box with a tiny upright one added: centre + axes @ t + [-error, error], for t in
[-1, 1]^N. Pushing it through the map and squaring it up again is the method of Lohner (1987).

A set that lies across a border between branches is pushed once for each. Its ``branch`` says which:
the binary digits below the leading 1, from the lowest up, answer the open choices in turn.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from upo import _lazy
from upo._formula.derivative import with_jacobian
from upo._formula.graph import Node, Program, apply, maximum, where
from upo._formula.operations import CHOICES
from upo._kernels.matrix import triangularise
from upo._kernels.vector import LANES, Fields, Kernel, Layout, block, evaluate, run
from upo._maps.region import Region
from upo._proof.affine import UNKNOWN, Domain, Evaluation, Form, U, choose, constant, up

FRONT, BACK = range(2)  # The end of a box that the map pushes, and the one that its inverse does.
MOST_BRANCH = 2**10  # With more choices open at once, a set's image is taken as unknown.


def set_layout(d: int) -> Layout:
    """Return the rows of a set. ``low`` and ``high`` are an upright box that holds it.

    ``go`` tells the kernel to advance the lane, ``size`` is the largest half-width in the region's
    units, and ``void`` tells that the map was undefined on all of it. ``open`` tells that the set
    has stayed as it was, because its ``branch`` needs another digit.
    """
    flags = dict.fromkeys(("go", "size", "void", "open", "branch"), ())
    return Layout(**flags, low=d, high=d, centre=d, error=d, axes=(d, d))


@functools.cache
def set_type(d: int) -> np.dtype:
    """Return the record of one set outside a block, with the ``step`` that it has come to."""
    shapes = set_layout(d).shapes.items()
    fields = [(name, float, shape) for name, shape in shapes if name not in ("go", "void", "open")]
    return np.dtype([*fields, ("step", np.int64)], align=True)


def set_blocks(d: int, count: int) -> np.ndarray:
    """Return blocks of sets as records of zeros. The last index of each field is the lane."""
    layout = set_layout(d)
    rows = block(count, layout.size).reshape(count, -1)
    rows[:] = 0.0
    fields = [(name, float, (*shape, LANES)) for name, shape in layout.shapes.items()]
    return rows.view(np.dtype(fields, align=True))[:, 0]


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
    terms = np.column_stack([slopes, np.array([x.curve for x in forms])])
    axes = basis * up(abs(dual @ terms).sum(axis=1) + abs(dual) @ loose)
    return axes, up(defect @ np.array([x.radius for x in forms]) + U * abs(axes).sum(axis=1))


@functools.lru_cache(maxsize=64)
def _stepper(program: Program, params: int, periodic: tuple[bool, ...]) -> int:
    def advance(s: Fields, given: Fields) -> None:
        digits = s.branch

        def pick(least: Node, most: Node) -> tuple[Node, Node]:
            nonlocal digits
            unmade, half = least < most, apply("floor", digits * 0.5)
            answered = unmade * (digits > 1)
            value = where(answered * (digits - 2 * half), most, least)
            digits = where(answered, half, digits)
            return value, unmade - answered

        x = list(map(Form, s.centre, s.axes, s.error))
        images = Evaluation(pick).run(program, x, given.values)
        domain = Domain.of(y.domain for y in images)
        moves, void = s.go, domain.is_void
        if domain.open:
            lost = domain.is_open * (s.branch >= MOST_BRANCH)
            images, void = [choose(lost, UNKNOWN, y) for y in images], void * (1 - lost)
            s.open = s.go * (domain.is_open - lost)
            moves = s.go - s.open
            s.branch = where(moves, 1, s.branch)
        for i in np.flatnonzero(periodic):
            low, high = given.low[i], given.high[i]
            images[i] = _without_turns(images[i], (low + high) * 0.5, low, high)
        new = {name: [getattr(y, name) for y in images] for name in ("low", "high", "centre")}
        new["axes"], new["error"] = square_up(images, given)  # type: ignore[assignment]
        sizes = np.array([y.radius for y in images]) * given.per_unit
        new |= {"void": void, "size": maximum(*sizes, sum(sizes) * 0.001)}  # type: ignore[dict-item]
        for name, value in new.items():
            choice = np.frompyfunc(functools.partial(where, moves), 2, 1)
            setattr(s, name, choice(value, getattr(s, name)))

    d = len(periodic)
    return Kernel(advance, set_layout(d), params=_given(d, params), fuse=False).address


class Balls(NamedTuple):
    """What is known of one branch on balls about the points x_k of orbits."""

    gap: np.ndarray  # About f(x_k) - x_(k+1),
    gap_bound: np.ndarray  # and a bound on its size.
    middle: np.ndarray  # Df on the ball. The radius is infinite where f may not be smooth.
    radius: np.ndarray
    least: np.ndarray  # The values that each choice may have on the ball.
    most: np.ndarray
    misses: np.ndarray  # Does the ball's image surely miss the next ball?


def _balls(d: int, choices: int) -> Layout:
    shapes = (d, d, (d, d), (d, d), choices, choices, ())
    return Layout(**dict(zip(Balls._fields, shapes, strict=True)))  # type: ignore[arg-type]


@functools.lru_cache(maxsize=64)
def _lineariser(program: Program, choices: int, params: int, periodic: tuple[bool, ...]) -> int:
    def linearise(ball: Fields, result: Fields, given: Fields) -> None:
        def enclose(program: Program, x: list[Form]) -> tuple[list[Form], Evaluation]:
            """Return the gaps to the following point, and then any further outputs."""
            picks = iter(ball.picks)

            def pick(least: Node, most: Node) -> tuple[Node, Node]:
                made = apply("eq", value := next(picks), value)  # NaN leaves it to the enclosure.
                return where(made, value, least), (1 - made) * (least < most)

            outputs = (evaluation := Evaluation(pick)).run(program, x, given.values)
            for i, image in enumerate(outputs[:d]):
                gap = image - Form(ball.following[i])
                if periodic[i]:
                    gap = _without_turns(gap, 0.0, given.low[i], given.high[i])
                outputs[i] = gap.on(image.domain)
            return outputs, evaluation

        gaps, _ = enclose(program, list(map(Form, ball.centre)))
        result.gap = [gap.centre for gap in gaps]
        result.gap_bound = [
            where(gap.domain.is_open, np.inf, up(abs(gap.centre) + gap.radius)) for gap in gaps
        ]
        reach = up(ball.radius * given.unit)
        outputs, evaluation = enclose(
            with_jacobian(program, d), list(map(Form, ball.centre, np.diag(reach)))
        )
        smooth = Domain.of(y.domain for y in outputs).is_smooth
        result.middle.flat = [slope.centre for slope in outputs[d:]]
        result.radius.flat = [where(smooth, slope.radius, np.inf) for slope in outputs[d:]]
        result.least, result.most = np.array(evaluation.ranges).reshape(choices, 2).T
        misses = Domain.of(y.domain for y in outputs[:d]).is_void
        for gap, size, turn, wraps in zip(outputs, reach, given.high - given.low, periodic):  # noqa: B905
            bound = up(gap.radius + size)
            misses += (abs(gap.centre) > bound) * (bound < 0.25 * turn if wraps else 1)
        result.misses = misses

    d = len(periodic)
    source = Layout(centre=d, following=d, radius=(), picks=choices)
    return Kernel(
        linearise, source, _balls(d, choices), params=_given(d, params), fuse=False
    ).address


@dataclass(frozen=True)
class Enclosures:
    """A map's formula on the plane, and its inverse if that is known to be one.

    Both are written for enclosures.
    """

    region: Region
    forward: Program
    backward: Program | None
    values: tuple[float, ...]

    @_lazy.cached_property
    def branching(self) -> Program:
        """The formula with its kinks as choices too, so that each of its branches is smooth."""
        return self.forward.written_for("enclosure", also=["abs"])

    @property
    def forks(self) -> bool:
        """Whether a set may have to be pushed through more than one branch."""
        return bool(self.forward.operations & set(CHOICES))

    @_lazy.cached_property
    def choices(self) -> int:
        """The number of choices in `branching`."""
        return sum(step[0] in CHOICES for step in self.branching.steps)

    @property
    def _shape(self) -> tuple[int, tuple[bool, ...]]:
        return len(self.values), tuple(self.region.periodic.tolist())

    @_lazy.cached_property
    def params(self) -> np.ndarray:
        """The parameters of all the kernels."""
        region = self.region
        return np.concatenate([self.values, region.low, region.high, region.unit, 1 / region.unit])

    @property
    def steppers(self) -> tuple[int, int]:
        """The addresses of the kernels that push a block of sets forward and backward (0: none)."""
        backward = _stepper(self.backward, *self._shape) if self.backward else 0
        return _stepper(self.forward, *self._shape), backward

    def push(self, centres: np.ndarray, axes: np.ndarray, end: int = FRONT) -> dict[str, Any]:
        """Push sets by one step. Return each field of `set_layout`, with a row for each set."""
        count, d = centres.shape
        sets = set_blocks(d, -(-count // LANES))
        sets["go"], sets["branch"], sets["axes"] = 1.0, 1.0, axes[..., None]
        sets["centre"] = np.resize(centres, (len(sets), LANES, d)).swapaxes(1, 2)
        for rows in sets.view(float).reshape(len(sets), -1, LANES):
            run(self.steppers[end], self.params, rows)
        fields = {name: np.moveaxis(sets[name], -1, 1) for name in set_layout(d).shapes}
        return {name: np.concatenate(list(x))[:count] for name, x in fields.items()}

    def linearise(
        self, orbits: np.ndarray, radii: np.ndarray, picks: np.ndarray | float = np.nan
    ) -> Balls:
        """Enclose the map on balls about the orbits' points. ``picks`` may name their branches."""
        count, period, d = orbits.shape
        picks = np.broadcast_to(picks, (count, period, self.choices))
        following, sizes = np.roll(orbits, -1, axis=1), np.tile(radii[:, None], period)
        source = np.dstack([orbits, following, sizes, picks]).reshape(count * period, -1)
        address = _lineariser(self.branching, self.choices, *self._shape)
        layout = _balls(d, self.choices)
        rows = evaluate(address, self.params, source, layout.size)
        edges = [*layout.start.values(), layout.size]
        parts = (rows[:, first:end].copy() for first, end in itertools.pairwise(edges))
        shapes = layout.shapes.values()
        return Balls(*(x.reshape(count, period, *s) for x, s in zip(parts, shapes, strict=True)))
