"""Cutting the returns of orbits into Taylor steps, each enclosed on a tiny box about its start.

The test that all solutions from a box stay in a given set is that of Corliss and Rihm (1996).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from upo import _clock
from upo._exist.balls import Balls
from upo._exist.problem import Problem
from upo._integrators.integrator import Task
from upo._proof.affine import up

_ORDER, _BOX_ORDER = 20, 12  # Of the orbit from a box's centre, and of the box and its Jacobian.
_MARGIN = 2.0**-24  # The remainder on a box must be below this, in the region's units.
_GRID = 2.0**-40  # Shares of a return are multiples of this, so that they add up exactly.
_FIRST_PIECES, _MOST_PIECES = 32, 8
_LEAST_SHARE, _MOST_STEPS = 2.0**-26, 2**13  # Of one return.
_BATCH = 2**14  # So many entries of Jacobians are enclosed at a time.


class Returns(NamedTuple):
    """Flights from one crossing to the next, or over one period of the forcing."""

    x: np.ndarray
    time: Balls
    reach: np.ndarray  # The half-widths of every step's box.
    slack: np.ndarray  # By so much the last step may be longer or shorter.


class Pieces(NamedTuple):
    """Parts of returns: whose they are, where in it they begin, and their shares of its time."""

    owner: np.ndarray
    began: np.ndarray
    share: np.ndarray
    x: np.ndarray

    def take(self, rows: np.ndarray) -> Pieces:
        return Pieces(*(x[rows] for x in self))


class Steps(NamedTuple):
    """Enclosed pieces, in order. A return that could not be enclosed has none."""

    pieces: Pieces
    jacobian: Balls  # On the box.
    move: Balls  # Of the box's centre.
    velocity: Balls  # At the ends of all orbits from the box.
    side: np.ndarray  # The sign of the section's function on the whole way, or 0,
    rise: np.ndarray  # and that of its rate of change.


def _split(problem: Problem, returns: Returns, pieces: Pieces, counts: np.ndarray) -> Pieces:
    rows = np.repeat(np.arange(len(counts)), counts)
    old, parts, k = pieces.take(rows), counts[rows], np.arange(len(rows))
    k -= (counts.cumsum() - counts)[rows]
    began, ends = (old.began + np.rint(old.share * n / parts / _GRID) * _GRID for n in (k, k + 1))
    time, x = returns.time.mid[old.owner], old.x.copy()
    task = Task(x[k > 0], (old.began * time)[k > 0], (began * time)[k > 0], most_steps=2**16)
    x[k > 0] = problem.flyer.fly(task).x
    return Pieces(old.owner, began, ends - began, x)


def _enclose(problem: Problem, returns: Returns, pieces: Pieces) -> tuple[Steps, np.ndarray]:
    """Return steps, and by what factor each is too long. It is valid if that is at most 1."""
    balls, unit = problem.arithmetic.balls, problem.flyer.region.unit
    (count, d), time = pieces.x.shape, returns.time[pieces.owner]
    h, now = time * pieces.share, (time * pieces.began)[:, None]
    longer = h + balls(0.0, returns.slack[pieces.owner] * (pieces.began + pieces.share == 1))
    identity = balls(np.tile(np.eye(d).ravel(), (count, 1)))
    box = balls.joined([balls(pieces.x, returns.reach), now, identity], axis=1)
    terms = problem.coefficients(problem.varied, box, longer, _BOX_ORDER - 1)
    swept = box + (terms * balls(0.5, 0.5)).sum()
    margin = _MARGIN * np.concatenate([unit, [returns.time.mid.max()], (unit[:, None] / unit).flat])
    swept = balls(swept.mid, up(swept.rad + margin))
    rest = problem.coefficients(problem.varied, swept, longer, _BOX_ORDER)[-1]
    end, way = box + terms.sum() + rest, swept[:, : d + 1]

    centre = balls.joined([balls(pieces.x), now], axis=1)
    remainder = problem.coefficients(problem.rates, way, h, _ORDER)[-1, :, :d]
    series = problem.coefficients(problem.rates, centre, h, _ORDER - 1)[:, :, :d]
    move = series[2:].sum() + remainder + series[1] + series[0]  # The largest are rounded least.
    excess = np.maximum(
        (rest.size / margin).max(axis=1) ** (1 / _BOX_ORDER),
        (remainder.size / unit / problem.arithmetic.tolerance).max(axis=1) ** (1 / _ORDER),
    )
    valid = (rest.size < margin).all(axis=1) & (longer.sign > 0)
    side = rise = np.zeros(count)
    if problem.section:
        side, *_, rise = problem.values(problem.section, way).sign.T
        valid &= (side != 0) | (rise != 0)
    if problem.conserved:  # Where it is not smooth, it may jump.
        valid &= np.isfinite(problem.values(problem.conserved, way).size).all(axis=1)
    velocity = problem.values(problem.rates, end[:, : d + 1])[:, :d]
    steps = Steps(pieces, end[:, d + 1 :].reshape(count, d, d), move, velocity, side, rise)
    return steps, np.where(valid, excess, np.maximum(excess, 2))


def _take(steps: Steps, rows: np.ndarray) -> Steps:
    return Steps(steps.pieces.take(rows), *(x[rows] for x in steps[1:]))  # type: ignore[arg-type]


def _joined(parts: list[Steps]) -> Steps:
    others: list[Any]
    pieces, *others = zip(*parts, strict=True)
    others = [x[0].joined(x) if isinstance(x[0], Balls) else np.concatenate(x) for x in others]
    return Steps(Pieces(*map(np.concatenate, zip(*pieces, strict=True))), *others)


def enclosed(problem: Problem, returns: Returns) -> Steps:
    """Cut the returns ever finer, until every piece is a valid step with a tiny remainder."""
    count, d = returns.x.shape
    waiting = Pieces(np.arange(count), np.zeros(count), np.ones(count), returns.x)
    cuts, totals, failed = np.full(count, _FIRST_PIECES), np.ones(count), np.zeros(count, bool)
    size, done = max(1, _BATCH // d**2), []
    while len(cuts):
        np.add.at(totals, waiting.owner, cuts - 1)
        waiting, excesses = _split(problem, returns, waiting, cuts), []
        for first in range(0, len(waiting.x), size):
            if _clock.expired():
                raise TimeoutError
            some = waiting.take(np.arange(first, min(first + size, len(waiting.x))))
            steps, excess = _enclose(problem, returns, some)
            done.append(_take(steps, excess <= 1))
            excesses.append(excess)
        bad = ~((excess := np.concatenate(excesses)) <= 1)
        lost = (waiting.share < _LEAST_SHARE) | ~np.isfinite(waiting.x).all(axis=1)
        failed[waiting.owner[bad & (lost | (totals[waiting.owner] > _MOST_STEPS))]] = True
        bad &= ~failed[waiting.owner]
        waiting = waiting.take(bad)
        cuts = np.ceil(np.fmin(excess[bad] ** 0.5 * 1.1, _MOST_PIECES)).astype(int)
    steps = _joined(done)
    order = np.lexsort((steps.pieces.began, steps.pieces.owner))
    return _take(steps, order[~failed[steps.pieces.owner[order]]])
