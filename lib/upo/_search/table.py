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
from upo._maps.model import Model
from upo._maps.region import MOST_DIMENSIONS, shortest

# These distances are fractions of the attractor's extent.
_ACCURATE = 1e-5  # It learns the points of each cycle at which it is further off than this.
_SAME = 1e-4  # Orbits that close on it are one if they are this near.
_REACH = 0.25  # Further than this from an entry it has no value.
_JUMP = 0.05  # Neighbouring entries whose models differ by more have a jump between them.

CLOSES_WITHIN = 1e3  # `polish` returns an orbit whose residual is below this times the noise.
_NEARLY = 10  # An orbit that closes within so many times its error is shown to the map.
_LEAF = 8  # Entries in a leaf of the k-d tree.
# The parameters begin with four numbers, then three for each lane from `askew`, then the geometry.
_SKEWS, _HEAD = 4, 4 + 3 * LANES
_BLOCK = MOST_DIMENSIONS * LANES
_MOST_SKEW = 3  # A jump is moved by at most so many chords of a leaf.


class Entries(NamedTuple):
    """Rows of x, f(x) and Df(x). The two sizes are in the region's units."""

    rows: np.ndarray
    extent: float  # Of the attractors.
    error: float = 0.0  # Nineteen in twenty steps on the table are as accurate.

    @property
    def tolerance(self) -> float:
        """An orbit that closes on their table within this distance counts."""
        return _NEARLY * max(self.error, _ACCURATE * self.extent)


def steps_at(model: Model, x: np.ndarray) -> np.ndarray:
    """Return rows of x, f(x) and Df(x), with NaN where the map has no value or no slope."""
    y, jacobians = model.linearise(x)
    return np.hstack([x, y, jacobians.reshape(len(x), model.dimension**2)])


