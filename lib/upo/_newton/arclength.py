"""Newton's method on whole orbits, with the parameter as one more unknown.

The corrections solve Df(x_k) d_k - d_(k+1) + s_k d_value = gap_k, cyclically, which leaves one
direction free: the branch's tangent. They are made to stay in a plane across the branch (the
pseudo-arclength condition of Keller, 1977), so a fold is a point like any other.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo._maps.model import Model

_MOST_STEPS = 8
_ROUNDING = 8  # An orbit has closed when its gaps are so many times the model's noise,
_STALLED = 1e3  # or so many, if they have stopped falling.
_SLIGHT = 1e-4  # A closed orbit is never moved further: its equations are singular.
REACH = 0.25  # A correction that is longer, in the region's units, has lost the branch.


class Linear(NamedTuple):
    """The equations f(x_k) = x_(k+1) of n orbits, and their derivatives, in the region's units."""

    gaps: np.ndarray  # x_(k+1) - f(x_k), of shape (n, p, N).
    jacobians: np.ndarray
    slopes: np.ndarray  # By the parameter.


class Corrected(NamedTuple):
    """For each guess: its state, the branch's tangent and the Jacobians. NaN if it failed."""

    states: np.ndarray
    tangents: np.ndarray
    jacobians: np.ndarray


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the scalar products of rows, as a column."""
    return (a * b).sum(axis=-1, keepdims=True)


def length(a: np.ndarray) -> np.ndarray:
    """Return the lengths of rows."""
    return np.sqrt(dot(a, a))[..., 0]


def _last(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do as `_reduce` does, for one equation."""
    count, d, _ = rows.shape
    rows = rows / np.maximum(abs(rows[..., :-1]).max(axis=2, keepdims=True), 1e-300)
    rows[..., d : 2 * d] += rows[..., :d]
    left, sizes, right = np.linalg.svd(rows[..., d:-1])
    along = (left * rows[..., -1:]).sum(axis=1) / np.maximum(sizes, 1e-100)
    both = np.zeros((count, 1, d + 2, 2))
    both[:, 0, :-1, 0], both[:, 0, -1, 0] = (right[:, :d] * along[..., None]).sum(axis=1), -1
    both[:, 0, :-1, 1] = right[:, d]
    return both[:, :, :d], both[:, :, d:]


def _reduce(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve a_k d_k + b_k d_(k+1) + c_k e + r_k w = 0 with w = -1, and with w = 0.

    ``rows`` holds [a_k b_k c_k r_k]. Return the d_k and (e, w), with the cases on the last axis.
    Rotations eliminate every second d_k, and the rest have equations of the same form. This cyclic
    reduction is stable however unstable the orbit is, and Gauss's elimination is not.
    """
    count, period, d, _ = rows.shape
    if period == 1:
        return _last(rows[:, 0])
    pairs = period // 2
    first, second = rows[:, : 2 * pairs : 2], rows[:, 1::2]
    # The columns are those of the middle point, the point before, the point after, and (e, w).
    middle, before, after, rest = (slice(i * d, (i + 1) * d if i < 3 else None) for i in range(4))
    stacked = np.zeros((count, pairs, 2 * d, 3 * d + 2))
    top, bottom = stacked[:, :, :d], stacked[:, :, d:]
    top[..., before], top[..., middle] = first[..., :d], first[..., d:-2]
    bottom[..., middle], bottom[..., after] = second[..., :d], second[..., d:-2]
    top[..., rest], bottom[..., rest] = first[..., -2:], second[..., -2:]
    upper = np.asarray(np.linalg.qr(stacked, mode="r"))
    even, extra = _reduce(np.concatenate([upper[:, :, d:, d:], rows[:, 2 * pairs :]], axis=1))
    top, following = upper[:, :, :d], np.arange(1, pairs + 1) % even.shape[1]
    odd = top[..., before] @ even[:, :pairs] + top[..., after] @ even[:, following]
    odd += top[..., rest] @ extra
    for i in reversed(range(d)):
        odd[..., i, :] /= top[..., i, i, None]
        odd[..., :i, :] -= top[..., :i, i, None] * odd[..., i, None, :]
    result = np.empty((count, period, d, 2))
    result[:, ::2], result[:, 1::2] = even, -odd
    return result, extra


def solve(equations: Linear) -> tuple[np.ndarray, np.ndarray]:
    """Return one correction that closes the gaps, and the free direction, as states in units."""
    gaps, jacobians, slopes = equations
    count, period, d = gaps.shape
    onward = np.broadcast_to(-np.eye(d), jacobians.shape)
    rows = np.concatenate([jacobians, onward, slopes[..., None], gaps[..., None]], axis=3)
    undefined = ~(abs(rows).max(axis=(1, 2, 3)) < 1e100)
    rows[undefined] = 0
    points, extra = _reduce(rows)
    both = np.concatenate([points.reshape(count, period * d, 2), extra[:, 0, :1]], axis=1)
    both[undefined] = np.nan
    return both[..., 0], both[..., 1] / length(both[..., 1])[:, None]


@np.errstate(all="ignore")
def close_in_planes(
    model: Model, linearise: Callable[[np.ndarray], Linear], guesses: np.ndarray,
    normals: np.ndarray, unit: Callable[[np.ndarray], np.ndarray],
) -> Corrected:  # fmt: skip
    """Close each guess within the plane that has its normal. The parameter comes last."""
    states, d = guesses.copy(), model.dimension - 1
    tangents, before = np.full(states.shape, np.nan), np.full(len(states), np.inf)
    jacobians = np.full((len(states), (states.shape[1] - 1) // d, d, d), np.nan)
    rows = np.flatnonzero(np.isfinite(states).all(axis=1))
    moved = np.full(len(states), _SLIGHT)
    for step in range(_MOST_STEPS):
        if not len(rows):
            break
        equations, normal = linearise(states[rows]), normals[rows]
        move, free = solve(equations)
        move -= free * dot(normal, move) / dot(normal, free)
        move[normal[:, -1] == 1, -1] = 0
        gap, size = abs(equations.gaps).max(axis=(1, 2)), abs(move).max(axis=1)
        noise = model.noise * (1 + abs(equations.jacobians).max(axis=(1, 2, 3)))
        closed = gap <= noise * np.where(gap > before[rows] / 2, _STALLED, _ROUNDING)
        closed &= np.isfinite(free[:, 0])
        # Where branches cross, gaps at the level of rounding may leave a correction worth making.
        closed &= ~((_STALLED * noise < size) & (size < moved[rows] / 2) & (step < _MOST_STEPS - 1))
        moved[rows] = np.minimum(size, _SLIGHT)
        moves = size <= np.where(closed, model.resolution, REACH)
        states[rows[moves]] += move[moves] * unit(states[rows[moves]])
        tangents[rows[closed]] = (free * np.where(dot(normal, free) < 0, -1, 1))[closed]
        jacobians[rows[closed]] = equations.jacobians[closed]
        going = ~closed & moves & (gap < 2 * before[rows] + _ROUNDING * noise)
        before[rows], rows = gap, rows[going]
    states[np.isnan(tangents[:, 0])] = np.nan
    return Corrected(states, tangents, jacobians)
