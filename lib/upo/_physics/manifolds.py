"""The stable and unstable manifolds of a saddle cycle, where they are curves.

Very near a point of the cycle a manifold is its eigenvector. Each point of the curve is a point of
that straight piece, carried out by the map, or for the stable manifold by its inverse. No point is
interpolated, and errors across the curve shrink on the way. More are put in where the curve is long
or bent. A gap that no new point can close is a jump.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from upo import _progress
from upo._errors import IncompleteWarning, positive, unknown, warn
from upo._maps.model import Model
from upo._maps.region import shortest, wrap
from upo._orbits.cycles import Cycles
from upo._physics.preimages import Preimages

# Distances are in the region's units.
_STRAIGHT = 1e-6  # So near to the cycle, a manifold is straight to about the square of this.
_SPACING, _ANGLE = 0.01, 0.05  # The most between neighbours, and of a bend, in radians,
_FINEST = 1e-6  # unless they are as near as this.
_LEAST_JUMP = 1e-5  # A step that differs by more from what its neighbours suggest may hide a jump.
_STAGE, _FIRST_POINTS = 8.0, 129  # Each stage ends so many times as far out as it begins.
_PARTS = np.arange(1, 4) / 4  # Where a step is cut.
_MOST_STAGES, _MOST_POINTS, _MOST_STEPS = 64, 2**20, 10**5
_MOST_GROWTH = 1e8  # Of one step. Beyond it, too few doubles lie on the straight piece.
_MOST_WASTED = 40_000  # Rounds of Newton's method that seek missing preimages, for all branches.
_NEUTRAL = 1e-6
_TRAIL = 32  # So many of a point's last preimages are kept, as guesses for its neighbours'.


class _Samples(NamedTuple):
    """Points of a stage, by their distance ``s`` from the cycle if the map were linear.

    One whose orbit has ended has ``left`` steps to go, and ``x`` is where it was last. On a stable
    manifold the ``trail`` holds the orbit's last points, or NaN.
    """

    s: np.ndarray
    x: np.ndarray
    left: np.ndarray
    trail: np.ndarray


def _surprises(ways: np.ndarray, widths: np.ndarray, grain: float) -> np.ndarray:
    """Return by how much each step differs from what the calmer of its two sides suggests.

    A smooth curve's steps differ ever less as they are cut, and a jump does not. Rounding at the
    start moves a point along the curve by the ``grain``, and that much is no surprise.
    """
    middles = np.pad(widths.cumsum() - widths / 2, 2, constant_values=np.nan)[:, None]
    velocities = np.pad(ways / widths[:, None], ((2, 2), (0, 0)), constant_values=np.nan)
    found = []
    for near, far in ((slice(1, -3), slice(-4)), (slice(3, -1), slice(4, None))):
        lever = np.nan_to_num((middles[2:-2] - middles[near]) / (middles[near] - middles[far]))
        expected = velocities[near] + (velocities[near] - velocities[far]) * lever.clip(-2, 2)
        misses = np.linalg.norm(ways - expected * widths[:, None], axis=1)
        found.append(misses - 8 * grain * np.linalg.norm(velocities[near], axis=1))
    return np.asarray(np.fmin(*found))


class _Branches:
    """The manifold of a cycle, whose ``points`` are in the order in which it carries them."""

    def __init__(self, model: Model, cycle: Cycles, stable: bool) -> None:
        self.model, self.region, unit = model, model.region, model.region.unit
        points, vectors = cycle.points[0], cycle.vectors[0, :, :, -1 if stable else 0].real
        vectors = vectors / np.linalg.norm(vectors / unit, axis=1, keepdims=True)
        carried = (model.linearise(points)[1] @ vectors[..., None])[..., 0]
        growth = (carried / unit * np.roll(vectors, -1, axis=0) / unit).sum(axis=1)
        self.way, self.points, self.vectors = -1 if stable else 1, points, vectors
        with np.errstate(divide="ignore"):
            self.gains = 1 / growth if stable else np.roll(growth, 1)  # Of the step to each point.
        if not (abs(self.gains) < _MOST_GROWTH).all():
            raise ValueError(
                f"One step of this cycle {'contracts' if stable else 'stretches'} by more than "
                f"{_MOST_GROWTH:.0e}, which doubles cannot follow. For a flow, take a section that "
                "is crossed more often."
            )
        self._preimages = Preimages(model) if stable else None
        self._allowed = 0.0  # Of wasted rounds. Each branch adds its share.
        # The logarithm of the factor in s after which a branch is carried onto itself.
        self._repeat = np.log(abs(self.gains)).sum() * (1 + (self.gains < 0).sum() % 2)

    def _origin(self, point: int, reach: float) -> tuple[int, float]:
        """Return how many steps earlier that much of the manifold is straight, and their gain."""
        gain = 1.0
        for steps in range(_MOST_STEPS):
            if reach <= _STRAIGHT * abs(gain):
                return steps, gain
            gain *= self.gains[(point - self.way * steps) % len(self.points)]
        raise ValueError("This cycle is so nearly neutral that its manifold cannot be followed.")

    def _carried(
        self, point: int, s: np.ndarray, steps: int, gain: float, near: np.ndarray | None = None
    ) -> _Samples:
        """Return these points. Their preimages keep to the trails ``near`` them, if they can."""
        period = len(self.points)
        first = (point - self.way * steps) % period
        x = wrap(self.points[first] + np.outer(s / gain, self.vectors[first]), self.region)
        left, rows = np.full(len(s), steps), np.arange(len(s))
        kept = min(steps, _TRAIL) if self._preimages else 0
        trail = np.full((len(s), kept, x.shape[1]), np.nan, dtype=np.float32)
        for k in range(1, steps + 1):
            if not len(rows):
                break
            if self._preimages:
                guesses, place = self.points[(first - k) % period], steps - k
                if near is not None and place < kept:
                    guesses = np.where(np.isfinite(known := near[rows, place]), known, guesses)
                y = self._preimages(x[rows], guesses)
                if place < kept:
                    trail[rows, place] = y
            else:
                y = self.model.step(x[rows])
            defined = (abs(y) < 1e100).all(axis=1)
            x[rows := rows[defined]] = y[defined]
            left[rows] -= 1
        return _Samples(s, x, left, trail)

    @np.errstate(all="ignore")
    def _stage(
        self, point: int, ends: tuple[float, float], wanted: float
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return points up to about the length that is wanted, and which are joined to the next.

        The last result says whether the work ran out. They then end where they were complete.
        """
        steps, gain = self._origin(point, abs(ends[1]))
        unit = self.region.unit
        grain = 2.0**-50 * abs(gain) * (1 + abs(self.points / unit).max())  # The least step in s.
        at = self._carried(point, np.linspace(*ends, _FIRST_POINTS), steps, gain)
        while True:
            ways, widths = shortest(np.diff(at.x, axis=0), self.region), abs(np.diff(at.s))
            sizes, whole = np.linalg.norm(ways / unit, axis=1), (at.left[1:] + at.left[:-1]) == 0
            cosines = (ways[1:] * ways[:-1]) @ unit**-2.0 / (sizes[1:] * sizes[:-1])
            bent = np.pad((cosines < math.cos(_ANGLE)) & whole[1:] & whole[:-1], 1)
            odd = _surprises(np.where(whole[:, None], ways / unit, np.nan), widths, grain)
            odd = (odd > _LEAST_JUMP) | (sizes > _SPACING)
            coarse = odd | ((bent[1:] | bent[:-1]) & (sizes > _FINEST)) | (np.diff(at.left) != 0)
            joined = whole & ~(odd & (sizes > _LEAST_JUMP) & (widths <= grain))
            # A long step counts as short until it has been cut, since it may be a jump.
            lengths = joined * np.linalg.norm(ways, axis=1) * np.fmin(1, _SPACING / sizes)
            needed = lengths.cumsum() - lengths <= wanted
            cut = np.flatnonzero(coarse & needed & (widths > grain))
            wasted = self._preimages.wasted if self._preimages else 0
            if not len(cut) or len(at.s) > _MOST_POINTS or wasted > self._allowed:
                count = cut[0] if len(cut) else int(needed.sum())
                return at.x[: count + 1], joined[:count], len(cut) > 0
            near = np.where(np.isnan(at.trail[cut]), at.trail[cut + 1], at.trail[cut])
            if self._preimages:  # One that was not found may be, now that its neighbour's is known.
                again = np.union1d(cut, cut + 1)
                again = again[at.left[again] > 0]
                beside = near[np.searchsorted(cut, again - 1)]
                found = self._carried(point, at.s[again], steps, gain, beside)
                _, at.x[again], at.left[again], at.trail[again] = found
            s = at.s[cut, None] + np.diff(at.s)[cut, None] * _PARTS
            more = self._carried(point, s.ravel(), steps, gain, near.repeat(len(_PARTS), axis=0))
            places = cut.repeat(len(_PARTS)) + 1
            at = _Samples(*(np.insert(a, places, b, axis=0) for a, b in zip(at, more, strict=True)))

    def curves(self, point: int, side: int, length: float) -> tuple[list[np.ndarray], bool]:
        """Return the pieces of one branch, and whether the work ended before the branch did."""
        x, joined, lengths = self.points[point][None], np.zeros(0, dtype=bool), np.zeros(0)
        ends, region, empty = (0.0, side * _STAGE * _SPACING), self.region, 0
        self._allowed += _MOST_WASTED / (2 * len(self.points))
        for _ in range(_MOST_STAGES):
            more, links, tired = self._stage(point, ends, length - lengths.sum())
            # Its first point is the last of the stage before, unless it is another preimage.
            if abs(shortest(more[0] - x[-1], region) / region.unit).max() > _SPACING / 8:
                x, joined = np.vstack([x, more[:1]]), np.append(joined, False)
            x, joined = np.vstack([x, more[1:]]), np.append(joined, links)
            ends = ends[1], ends[1] * _STAGE
            ways = shortest(np.diff(x, axis=0), region) * joined[:, None]
            lengths = np.linalg.norm(ways, axis=1)
            # It may run into a sink, or leave the map's domain. That is for good once it has lasted
            # for a whole repeat, of which all the rest is an image.
            added = abs(ways[len(ways) - len(links) :] / region.unit).sum()
            empty = empty + 1 if added < _FINEST * _SPACING and not tired else 0
            spent = empty * math.log(_STAGE) >= self._repeat
            if (done := spent or lengths.sum() >= length) or tired or len(x) > _MOST_POINTS:
                break
        count = int((lengths.cumsum() - lengths < length).sum())
        seams = (abs(np.diff(x, axis=0)) > region.width / 2) @ region.periodic
        pieces = np.split(x[: count + 1], 1 + np.flatnonzero((~joined | seams)[:count]))
        return [piece for piece in pieces if len(piece) > 1], not done


