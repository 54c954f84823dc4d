"""Closing a flow's guesses as chains of short flights, which know nothing of the section.

Newton's basin about a cycle is about 1 / stretch wide, and ends where an orbit grazes the section.
With each return cut into flights that stretch little, it is wide again (Stoer and Bulirsch,
2002). Without a forcing the flights' durations are unknowns too,
so there are more of these than equations. The shortest correction is taken, with the damping of
Levenberg and Marquardt (Yamashita and Fukushima, 2001).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo._maps.region import Region, shortest
from upo._newton.chain_step import shortest_step

_MOST_STEPS, _PATIENCE = 40, 5  # A chain is dropped after so many steps, or so many that fail
_PROGRESS = 0.7  # to shorten its gaps by this factor.
_REACH, _MOST_DELAY = 0.2, 0.5  # Of one step: in the region's units, and relative to a duration.
_SMALLEST = 1e-4  # A chain that spans less of the region is shrinking onto an equilibrium.


class Ends(NamedTuple):
    """For each flight its start, which may have been moved, and what is known at its end."""

    start: np.ndarray
    x: np.ndarray
    jacobian: np.ndarray  # In the region's units.
    velocity: np.ndarray  # Zero, if the duration is fixed.


# From the chains' points, of shape (n, k, N), and the durations.
Flight = Callable[[np.ndarray, np.ndarray], Ends]


class Chains(NamedTuple):
    """Those that closed: which they were, their points, durations and Jacobians; and all passes."""

    rows: np.ndarray
    x: np.ndarray
    durations: np.ndarray
    jacobians: np.ndarray
    passes: int


def close_chains(
    fly: Flight,
    region: Region,
    x: np.ndarray,
    durations: np.ndarray,
    gap: float,
    damping: np.ndarray | float = 0.01,
) -> Chains:
    """Move chains until their gaps together are as short as ``gap``, and then once more.

    The ``damping`` is a multiple of the squared gaps, for all chains or for each.
    """
    (count, nodes, d), passes = x.shape, 0
    rows, best, stalls = np.arange(count), np.full(count, np.inf), np.zeros(count)
    dampings = np.broadcast_to(damping, count)
    closed = [(rows[:0], x[:0], durations[:0], np.empty((0, nodes, d, d)))]
    unit = np.tile(region.unit, (nodes, 1))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        x, y, jacobians, velocity = fly(x, durations)
        gaps, passes = shortest(np.roll(x, -1, axis=1) - y, region) / unit, passes + len(x)
        ways = velocity * durations[..., None] / unit
        flat = gaps.reshape(len(x), -1)
        sizes = np.sqrt(np.einsum("ni,ni->n", flat, flat))
        moves, delays = shortest_step(jacobians, ways, gaps, dampings[rows] * sizes**2)
        excess = np.maximum(
            abs(moves).reshape(len(x), -1).max(axis=1) / _REACH,
            abs(delays).max(axis=1) / _MOST_DELAY,
        ).clip(1)[:, None]
        x, durations = x + moves * unit / excess[..., None], durations * (1 + delays / excess)
        lengths = abs(ways).reshape(len(x), -1).sum(axis=1)
        alive = np.isfinite(excess[:, 0]) & ((lengths > _SMALLEST) | (lengths == 0))
        done = alive & (sizes <= gap * np.where(lengths, np.minimum(lengths, 1), 1))
        closed.append((rows[done], x[done], durations[done], jacobians[done]))
        stalls, best = np.where(sizes < _PROGRESS * best, 0, stalls + 1), np.fmin(best, sizes)
        going = alive & ~done & (stalls < _PATIENCE)
        rows, x, durations, best, stalls = (a[going] for a in (rows, x, durations, best, stalls))
    rows, x, durations, jacobians = map(np.concatenate, zip(*closed, strict=True))
    return Chains(rows, x, durations, jacobians, passes)
