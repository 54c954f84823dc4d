"""Guesses for whole orbits, joined from two pieces of orbits that are already known.

A long cycle follows one shorter cycle or trajectory for a while, and then another. So take a random
piece of k steps, and among some pieces of p - k steps that begin near its end the one that best
leads back to its start. Close returns and joined cycles are both special cases. So is a mutation,
whose first piece is most of a cycle, and whose second differs from the rest of it.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from upo import _lazy
from upo._kernels.jit import inner, loop
from upo._maps.region import Region

_GROUP = 64  # This many guesses share their k and their candidates.
_CANDIDATES = 128  # The most candidates for the second piece. Fewer give bolder guesses.
_POINTS_A_CANDIDATE = 8  # With more than so many for each, most groups have the full number.
_REPLACED = (0.25, 0.6)  # The shares of a cycle that a mutation may replace,
_UNLIKE = (0.02, 0.15)  # by a piece that departs from it by so much of the cycles' extent.
_NEVER = 2**63 - 1  # The bits of a misfit that is worse than any.
_KEY_BITS, _KEY_AXES = 16, 4  # A cell's number has so many bits, from at most so many coordinates.


@functools.cache
def _spread(axes: int) -> np.ndarray:
    """Return each number that fits on one of so many axes, with its bits that far apart."""
    bits = np.arange(min(_KEY_BITS // axes, 12))
    return (np.arange(2 ** len(bits))[:, None] >> bits & 1) @ (1 << bits * axes)


class _Cells:
    """Points in the order of their cells along Morton's curve, in which neighbours stay close."""

    def __init__(self, points: np.ndarray) -> None:
        some = points[:: 1 + len(points) // 256]
        self._axes = np.arange(0, points.shape[1], -(-points.shape[1] // _KEY_AXES))
        self._low, self._width = some.min(axis=0), np.ptp(some, axis=0) + 1e-300
        keys = self.key(points)
        self.order = np.argsort(keys, kind="stable")
        self.keys = keys[self.order]

    def key(self, points: np.ndarray) -> np.ndarray:
        """Return the number of each point's cell."""
        spread, keys = _spread(len(self._axes)), 0
        for n, i in enumerate(self._axes):
            place = np.minimum(abs(points[:, i] - self._low[i]), self._width[i]) / self._width[i]
            keys = keys + (spread[(place * (len(spread) - 1)).astype(np.intp)] << n)
        return np.asarray(keys, dtype=np.uint16)


@dataclass(frozen=True)
class Pieces:
    """Orbits laid end to end. Each is taken as closed, which puts one jump into a trajectory."""

    points: np.ndarray
    spans: np.ndarray  # For each point, the position of its orbit's first point, and its length.

    @classmethod
    def of(cls, groups: Sequence[np.ndarray]) -> Pieces:
        """Collect arrays of shape (n, steps, N), whose orbits may end early in NaN."""
        kept = [np.isfinite(orbits[..., 0]) for orbits in groups]
        lengths = np.concatenate([k.sum(axis=1) for k in kept])
        points = [
            orbits.reshape(-1, orbits.shape[2]).compress(k.ravel(), axis=0)
            for orbits, k in zip(groups, kept, strict=True)
        ]
        spans = np.repeat(np.column_stack([lengths.cumsum() - lengths, lengths]), lengths, axis=0)
        return cls(np.concatenate(points), spans)

    def __len__(self) -> int:
        return len(self.points)

    @_lazy.cached_property
    def cells(self) -> _Cells:
        """The points, sorted by place."""
        return _Cells(self.points)


def splice(
    first: Pieces, second: Pieces, region: Region, period: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return ``count`` guesses of shape (period, N)."""
    groups = -(-count // _GROUP)
    tosses = rng.random((groups, period)) < rng.uniform(0.2, 0.8, (groups, 1))
    lengths = np.maximum(np.minimum(tosses.sum(axis=1), period - 1), 1)
    ends = rng.integers(len(first), size=count)
    return _join(first, second, ends, lengths, np.zeros(groups), region, period, rng)[0]


def mutate(
    cycles: Pieces, pieces: Pieces, region: Region, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return guesses in which a stretch of a cycle is replaced, and which cycle each is from."""
    period, groups = int(cycles.spans[0, 1]), -(-count // _GROUP)
    replaced = np.rint(period * rng.uniform(*_REPLACED, groups)).astype(np.int64)
    some = cycles.points[:: 1 + len(cycles) // 256]
    unlike = rng.uniform(*_UNLIKE, groups) * (np.ptp(some, axis=0) / region.unit).max()
    lengths = period - np.clip(replaced, 1, period - 1)
    ends = ((np.arange(count) + rng.random()) * (len(cycles) / max(count, 1))).astype(np.int64)
    guesses, ends = _join(cycles, pieces, ends, lengths, unlike, region, period, rng)
    return guesses, ends // period


def _join(
    first: Pieces, second: Pieces, ends: np.ndarray, lengths: np.ndarray, unlike: np.ndarray,
    region: Region, period: int, rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Close the pieces of ``first`` that lead to ``ends``. Return the guesses, and their ends.

    Neighbouring ends form a group, which has one of the ``lengths`` and one of ``unlike``.
    """
    plenty = max(_CANDIDATES, len(second) // _POINTS_A_CANDIDATE)
    choices = np.minimum(plenty ** np.sqrt(rng.random(len(lengths))), _CANDIDATES).astype(np.int64)
    if len(lengths) > 1 and len(second) > _CANDIDATES:
        cells = second.cells
        keys = cells.key(first.points.take(ends, axis=0))
        order = np.argsort(keys, kind="stable")
        ends, keys = ends[order], keys[order]
        room = _CANDIDATES // 2
        last = np.append(keys[_GROUP - 1 : -1 : _GROUP], keys[-1])
        low = np.maximum(cells.keys.searchsorted(keys[::_GROUP]) - room, 0)
        high = np.minimum(cells.keys.searchsorted(last, "right") + room, len(second))
        tails = cells.order[rng.integers(low.repeat(choices), high.repeat(choices))]
    else:
        tails = rng.integers(len(second), size=choices.sum())
    guesses = np.empty((len(ends), period, region.dimension))
    metric = np.array([1 / region.unit, region.turn, region.per_turn])
    work = np.empty((2 * region.dimension + 1, _CANDIDATES))
    sources = (first.points.ravel(), first.spans, ends, second.points.ravel(), second.spans, tails)
    rows, bits = guesses.reshape(len(ends), period * region.dimension), work[-1].view(np.int64)
    _splice(*sources, lengths, choices, unlike, metric, rows, work, bits)
    return guesses, ends


@inner
def _later(spans: Any, start: int, steps: int) -> int:
    return spans[start, 0] + (start - spans[start, 0] + steps) % spans[start, 1]


@inner
def _copy(points: Any, spans: Any, start: int, piece: Any, d: int) -> None:
    at, first, end = start * d, spans[start, 0] * d, (spans[start, 0] + spans[start, 1]) * d
    for n in range(len(piece)):
        piece[np.uint64(n)] = points[np.uint64(at)]
        at = at + 1 if at + 1 < end else first


@inner
def _departs(points: Any, spans: Any, start: int, piece: Any, metric: Any, unlike: float) -> bool:
    """Tell whether the orbit from ``start`` is somewhere at least so far from the piece."""
    d, i = metric.shape[1], 0
    at, first, end = start * d, spans[start, 0] * d, (spans[start, 0] + spans[start, 1]) * d
    for n in range(len(piece)):
        gap = points[np.uint64(at)] - piece[np.uint64(n)]
        if abs(gap - metric[1, i] * np.rint(gap * metric[2, i])) * metric[0, i] >= unlike:
            return True
        at, i = at + 1 if at + 1 < end else first, i + 1 if i + 1 < d else 0
    return False


@loop
def _splice(
    a: Any, a_spans: Any, ends: Any, b: Any, b_spans: Any, tails: Any, lengths: Any, choices: Any,
    unlike: Any, metric: Any, guesses: Any, work: Any, bits: Any,
) -> None:  # fmt: skip
    """Points and guesses are flat. ``bits`` are the misfits as integers, which keep their order."""
    d = metric.shape[1]
    misfit, used, period = work[2 * d], 0, guesses.shape[1] // d
    for group in range(len(lengths)):
        k, many = lengths[group], choices[group]
        for m in range(many):
            start = tails[used + m]
            end = _later(b_spans, start, period - k)
            for i in range(d):
                work[i, m], work[d + i, m] = b[start * d + i], b[end * d + i]
        for n in range(group * _GROUP, min(len(guesses), (group + 1) * _GROUP)):
            head, rest = _later(a_spans, ends[n], -k), guesses[n, k * d :]
            for m in range(many):
                misfit[m] = 0.0
            for i in range(d):
                x, y = a[ends[n] * d + i], a[head * d + i]
                scale, turn, per_turn = metric[0, i], metric[1, i], metric[2, i]
                for m in range(many):
                    out, back = work[i, m] - x, work[d + i, m] - y
                    out -= turn * np.rint(out * per_turn)
                    back -= turn * np.rint(back * per_turn)
                    misfit[m] += (out * out + back * back) * (scale * scale)
            _copy(a, a_spans, head, guesses[n], d)
            for attempt in range(many):
                best = _NEVER  # The least misfit, with its place in the low bits: this vectorises.
                for m in range(many):
                    best = min(best, bits[m] & _NEVER & -_CANDIDATES | m)
                tail = tails[used + best % _CANDIDATES]
                if attempt == many - 1 or _departs(b, b_spans, tail, rest, metric, unlike[group]):
                    _copy(b, b_spans, tail, rest, d)
                    break
                bits[best % _CANDIDATES] = _NEVER
        used += many
