"""Points of branches, with their tangents and multipliers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._attractors.attractor import SETTLING
from upo._follow.family import Family
from upo._maps.cost import PROBES
from upo._newton.arclength import REACH, close_in_planes, dot, length, solve
from upo._orbits.multipliers import multipliers

_MOST_STEPS = 16  # From a random guess to a branch.


class Points(NamedTuple):
    """Points of branches, one a row. A row of NaN is one that Newton's method did not reach."""

    states: np.ndarray
    tangents: np.ndarray  # Of length 1, in units.
    multipliers: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Points:
        """Return some rows."""
        return Points(*(x[rows] for x in self))

    @staticmethod
    def join(parts: list[Points]) -> Points:
        """Return the rows of all parts."""
        return Points(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def correct(family: Family, guesses: np.ndarray, normals: np.ndarray | None = None) -> Points:
    """Close each guess within the plane that has its normal, by default at its own value."""
    if normals is None:
        normals = np.zeros(guesses.shape)
        normals[:, -1] = 1
    found = close_in_planes(family.model, family.linearise, guesses, normals, family.unit(guesses))
    return Points(found.states, found.tangents, spectrum(family, found.jacobians))


@np.errstate(all="ignore")
def scout(family: Family, period: int, rng: np.random.Generator) -> np.ndarray:
    """Return states on branches, from random guesses whose value is free to move.

    The shortest correction leads to the nearest branch, however narrow its range of values is.
    """
    model = family.model
    x = family.whole.sample(PROBES[model.cost], rng)
    for _ in range(SETTLING[model.cost]):  # Half of them start near an attractor.
        x[::2] = model.step(x[::2])
    points = [x]
    for _ in range(period - 1):
        points.append(model.step(points[-1]))
    states = family.states(np.stack(points, axis=1)[..., :-1], x[:, -1])
    unit, closed = family.unit(states), [states[:0]]
    for _ in range(_MOST_STEPS):
        near = family.region.contains(family.orbits(states), REACH).all(axis=1)
        if not len(states := states[near]) or _clock.expired():
            break
        move, free = solve(family.linearise(states))
        move -= free * dot(free, move)
        size = abs(move).max(axis=1)
        states = states + move * unit * np.minimum(1, REACH / size)[:, None]
        closed.append(states[size <= model.resolution])
        states = states[(size > model.resolution) & (family.low <= states[:, -1])]
        states = states[states[:, -1] <= family.high]
    return np.vstack(closed)


def spectrum(family: Family, jacobians: np.ndarray) -> np.ndarray:
    """Return the multipliers, without those that a section makes zero."""
    count = family.dimension - family.model.trivial
    if not len(jacobians):
        return np.empty((0, count), dtype=complex)
    return multipliers(jacobians)[:, :count]


def interpolate(family: Family, a: Points, b: Points, share: np.ndarray) -> np.ndarray:
    """Return the states that far from a to b, on the cubic that has the tangents of both."""
    unit, s, chord = family.unit(a.states), share[:, None], b.states - a.states
    reach = length(chord / unit)[:, None] * unit
    bend = (1 - s) * (a.tangents * reach - chord) - s * (b.tangents * reach - chord)
    return a.states + s * chord + s * (1 - s) * bend
