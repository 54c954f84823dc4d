"""One job of the proof: exclude boxes, and settle each survivor by the one cycle it can hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from upo import _clock
from upo._core.doubles import OrbitStore, prime_periods
from upo._maps.model import Model
from upo._maps.region import shortest
from upo._newton.shooting import polish
from upo._orbits import facts
from upo._orbits.order import tidy
from upo._proof import border
from upo._proof.certify import RESOLUTION, certify
from upo._proof.cover import Cover
from upo._proof.enclosures import Enclosures
from upo._proof.exhaust import exhaust
from upo._proof.register import row_type

WIDTH = 2.0**-9  # Tubes are first tried at this half-width, in the region's units,
_NARROWEST = 2.0**-36  # and are undecided if they cannot be settled at this.
_AT_BORDER = 2.0**-16  # A tube that is unsettled at this width may be closing across a jump.
_STEPS = 2**21  # A fraction of a second for a planar map.
_MOST_FAILURES = 2**6  # After so many orbits that could not be examined, a job tries no more.
_MOST_UNDECIDED = 2**10  # A job that has more gives up the boxes that it has begun to bisect.


@dataclass(frozen=True)
class Problem:
    """What all jobs share."""

    model: Model
    enclosures: Enclosures
    cover: Cover


@dataclass(frozen=True)
class Report:
    """Each cycle that starts in the job's boxes is in ``orbits``, or starts in a box here."""

    orbits: np.ndarray
    rows: np.ndarray  # See `row_type`.
    alone: np.ndarray  # No other cycle lies within this radius of an orbit.
    undecided: np.ndarray
    unfinished: np.ndarray
    boxes: int
    steps: int


