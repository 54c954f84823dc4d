"""Starting points. The paper takes them from a trajectory, which is dense where the cycles are."""

from __future__ import annotations

import numpy as np

from upo._attractors.attractor import SETTLING, scatter
from upo._maps.model import Model
from upo._maps.trajectories import iterate


def on_attractors(
    model: Model, landmarks: np.ndarray, count: int, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Return ``count`` new trajectories on the attractors that the ``landmarks`` lie on."""
    return iterate(model, scatter(model, landmarks, count, rng), steps, skip=SETTLING[model.cost])


def trajectories(
    model: Model, landmarks: np.ndarray, count: int, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Return three in four on the attractors, if any. The rest are for cycles off them."""
    settled = 3 * count // 4 if len(landmarks) else 0
    loose = iterate(model, model.region.sample(count - settled, rng), steps)
    if not settled:
        return loose
    return np.concatenate([on_attractors(model, landmarks, settled, steps, rng), loose])


def draw(model: Model, landmarks: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return ``count`` seeds. A random point stands in for a trajectory that has escaped."""
    seeds = trajectories(model, landmarks, count, 1, rng)[:, 0]
    lost = np.isnan(seeds[:, 0])
    seeds[lost] = model.region.sample(int(lost.sum()), rng)
    return seeds
