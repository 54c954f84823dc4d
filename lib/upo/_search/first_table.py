"""Choosing the steps with which a slow map's table begins."""

from __future__ import annotations

import numpy as np

from upo._core.seeds import on_attractors
from upo._kernels.vector import LANES
from upo._maps.cost import ByCost
from upo._maps.model import Model
from upo._maps.region import shortest
from upo._search.table import Entries, Table, steps_at

# The numbers of entries that are tried in turn. A formula is quicker than any table.
SIZES: ByCost[tuple[int, ...]] = ByCost(
    formula=(),
    black_box=(2**11, 2**13, 2**15),
    flow=(2**11, 2**13, 2**15),
    costly=(2**9, 2**11),
)

# The checks on a table at a flow's shorter periods would cost as much as a search without it.
FIRST_PERIOD = ByCost(formula=1, black_box=1, flow=5, costly=1)

# These errors are fractions of the attractor's extent.
_AIM, _TRUSTED = 1e-4, 2e-3  # A table grows toward the first error, and is used below the second.
_RUN = 8  # The first entries come from trajectories of this length.
_NEIGHBOURS = 8  # Each is held against so many others.
# At most one in so many has a gap beside it halved, and at most so often. In smaller leaves,
# `askew` would move a jump too little to find the cycles that pass it on another sheet.
_GAPS, _HALVINGS = 16, 8
_SMALLEST = 1e-3  # An attractor that spans less of the region is a sink, and needs no table.


def first_entries(model: Model, landmarks: np.ndarray, rng: np.random.Generator) -> Entries | None:
    """Return steps on the attractors, if they predict further steps well."""
    region, d, draft, sizes = model.region, model.dimension, model.draft(), SIZES[model.cost]
    if (
        not (sizes and len(landmarks))
        or (extent := (np.ptp(landmarks, axis=0) / region.unit).max()) < _SMALLEST
    ):
        return None
    rows, error = np.empty((0, 2 * d + d * d)), np.inf
    for count in sizes:
        x = on_attractors(draft, landmarks, (count - len(rows)) // _RUN, _RUN, rng).reshape(-1, d)
        rows = np.vstack([rows, Table.entries(draft, x[region.contains(x)])])
        known, tests = np.split(rows, [len(rows) * 7 // 8])
        if len(tests) < LANES // 2:
            return None
        errors = Table(model, Entries(known, extent)).errors(tests[:, :d], tests[:, d : 2 * d])
        # The error falls at best as the square of the entries.
        hopeless = (error := np.quantile(errors, 0.95)) * (count / sizes[-1]) ** 2
        if error <= _AIM or hopeless > _TRUSTED:
            break
    if error > _TRUSTED:
        return None
    entries = Entries(rows, float(extent), float(error * extent))
    rows = np.vstack([rows, _rare(draft, rows, entries.tolerance, sizes[0] // _GAPS)])
    if d <= 2:  # There the whole region can be covered, if more coarsely.
        rows = np.vstack([rows, Table.entries(draft, region.sample(sizes[0], rng))])
    return entries._replace(rows=rows)


def _rare(model: Model, rows: np.ndarray, enough: float, most: int) -> np.ndarray:
    """Return entries where trajectories seldom come, but some long cycles do.

    Beside a saddle's stable manifold, a flow's return grows steep without bound. So the ``most``
    gaps across which neighbours predict each other worst are halved, until they do so well
    ``enough``. The new steps are then followed for as long as they lead far from all entries.
    """
    from scipy.spatial import KDTree

    region, d, new = model.region, model.dimension, [rows[:0]]

    def misfit(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        change = a[:, 2 * d :].reshape(-1, d, d) @ (b[:, :d] - a[:, :d])[..., None]
        gaps = shortest(a[:, d : 2 * d] + change[..., 0] - b[:, d : 2 * d], region)
        return np.nan_to_num(abs(gaps / region.unit).max(axis=1))

    tree = KDTree(rows[:, :d] / region.unit)
    distances, neighbours = tree.query(tree.data, range(2, 2 + _NEIGHBOURS))
    worst = np.argmax([misfit(rows, rows[others]) for others in neighbours.T], axis=0)
    a, b = rows, rows[neighbours[np.arange(len(rows)), worst]]
    for _ in range(_HALVINGS):
        wide = np.argsort(misfits := misfit(a, b), kind="stable")[-most:]
        if not len(wide := wide[misfits[wide] > enough]):
            break
        new.append(middle := steps_at(model, (a[wide, :d] + b[wide, :d]) / 2))
        a, b = np.vstack([middle, middle]), np.vstack([a[wide], b[wide]])
    new, usual = [np.vstack(new)], np.quantile(distances[:, -1], 0.95)
    for _ in range(_RUN):
        x = new[-1][:, d : 2 * d]
        x = x[region.contains(x)]
        if not len(x := x[tree.query(x / region.unit)[0] > usual]):
            break
        new.append(steps_at(model, x[:: 1 + (len(x) - 1) // most]))
    return (steps := np.vstack(new))[np.isfinite(steps).all(axis=1)]
