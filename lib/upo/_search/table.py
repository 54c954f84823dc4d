"""A slow map's known steps, as a quick map that stands in for it.

Each entry is a point x, f(x) and Df(x). Elsewhere the table gives the linear model of a near entry.
Guesses are closed on the table, and only the orbits that are new there are shown to the map itself.
"""

from __future__ import annotations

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

CLOSES_WITHIN = 1e3  # `polish` returns an orbit whose residual is below this times the noise.
_NEARLY = 10  # An orbit that closes within so many times its error is shown to the map.
_LEAF = 8  # Entries in a leaf of the k-d tree.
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
        head = [d, levels, (_REACH * extent) ** 2]
        self.params = np.concatenate([head, *geometry, splits.ravel(), rows[order].ravel()])

    @property
    def resolution(self) -> float:
        return _SAME * self.extent

    @property
    def addresses(self) -> tuple[int, int]:  # type: ignore[override]
        step, linearise = _kernels()
        return step.address, linearise.address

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
def _look_up(lanes: int, source: Any, result: Any, params: Any, slopes: bool) -> None:
    """For each lane, descend to its leaf, and apply the linear model of the nearest entry there."""
    d, levels, reach = int(params[0]), int(params[1]), params[2]
    per_unit, low, turn, per_turn, splits = 3, 3 + d, 3 + 2 * d, 3 + 3 * d, 3 + 4 * d
    inner_nodes, width = (1 << levels) - 1, 2 * d + d * d
    rows = splits + 2 * inner_nodes
    offsets = scratch(MOST_DIMENSIONS)
    for lane in range(lanes):
        node = 0
        for _ in range(levels):
            axis = int(params[splits + 2 * node])
            x = source[axis * LANES + lane] * params[per_unit + axis]
            node = 2 * node + 1 + (x > params[splits + 2 * node + 1])
        leaf = rows + (node - inner_nodes) * _LEAF * width
        nearest, least = leaf, np.inf
        for entry in range(leaf, leaf + _LEAF * width, width):
            distance = 0.0
            for i in range(d):
                distance += (
                    (source[i * LANES + lane] - params[entry + i]) * params[per_unit + i]
                ) ** 2
            if distance < least:
                nearest, least = entry, distance
        for j in range(d):  # The two blocks may be one.
            offsets[j] = source[j * LANES + lane] - params[nearest + j]
        jacobian = nearest + 2 * d
        for i in range(d):
            y = params[nearest + d + i] if least <= reach else np.nan
            for j in range(d):
                y += params[jacobian + i * d + j] * offsets[j]
            turns = np.floor((y - params[low + i]) * params[per_turn + i])
            result[i * LANES + lane] = y - params[turn + i] * turns
        for n in range(d * d if slopes else 0):
            result[(d + n) * LANES + lane] = params[jacobian + n]


def _step(lanes: int, source: Any, result: Any, _: Any, params: Any) -> None:
    _look_up(lanes, source, result, params, False)


def _linearise(lanes: int, source: Any, result: Any, _: Any, params: Any) -> None:
    _look_up(lanes, source, result, params, True)


@_lazy.cache
def _kernels() -> list[Any]:
    return [as_kernel(_step), as_kernel(_linearise)]
