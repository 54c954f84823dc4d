"""The shortest correction that closes a chain to first order, for a block of chains at a time.

The equations are J_k move_k + way_k delay_k - move_(k+1) = gap_k, cyclically. Write them as
A step = gaps. Then step = A^T z, where (A A^T + damping) z = gaps. That matrix is a ring of blocks.
They are eliminated in turn, which ties each to the last one.
"""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from upo import _lazy
from upo._kernels.matrix import back_substitute, product, triangularise
from upo._kernels.steer import Script, Turn
from upo._kernels.vector import Fields, Kernel, Layout

_ROUNDING = 1e-13  # The least damping, relative to the diagonal.


@functools.cache
def _layouts(d: int) -> tuple[Layout, Layout]:
    """Return those of what is carried along a chain, and of one flight."""
    carry = Layout(
        ended=(), fresh=(), damping=(),
        own=(d, d), tie=(d, d), right=d,  # The next block to go, its tie to the last, and its side.
        last=(d, d), last_right=d, last_z=d,  # What the last block has gained so far.
    )  # fmt: skip
    # z_k = z - onward z_(k+1) - back z_last, until z is known.
    flight = Layout(
        jacobian=(d, d), way=d, gap=d, onward=(d, d), back=(d, d), z=d, move=d, delay=()
    )
    return carry, flight


def _diagonal(carry: Fields, flight: Fields) -> np.ndarray:
    block = product(flight.jacobian, flight.jacobian.T) + np.outer(flight.way, flight.way)
    return block + np.diag(1 + carry.damping + _ROUNDING * block.diagonal())


def _solved(matrix: np.ndarray, sides: np.ndarray) -> np.ndarray:
    d = len(matrix)
    rows = triangularise(np.hstack([matrix, sides]), d)
    return np.column_stack([back_substitute(rows[:, :d], side) for side in rows[:, d:].T])


def _begin(carry: Fields, first: Fields) -> None:
    carry.own, carry.tie, carry.right = _diagonal(carry, first), -first.jacobian, first.gap
    carry.last = carry.last_right = 0


def _eliminate(carry: Fields, flight: Fields, following: Fields) -> None:
    d, link = len(flight.z), -following.jacobian
    inverse = _solved(carry.own, np.eye(d))
    solved = product(inverse, np.column_stack([link.T, carry.tie, carry.right]))
    flight.onward, flight.back, flight.z = solved[:, :d], solved[:, d:-1], solved[:, -1]
    for_last, for_next = product(carry.tie.T, solved[:, d:]), product(link, solved)
    carry.last, carry.last_right = carry.last - for_last[:, :-1], carry.last_right - for_last[:, -1]
    carry.own = _diagonal(carry, following) - for_next[:, :d]
    carry.tie, carry.right = -for_next[:, d:-1], following.gap - for_next[:, -1]


def _end(carry: Fields, last: Fields) -> None:
    matrix = carry.own + carry.tie + carry.tie.T + carry.last
    carry.last_z = last.z = _solved(matrix, (carry.right + carry.last_right)[:, None])[:, 0]


def _substitute(carry: Fields, flight: Fields, following: Fields) -> None:
    flight.z = flight.z - flight.onward @ following.z - flight.back @ carry.last_z


def _move(_: Fields, flight: Fields, before: Fields) -> None:
    flight.move, flight.delay = flight.z @ flight.jacobian - before.z, flight.way @ flight.z


@_lazy.cache
def _kernels(d: int) -> dict[Any, int]:
    carry, flight = _layouts(d)
    flights: dict[Any, int] = {_begin: 1, _eliminate: 2, _end: 1, _substitute: 2, _move: 2}
    return {f: Kernel(f, carry, *[flight] * count).address for f, count in flights.items()}


@functools.lru_cache(maxsize=64)
def _script(d: int, nodes: int) -> Script:
    (carry, flight), kernels = _layouts(d), _kernels(d)
    at = [carry.size + k * flight.size for k in range(nodes)]
    pairs = list(itertools.pairwise(at))
    turns = [
        Turn(kernels[_begin], 0, at[0]),
        *(Turn(kernels[_eliminate], 0, *pair) for pair in pairs),
        Turn(kernels[_end], 0, at[-1]),
        *(Turn(kernels[_substitute], 0, *pair) for pair in pairs[::-1]),
        *(Turn(kernels[_move], 0, at[k], at[k - 1]) for k in range(nodes)),
    ]

    def rows(*names: str) -> list[int]:
        return [here + row for name in names for here in at for row in flight.rows(name)]

    filled = carry.rows("damping") + rows("jacobian", "way", "gap")
    return Script(turns, at[-1] + flight.size, filled, rows("move", "delay"))


def shortest_step(
    jacobians: np.ndarray, ways: np.ndarray, gaps: np.ndarray, dampings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the moves, of shape (n, k, N), and the delays. A chain has two flights or more."""
    count, nodes, d = gaps.shape
    source = np.hstack([x.reshape(count, -1) for x in (dampings, jacobians, ways, gaps)])
    results = _script(d, nodes).run(source, np.zeros(1), np.zeros(1))[0]
    return results[:, : nodes * d].reshape(gaps.shape), results[:, nodes * d :]
