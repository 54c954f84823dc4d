"""The multipliers of cycles, each to its own relative accuracy, by a periodic QR iteration.

The eigenvalues of a product of Jacobians lose the small ones to rounding. Carrying an orthogonal
frame round the orbit until it returns to itself makes every factor triangular instead (Bojanczyk,
Golub and Van Dooren, 1992, here without shifts).
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from upo import _lazy
from upo._formula.graph import maximum, select, where
from upo._kernels.matrix import product, triangularise
from upo._kernels.steer import Script, Turn
from upo._kernels.vector import Fields, Kernel, Layout

_SWEEPS = 30  # Enough to part multipliers a factor of 3 apart. Closer ones need no parting.
_SPLIT = 1e-13  # The frame has split where less than this leaks from one part to the other,
_RETURNED = 1e-15  # and needs no more sweeps when every leak is below this.

_larger = np.frompyfunc(maximum, 2, 1)


def _begin(frame: Fields) -> None:
    one = np.eye(len(frame.q))
    frame.start = frame.q = select(frame.fresh, one, frame.q)
    frame.product, frame.sweeps, frame.fresh = one, where(frame.fresh, 1, frame.sweeps + 1), 0


def _advance(frame: Fields, step: Fields) -> None:
    d = len(frame.q)
    rotated = triangularise(np.hstack([product(step.jacobian, frame.q), np.eye(d)]), d)
    frame.q, frame.product = rotated[:, d:].T, product(rotated[:, :d], np.triu(frame.product))


def _compare(frame: Fields) -> None:
    """After a sweep, give a matrix similar to the product, with zeros where the frame has split."""
    d = len(frame.q)
    turn = product(frame.start.T, frame.q)
    leaks, row_leaks = [], abs(turn[:, 0])  # Leak i is the largest entry of turn[i:, :i].
    for i in range(1, d):
        leaks.append(maximum(*row_leaks[i:]))
        row_leaks[i:] = _larger(row_leaks[i:], abs(turn[i:, i]))
    for j in range(d - 1):
        joined: Any = 1
        for i in range(j + 1, d):
            joined = where(leaks[i - 1] < _SPLIT, 0, joined)
            turn[i, j] = where(joined, turn[i, j], 0)
    # In this order each row keeps the size of its own multiplier, rounding errors included.
    frame.diagonal, frame.start = np.diag(frame.product), turn
    frame.product = product(np.triu(frame.product), turn)
    frame.ended = where(maximum(0, *leaks) < _RETURNED, 1, frame.sweeps >= _SWEEPS)


def _layout(d: int) -> Layout:
    """After a sweep, ``start`` and ``diagonal`` hold what `_beyond_doubles` needs."""
    square = (d, d)
    return Layout(ended=(), fresh=(), sweeps=(), q=square, start=square, product=square, diagonal=d)


@_lazy.cache
def _kernels(d: int) -> list[int]:
    frame = _layout(d)
    advance = Kernel(_advance, frame, Layout(jacobian=(d, d)))
    return [Kernel(_begin, frame).address, advance.address, Kernel(_compare, frame).address]


@functools.lru_cache(maxsize=64)
def _sweep(d: int, period: int, *read: str) -> Script:
    (begin, advance, compare), frame = _kernels(d), _layout(d)
    steps = range(frame.size, frame.size + period * d * d)
    turns = [Turn(begin), *(Turn(advance, 0, row) for row in steps[:: d * d]), Turn(compare)]
    return Script(turns, steps.stop, steps, frame.rows(*read))


def multipliers(jacobians: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of the products of (n, p, N, N) Jacobians, largest modulus first.

    Where some coordinates only drive others, each group gives its multipliers by itself. Taken
    together, a chain of k equal ones would be placed no better than the k-th root of the rounding.
    """
    count, _, d, _ = jacobians.shape
    if d <= 2 or (links := (jacobians != 0).any(axis=1) | np.eye(d, dtype=bool)).all():
        values = _eigenvalues(jacobians)
    else:
        values = np.empty((count, d), dtype=complex)
        patterns = np.packbits(links.reshape(count, -1), axis=1)
        patterns = patterns.view(f"V{patterns.shape[1]}")[:, 0]
        _, examples, kinds = np.unique(patterns, return_index=True, return_inverse=True)
        for kind, example in enumerate(examples):
            rows = np.flatnonzero(kinds == kind)
            values[rows] = _by_groups(jacobians[rows], links[example])
    order = np.lexsort((-values.real, -values.imag, -abs(values)))
    return np.take_along_axis(values, order, axis=1)


def _by_groups(jacobians: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Return the eigenvalues for each group of coordinates that all depend on each other."""
    count, period, d, _ = jacobians.shape
    for _ in range(d.bit_length()):  # Each time, chains of twice the length are followed.
        links = links @ links
    groups = np.unique(links & links.T, axis=0)
    if len(groups) == 1:
        return _eigenvalues(jacobians)
    sizes, parts = groups.sum(axis=1), []
    for size in np.unique(sizes).tolist():
        members = np.nonzero(groups[sizes == size])[1].reshape(-1, size)
        blocks = jacobians[:, :, members[:, :, None], members[:, None, :]].swapaxes(1, 2)
        parts.append(_eigenvalues(blocks.reshape(-1, period, size, size)).reshape(count, -1))
    values = np.hstack(parts)
    values[np.isnan(values).any(axis=1) | ~np.isfinite(jacobians).all(axis=(1, 2, 3))] = np.nan
    return values


def _eigenvalues(jacobians: np.ndarray) -> np.ndarray:
    count, period, d, _ = jacobians.shape
    flat, nothing = jacobians.reshape(count, period * d * d), np.zeros(1)
    similar = _sweep(d, period, "product").run(flat, nothing, nothing)[0]
    values = np.full((count, d), np.nan, dtype=complex)
    finite = np.isfinite(similar).all(axis=1)
    values[finite] = np.linalg.eigvals(similar[finite].reshape(-1, d, d))
    for n in np.flatnonzero(~finite):
        if np.isfinite(flat[n]).all():
            row = _sweep(d, period, "product", "start", "diagonal").run(flat[[n]], nothing, nothing)
            matrix, turn, diagonal = np.split(row[0][0], [d * d, 2 * d * d])
            values[n] = _beyond_doubles(matrix.reshape(d, d), turn.reshape(d, d), diagonal)
    return values


def _beyond_doubles(similar: np.ndarray, turn: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of a product that has overflowed. Those above 1e308 are infinite.

    The frame's ``turn`` is block triangular. Each block has its own multipliers, and the sign of
    their product is that of its determinant times the ``diagonal`` of the triangular factor.
    """
    d = len(turn)
    edges = [i for i in range(d + 1) if not turn[i:, :i].any()]
    values = np.full(d, np.nan, dtype=complex)
    for block in map(slice, edges, edges[1:]):
        if np.isfinite(own := similar[block, block]).all():
            values[block] = np.linalg.eigvals(own)
        elif np.isfinite(turn[block, block]).all():
            values[block] = abs(diagonal[block])
            sign = np.linalg.det(turn[block, block]) * np.sign(diagonal[block]).prod()
            values[block.start] = np.copysign(diagonal[block.start], sign)
            if len(own) > 1 and not np.isinf(diagonal[block]).any():
                values[block] = np.nan
    return values