class _Certificates:
    """The closed orbits that a job has met, with their radii of existence and of uniqueness."""

    def __init__(self, problem: Problem, period: int) -> None:
        self.problem, self.region = problem, problem.model.region
        self.store = OrbitStore(self.region, period, RESOLUTION)
        self.exists = self.alone = np.empty(0)  # With ``alone`` but no ``exists``, it is no cycle.
        self.failures = 0

    def settle(self, boxes: np.ndarray, tubes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the boxes that need narrower tubes, and those that stay undecided."""
        region, width = self.region, boxes[:, -1]
        low, high = np.split(tubes, 2, axis=2)
        orbits = (middle := (low + high) / 2).copy()
        closed = polish(self.problem.model, orbits).closed
        if self.problem.enclosures.choices:
            moved = (abs(shortest(middle - orbits, region)) / region.unit).max(axis=(1, 2))
            astray = (width <= _AT_BORDER) & ~(closed & (moved < 4 * width))
            for n in np.flatnonzero(astray & np.isfinite(middle).all(axis=(1, 2))):
                if not _clock.halted()[0]:
                    orbits[n] = border.closed_orbit(self.problem.enclosures, middle[n], width[n])
                    closed[n] = True
        tidy(orbits, region, self.problem.model.resolution)
        positions = self.store.add(orbits[closed])
        self._certify(self.store.orbits[len(self.alone) :])

        alone = np.full(len(boxes), np.nan)
        alone[closed] = self.alone[positions]
        reach = (abs(shortest(middle - orbits, region)) + (high - low) / 2) / region.unit
        reach = reach.max(axis=(1, 2))
        # The stored orbit is within RESOLUTION of this one. As much again covers the rounding here.
        settled = reach + 2 * RESOLUTION <= alone
        degenerate = closed & np.isnan(alone) & (reach < 64 * width)
        degenerate &= region.contains(orbits, RESOLUTION).all(axis=1)
        hopeless = ~settled & (degenerate | np.isnan(reach) | (width < _NARROWEST))
        again = boxes.copy()
        again[:, -1] = np.where(alone / 4 < width, np.minimum(alone / 4, width / 2), width / 4)
        again = again[~settled & ~hopeless]
        if self.problem.enclosures.forks:  # A box may have had several tubes.
            again = again[np.argsort(again[:, -1], kind="stable")]
            again = again[np.unique(again[:, :-1], axis=0, return_index=True)[1]]
        return again, boxes[hopeless, :-1]

    def _certify(self, orbits: np.ndarray) -> None:
        enclosures = self.problem.enclosures
        exists, alone = certify(enclosures, orbits)
        for n in np.flatnonzero(np.isnan(alone)) if enclosures.choices else ():
            if self.failures < _MOST_FAILURES and not _clock.halted()[0]:
                if verdict := border.examine(enclosures, orbits[n]):
                    exists[n], alone[n] = verdict.exists, verdict.alone
                self.failures += verdict is None
        self.exists, self.alone = np.append(self.exists, exists), np.append(self.alone, alone)

    def _place(self, orbit: np.ndarray, unclear: np.ndarray) -> bool | None:
        """Tell whether a cycle on the region's edge is inside. Its exact coordinates are set."""
        verdict = border.examine(self.problem.enclosures, orbit)
        if verdict is None or verdict.pinned is None:
            return None
        places = [(k, i) for k, i in np.argwhere(unclear).tolist()]
        if False in (answers := {verdict.pinned.inside(*place) for place in places}):
            return False
        for place in places if answers == {True} else ():
            orbit[place] = float(verdict.pinned.values[place])
        return None if None in answers else True

    def cycles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the region's prime cycles as for a `Report`, and boxes for any on its edge."""
        region, model, orbits = self.region, self.problem.model, self.store.orbits
        prime = prime_periods(orbits, region, RESOLUTION) == orbits.shape[1]
        real = prime & (self.exists > 0)
        orbits, exists, alone = orbits[real], self.exists[real], self.alone[real]
        radius = (exists[:, None] + 2.0**-44) * region.unit  # The bounds are rounded too.
        low, high = region.widened(0.0)
        room, reach = np.minimum(orbits - low, high - orbits), radius[:, None]
        inside, outside = (room > reach).all(axis=(1, 2)), (room < -reach).any(axis=(1, 2))
        for n in np.flatnonzero(~inside & ~outside):
            if (answer := self._place(orbits[n], room[n] <= reach[n])) is not None:
                inside[n], outside[n] = answer, not answer
                exists[n] += 2.0**-46  # For the rounding of its exact coordinates.
        rows = np.zeros(int(inside.sum()), dtype=row_type(model))
        measured = facts.measure(model, orbits[inside])
        rows[list(measured.dtype.names or ())] = measured
        rows["radius"] = exists[inside] * region.unit.max() * (1 + 2.0**-50)
        edge = np.dstack([orbits - radius[:, None], orbits + radius[:, None]])[~inside & ~outside]
        return orbits[inside], rows, alone[inside], edge.reshape(-1, 2 * region.dimension)


def work(problem: Problem, job: tuple[int, np.ndarray]) -> Report:
    """Work for a while on the boxes of one period."""
    period, boxes = job
    certificates = _Certificates(problem, period)
    undecided = np.empty((0, boxes.shape[1] - 1))
    visited = steps = 0
    while len(boxes) and steps < _STEPS and not _clock.halted()[0]:
        outcome = exhaust(
            problem.enclosures, problem.cover, period, boxes, _STEPS - steps, _clock.halted()
        )
        again, hopeless = certificates.settle(outcome.survivors, outcome.tubes)
        boxes, undecided = np.vstack([outcome.unfinished, again]), np.vstack([undecided, hopeless])
        visited += outcome.boxes
        steps += outcome.steps + 16 * outcome.tubes[..., 0].size  # Settling takes time too.
        if len(undecided) > _MOST_UNDECIDED:
            volumes = [
                np.subtract(*np.split(x, 2, axis=1)).prod(axis=1)
                for x in (boxes[:, :-1], problem.cover.boxes(slice(1)))
            ]
            begun = volumes[0] / volumes[1] < 0.75
            boxes, undecided = boxes[~begun], np.vstack([undecided, boxes[begun, :-1]])
            break
    orbits, rows, alone, edge = certificates.cycles()
    return Report(orbits, rows, alone, np.vstack([undecided, edge]), boxes, visited, steps)
