"""The multipliers of cycles, each to its own relative accuracy, by a periodic QR iteration.

The eigenvalues of a product of Jacobians lose the small ones to rounding. Carrying an orthogonal
frame round the orbit until it returns to itself makes every factor triangular instead.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from upo._formula.graph import maximum, where
from upo._kernels.jit import call, loop
from upo._kernels.vector import LANES, Fields, Kernel, Layout, block, triangularise

_SWEEPS = 30  # Enough to part multipliers a factor of 3 apart. Closer ones need no parting.


def _advance(frame: Fields, step: Fields) -> None:
    d = len(frame.q)
    rotated = triangularise(np.hstack([step.jacobian @ frame.q, np.eye(d)]), d)
    frame.q, frame.product = rotated[:, d:].T, rotated[:, :d] @ np.triu(frame.product)


def _compare(frame: Fields) -> None:
    """After a sweep, give a matrix similar to the product, with zeros where the frame has split."""
    d = len(frame.q)
    turn = frame.start.T @ frame.q
    leaks = [maximum(*abs(turn[i:, :i]).flat) for i in range(1, d)]
    for i, leak in enumerate(leaks, 1):
        turn[i:, :i].flat = [where(leak < 1e-10, 0, x) for x in turn[i:, :i].flat]
    frame.leak, frame.result = maximum(0, *leaks), turn @ np.triu(frame.product)
    frame.start, frame.product = frame.q, np.eye(d)


@functools.cache
def _kernels(d: int) -> tuple[int, int]:
    frame = Layout(leak=(), **dict.fromkeys(("result", "q", "start", "product"), (d, d)))
    return Kernel(_advance, frame, Layout(jacobian=(d, d))).address, Kernel(_compare, frame).address


def multipliers(jacobians: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of the products of (n, p, N, N) Jacobians, largest modulus first."""
    count, period, d, _ = jacobians.shape
    similar = np.full((count, d * d), np.nan)
    flat = np.ascontiguousarray(jacobians).reshape(count, period, d * d)
    identities = np.append(0.0, np.tile(np.eye(d).ravel(), 4))
    _iterate(_kernels(d), flat, identities, similar, block(len(identities)), block(period, d * d))
    values = np.full((count, d), np.nan, dtype=complex)
    finite = np.isfinite(similar).all(axis=1)
    values[finite] = np.linalg.eigvals(similar[finite].reshape(-1, d, d))
    order = np.lexsort((-values.real, -values.imag, -abs(values)))
    return np.take_along_axis(values, order, axis=1)


@loop
def _iterate(
    kernels: Any, jacobians: Any, start: Any, similar: Any, frame: Any, steps: Any
) -> None:
    advance, compare = kernels
    count, period, entries = jacobians.shape
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for lane in range(lanes):
            for row in range(len(start)):
                frame[row, lane] = start[row]
            for k in range(period):
                for row in range(entries):
                    steps[k, row, lane] = jacobians[first + lane, k, row]
        waiting = lanes
        for sweep in range(_SWEEPS):
            for k in range(period):
                call(advance, lanes, frame, steps[k], frame, start)
            call(compare, lanes, frame, frame, frame, start)
            for lane in range(lanes):  # Each ends by itself, whatever its neighbours do.
                ends = frame[0, lane] < 1e-15 or sweep == _SWEEPS - 1
                if ends and frame[1 + entries, lane] < np.inf:
                    for row in range(entries):
                        similar[first + lane, row] = frame[1 + row, lane]
                    frame[1 + entries, lane] = np.nan
                    waiting -= 1
            if waiting == 0:
                break
