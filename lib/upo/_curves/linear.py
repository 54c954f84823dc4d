"""The linearised equations of a curve, reduced to a few unknowns.

Each interval's inner states are eliminated first, and then the edges by rotations, which is stable
however unstable the cycle is (Wright, 1992). That leaves N equations for the vector

    u = (the change of the first state, of ln time, of the value, an unfolding, 1),

and the change of every state as a linear function of u. All is in units. The unfolding adds a
multiple of a conserved quantity's gradient to the field. It vanishes on every cycle, and makes up
for the equation that conservation takes away.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from upo._curves import radau, switches, untraced
from upo._curves.curve import Change, Curve
from upo._curves.motion import Motion
from upo._kernels.jit import inner, loop

LOG_TIME, VALUE, UNFOLDING, ONE = range(-4, 0)  # The last entries of u.


class Linear(NamedTuple):
    """A curve's equations, and what went into them."""

    closure: np.ndarray  # closure @ u = 0.
    basis: np.ndarray  # basis @ u is the change of the nodes, flattened.
    transfers: np.ndarray  # From each edge to the next, across any switch there.
    rates: np.ndarray  # Of `Motion.rates`, at the nodes.
    unit: np.ndarray
    level: np.ndarray  # level @ u = 0 keeps the level, or else the unfolding at 0.
    normals: np.ndarray | None  # The conserved quantity's gradients at the edges.
    kicked: float  # The logarithm of the factor by which switches change a volume.

    def change(self, u: np.ndarray) -> Change:
        """Return what a vector of unknowns does to the curve."""
        x = (self.basis @ u).reshape(*self.rates.shape[:2], -1) * self.unit[:-1]
        return Change(x, u[LOG_TIME], u[VALUE] * self.unit[-1])

    def row(self, gradient: Change) -> np.ndarray:
        """Return the derivative by u of a function of the curve."""
        row = (gradient.x * self.unit[:-1]).ravel() @ self.basis
        row[LOG_TIME] += gradient.log_time
        row[VALUE] += gradient.value * self.unit[-1]
        return row


@inner
def _fill(
    x: Any, length: float, rates: Any, push: Any, unit: Any, slopes: Any, matrix: Any
) -> None:
    """Write one interval's equations: the columns of its inner states, and then the right sides."""
    nodes, d = x.shape
    size = (nodes - 1) * d
    for n in range(size):
        i, a = n // d + 1, n % d
        for column in range(matrix.shape[1]):
            matrix[n, column] = 0.0
        rise, scale, first = 0.0, length / unit[a], d + a * (d + 1)
        for j in range(1, nodes):
            matrix[n, (j - 1) * d + a] = slopes[i, j]
            rise += slopes[i, j] * (x[j, a] - x[0, a])
        for b in range(d):
            matrix[n, (i - 1) * d + b] -= scale * rates[i, first + b] * unit[b]
        by_value = rates[i, first + d]  # The chain rule gives 0 log 0 for x ** value at x = 0.
        matrix[n, size + a] = -slopes[i, 0]
        matrix[n, size + d] = scale * rates[i, a]
        matrix[n, size + d + 1] = scale * by_value * unit[d] if by_value == by_value else 0.0
        matrix[n, size + d + 2] = push[i, a]
        matrix[n, size + d + 3] = scale * rates[i, a] - rise / unit[a]


@inner
def _eliminate(matrix: Any) -> None:
    """Replace the right sides by the solutions, by Gauss's elimination with pivots."""
    size, width = matrix.shape
    for j in range(size):
        best = j
        for i in range(j + 1, size):
            if abs(matrix[i, j]) > abs(matrix[best, j]):
                best = i
        top, other, scale = matrix[j, j:], matrix[best, j:], 1 / matrix[best, j]
        for c in range(width - j):
            other[c], top[c] = top[c], other[c] * scale
        for i in range(j + 1, size):
            row, factor = matrix[i, j:], matrix[i, j]
            if factor != 0:
                for c in range(width - j):
                    row[c] -= factor * top[c]
    for j in range(size - 1, 0, -1):
        known = matrix[j, size:]
        for i in range(j):
            row, factor = matrix[i, size:], matrix[i, j]
            for c in range(width - size):
                row[c] -= factor * known[c]


@loop
def _condense(
    x: Any, lengths: Any, turns: Any, rates: Any, push: Any, unit: Any, slopes: Any, matrix: Any,
    local: Any, links: Any,
) -> None:  # fmt: skip
    """Give the changes of each interval's nodes, and of the next edge, by those of its own edge."""
    d, size = x.shape[2], len(matrix)
    for k in range(len(x)):
        _fill(x[k], lengths[k], rates[k], push[k], unit, slopes, matrix)
        _eliminate(matrix)
        for a in range(d):
            local[k, a, a] = 1.0
        for n in range(size):
            for c in range(d + 4):
                local[k, d + n, c] = links[k, n % d, c] = matrix[n, size + c]
        for a in range(d):
            following = x[k + 1, 0, a] if k + 1 < len(x) else x[0, 0, a] + turns[a]
            links[k, a, d + 3] += (x[k, -1, a] - following) / unit[a]


