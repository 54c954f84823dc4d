"""Closing a flow's guesses as chains of short flights, which know nothing of the section.

Newton's basin about a cycle is about 1 / stretch wide, and ends where an orbit grazes the section.
With each return cut into flights that stretch little, it is wide again (Stoer and Bulirsch,
2002). Without a forcing the flights' durations are unknowns too,
so there are more of these than equations. The shortest correction is taken, with the damping of
Levenberg and Marquardt (Yamashita and Fukushima, 2001).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from upo._kernels.jit import inner, loop
from upo._maps.region import Region, shortest

_MOST_STEPS, _PATIENCE = 40, 7  # A chain is dropped after so many steps, or so many that fail
_PROGRESS = 0.7  # to shorten its gaps by this factor.
_REACH, _MOST_DELAY = 0.2, 0.5  # Of one step: in the region's units, and relative to a duration.
_ROUNDING = 1e-13  # The least damping, as a multiple of the largest diagonal entry.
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
    unit, work = np.tile(region.unit, (nodes, 1)), np.empty((nodes * d, 3 * d + 1))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        x, y, jacobians, velocity = fly(x, durations)
        gaps, passes = shortest(np.roll(x, -1, axis=1) - y, region) / unit, passes + len(x)
        ways = velocity * durations[..., None] / unit
        moves, delays, sizes = np.empty(x.shape), np.empty(durations.shape), np.empty(len(x))
        _correct(
            np.ascontiguousarray(jacobians), ways, gaps, dampings[rows], moves, delays, sizes, work
        )
        x, durations = x + moves * unit, durations * (1 + delays)
        lengths = abs(ways).reshape(len(x), -1).sum(axis=1)
        alive = np.isfinite(sizes) & ((lengths > _SMALLEST) | (lengths == 0))
        done = alive & (sizes <= gap * np.where(lengths, np.minimum(lengths, 1), 1))
        closed.append((rows[done], x[done], durations[done], jacobians[done]))
        stalls, best = np.where(sizes < _PROGRESS * best, 0, stalls + 1), np.fmin(best, sizes)
        going = alive & ~done & (stalls < _PATIENCE)
        rows, x, durations, best, stalls = (a[going] for a in (rows, x, durations, best, stalls))
    rows, x, durations, jacobians = map(np.concatenate, zip(*closed, strict=True))
    return Chains(rows, x, durations, jacobians, passes)


@inner
def _folded(k: int, nodes: int) -> int:
    """Return a node's place when the ring is pressed flat, so that neighbours are within two."""
    return 2 * k if 2 * k < nodes else 2 * (nodes - k) - 1


@inner
def _solve(band: Any) -> None:
    """Solve by Cholesky's method. Row r has the entries (r, r), (r, r - 1), ... and then b_r."""
    size, right = len(band), band.shape[1] - 1
    for r in range(size):
        first = max(0, r - right + 1)
        for c in range(first, r + 1):
            total = band[r, r - c]
            for m in range(first, c):
                total -= band[r, r - m] * band[c, c - m]
            band[r, r - c] = total * band[c, 0] if c < r else 1 / np.sqrt(total)
        for m in range(first, r):
            band[r, right] -= band[r, r - m] * band[m, right]
        band[r, right] *= band[r, 0]
    for r in range(size - 1, -1, -1):
        band[r, right] *= band[r, 0]
        for m in range(max(0, r - right + 1), r):
            band[m, right] -= band[r, r - m] * band[r, right]


@loop
def _correct(
    jacobians: Any, ways: Any, gaps: Any, dampings: Any, moves: Any, delays: Any, sizes: Any,
    band: Any,
) -> None:  # fmt: skip
    """Find the shortest step with J_k move_k + way_k delay_k - move_(k+1) = gap_k, cyclically.

    Write that as A step = gaps. Then step = A^T z, where (A A^T + damping) z = gaps.
    """
    count, nodes, d = gaps.shape
    right = 3 * d
    for n in range(count):
        jacobian, way, squares, largest = jacobians[n], ways[n], 0.0, 0.0
        for r in range(len(band)):
            for c in range(right):
                band[r, c] = 0.0
        for k in range(nodes):
            here, before = d * _folded(k, nodes), d * _folded((k - 1) % nodes, nodes)
            for i in range(d):
                for j in range(i + 1):
                    total = way[k, i] * way[k, j] + (i == j)
                    for m in range(d):
                        total += jacobian[k, i, m] * jacobian[k, j, m]
                    band[here + i, i - j], largest = total, max(largest, total)
                for j in range(d):
                    band[max(here + i, before + j), abs(here + i - before - j)] -= jacobian[k, i, j]
                band[here + i, right] = gaps[n, k, i]
                squares += gaps[n, k, i] * gaps[n, k, i]
        for r in range(len(band)):
            band[r, 0] += _ROUNDING * largest + dampings[n] * squares
        _solve(band)
        excess = 1.0
        for k in range(nodes):
            here, before = d * _folded(k, nodes), d * _folded((k - 1) % nodes, nodes)
            delays[n, k] = 0.0
            for j in range(d):
                total = -band[before + j, right]
                for i in range(d):
                    total += jacobian[k, i, j] * band[here + i, right]
                moves[n, k, j], excess = total, max(excess, abs(total) / _REACH)
                delays[n, k] += way[k, j] * band[here + j, right]
            excess = max(excess, abs(delays[n, k]) / _MOST_DELAY)
        for k in range(nodes):
            delays[n, k] /= excess
            for j in range(d):
                moves[n, k, j] /= excess
        sizes[n] = np.sqrt(squares) + 0 * band[0, right]  # Keeps NaN.