class Table(Model):
    """A pair of cycles may be too close to exist on it, so orbits that nearly close count too."""

    def __init__(self, model: Model, entries: Entries) -> None:
        super().__init__(region := model.region)
        (rows, extent, _), d = entries, region.dimension
        self.extent = extent
        self.tolerance = entries.tolerance
        self.noise = self.tolerance / CLOSES_WITHIN
        levels = max(0, int(np.ceil(np.log2(len(rows) / _LEAF))))
        rows = rows[np.arange(_LEAF << levels) % len(rows)]
        order, splits = _tree(rows[:, :d] / region.unit, levels)
        geometry = [1 / region.unit, region.low, region.turn, region.per_turn]
        head = [d, levels, (_REACH * extent) ** 2, _JUMP * extent, *[0] * 3 * LANES]
        rows = rows[order]
        places = (rows[:, :d] / region.unit).reshape(-1, _LEAF, d).mT  # By leaf and coordinate.
        self.params = np.concatenate(
            [head, *geometry, splits.ravel(), places.ravel(), rows.ravel()]
        )

    @property
    def resolution(self) -> float:
        return _SAME * self.extent

    @property
    def addresses(self) -> tuple[int, int]:  # type: ignore[override]
        step, linearise = _kernels()
        return step.address, linearise.address

    def askew(self, rng: np.random.Generator) -> Table:
        """Return the table with its jumps moved a little, for each lane in its own direction.

        The entries place a jump only to within their spacing. A cycle that passes nearer than that
        may not exist on the table, but does in some of the lanes.
        """
        twin = copy.copy(self)
        twin.params = self.params.copy()
        one, onward = rng.integers((0, 1), _LEAF, (LANES, 2)).T
        skews = one, (one + onward) % _LEAF, rng.uniform(0, _MOST_SKEW, LANES)
        twin.params[_SKEWS:_HEAD] = np.column_stack(skews).ravel()
        return twin

    @staticmethod
    def entries(model: Model, x: np.ndarray) -> np.ndarray:
        """Return the rows of those points at which the map has a value and a slope."""
        rows = steps_at(model, x)
        return rows[np.isfinite(rows).all(axis=1)]

    def errors(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return how far the table's images are from ``y``, as fractions of the extent."""
        errors = abs(shortest(self.step(x) - y, self.region)) / self.region.unit
        return np.nan_to_num(errors.max(axis=-1) / self.extent, nan=1.0)

    def lessons_from(self, orbits: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the points of closed orbits to learn, and at how many it might have lost them."""
        errors = self.errors(orbits, np.roll(orbits, -1, axis=1))
        return orbits[errors > _ACCURATE], int((errors * self.extent > self.tolerance).sum())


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
def _nearest(lanes: int, points: Any, params: Any, entries: Any, distances: Any) -> None:
    """Descend to each point's leaf. Give the number of its nearest entry, and the squared distance.

    The points are in the region's units. All lanes take each level together, so none need wait.
    """
    d, levels = int(params[0]), int(params[1])
    splits, inner_nodes, squares = _HEAD + 4 * d, (1 << levels) - 1, scratch(_LEAF)
    for lane in range(lanes):
        entries[lane] = 0
    for _ in range(levels):
        for lane in range(lanes):
            node = int(entries[lane])
            axis, cut = int(params[splits + 2 * node]), params[splits + 2 * node + 1]
            entries[lane] = 2 * node + 1 + (points[axis * LANES + lane] > cut)
    for lane in range(lanes):
        first = (int(entries[lane]) - inner_nodes) * _LEAF
        for n in range(_LEAF):
            squares[n] = 0.0
        for i in range(d):
            x, places = points[i * LANES + lane], splits + 2 * inner_nodes + first * d + i * _LEAF
            for n in range(_LEAF):
                squares[n] += (x - params[places + n]) * (x - params[places + n])
        best, least = 0, np.inf
        for n in range(_LEAF):
            best, least = (n, squares[n]) if squares[n] < least else (best, least)
        entries[lane], distances[lane] = first + best, least


@inner
def _predict(point: Any, params: Any, row: int, i: int) -> float:
    """Return coordinate i of a point's image under the linear model in a row."""
    d = int(params[0])
    y = params[row + d + i]
    for j in range(d):
        y += params[row + (2 + i) * d + j] * (point[j] - params[row + j])
    return y


@inner
def _look_up(lanes: int, source: Any, result: Any, params: Any, slopes: bool) -> None:
    """For each lane, apply the linear model of the nearest entry, or of one across a jump."""
    d, leaves, reach, jump = int(params[0]), 1 << int(params[1]), params[2], params[3]
    per_unit, low, turn, per_turn = _HEAD, _HEAD + d, _HEAD + 2 * d, _HEAD + 3 * d
    places, width = _HEAD + 4 * d + 2 * (leaves - 1), 2 * d + d * d
    rows, point, scaled = places + leaves * _LEAF * d, scratch(MOST_DIMENSIONS), scratch(_BLOCK)
    entries, distances, rivals, unused = (
        scratch(LANES),
        scratch(LANES),
        scratch(LANES),
        scratch(LANES),
    )
    for j in range(d):
        for lane in range(lanes):
            scaled[j * LANES + lane] = source[j * LANES + lane] * params[per_unit + j]
    _nearest(lanes, scaled, params, entries, distances)
    for lane in range(lanes):  # A chord of the leaf lies along the attractor.
        leaf, skew = places + int(entries[lane]) // _LEAF * _LEAF * d, _SKEWS + 3 * lane
        one, other = leaf + int(params[skew]), leaf + int(params[skew + 1])
        for j in range(d):
            chord = params[one + j * _LEAF] - params[other + j * _LEAF]
            scaled[j * LANES + lane] += params[skew + 2] * chord
    _nearest(lanes, scaled, params, rivals, unused)
    for lane in range(lanes):
        for j in range(d):  # The two blocks may be one.
            point[j] = source[j * LANES + lane]
        row, rival, gap = rows + int(entries[lane]) * width, rows + int(rivals[lane]) * width, 0.0
        for i in range(d):
            apart = _predict(point, params, rival, i) - _predict(point, params, row, i)
            gap = max(gap, abs(apart) * params[per_unit + i])
        row = rival if gap > jump else row
        for i in range(d):
            y = _predict(point, params, row, i) if distances[lane] <= reach else np.nan
            turns = np.floor((y - params[low + i]) * params[per_turn + i])
            result[i * LANES + lane] = y - params[turn + i] * turns
        for n in range(d * d if slopes else 0):
            result[(d + n) * LANES + lane] = params[row + 2 * d + n]


def _step(lanes: int, source: Any, result: Any, _: Any, params: Any) -> None:
    _look_up(lanes, source, result, params, False)


def _linearise(lanes: int, source: Any, result: Any, _: Any, params: Any) -> None:
    _look_up(lanes, source, result, params, True)


@_lazy.cache
def _kernels() -> list[Any]:
    return [as_kernel(_step), as_kernel(_linearise)]
