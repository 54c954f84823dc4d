"""Orbits that touch a border between branches, where Krawczyk's test does not apply as it is.

Near such an orbit the map is one of a few smooth branches at each step. Each sequence of them is
tested by itself, and has at most one closed orbit. That is a cycle of the map only if it really
takes those branches, which an enclosure tells, or else exact arithmetic.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from upo._formula.graph import LEAVES, Program
from upo._formula.operations import CHOICES
from upo._maps.region import shortest
from upo._proof.certify import RESOLUTION, certify, newton
from upo._proof.enclosures import Enclosures

if TYPE_CHECKING:
    from upo._proof.exact import Pinned

LAST_BITS = 2.0**-44  # No enclosure places a cycle that is so near to an edge or a border.
_MOST_BRANCHES = 2**6  # Of one step,
_MOST_SEQUENCES = 2**16  # and of a whole orbit.
_RADII = (2.0**-10, 2.0**-15, 2.0**-20, 4 * RESOLUTION)


@dataclass(frozen=True)
class Finding:
    """Within ``alone`` of an orbit there is no cycle, or just the one that is within ``exists``."""

    alone: float
    exists: float = math.nan
    picks: np.ndarray | None = None  # The branch that this cycle takes at each step.
    pinned: Pinned | None = None


class _TooManyBranches(Exception):
    """The branches near an orbit cannot be listed."""


@functools.lru_cache(maxsize=64)
def _choices(program: Program) -> dict[int, int]:
    """Return the number of each step that is a choice."""
    steps = [n for n, step in enumerate(program.steps) if step[0] in CHOICES]
    return {n: number for number, n in enumerate(steps)}


def _next_choice(program: Program, params: tuple[float, ...], picks: np.ndarray) -> int | None:
    """Return the first choice that the outputs depend on, given the picks so far, and is open."""
    numbers = _choices(program)
    truths: dict[int, float] = {}  # Of choices, constants, and what ``where`` makes of them.
    for n, (op, *args) in enumerate(program.steps):
        if op == "literal" or n in numbers:
            truths[n] = picks[numbers[n]] if n in numbers else float.fromhex(args[0])
        elif op == "param":
            truths[n] = params[args[0]]
        elif op == "where":
            test = truths[args[0]]
            truths[n] = test if math.isnan(test) else truths.get(args[1 if test else 2], math.nan)
    needed = set(program.outputs)
    for n in reversed(range(len(program.steps))):
        op, *args = program.steps[n]
        if n in needed and op not in LEAVES:
            if op == "where":
                test = truths[args[0]]
                args = args[:1] if math.isnan(test) else [args[0], args[1 if test else 2]]
            needed.update(args)
    for n in sorted(needed):
        op, *args = program.steps[n]
        if n in numbers and math.isnan(truths[n]):
            return numbers[n]
        if op == "where" and math.isnan(truths[args[0]]):  # The picks do not settle this test.
            raise _TooManyBranches
    return None


def _branches(
    enclosures: Enclosures, point: np.ndarray, following: np.ndarray, radius: float
) -> Iterator[np.ndarray]:
    """Yield the picks of the branches that may lead from one ball to the next."""
    program, waiting = enclosures.branching, [np.full(enclosures.choices, np.nan)]
    for _ in range(_MOST_BRANCHES * (enclosures.choices + 1)):
        if not waiting:
            return
        picks = waiting.pop()
        ball = enclosures.linearise(np.array([[point, following]]), np.array([radius]), picks)
        if (n := _next_choice(program, enclosures.values, picks)) is None:
            if not ball.misses[0, 0]:
                yield picks
        elif (least := ball.least[0, 0, n]) + 1 >= (most := ball.most[0, 0, n]):
            waiting += [np.where(np.arange(len(picks)) == n, x, picks) for x in {least, most}]
        else:
            break
    raise _TooManyBranches


def _sequences(
    enclosures: Enclosures, orbit: np.ndarray, radius: float
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each step's branches, and all the ways to take one of each, by their numbers."""
    steps = zip(orbit, np.roll(orbit, -1, axis=0), strict=True)
    found = [list(_branches(enclosures, *step, radius)) for step in steps]
    branches = [np.reshape(some, (len(some), enclosures.choices)) for some in found]
    if math.prod(map(len, branches)) > _MOST_SEQUENCES:
        raise _TooManyBranches
    ways = np.zeros((1, 0), dtype=int)
    for some in branches:
        numbers = np.tile(np.arange(len(some)), len(ways))
        ways = np.column_stack([np.repeat(ways, len(some), axis=0), numbers])
    return branches, ways