@inner
def _rotate(rows: Any, columns: int) -> None:
    """Clear some columns below the diagonal by Givens rotations, which leave it positive."""
    for j in range(columns):
        for i in range(j + 1, len(rows)):
            length = np.sqrt(rows[j, j] * rows[j, j] + rows[i, j] * rows[i, j])
            if length > 0:
                c, s = rows[j, j] / length, rows[i, j] / length
                for n in range(j, rows.shape[1]):
                    top, bottom = rows[j, n], rows[i, n]
                    rows[j, n], rows[i, n] = c * top + s * bottom, c * bottom - s * top


@loop
def _chain(links: Any, work: Any, edges: Any, closure: Any) -> None:
    """Give the changes of the edges by u, where links lead from each edge to the next.

    A block of ``work`` has two sets of equations, in the columns of an edge, of the next, and of u.
    """
    count, d, width = links.shape
    for k in range(count):
        for a in range(d):
            work[k, d + a, d + a] = 1.0
            for c in range(width):
                work[k, d + a, c if c < d and k else 2 * d + c] = -links[k, a, c]
        if k:
            for a in range(d):
                for c in range(d + width):
                    work[k, a, c if c < d else d + c] = work[k - 1, d + a, d + c]
            _rotate(work[k], d)
    for k in range(count):
        for c in range(d, width):
            edges[k, c, c] = 1.0
    for a in range(d):
        edges[0, a, a] = edges[count, a, a] = 1.0
        for c in range(width):
            closure[a, c] = work[count - 1, d + a, 2 * d + c]
        for b in range(d):
            closure[a, b] += work[count - 1, d + a, d + b]
    for k in range(count - 1, 0, -1):
        for a in range(d - 1, -1, -1):
            for c in range(width):
                total = work[k, a, 2 * d + c]
                for b in range(d):
                    total += work[k, a, d + b] * edges[k + 1, b, c]
                for b in range(a + 1, d):
                    total += work[k, a, b] * edges[k, b, c]
                edges[k, a, c] = -total / work[k, a, a]


def linearise(
    motion: Motion, curve: Curve, pieces: switches.Pieces | None, unit: np.ndarray
) -> Linear:
    """Return the equations of a curve, whose mesh has an edge at each switch."""
    x = curve.x
    (count, nodes, d), width = x.shape, x.shape[2] + 4
    rows = motion.rows(curve, x, curve.phases if motion.forcing or pieces else 0.0)
    if pieces is not None:
        rows[..., d + 2 :] = pieces.modes[:, None]
    rates, level, push, normals = motion.rates(rows), np.zeros(width), np.zeros(x.shape), None
    if pieces is not None and len(pieces.ends) and not motion.traced:
        untraced.take_sides(motion, rows, pieces.ends, rates)
    if motion.level is None:
        level[UNFOLDING] = 1
    else:
        heights, slopes = motion.surfaces(x, curve.value)
        slopes = slopes[:, :, -1] * unit
        size, normals = abs(slopes[..., :d]).max(), slopes[:, 0, :d]
        push = slopes[..., :d] * (curve.spans / size)[:, None, None]
        level[:d], level[VALUE] = normals[0] / size, slopes[0, 0, d] / size
        level[ONE] = (heights[0, 0, -1] - motion.level) / size

    local, matrix = np.zeros((count, nodes * d, width)), np.empty((nodes * d - d, nodes * d + 4))
    links, lengths = np.empty((count, d, width)), curve.time * curve.spans
    _condense(x, lengths, curve.turns, rates, push, unit, radau.SLOPES, matrix, local, links)
    kicked = 0.0 if pieces is None else _kick(motion, curve, pieces, rows, rates, unit, links)

    edges, closure = np.zeros((count + 1, width, width)), np.empty((d, width))
    _chain(links, np.zeros((count, 2 * d, 2 * d + width)), edges, closure)
    basis = (local @ edges[:-1]).reshape(-1, width)
    return Linear(closure, basis, links[..., :d], rates, unit, level, normals, kicked)


def _kick(
    motion: Motion, curve: Curve, pieces: switches.Pieces, rows: np.ndarray, rates: np.ndarray,
    unit: np.ndarray, links: np.ndarray,
) -> float:  # fmt: skip
    """Take the links across the switches, in place. Return `Linear.kicked`."""
    if not len(pieces.ends):
        return 0.0
    d = motion.dimension
    jumps, leads = switches.kicks(motion, curve, pieces, rows, rates[..., :d])
    lead = (leads[:, None, :d] * unit[:d]) @ links[pieces.ends]
    lead[:, 0, VALUE] += leads[:, d] * unit[d]
    lead[:, 0, ONE] += leads[:, d + 1]
    links[pieces.ends] += (jumps / unit[:d])[:, :, None] * lead
    return float(np.log(1 + (jumps * leads[:, :d]).sum(axis=1)).sum())
