"""Places on a curve: where a function of it vanishes or turns, and its crossings and extremes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from upo._curves import radau
from upo._curves.curve import Curve
from upo._curves.motion import Motion
from upo._maps.region import wrap

_GRID = (np.arange(16) + 0.381966) / 16  # Samples of an interval, none on an edge.
_ON_GRID = radau.weights_at(_GRID)
_CUTS = np.linspace(0, 1, 33)
_ROUNDS = 7  # They narrow the gap of two samples to about 1e-12 of an interval.
# As for flights, a crossing counts if at its speed the state would cover so much of the region
# in a round. Otherwise the curve lies in the section, and only rounding crosses it.
_GRAZING = 1e-6


def narrowed(
    changed: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray,
    rounds: int = _ROUNDS,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Close in on where ``changed`` first holds. It gets a row of phases from each low to high."""
    each = np.arange(len(low))
    for _ in range(rounds if len(low) else 0):
        phases = low[:, None] + (high - low)[:, None] * _CUTS
        flags = changed(phases)
        flags[:, -1] = True
        first = flags[:, 1:].argmax(axis=1)
        low, high = phases[each, first], phases[each, first + 1]
    return low, high


def _grid(curve: Curve) -> np.ndarray:
    return (curve.edges[:-1, None] + curve.spans[:, None] * _GRID).ravel()


def _zeros(function: Curve, low: np.ndarray, high: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the zero of a column in each bracket. A phase above 1 lies in the next round."""

    def heights(phases: np.ndarray) -> np.ndarray:
        return function.at(phases % 1)[np.arange(len(columns)), :, columns]

    def changed(phases: np.ndarray) -> np.ndarray:
        above = heights(phases) > 0
        return above != above[:, :1]

    low, high = narrowed(changed, low, high, rounds=3)
    before, after = heights(np.column_stack([low, high])).T
    with np.errstate(all="ignore"):
        share = np.clip(np.nan_to_num(before / (before - after)), 0, 1)
    return (low + share * (high - low)) % 1


def turning_points(curve: Curve, heights: np.ndarray) -> np.ndarray:
    """Return the phases at which any of some functions, known at the nodes, has an extreme."""
    slopes = curve._replace(x=heights).velocities
    seen = (_ON_GRID @ slopes).reshape(-1, heights.shape[2])
    noise = 1e-12 * abs(heights).max(axis=(0, 1)) / curve.spans.min()
    following = np.roll(seen, -1, axis=0)
    rows, columns = np.nonzero(((seen > 0) != (following > 0)) & (abs(seen - following) > noise))
    grid = _grid(curve)
    grid = np.append(grid, 1 + grid[0])
    return _zeros(curve._replace(x=slopes), grid[rows], grid[rows + 1], columns)


def extremes(curve: Curve) -> np.ndarray:
    """Return the least and the greatest value of each coordinate, as two rows."""
    x = np.vstack([curve.x.reshape(-1, curve.x.shape[2]), curve.at(turning_points(curve, curve.x))])
    return np.array([x.min(axis=0), x.max(axis=0)])


def crossings(motion: Motion, curve: Curve) -> np.ndarray:
    """Return the phases of the crossings that count, or of the forcing's whole periods."""
    if motion.forcing:
        count = round(curve.time / motion.forcing)
        return np.arange(count) / count
    heights, slopes = motion.surfaces(curve.x, curve.value)
    section = curve._replace(x=heights[..., :1])
    samples = np.sort(np.concatenate([_grid(curve), turning_points(curve, section.x)]))
    above = section.at(samples)[:, 0] > 0
    rows = np.flatnonzero(above != np.roll(above, -1))
    samples = np.append(samples, 1 + samples[0])
    phases = _zeros(section, samples[rows], samples[rows + 1], np.zeros(len(rows), dtype=int))
    rises = curve._replace(x=section.velocities).at(phases)[:, 0]
    normals = curve._replace(x=slopes[..., 0, :-1] * motion.region.unit).at(phases)
    clear = abs(rises) > _GRAZING * abs(normals).max(axis=1, initial=0)
    counted = (above[rows] != (motion.direction > 0)) if motion.direction else True
    return np.sort(phases[clear & counted])


def orbit(motion: Motion, curve: Curve) -> np.ndarray:
    """Return the crossings as the points of a cycle."""
    return wrap(curve.at(crossings(motion, curve)), motion.region)
