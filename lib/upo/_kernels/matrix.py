"""Linear algebra for kernels, on arrays of nodes.

For small matrices it is written out, so that the entries stay in registers. For large ones, what
costs N^3 is left to a loop in `interpret`, and the kernel only moves the entries there and back.
"""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from upo._formula.graph import Node, apply, if_finite, is_literal, maximum, node, where
from upo._kernels.emit import BLOCKS, WORK

_WRITTEN_OUT = 6  # The largest N for which N^3 operations are written out.
_NEGLIGIBLE = 1e-150  # The squares of smaller numbers would underflow.


class Routine(NamedTuple):
    """One use of a loop. It has rows of the work block to itself, and finds its operands there."""

    name: str
    sizes: tuple[int, int, int]
    start: int
    end: int
    operands: list[Any]


_routines: contextvars.ContextVar[list[Routine]] = contextvars.ContextVar("routines")


@contextlib.contextmanager
def noting_routines() -> Iterator[list[Routine]]:
    """Collect the loops that a kernel uses, in order."""
    token = _routines.set([])
    try:
        yield _routines.get()
    finally:
        _routines.reset(token)


def _loop(
    name: str, sizes: tuple[int, int, int], operands: list[Any], shape: tuple[int, ...], skip: int
) -> np.ndarray:
    """Record a loop. Return the matrix that it leaves, ``skip`` rows after its first operand."""
    routines = _routines.get()
    start = routines[-1].end if routines else 0
    rows = range(start + skip, start + skip + shape[0] * shape[1])
    routines.append(Routine(name, sizes, start, rows.stop, operands))
    return np.array([Node("input", (row * BLOCKS + WORK,)) for row in rows]).reshape(shape)


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return ``a @ b`` for two matrices. The loop saves time on each zero of ``a``."""
    if len(b) <= _WRITTEN_OUT:
        return a @ b
    shape = (len(a), b.shape[1])
    return _loop("product", (*shape, len(b)), [*a.flat, *b.flat], shape, a.size + b.size)


def rotation(top: Node, bottom: Node) -> tuple[Node, Node, Node]:
    """Return the cosine and sine of the Givens rotation that clears ``bottom``, and the new top."""
    length = apply("sqrt", top * top + bottom * bottom)
    void, scale = length < _NEGLIGIBLE, 1 / length
    return where(void, 1, top * scale), where(void, 0, bottom * scale), where(void, top, length)


def triangularise(matrix: np.ndarray, columns: int) -> np.ndarray:
    """Return the matrix after rotations of its rows have cleared ``columns`` below the diagonal.

    See Golub and Van Loan (2013). A diagonal entry is left positive, unless
    the matrix has nothing but literal zeros below it.
    """
    m = np.frompyfunc(node, 1, 1)(matrix)
    if columns > _WRITTEN_OUT:
        m = _loop("triangularise", (len(m), m.shape[1], columns), [*m.flat], m.shape, 0)
        m[:, :columns][np.tri(len(m), columns, -1, dtype=bool)] = node(0)
        return m
    for j in range(columns):
        for i in range(j + 1, len(m)):
            if not is_literal(m[i, j], 0):
                c, s, m[j, j] = rotation(m[j, j], m[i, j])
                top, bottom = m[j, j + 1 :], m[i, j + 1 :]
                m[j, j + 1 :], m[i, j + 1 :] = top * c + bottom * s, bottom * c - top * s
                m[i, j] = node(0)
    return m


def back_substitute(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve ``upper @ x = right`` for an upper triangular matrix."""
    x = np.array(right, dtype=object)
    for i in reversed(range(len(x))):
        x[i] = (x[i] - sum(upper[i, i + 1 : len(x)] * x[i + 1 :])) / upper[i, i]
    return x


def largest(values: np.ndarray) -> Node:
    """Return the largest modulus, or NaN if any of the values is not finite."""
    return if_finite(sum(values), maximum(*abs(values)))
