"""Trajectories, and what they tell about the attractor."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from upo._kernels.vector import LANES
from upo._maps.cost import PROBES, ByCost
from upo._maps.model import Model
from upo._maps.region import Region, shortest, wrap
from upo._maps.trajectories import iterate

_FAR = 20.0  # So far out an orbit is followed, to see whether it comes back.

# So many orbits look for an attractor: at first, and if none of those stays.
_STARTS = ByCost(formula=(2048, 16384), black_box=(16, 128), flow=(64, 256), costly=(8, 32))
# Where they are few, each gives so many landmarks.
_OFFSPRING = ByCost(formula=1, black_box=32, flow=16, costly=16)
# The steps until an orbit is on its attractor, and until one that starts very near it is.
TRANSIENT = ByCost(formula=1000, black_box=100, flow=100, costly=24)
SETTLING = ByCost(formula=24, black_box=4, flow=2, costly=2)
# The steps that sample an attractor. The fewer they are, the more room a box leaves about them.
_SAMPLE = ByCost(formula=2**17, black_box=2**12, flow=2**12, costly=2**9)
_MARGIN = ByCost(formula=0.05, black_box=0.1, flow=0.1, costly=0.2)


class NoAttractor(ValueError):
    """No orbit stays near the region."""


def survivors(
    model: Model, rng: np.random.Generator, steps: int, seeds: np.ndarray | None = None
) -> np.ndarray:
    """Return the ends of orbits that stay for ``steps``: from ``seeds``, else from the region."""
    for count in _STARTS[model.cost]:
        starts = (
            model.region.sample(count, rng) if seeds is None else scatter(model, seeds, count, rng)
        )
        ends = iterate(model, starts, 1, skip=steps)[:, 0]
        if len(ends := ends[model.region.contains(ends)]):
            break
    return ends


def landmarks(model: Model, rng: np.random.Generator, start: np.ndarray | None) -> np.ndarray:
    """Return points that are spread over the attractors, if there are any."""
    model = model.draft()
    skip, steps = min(32, TRANSIENT[model.cost] // 3), min(256, _SAMPLE[model.cost] // 16)
    points = survivors(model, rng, skip)
    points = iterate(model, points, _OFFSPRING[model.cost]).reshape(-1, model.dimension)
    if start is not None:
        points = np.concatenate([points, iterate(model, start[None], steps, skip)[0]])
    return points[model.region.contains(points)]


def scatter(model: Model, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return ``count`` points, each very near one of ``points``."""
    noise = rng.uniform(-1e-3, 1e-3, (count, model.dimension)) * model.region.unit
    return wrap(points.take(rng.integers(len(points), size=count), axis=0) + noise, model.region)


def _chaotic(model: Model, starts: np.ndarray, steps: int) -> np.ndarray:
    """Tell from which points a near neighbour's orbit parts within so many steps."""
    region, nudge = model.region, model.resolution * np.sqrt(np.arange(model.dimension) + 1)
    pairs = np.concatenate([starts, starts + nudge * region.unit])
    one, other = np.split(iterate(model, pairs, 8, skip=steps), 2)
    return (abs(shortest(one - other, region)) > 1e-4 * region.unit).any(axis=(1, 2))


def _most_central_first(model: Model, starts: np.ndarray, steps: int) -> np.ndarray:
    """Orbits on one attractor have nearly the same mean, so these are on the most popular one."""
    if len(starts) < 2:
        return starts
    means = iterate(model, starts[:LANES], steps).mean(axis=1) / model.region.unit
    apart = np.nan_to_num(abs(means[:, None] - means).max(axis=2), nan=1.0)
    return starts[np.argsort(np.median(apart, axis=1), kind="stable")]


def trajectory(
    model: Model,
    steps: int,
    rng: np.random.Generator,
    start: np.ndarray | None = None,
    hints: np.ndarray | None = None,
) -> np.ndarray:
    """Return an orbit after its transient.

    It comes from ``start``, or else lies on the most popular chaotic attractor, or else on the most
    popular one. ``hints`` are points near which to look too, since a basin may be small.
    """
    transient = TRANSIENT[model.cost]
    candidates: list[tuple[np.ndarray, bool]] = []  # Starts, and whether they must stay chaotic.
    if start is None:
        ends = everywhere = survivors(model, rng, transient)
        if hints is not None and len(hints):
            ends = np.concatenate([ends, survivors(model, rng, transient, hints)])
        chaotic = _chaotic(model, ends, transient)
        for starts, strictly in ((ends[chaotic], True), (everywhere, False)):
            candidates += [(x, strictly) for x in _most_central_first(model, starts, transient)[:8]]
    for x, strictly in candidates if start is None else [(start.ravel(), False)]:
        orbit = iterate(model, x[None], steps, skip=0 if start is None else transient)[0]
        if np.isfinite(orbit).all() and (not strictly or _chaotic(model, orbit[-1:], transient)):
            return orbit
    raise NoAttractor(
        "Every orbit that was tried left the region, so there is no attractor to sample. "
        "Widen region=, or start nearer to the attractor."
    )


