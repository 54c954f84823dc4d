"""Trajectories, and what they tell about the attractor."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from upo._kernels.jit import call, loop
from upo._kernels.vector import LANES, block
from upo._system.model import Model
from upo._system.region import Region, shortest, wrap

# An attractor may bulge out of the region. An orbit has escaped when it is this many units outside.
MARGIN = 0.5


class NoAttractor(ValueError):
    """No orbit stays near the region."""


def iterate(model: Model, starts: np.ndarray, steps: int, skip: int = 0) -> np.ndarray:
    """Return the orbits of ``starts``, of shape (n, steps, N), with NaN from where they escape."""
    orbits = np.full((len(starts), steps, model.dimension), np.nan)
    limits = model.region.widened(MARGIN)
    x = np.array(starts, dtype=float, order="C")
    _iterate(model.addresses[0], model.params, limits, x, skip, orbits, block(model.dimension))
    model.check()
    return orbits


@loop
def _iterate(
    step: int, params: Any, limits: Any, starts: Any, skip: int, orbits: Any, x: Any
) -> None:
    count, steps, d = orbits.shape
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for lane in range(lanes):
            for i in range(d):
                x[i, lane] = starts[first + lane, i]
        for k in range(-skip, steps):
            # On binary fractions 2x mod 1 ends at 0. Stirring the last digit prevents that.
            stir, alive = 1 - 2.0**-50 * (k * 0.6180339887 % 1), 0
            for lane in range(lanes):
                inside = True
                for i in range(d):
                    inside &= (limits[0, i] <= x[i, lane]) & (x[i, lane] <= limits[1, i])
                alive += inside
                for i in range(d):
                    if inside and k >= 0:
                        orbits[first + lane, k, i] = x[i, lane]
                    x[i, lane] *= stir if inside else np.nan
            if alive == 0:
                break
            if k < steps - 1:
                call(step, lanes, x, x, x, params)


def survivors(
    model: Model, rng: np.random.Generator, steps: int, seeds: np.ndarray | None = None
) -> np.ndarray:
    """Return the ends of orbits that stay for ``steps``: from ``seeds``, else from the region."""
    for count in (16, 128) if model.slow else (256, 2**14):
        starts = model.region.sample(count, rng) if seeds is None else rng.choice(seeds, count)
        ends = iterate(model, starts, 1, skip=steps)[:, 0]
        if len(ends := ends[model.region.contains(ends)]):
            break
    return ends


def landmarks(model: Model, rng: np.random.Generator) -> np.ndarray:
    """Return some hundreds of points that are spread over the attractors, if there are any."""
    points = survivors(model, rng, 32)
    if model.slow:  # It affords few orbits, so each gives many points.
        points = iterate(model, points, 32).reshape(-1, model.dimension)
    return points[model.region.contains(points)]


def scatter(model: Model, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return ``count`` points, each very near one of ``points``."""
    noise = rng.uniform(-1e-3, 1e-3, (count, model.dimension)) * model.region.unit
    return wrap(points[rng.integers(len(points), size=count)] + noise, model.region)


def trajectory(
    model: Model, steps: int, rng: np.random.Generator, start: np.ndarray | None = None
) -> np.ndarray:
    """Return an orbit after its transient: from ``start``, else on the most popular attractor."""
    transient = 100 if model.slow else 1000
    starts = survivors(model, rng, transient) if start is None else start.reshape(1, -1)
    if len(starts) > 1:  # Orbits on one attractor have nearly the same mean. Take the most central.
        means = iterate(model, starts[:LANES], transient).mean(axis=1) / model.region.unit
        apart = np.nan_to_num(abs(means[:, None] - means).max(axis=2), nan=1.0)
        starts = starts[np.argsort(np.median(apart, axis=1), kind="stable")]
    for x in starts[:8]:
        orbit = iterate(model, x[None], steps, skip=0 if start is None else transient)[0]
        if np.isfinite(orbit).all():
            return orbit
    raise NoAttractor(
        "Every orbit that was tried left the region, so there is no attractor to sample. "
        "Widen region=, or start nearer to the attractor."
    )


class Attractor:
    """The set that one long trajectory fills. It is empty if every orbit escapes."""

    def __init__(self, model: Model, start: np.ndarray | None = None) -> None:
        from scipy.spatial import KDTree

        self._region, self._tree = model.region, None
        self._torus = np.where(model.region.periodic, 1.0, 1e3)  # Other coordinates never wrap.
        with contextlib.suppress(NoAttractor):
            steps = 2**12 if model.slow else 2**17
            sample = self._scaled(trajectory(model, steps, np.random.default_rng(0), start))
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
    width = np.maximum(high - low, 0.1 * abs(high) + 1e-3)
    grain = 10.0 ** np.floor(np.log10(width)) / 20
    low, high = np.floor((low - margin * width) / grain), np.ceil((high + margin * width) / grain)
    return list(
        zip((low * grain).round(12).tolist(), (high * grain).round(12).tolist(), strict=True)
    )
