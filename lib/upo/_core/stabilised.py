"""Following eq. (2) or eq. (6) from many seeds at once, each until it converges or is given up.

`upo.method` states the equations; these are their vector kernels, with g(x) = f^p(x) - x.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from upo import _lazy
from upo._formula.graph import apply, if_finite, maximum, select, where
from upo._kernels.matrix import back_substitute, largest, product, triangularise
from upo._kernels.steer import RESERVED, Script, Turn
from upo._kernels.vector import LANES, Fields, Kernel, Layout
from upo._maps.model import Model
from upo._maps.region import geometry, shortest, wrap
from upo._maps.trajectories import MARGIN

_SETTINGS = ("tolerance", "duration", "steps", "adapts", "accuracy", "longest")
_MOST_NUMBERS = 2**22  # The seeds that are followed together have so many in their states.

# The control of an implicit step's length, as in Hairer, Norsett and Wanner (1993).
_SAFETY = 0.8  # Aim this far below the length at which the error would just be accepted.
_MOST_GROWTH = 2.0
_AFTER_ERROR = 0.3  # The factor after a step that was rejected,
_AFTER_REVERSAL = 0.125  # and after one that would have gone against the flow.
_OVERSHOOT = 0.8  # An explicit step overshoots if g turns round and keeps this much of its square.


@dataclass(frozen=True)
class Pursuit:
    """How to follow a seed. Distances are in the region's units, and times in those of eq. (6)."""

    implicit: bool  # Integrate eq. (6) by semi-implicit steps, or else iterate eq. (2).
    tolerance: float = 1e-3  # Converged when |g| is smaller. Newton's method does the rest.
    patience: float = 5.0  # The approach goes about as exp(-t). A seed gets this much more time.
    steps: float | None = None  # By default, enough for nearly all seeds to last the duration.
    lam: float | None = None  # By default each seed adapts its own.
    accuracy: float = 0.01  # How far g may depart from its linear prediction in an implicit step,
    longest: float = 0.5  # and the longest time that such a step may cover.

    @property
    def duration(self) -> float:
        """The time after which a seed is given up."""
        return self.patience + abs(math.log(self.tolerance))

    @property
    def adapts(self) -> bool:
        """Whether steps are shortened to keep to the flow of eq. (6).

        That flow converges in a time of about 1. Implicit steps that may be longer are Newton's
        steps, which are meant to reach the fixed points that the flow leaves, too.
        """
        return self.longest < 1 if self.implicit else self.lam is None


@functools.cache
def _layout(d: int, implicit: bool) -> Layout:
    square = (d, d) if implicit else 0
    return Layout(
        ended=(), fresh=(), y=d, jacobian=square, x=d, g=d, c=(d, d), h=(), time=(), steps=(),
        product=square, slope=square, move=d if implicit else 0,
    )  # fmt: skip


def _end(s: Fields, g: np.ndarray, given: Fields) -> None:
    """Set ``ended`` to 1 for a converged seed, to -1 for one that is given up, else to 0."""
    outside = maximum(
        *(abs(2 * s.x - given.low - given.high) - (given.high - given.low)) * given.per_unit
    )
    going = (outside < 2 * MARGIN) & (s.time < given.duration) & (s.steps < given.steps)
    size = largest(g * given.per_unit)
    s.ended = where(size < given.tolerance, 1, where(size < np.inf, going - 1, -1))
    s.steps += 1


def _explicit(s: Fields, given: Fields) -> None:
    """Eq. (2), with lambda in ``h``. A step that overshoots shows that lambda must be halved."""
    g = shortest(s.y - s.x, given)
    _end(s, g, given)
    overshot = given.adapts & (g @ s.g < 0) & (g @ g > _OVERSHOOT * (s.g @ s.g))
    s.h = where(overshot, s.h * 0.5, s.h)
    s.y = s.x = wrap(s.x + where(s.ended, 0, s.h) * (s.c @ g), given)
    s.g, s.time = g, s.time + s.h


def _multiply(s: Fields) -> None:
    s.product = product(s.jacobian, s.product)


