"""A slow map's known steps, as a quick map that stands in for it.

Each entry is a point x, f(x) and Df(x). Elsewhere the table gives the linear model of a near entry.
Guesses are closed on the table, and only the orbits that are new there are shown to the map itself.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from upo import _lazy
from upo._kernels.jit import as_kernel, inner, scratch
from upo._kernels.vector import LANES
from upo._system.attractor import iterate, scatter
from upo._system.model import Model
from upo._system.region import MOST_DIMENSIONS, shortest

# These distances are fractions of the attractor's extent.
_AIM, _TRUSTED = 1e-4, 2e-3  # A table grows toward the first error, and is used below the second.
_ACCURATE = 1e-5  # It learns the points of each cycle at which it is further off than this.
_SAME = 1e-4  # Orbits that close on it are one if they are this near.
_REACH = 0.25  # Further than this from an entry it has no value.
_JUMP = 0.05  # Neighbouring entries whose models differ by more have a jump between them.

CLOSES_WITHIN = 1e3  # `polish` returns an orbit whose residual is below this times the noise.
_NEARLY = 10  # An orbit that closes within so many times its error is shown to the map.
_LEAF = 8  # Entries in a leaf of the k-d tree.
_HEAD, _SKEW = 7, 4  # The parameters before the geometry, and the first of those of `askew`.
_MOST_SKEW = 3  # A jump is moved by at most so many chords of a leaf.
_RUN = 8  # The first entries come from trajectories of this length.
_SMALLEST = 1e-3  # An attractor that spans less of the region is a sink, and needs no table.


class Entries(NamedTuple):
    """Rows of x, f(x) and Df(x). The two sizes are in the region's units."""

    rows: np.ndarray
    extent: float  # Of the attractors.
    error: float = 0.0  # Nineteen in twenty steps on the table are as accurate.


