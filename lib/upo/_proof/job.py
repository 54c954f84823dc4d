"""One job of the proof: exclude boxes, and settle each survivor by the one cycle it can hold."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from upo import _clock
from upo._core.doubles import NONE, OrbitStore, prime_periods
from upo._maps.model import Model
from upo._maps.region import shortest
from upo._newton.shooting import polish
from upo._orbits import facts
from upo._orbits.multipliers import multipliers
from upo._orbits.order import tidy
from upo._proof import border
from upo._proof.border import Finding
from upo._proof.certify import RESOLUTION, certify
from upo._proof.cover import Cover
from upo._proof.enclosures import Enclosures
from upo._proof.exhaust import exhaust
from upo._proof.register import row_type

WIDTH = 2.0**-9  # Tubes are first tried at this half-width, in the region's units,
_NARROWEST = 2.0**-36  # and are undecided if they cannot be settled at this.
_AT_BORDER = 2.0**-16  # A tube that is unsettled at this width may be closing across a jump.
_COPIES = 2.0**-40  # Of two orbits that are so near, only one is tried.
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
    """The closed orbits that a job has settled, with their radii of existence and of uniqueness."""

    def __init__(self, problem: Problem, period: int) -> None:
        self.problem, self.region = problem, problem.model.region
        self.store = OrbitStore(self.region, period, RESOLUTION)
        self.exists = self.alone = np.empty(0)  # With ``alone`` but no ``exists``, it is no cycle.
        self.findings: list[Finding | None] = []  # Only those on a border have one.
        self.tried, self.failures = OrbitStore(self.region, period, _COPIES), 0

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
        alone = np.full(len(boxes), np.nan)
        alone[closed] = self._alone(orbits[closed])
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

    def _alone(self, orbits: np.ndarray) -> np.ndarray:
        """Return the radius of uniqueness of a stored orbit that is the same as each, or NaN.

        Only orbits that pass are stored. Else a poor copy of a cycle would hide the good ones.
        """
        known, exact = self.tried.count, np.zeros(len(orbits))
        self.tried.add(orbits[self.store.find(orbits, exact) == NONE])
        self._certify(self.tried.orbits[known:])
        positions = self.store.find(orbits, exact)
        return np.append(self.alone, np.nan)[np.where(positions == NONE, -1, positions)]

    def _certify(self, orbits: np.ndarray) -> None:
        enclosures, findings = self.problem.enclosures, {}
        exists, alone = certify(enclosures, orbits)
        for n in np.flatnonzero(np.isnan(alone)).tolist() if enclosures.choices else ():
            if self.failures < _MOST_FAILURES and not _clock.halted()[0]:
                if finding := border.examine(enclosures, orbits[n]):
                    exists[n], alone[n], findings[n] = finding.exists, finding.alone, finding
                self.failures += finding is None
        passed = np.flatnonzero(~np.isnan(alone))
        places, firsts = np.unique(self.store.add(orbits[passed]), return_index=True)
        new = passed[firsts[places >= len(self.alone)]].tolist()
        self.findings += [findings.get(n) for n in new]
        self.exists, self.alone = (
            np.append(self.exists, exists[new]),
            np.append(self.alone, alone[new]),
        )

    def _place(
        self, orbit: np.ndarray, unclear: np.ndarray, finding: Finding | None
    ) -> bool | None:
        """Tell whether a cycle on a border or an edge is inside. Its exact coordinates are set."""
        if finding is None or finding.pinned is None:
            return None
        answers = {finding.pinned.inside(k, i) for k, i in np.argwhere(unclear).tolist()}
        if False in answers or None in answers:
            return False if False in answers else None
        for place, value in finding.pinned.values.items():
            orbit[place] = float(value)
        return True

    def cycles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the region's prime cycles as for a `Report`, and boxes for any on its edge."""
        region, model, orbits = self.region, self.problem.model, self.store.orbits
        prime = prime_periods(orbits, region, RESOLUTION) == orbits.shape[1]
        real = prime & (self.exists > 0)
        orbits, exists, alone = orbits[real], self.exists[real], self.alone[real]
        radius = (exists[:, None] + border.LAST_BITS) * region.unit  # The bounds are rounded too.
        low, high = region.widened(0.0)
        room, reach = np.minimum(orbits - low, high - orbits), radius[:, None]
        inside, outside = (room > reach).all(axis=(1, 2)), (room < -reach).any(axis=(1, 2))
        own: dict[int, tuple[np.ndarray, float]] = {}
        findings = list(itertools.compress(self.findings, real))
        on_border = np.array([x is not None for x in findings], dtype=bool)
        for n in np.flatnonzero((on_border | ~inside) & ~outside).tolist():
            finding = findings[n] or border.examine(self.problem.enclosures, orbits[n])
            if (answer := self._place(orbits[n], room[n] <= reach[n], finding)) is not None:
                inside[n], outside[n] = answer, not answer
                exists[n] += 2.0**-46  # For the rounding of its exact coordinates.
            if answer and finding:
                own[n] = border.measured(self.problem.enclosures, orbits[n], finding)
        rows = np.zeros(len(orbits), dtype=row_type(model))
        measured = facts.measure(model, orbits)
        rows[list(measured.dtype.names or ())] = measured
        for n, (jacobians, residual) in own.items():
            rows["multipliers"][n], rows["residual"][n] = multipliers(jacobians[None])[0], residual
        rows = rows[inside]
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