def _gather(by_step: list[np.ndarray], ways: np.ndarray) -> np.ndarray:
    return np.stack([some[numbers] for some, numbers in zip(by_step, ways.T, strict=True)], axis=1)


def closed_orbit(enclosures: Enclosures, guess: np.ndarray, radius: float) -> np.ndarray:
    """Return an orbit that closes on some branches near the guess, or else the guess itself."""
    try:
        branches, ways = _sequences(enclosures, guess, radius)
    except _TooManyBranches:
        return guess
    orbits = newton(enclosures, guess[None][: len(ways)], _gather(branches, ways[:1]))
    return orbits[0] if len(orbits) and np.isfinite(orbits).all() else guess


def examine(enclosures: Enclosures, orbit: np.ndarray) -> Finding | None:
    """Find all cycles near an orbit, in as large a ball as allows it."""
    for radius in _RADII:
        try:
            if verdict := _examine(enclosures, orbit, radius):
                return verdict
        except _TooManyBranches:
            continue
    return None


def _examine(enclosures: Enclosures, orbit: np.ndarray, radius: float) -> Finding | None:
    from upo._proof.exact import Pinned  # SymPy is slow to import.

    region = enclosures.region
    branches, ways = _sequences(enclosures, orbit, radius)
    if not len(ways):
        return Finding(radius)
    picks = _gather(branches, ways)
    closed = newton(enclosures, np.tile(orbit, (len(ways), 1, 1)), picks)
    away = (abs(shortest(closed - orbit, region)) / region.unit).max(axis=(1, 2))
    away = away * (1 + 2.0**-40) + region.wraps * 2.0**-44  # Turns are rounded.
    exists, _ = certify(enclosures, closed, picks, (radius + away) * (1 + 2.0**-40))
    if np.isnan(exists).any():
        return None

    tight = enclosures.linearise(closed, exists + LAST_BITS, picks)
    pinned = Pinned(enclosures.branching, enclosures.values, region, orbit, branches)
    exact = _gather(pinned.choices, ways)
    least, most = (np.where(np.isnan(exact), x, exact) for x in (tight.least, tight.most))
    possible = ~((picks < least) | (picks > most)).any(axis=(1, 2)) & ~(away > 2 * radius + exists)
    if not possible.any():
        return Finding(radius)
    n = int(possible.argmax())
    sure = (np.isnan(picks[n]) | (least[n] == most[n])).all()
    if possible.sum() > 1 or not sure or not exists[n] + away[n] <= RESOLUTION / 4:
        return None
    return Finding(radius, (exists[n] + away[n]) * (1 + 2.0**-40), picks[n], pinned)


def measured(
    enclosures: Enclosures, orbit: np.ndarray, finding: Finding
) -> tuple[np.ndarray, float]:
    """Return the Jacobians and the residual of a cycle, on the branches that it takes.

    On the region's edge, a kink has the slopes of the side that lies within.
    """
    region, still = enclosures.region, np.zeros(1)
    own = enclosures.linearise(orbit[None], still, finding.picks)  # type: ignore[arg-type]
    inner = np.clip(orbit, *region.widened(-RESOLUTION))
    within = enclosures.linearise(inner[None], still)
    picks = np.where(within.least == within.most, within.least, finding.picks)  # type: ignore[arg-type]
    other = enclosures.linearise(orbit[None], still, picks)
    joins = (abs(other.gap - own.gap) <= LAST_BITS * region.unit).all(axis=2)
    joins &= (inner != orbit).any(axis=1) & np.isfinite(other.middle).all(axis=(2, 3))
    return np.where(joins[..., None, None], other.middle, own.middle)[0], float(abs(own.gap).max())