class Table(Model):
    """A pair of cycles may be too close to exist on it, so orbits that nearly close count too."""

    def __init__(self, model: Model, entries: Entries) -> None:
        super().__init__(region := model.region)
        (rows, extent, error), d = entries, region.dimension
        self.extent, self.halted = extent, model.halted
        self.tolerance = _NEARLY * max(error, _ACCURATE * extent)
        self.noise = self.tolerance / CLOSES_WITHIN
        levels = max(0, int(np.ceil(np.log2(len(rows) / _LEAF))))
        rows = rows[np.arange(_LEAF << levels) % len(rows)]
        order, splits = _tree(rows[:, :d] / region.unit, levels)
        geometry = [1 / region.unit, region.low, region.turn, region.per_turn]
        head = [d, levels, (_REACH * extent) ** 2, _JUMP * extent, 0, 0, 0]
        self.params = np.concatenate([head, *geometry, splits.ravel(), rows[order].ravel()])

    @property
    def resolution(self) -> float:
        return _SAME * self.extent

    @property
    def addresses(self) -> tuple[int, int]:  # type: ignore[override]
        step, linearise = _kernels()
        return step.address, linearise.address

    def askew(self, rng: np.random.Generator) -> Table:
        """Return the table with its jumps moved a little, in a random direction.

        The entries place a jump only to within their spacing. A cycle that passes nearer than that
        may not exist on the table, but does on some of these copies.
        """
        twin = copy.copy(self)
        twin.params = self.params.copy()
        twin.params[_SKEW:_HEAD] = *rng.choice(_LEAF, 2, replace=False), rng.uniform(0, _MOST_SKEW)
        return twin

    @staticmethod
    def entries(model: Model, x: np.ndarray) -> np.ndarray:
        """Return the rows of those points at which the map has a value and a slope."""
        y, jacobians = model.linearise(x)
        rows = np.hstack([x, y, jacobians.reshape(len(x), model.dimension**2)])
        return rows[np.isfinite(rows).all(axis=1)]

    def errors(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return how far the table's images are from ``y``, as fractions of the extent."""
        errors = abs(shortest(self.step(x) - y, self.region)) / self.region.unit
        return np.nan_to_num(errors.max(axis=-1) / self.extent, nan=1.0)

    def judge(self, orbits: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the points of closed orbits to learn, and at how many it might have lost them."""
        errors = self.errors(orbits, np.roll(orbits, -1, axis=1))
        return orbits[errors > _ACCURATE], int((errors * self.extent > self.tolerance).sum())


def first_entries(model: Model, landmarks: np.ndarray, rng: np.random.Generator) -> Entries | None:
    """Return steps on the attractors, if they predict further steps well."""
    region, d, draft = model.region, model.dimension, model.draft()
    if (
        not len(landmarks)
        or (extent := (np.ptp(landmarks, axis=0) / region.unit).max()) < _SMALLEST
    ):
        return None
    rows, error = np.empty((0, 2 * d + d * d)), np.inf
    for count in model.effort.table:
        starts = scatter(model, landmarks, (count - len(rows)) // _RUN, rng)
        x = iterate(draft, starts, _RUN, skip=model.effort.settling).reshape(-1, d)
        rows = np.vstack([rows, Table.entries(draft, x[region.contains(x)])])
        known, tests = np.split(rows, [len(rows) * 7 // 8])
        if len(tests) < LANES // 2:
            return None
        errors = Table(model, Entries(known, extent)).errors(tests[:, :d], tests[:, d : 2 * d])
        # The error falls at best as the square of the entries.
        hopeless = (error := np.quantile(errors, 0.95)) * (count / model.effort.table[-1]) ** 2
        if error <= _AIM or hopeless > _TRUSTED:
            break
    return Entries(rows, float(extent), float(error * extent)) if error <= _TRUSTED else None


def _tree(x: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Halve the points again and again, each part across its widest side.

    Return their order, and for each node of the tree, level by level, its axis and its cut.
    """
    order, splits = np.arange(len(x))[None], [np.empty((0, 2))]
    for _ in range(levels):
        half, some = order.shape[1] // 2, order[:, :: max(1, order.shape[1] // 64)]
        axes = np.ptp(x.T[:, some.T], axis=1).argmax(axis=0)
        keys = x[order, axes[:, None]]
        ranks = np.argpartition(keys, half, axis=1)
        keys, order = (np.take_along_axis(a, ranks, axis=1) for a in (keys, order))
        splits.append(np.column_stack([axes, (keys[:, :half].max(axis=1) + keys[:, half]) / 2]))
        order = order.reshape(-1, half)
    return order.ravel(), np.concatenate(splits)


@inner
def _nearest(point: Any, params: Any) -> tuple[int, int, float]:
    """Descend to a point's leaf. Return that, its nearest entry, and their squared distance."""
    d, levels = int(params[0]), int(params[1])
    per_unit, splits, inner_nodes, width = _HEAD, _HEAD + 4 * d, (1 << levels) - 1, 2 * d + d * d
    node = 0
    for _ in range(levels):
        axis = int(params[splits + 2 * node])
        node = (
            2 * node + 1 + (point[axis] * params[per_unit + axis] > params[splits + 2 * node + 1])
        )
    leaf = splits + 2 * inner_nodes + (node - inner_nodes) * _LEAF * width
    nearest, least = leaf, np.inf
    for entry in range(leaf, leaf + _LEAF * width, width):
        distance = 0.0
        for i in range(d):
            distance += ((point[i] - params[entry + i]) * params[per_unit + i]) ** 2
        if distance < least:
            nearest, least = entry, distance
    return leaf, nearest, least


@inner
def _predict(point: Any, params: Any, entry: int, i: int) -> float:
    """Return coordinate i of a point's image under an entry's linear model."""
    d = int(params[0])
    y = params[entry + d + i]
    for j in range(d):
        y += params[entry + (2 + i) * d + j] * (point[j] - params[entry + j])
    return y


@inner
def _look_up(lanes: int, source: Any, result: Any, params: Any, slopes: bool) -> None:
    """For each lane, apply the linear model of the nearest entry, or of one across a jump."""
    d, reach, jump, skew = int(params[0]), params[2], params[3], params[_SKEW + 2]
    per_unit, low, turn, per_turn = _HEAD, _HEAD + d, _HEAD + 2 * d, _HEAD + 3 * d
    one, other = int(params[_SKEW]) * (2 + d) * d, int(params[_SKEW + 1]) * (2 + d) * d
    point, moved = scratch(MOST_DIMENSIONS), scratch(MOST_DIMENSIONS)
    for lane in range(lanes):
        for j in range(d):  # The two blocks may be one.
            point[j] = source[j * LANES + lane]
        leaf, entry, distance = _nearest(point, params)
        if skew:
            for j in range(d):  # A chord of the leaf lies along the attractor.
                moved[j] = point[j] + skew * (params[leaf + one + j] - params[leaf + other + j])
            rival, gap = _nearest(moved, params)[1], 0.0
            for i in range(d if rival != entry else 0):
                apart = _predict(point, params, rival, i) - _predict(point, params, entry, i)
                gap = max(gap, abs(apart) * params[per_unit + i])
            entry = rival if gap > jump else entry
        for i in range(d):
            y = _predict(point, params, entry, i) if distance <= reach else np.nan
            turns = np.floor((y - params[low + i]) * params[per_turn + i])
            result[i * LANES + lane] = y - params[turn + i] * turns
        for n in range(d * d if slopes else 0):
            result[(d + n) * LANES + lane] = params[entry + 2 * d + n]


def _step(lanes: int, source: Any, result: Any, _: Any, params: Any) -> None:
    _look_up(lanes, source, result, params, False)


def _linearise(lanes: int, source: Any, result: Any, _: Any, params: Any) -> None:
    _look_up(lanes, source, result, params, True)


@_lazy.cache
def _kernels() -> list[Any]:
    return [as_kernel(_step), as_kernel(_linearise)]