def overhang(model: Model, start: np.ndarray | None) -> list[tuple[float, float]] | None:
    """If orbits go on leaving the region and coming back, return a box that holds them.

    They come from near ``start``, or else from all over the region.
    """
    slack, region, rng = 1e3 * model.resolution, model.region, np.random.default_rng(0)
    count, transient = PROBES[model.cost] // 4, TRANSIENT[model.cost]
    steps = max(min(48, transient // 2), transient // 4)
    x = region.sample(count, rng) if start is None else scatter(model, start[None], count, rng)
    orbits = iterate(model.draft(), x, steps, skip=steps, margin=_FAR)
    orbits = orbits[np.isfinite(orbits[:, -1]).all(axis=1)]
    outside = ~region.contains(orbits, margin=slack)
    leaves, returns = outside[:, 1:] > outside[:, :-1], outside[:, 1:] < outside[:, :-1]
    if not len(orbits := orbits[leaves.any(axis=1) & returns.any(axis=1)]):
        return None
    low, high = orbits.min(axis=(0, 1)), orbits.max(axis=(0, 1))
    wider = _round_box(low, high, np.maximum(high - low, region.width / 100), 0.05)
    return [
        own if wraps else (min(own[0], box[0]), max(own[1], box[1]))
        for own, box, wraps in zip(region.bounds, wider, region.periodic, strict=True)
    ]


class Attractor:
    """The set that one long `trajectory` fills. It is empty if every orbit escapes."""

    def __init__(self, model: Model, start: np.ndarray | None, hints: np.ndarray | None) -> None:
        from scipy.spatial import KDTree

        self._region, self._tree = model.region, None
        self._torus = np.where(model.region.periodic, 1.0, 1e3)  # Other coordinates never wrap.
        with contextlib.suppress(NoAttractor):
            model, steps = model.draft(), _SAMPLE[model.cost]
            sample = self._scaled(trajectory(model, steps, np.random.default_rng(0), start, hints))
            probes, rest = np.split(sample, [steps // 8])
            self._tree = KDTree(np.unique(rest.round(9) % self._torus, axis=0), boxsize=self._torus)
            self._reach = max(2 * self._tree.query(probes)[0].max(), 1e-6)

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        return (x - self._region.low) / self._region.width % self._torus % self._torus

    def holds(self, orbits: np.ndarray) -> np.ndarray:
        """Tell which cycles lie on the attractor.

        One does if half its points are as near to the trajectory as points of the attractor are
        seen to be: within twice the widest gap between its first eighth and the rest.
        """
        if self._tree is None:
            return np.zeros(len(orbits), dtype=bool)
        some = self._scaled(orbits[:, :: max(1, orbits.shape[1] // 5)])
        near = self._tree.query(some, distance_upper_bound=self._reach)[0] <= self._reach
        return 2 * near.sum(axis=1) >= some.shape[1]


def hull(
    model: Model, start: Any, margin: float, aperiodic: bool = False
) -> list[tuple[float, float]] | None:
    """Return a box with round bounds about the attractors that the box ``start`` leads to."""
    starts = Region(start).sample(LANES, np.random.default_rng(0))
    orbits = iterate(model, starts, 2**12, skip=2**13)
    orbits = orbits[np.isfinite(orbits[:, -1, 0])]
    if aperiodic:
        gaps = abs(shortest(orbits[:, 1:] - orbits[:, :1], model.region)).max(axis=2)
        orbits = orbits[gaps.min(axis=1) > 1e-9]
    if not len(orbits):
        return None
    low, high = orbits.min(axis=(0, 1)), orbits.max(axis=(0, 1))
    return _round_box(low, high, np.maximum(high - low, 0.1 * abs(high) + 1e-3), margin)


def surroundings(model: Model, start: np.ndarray) -> list[tuple[float, float]]:
    """Return a box with round bounds about the attractor that a point leads to."""
    steps, margin = _SAMPLE[model.cost], _MARGIN[model.cost]
    orbit = iterate(model, start[None], steps, margin=np.inf)[0]
    settled, (earlier, later) = orbit[steps // 8 :], np.split(orbit, 2)
    if not (abs(orbit) < 1e150).all() or _drifts(earlier, later):
        raise NoAttractor(
            f"The orbit of start={start.tolist()} runs away, or reaches a point where the map is "
            "undefined. Start nearer to the attractor, or give region=."
        )
    return box_about(settled, np.ptp(orbit, axis=0), margin)


def box_about(settled: np.ndarray, reach: np.ndarray, margin: float) -> list[tuple[float, float]]:
    """Return a box with round bounds about points.

    A coordinate that has come to rest takes its scale from the ``reach`` of the way there.
    """
    low, high = settled.min(axis=0), settled.max(axis=0)
    scale = np.maximum(reach, abs(high) / 10)
    width = np.where(high - low > 1e-6 * scale, high - low, np.where(scale, scale, 1.0))
    return _round_box(low, high, width, margin)


def _drifts(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Tell whether a coordinate keeps moving one way, without slowing down."""
    one_way = abs(np.sign(np.diff(later, axis=0)).mean(axis=0)) > 0.99
    return bool((one_way & (np.ptp(later, axis=0) > 0.9 * np.ptp(earlier, axis=0))).any())


def _round_box(
    low: np.ndarray, high: np.ndarray, width: np.ndarray, margin: float
) -> list[tuple[float, float]]:
    grain = 10.0 ** np.floor(np.log10(width)) / 20
    low, high = np.floor((low - margin * width) / grain), np.ceil((high + margin * width) / grain)
    bounds = zip(low * grain, high * grain, strict=True)
    return [(float(f"{a:.12g}"), float(f"{b:.12g}")) for a, b in bounds]