def _implicit(s: Fields, given: Fields) -> None:
    """Eq. (6) is stiff, so step by (1 / h - C Dg) move = C g, after Davidchack and Lai (1999).

    The move that was just tried is accepted if g changed nearly as predicted.
    """
    one = np.eye(len(s.x))
    trial = s.x + s.move
    g = shortest(s.y - trial, given)
    error = maximum(*abs(shortest(g - s.g - s.slope @ s.move, given) * given.per_unit))
    good = where(s.steps, if_finite(sum(g), error) < given.accuracy, 1)
    s.x, s.g = select(good, wrap(trial, given), s.x), select(good, g, s.g)
    s.slope, s.product = select(good, s.product - one, s.slope), one
    s.time += good * s.h
    _end(s, s.g, given)
    growth = _SAFETY * apply("sqrt", given.accuracy / (error + 1e-300))
    h = s.h * where(good, -maximum(-_MOST_GROWTH, -growth), _AFTER_ERROR)
    h = where(h < given.longest, h, given.longest)
    matrix = one * (1 / h) - product(s.c, s.slope)
    rows = triangularise(np.column_stack([matrix, s.c @ s.g]), len(one))
    # Too long a step would go against the flow where that repels. Wait with a shorter one.
    faithful = where(given.adapts, rows[-1, -2] > 0, 1)
    s.move = select(faithful, back_substitute(rows[:, :-1], rows[:, -1]), 0)
    s.h, s.y = where(faithful, h, h * _AFTER_REVERSAL), s.x + s.move


@_lazy.cache
def _kernels(d: int, implicit: bool) -> tuple[int, int]:
    layout = _layout(d, implicit)
    update = Kernel(_implicit if implicit else _explicit, layout, params=geometry(d, *_SETTINGS))
    return update.address, Kernel(_multiply, layout).address if implicit else 0


def _script(model: Model, period: int, implicit: bool) -> Script:
    """A pass takes y round the orbit, in place, and then moves the seed."""
    d = model.dimension
    layout, (update, multiply) = _layout(d, implicit), _kernels(d, implicit)
    y = layout.start["y"]
    step = [Turn(model.addresses[implicit], y, y, of_model=True), *[Turn(multiply)] * implicit]
    state, read = range(RESERVED, layout.size), layout.rows("ended", "steps", "x")
    return Script([*step * period, Turn(update)], layout.size, state, read, movable=True)


def _stiffness(model: Model, period: int, x: np.ndarray) -> np.ndarray:
    """Return a bound on the norm of Dg at each point."""
    stretch = np.eye(model.dimension)
    with np.errstate(all="ignore"):
        for _ in range(period):
            x, jacobian = model.linearise(x)
            stretch = jacobian @ stretch
        return np.nan_to_num(1 + abs(stretch).sum(axis=(1, 2)), nan=2.0, posinf=1e300)


def _most_steps(pursuit: Pursuit, stiffness: np.ndarray) -> float:
    """Return the pursuit's limit, or by a rule of thumb enough steps for nine seeds in ten."""
    if pursuit.steps or pursuit.lam is not None:
        return pursuit.steps or np.inf
    stiff = min(float(np.quantile(stiffness, 0.9)), 1e8)
    return 300 + 10 * stiff**0.5 if pursuit.implicit else 1000 + pursuit.duration * stiff


def pursue(
    model: Model, period: int, seeds: np.ndarray, matrices: np.ndarray, pursuit: Pursuit
) -> tuple[np.ndarray, np.ndarray, int]:
    """Follow each seed with its matrix. Return the ends, which converged, and the steps of f."""
    count, d = seeds.shape
    layout = _layout(d, pursuit.implicit)
    size = max(LANES, _MOST_NUMBERS // layout.size)
    parts = [slice(first, first + size) for first in range(0, max(count, 1), size)]
    stiffness = np.concatenate([_stiffness(model, period, seeds[part]) for part in parts])
    given = {name: getattr(pursuit, name) for name in _SETTINGS}
    settings = model.region.pack(**given | {"steps": _most_steps(pursuit, stiffness)})
    script = _script(model, period, pursuit.implicit)
    matrices = np.broadcast_to(matrices, (count, d, d))
    results = np.empty((count, 2 + d))
    for part in parts:
        states = np.zeros((len(seeds[part]), layout.size))
        s = Fields(layout, states)
        s.x = s.y = seeds[part]
        s.c, s.h = matrices[part], pursuit.lam or 1 / stiffness[part]
        if pursuit.implicit:
            s.product = np.eye(d)
        results[part] = model.run(script, states[:, RESERVED:], settings)[0]
    return results[:, 2:], results[:, 0] > 0, period * int(results[:, 1].sum() + count)
