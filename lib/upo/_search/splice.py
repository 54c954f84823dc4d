"""Guesses for whole orbits, joined from two pieces of orbits that are already known.

A long cycle follows one shorter cycle or trajectory for a while, and then another. So take a random
piece of k steps, and among some random pieces of p - k steps the one that best leads from its end
back to its start. Close returns and joined cycles are both special cases.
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


@dataclass(frozen=True)
class Pieces:
    """Orbits laid end to end. Each is taken as closed, which puts one jump into a trajectory."""

    points: np.ndarray
    spans: np.ndarray  # For each point, the position of its orbit's first point, and its length.

    @classmethod
    def of(cls, groups: Sequence[np.ndarray], dimension: int) -> Pieces:
        """Collect arrays of shape (n, steps, N), whose orbits may end early in NaN."""
        kept = [np.isfinite(orbits[..., 0]) for orbits in groups]
        lengths = np.concatenate([np.zeros(0, dtype=int), *(k.sum(axis=1) for k in kept)])
        points = [orbits[k] for orbits, k in zip(groups, kept, strict=True)]
        spans = np.repeat(np.column_stack([lengths.cumsum() - lengths, lengths]), lengths, axis=0)
        return cls(np.concatenate([np.empty((0, dimension)), *points]), spans)

    def __len__(self) -> int:
        return len(self.points)


def splice(
    first: Pieces, second: Pieces, region: Region, period: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return ``count`` guesses of shape (period, N)."""
    groups = -(-count // _GROUP)
    lengths = np.clip(rng.binomial(period, rng.uniform(0.2, 0.8, groups)), 1, max(1, period - 1))
    choices = (_CANDIDATES ** np.sqrt(rng.random(groups))).astype(np.int64)
    heads, tails = (
        rng.integers(len(first), size=count),
        rng.integers(len(second), size=choices.sum()),
    )
    guesses = np.empty((count, period, region.dimension))
    metric = np.array([1 / region.unit, region.turn, region.per_turn])
    work = np.empty((2 * region.dimension + 1, _CANDIDATES))
    sources = (first.points, first.spans, heads, second.points, second.spans, tails)
    _splice(*sources, lengths, choices, metric, guesses, work)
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


@loop
def _splice(
    a: Any, a_spans: Any, heads: Any, b: Any, b_spans: Any, tails: Any, lengths: Any, choices: Any,
    metric: Any, guesses: Any, work: Any,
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
            best = 2**62  # The least misfit, with its position in the low bits: this vectorises.
            for m in range(many):
                best = min(best, int(misfit[m] * 2.0**40) * _CANDIDATES + m)
            _copy(a, a_spans, heads[n], guesses[n, :k])
            _copy(b, b_spans, tails[used + best % _CANDIDATES], guesses[n, k:])
        used += many
