"""Guesses for maps that are defined on a thin set only, such as open billiards.

No trajectory stays there, and a guess that leaves the map's domain says nothing. So the region is
sampled once, the single steps (x, f(x)) that exist are kept, and closed walks through them serve
as guesses. So it is for a map with a narrow, steep piece, which trajectories seldom visit twice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from upo import _clock
from upo._maps.cost import ByCost, Cost
from upo._maps.model import Model
from upo._maps.region import as_keys, shortest

LEAST_DEFINED = 256  # With fewer samples in the domain, a part of it may well have none.
# The region is sampled at so many points at a time, up to so many in all.
_BATCH = ByCost(formula=2**15, black_box=2**12, flow=2**12, costly=2**9)
_MOST_SAMPLES = ByCost(formula=2**22, black_box=2**17, flow=2**17, costly=2**13)
_PILOT = 256  # If the map has a value at all of so many points, its domain is not thin.
_STEEP, _STEEP_SHARE = 8, 0.05  # Slopes so far above the median may make up so much of the graph.
_STEPS = 1024  # The most steps that are kept,
_COSTLY_STEPS = 384  # and of those that take milliseconds.
_LINKS = 64  # The most steps that may follow each.


@dataclass(frozen=True)
class Survey:
    """Steps of the map, and which may follow which."""

    samples: int  # How many points of the region were tried,
    defined: int  # and at how many of them the map has a value.
    finished: bool  # False if time ran out.
    points: np.ndarray
    misfits: np.ndarray  # How badly the step from point j follows that from point i.
    links: np.ndarray  # For each point those that follow it best, and then the same backward.


def _in_domain(model: Model, images: np.ndarray) -> np.ndarray:
    """Tell which images are values. One outside the region that repeats only says "escaped"."""
    valid = np.isfinite(images).all(axis=1)
    outside = np.flatnonzero(valid & ~model.region.contains(images))
    _, group, sizes = np.unique(as_keys(images[outside]), return_inverse=True, return_counts=True)
    valid[outside[sizes[group] > max(1, len(images) // 64)]] = False
    return valid


def _on_steep_pieces(model: Model, rng: np.random.Generator) -> np.ndarray:
    """Return many points on the small parts of the region that carry much of the graph, if any."""
    region, count = model.region, max(2, _BATCH[model.cost] // model.dimension**2)

    def slopes_at(x: np.ndarray) -> np.ndarray:
        scaled = abs(model.linearise(x)[1] * region.unit / region.unit[:, None])
        return np.fmax(1, np.nan_to_num(scaled.max(axis=(1, 2)), posinf=0))

    slopes = slopes_at(x := region.sample(count, rng))
    least = _STEEP * np.median(slopes)
    if slopes[slopes > least].sum() <= _STEEP_SHARE * slopes.sum():
        return x[:0]
    for _ in range(2):  # A piece is at most about as wide as the region over its slope.
        x, slopes = x[slopes > least], slopes[slopes > least]
        parents = rng.integers(len(x), size=_STEPS)
        near = (
            x[parents] + rng.uniform(-1, 1, x[parents].shape) * region.unit / slopes[parents, None]
        )
        near = near[region.contains(near)]
        x, slopes = np.vstack([x, near]), np.append(slopes, slopes_at(near))
    return x[slopes > least]


def if_needed(model: Model, settled: bool, rng: np.random.Generator) -> Survey | None:
    """Survey a map that is undefined in places, or that may jump and has seldom visited parts.

    It has those if no orbits are ``settled`` on an attractor, or if a piece is very steep.
    """
    nothing = np.empty((0, model.dimension))
    if not (settled or model.continuous):
        return _survey(model, nothing, rng)
    if not model.has_gaps:
        return None
    if not _in_domain(model, model.step(model.region.sample(_PILOT, rng))).all():
        return _survey(model, nothing, rng)
    further = nothing if model.continuous else _on_steep_pieces(model, rng)
    return _survey(model, further, rng) if len(further) else None


def _spread_out(graph: np.ndarray, most: int) -> np.ndarray:
    """Return rows that are spread evenly over the graph of f, which is long where f is steep."""
    weights = np.random.default_rng(0).integers(2**62, size=graph.shape[1])
    chosen, sides = np.arange(min(len(graph), most)), 2.0
    while len(graph) > most and sides < 2**24:
        cells = np.floor(np.clip(graph, -1, 2) * sides).astype(np.int64) @ weights
        rows, sides = np.sort(np.unique(cells, return_index=True)[1]), sides * 1.5
        if len(rows) >= most:
            return rows[:most]
    return chosen


def _misfits(model: Model, x: np.ndarray, y: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
    """Return the least distance by which x_i and x_j must move for f to take one to the other.

    With r = x_j - f(x_i) and J = Df(x_i), its square is r (1 + J J^T)^-1 r to first order.
    """
    region = model.region
    frames, stretches, _ = np.linalg.svd(jacobians * region.unit / region.unit[:, None])
    whiten = frames / np.hypot(1, stretches)[:, None]
    misfits = np.empty((len(x), len(x)), dtype=np.float32)
    for rows in np.array_split(np.arange(len(x)), 16):
        gaps = shortest(x - y[rows, None], region) / region.unit
        misfits[rows] = np.minimum(np.sqrt(((gaps @ whiten[rows]) ** 2).sum(axis=2)), 1e6)
    return misfits


def _recurrent(model: Model, x: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """Return the steps that have plausible ones before and after them for ever, or else all."""
    apart = abs(shortest(x[:64, None] - x, model.region) / model.region.unit).max(axis=2)
    spacing = np.quantile(np.sort(apart, axis=1)[:, min(4, len(x) - 1)], 0.9)
    plausible, alive = misfits <= 2 * spacing, np.ones(len(x), dtype=bool)
    while (still := alive & plausible[:, alive].any(axis=1) & plausible[alive].any(axis=0)).any():
        if (still == alive).all():
            return np.flatnonzero(alive)
        alive = still
    return np.arange(len(x))


def _survey(model: Model, further: np.ndarray, rng: np.random.Generator) -> Survey:
    """Sample the region, the more densely the smaller the domain is. Add ``further`` points."""
    region, d = model.region, model.dimension
    batch, most = _BATCH[model.cost], _MOST_SAMPLES[model.cost]
    samples, pairs = 0, np.empty((0, 2 * d))
    while len(pairs) < 2 * LEAST_DEFINED and samples < most and _clock.deadline().left > 0:
        y = model.step(x := region.sample(batch, rng))
        samples, pairs = (
            samples + batch,
            np.vstack([pairs, np.hstack([x, y])[_in_domain(model, y)]]),
        )
    defined = len(pairs)
    if len(further):
        pairs = rng.permutation(np.vstack([pairs, np.hstack([further, model.step(further)])]))
    if (staying := region.contains(pairs[:, d:], margin=0.1)).sum() >= LEAST_DEFINED:
        pairs = pairs[staying]
    graph = (pairs - np.tile(region.low, 2)) / np.tile(region.unit, 2)
    x = pairs[_spread_out(graph, _COSTLY_STEPS if model.cost is Cost.COSTLY else _STEPS), :d]
    y, jacobians = model.linearise(x)
    finished = _clock.deadline().left > 0
    usable = (abs(jacobians) < 1e100).all(axis=(1, 2)) & (abs(y) < 1e100).all(axis=1)
    if not len(x := x[usable]):
        return Survey(samples, defined, finished, x, np.empty((0, 0)), np.empty((0, 0), dtype=int))
    misfits = _misfits(model, x, y[usable], jacobians[usable])
    kept = _recurrent(model, x, misfits)
    misfits = misfits[np.ix_(kept, kept)]
    links = np.argsort([misfits, misfits.T], axis=2, kind="stable")[..., :_LINKS].astype(np.int32)
    return Survey(samples, defined, finished, x[kept], misfits, links)
