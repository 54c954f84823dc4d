"""Guesses for whole orbits, joined from two pieces of orbits that are already known.

A long cycle follows one shorter cycle or trajectory for a while, and then another. So take a random
piece of k steps, and among some random pieces of p - k steps the one that best leads from its end
back to its start. Close returns and joined cycles are both special cases. So is a
mutation, whose first piece is most of a cycle, and whose second differs from the rest of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from upo._kernels.jit import inner, loop
from upo._system.region import Region

_GROUP = 64  # This many guesses share their k and their candidates.
_CANDIDATES = 256  # The most candidates for the second piece. Fewer give bolder guesses.
_REPLACED = (0.15, 0.6)  # The shares of a cycle that a mutation may replace,
_UNLIKE = 0.12  # by a piece that departs from it by so much of the cycles' extent.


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
            orbits.reshape(-1, orbits.shape[2]) if k.all() else orbits[k]
            for orbits, k in zip(groups, kept, strict=True)
        ]
        spans = np.repeat(np.column_stack([lengths.cumsum() - lengths, lengths]), lengths, axis=0)
        return cls(np.concatenate(points), spans)

    def __len__(self) -> int:
        return len(self.points)


def splice(
    first: Pieces, second: Pieces, region: Region, period: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return ``count`` guesses of shape (period, N)."""
    groups = -(-count // _GROUP)
    lengths = np.clip(rng.binomial(period, rng.uniform(0.2, 0.8, groups)), 1, max(1, period - 1))
    return _join(
        first, second, rng.integers(len(first), size=count), lengths, region, period, 0, rng
    )


def mutate(
    cycles: np.ndarray, pieces: Pieces, region: Region, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return guesses in which a stretch of a cycle is replaced, and which cycle each is from."""
    period, parents = cycles.shape[1], rng.integers(len(cycles), size=count)
    replaced = np.rint(period * rng.uniform(*_REPLACED, -(-count // _GROUP))).astype(np.int64)
    heads, own = parents * period + rng.integers(period, size=count), Pieces.of([cycles])
    some = own.points[:: 1 + len(own) // 256]
    unlike = _UNLIKE * (np.ptp(some, axis=0) / region.unit).max()
    lengths = period - np.clip(replaced, 1, period - 1)
    return _join(own, pieces, heads, lengths, region, period, unlike, rng), parents


def _join(
    first: Pieces, second: Pieces, heads: np.ndarray, lengths: np.ndarray, region: Region,
    period: int, unlike: float, rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Close pieces of ``first``, which start at ``heads`` and have one length in each group."""
    count, choices = len(heads), (_CANDIDATES ** np.sqrt(rng.random(len(lengths)))).astype(np.int64)
    tails = rng.integers(len(second), size=choices.sum())
    guesses = np.empty((count, period, region.dimension))
    metric = np.array([1 / region.unit, region.turn, region.per_turn])
    work = np.empty((2 * region.dimension + 1, _CANDIDATES))
    sources = (first.points, first.spans, heads, second.points, second.spans, tails)
    _splice(*sources, lengths, choices, metric, float(unlike), guesses, work)
    return guesses


@inner
def _later(spans: Any, start: int, steps: int) -> int:
    return spans[start, 0] + (start - spans[start, 0] + steps) % spans[start, 1]


@inner
def _copy(points: Any, spans: Any, start: int, piece: Any) -> None:
    for k in range(len(piece)):
        for i in range(points.shape[1]):
            piece[k, i] = points[start, i]
        start = start + 1 if start + 1 < spans[start, 0] + spans[start, 1] else spans[start, 0]


@inner
def _departs(points: Any, spans: Any, start: int, piece: Any, metric: Any, unlike: float) -> bool:
    """Tell whether the orbit from ``start`` is somewhere at least so far from the piece."""
    for k in range(len(piece)):
        for i in range(points.shape[1]):
            gap = points[start, i] - piece[k, i]
            if abs(gap - metric[1, i] * np.rint(gap * metric[2, i])) * metric[0, i] >= unlike:
                return True
        start = start + 1 if start + 1 < spans[start, 0] + spans[start, 1] else spans[start, 0]
    return False


@loop
def _splice(
    a: Any, a_spans: Any, heads: Any, b: Any, b_spans: Any, tails: Any, lengths: Any, choices: Any,
    metric: Any, unlike: float, guesses: Any, work: Any,
) -> None:  # fmt: skip
    count, period, d = guesses.shape
    misfit, used = work[2 * d], 0
    for group in range(len(lengths)):
        k, many = lengths[group], choices[group]
        for m in range(many):
            start = tails[used + m]
            end = _later(b_spans, start, period - k)
            for i in range(d):
                work[i, m], work[d + i, m] = b[start, i], b[end, i]
        for n in range(group * _GROUP, min(count, (group + 1) * _GROUP)):
            for m in range(many):
                misfit[m] = 0.0
            for row in range(2 * d):
                i = row % d
                x = a[_later(a_spans, heads[n], k) if row < d else heads[n], i]
                scale, turn, per_turn = metric[0, i], metric[1, i], metric[2, i]
                for m in range(many):
                    gap = work[row, m] - x
                    gap = (gap - turn * np.rint(gap * per_turn)) * scale
                    misfit[m] += gap * gap
            _copy(a, a_spans, heads[n], guesses[n])
            for attempt in range(many):
                best = (
                    2**62
                )  # The least misfit, with its position in the low bits: this vectorises.
                for m in range(many):
                    best = min(best, int(misfit[m] * 2.0**40) * _CANDIDATES + m)
                tail = tails[used + best % _CANDIDATES]
                if attempt == many - 1 or _departs(
                    b, b_spans, tail, guesses[n, k:], metric, unlike
                ):
                    _copy(b, b_spans, tail, guesses[n, k:])
                    break
                misfit[best % _CANDIDATES] = 2.0**12
        used += many