def _check(cycle: Cycles, kind: str) -> None:
    if not isinstance(cycle, Cycles):
        raise TypeError("Give one cycle, such as found[1][0], or what upo.refine returns.")
    if len(cycle) != 1:
        raise ValueError(f"manifold takes one cycle, not {len(cycle):,}. Select one, as cycles[0].")
    if kind not in ("unstable", "stable"):
        raise unknown("manifold", kind, ("unstable", "stable"))
    cycle._orbits("A manifold")
    sizes = abs(cycle.multipliers[0])
    count = int((sizes < 1 - _NEUTRAL if kind == "stable" else sizes > 1 + _NEUTRAL).sum())
    if count != 1:
        raise ValueError(
            f"This cycle, a {cycle.kinds[0]}, has {count} {kind} directions. Only a manifold with "
            "one is a curve."
        )


@_progress.shown("Growing a manifold")
def manifold(
    cycle: Cycles, kind: str = "unstable", length: float | None = None
) -> list[np.ndarray]:
    """Return the "unstable" or the "stable" manifold of a cycle, as curves of shape (n, N).

    From each point of the cycle two branches set out, each until it has this ``length``, by default
    twice the region's diagonal. A branch may leave the region, and is shorter if it ends. It comes
    in several curves if it meets a jump, a gap in the map's domain or the seam of an angle. For a
    flow the curves lie in its section.

    No inverse is needed. Where a point has several preimages, the stable manifold takes one, and
    breaks where that one ceases to exist. If the search for missing preimages takes too long, the
    branch ends there, with a warning.
    """
    _check(cycle, kind)
    model = cycle._origin.model()
    length = 2 * float(np.linalg.norm(model.region.width)) if length is None else length
    if positive(length, "length") == math.inf:
        raise ValueError("length must be finite.")
    branches, short = _Branches(model, cycle, kind == "stable"), False
    curves: list[np.ndarray] = []
    for n, (point, side) in enumerate(itertools.product(range(cycle.period), (1, -1))):
        _progress.tell(f"{n} of {2 * cycle.period} branches", n, 2 * cycle.period)
        pieces, unfinished = branches.curves(point, side, length)
        curves, short = curves + pieces, short or unfinished
    if short:
        warn(
            f"A branch is shorter than length={length:g}, since it took too many points or steps.",
            IncompleteWarning,
        )
    return curves
