"""Guesses for the very unstable cycles of a forced flow, by shooting over parts of its period.

Newton's basin about a cycle is about 1 / multiplier wide. With the period cut into flights that
each stretch little, it is wide again (Stoer and Bulirsch, Introduction to Numerical Analysis, 7.3).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from upo._system.region import Region, shortest

# From points, and the numbers of their parts of the period, to the ends and the Jacobians in units.
Flight = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_STEPS, _PATIENCE = 24, 6  # A guess is dropped after so many steps that do not halve its gaps.
_REACH = 0.25  # No point moves further in one step, in the region's units.
_CLOSED = 1e-9


def _guesses(
    fly: Flight, region: Region, parts: int, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Return chains of points that stay where they are, follow the flow or jump at random."""
    count, nodes = shape
    x = region.sample(count * nodes, rng).reshape(count, nodes, -1)
    jumps = rng.random(shape) < rng.random((count, 1)) * 2 / parts
    follows = rng.random(count) < 0.5
    for k in range(1, nodes):
        onward = x[:, k - 1].copy()
        onward[follows] = fly(onward[follows], np.full(follows.sum(), (k - 1) % parts))[0]
        kept = ~jumps[:, k] & region.contains(onward, margin=1.0)
        x[kept, k] = onward[kept]
    return x


def _corrections(jacobians: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Solve J_k d_k - d_(k+1) = gap_k, cyclically, for all chains in one sparse system."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count, nodes, d = gaps.shape
    blocks, size = np.arange(count * nodes + 1), gaps.size
    matrix = sparse.bsr_array((jacobians.reshape(-1, d, d), blocks[:-1], blocks), (size, size))
    following = np.roll(np.arange(size).reshape(gaps.shape), -1, axis=1).ravel()
    shift = sparse.csr_array((np.ones(size), following, np.arange(size + 1)), (size, size))
    try:
        return splu((matrix - shift).tocsc()).solve(gaps.ravel()).reshape(gaps.shape)
    except RuntimeError:  # A multiplier is exactly 1.
        return np.full(gaps.shape, np.nan)


def close(
    fly: Flight, region: Region, parts: int, period: int, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the orbits that closed, the most that each stretches in a period, and the steps."""
    d, nodes = region.dimension, parts * period
    x, steps = _guesses(fly, region, parts, (count, nodes), rng), count * period // 2
    best, stalls = np.full(count, np.inf), np.zeros(count)
    orbits, stretches = [x[:0, ::parts]], [np.empty(0)]
    for _ in range(_MOST_STEPS):
        if not len(x):
            break
        ends, jacobians = fly(x.reshape(-1, d), np.arange(len(x) * nodes) % parts)
        jacobians, steps = jacobians.reshape(*x.shape, d), steps + len(x) * period
        gaps = shortest(np.roll(x, -1, axis=1) - ends.reshape(x.shape), region) / region.unit
        worst = abs(gaps).max(axis=(1, 2))
        closed = (worst <= _CLOSED) & region.contains(x[:, ::parts]).all(axis=1)
        product = np.eye(d)
        for k in range(parts):
            product = jacobians[closed, k::parts] @ product
        stalls, best = np.where(worst < best / 2, 0, stalls + 1), np.fmin(best, worst)
        sound = np.isfinite(jacobians).all(axis=(1, 2, 3)) & np.isfinite(worst)
        if sound.any():
            moves = _corrections(jacobians[sound], gaps[sound])
            size = abs(moves).max(axis=2, keepdims=True)
            x[sound] += moves * (_REACH / np.maximum(size, _REACH)) * region.unit
        orbits.append(x[closed, ::parts])
        stretches.append(abs(product).max(axis=(1, 2, 3)))
        going = sound & (worst > _CLOSED) & (stalls < _PATIENCE)
        x, best, stalls = x[going], best[going], stalls[going]
    return np.concatenate(orbits), np.concatenate(stretches), steps
