"""The switches of a field that is known only by its values.

Along a smooth path, the fourth differences of a smooth field fall like the fourth power of the
spacing. At a kink they fall like the spacing, and at a jump not at all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from upo._curves import radau
from upo._curves.curve import Curve
from upo._curves.motion import Motion

_GLANCE, _CUTS = np.linspace(0, 1, 5), np.linspace(0, 1, 33)
_ROUNDS = 15  # Each leaves 5 of 32 cuts.
_KINK = 1e-3  # The least change of slope that counts, in the field's own size over the phase.
_ROUNDING = 1e-9  # At a finer spacing, rounding would look like a kink.
_JUMP = 1e-6  # The least jump that counts, as a share of the field's size.
_SHIFT, _REACH = 1e-5, 1e-3  # A switch's slope is found from lines so far aside, and so long.
_INSIDE = 1e-3 * np.arange(1, 4)  # An interval's end is extrapolated from these shares of it,
_FROM_INSIDE = np.array([3.0, -3.0, 1.0])  # with these weights.

Path = Callable[[np.ndarray, np.ndarray], np.ndarray]  # From paths' numbers and places, to rows.


def _bends(motion: Motion, rows: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the size of the fourth differences along paths of rows."""
    return np.nan_to_num(abs(np.diff(motion.values(rows), 4, axis=1)) / size).max(axis=2)


def _narrowed(
    motion: Motion, path: Path, brackets: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the paths that have a switch in their bracket, and where."""
    rows = np.arange(len(brackets))
    for _ in range(_ROUNDS):
        if not len(rows):
            break
        bends = _bends(motion, path(rows, brackets[:, :1] + np.diff(brackets) * _CUTS), size)
        spacing = np.diff(brackets)[:, 0] * _CUTS[1]
        kept = (bends.max(axis=1) > _KINK * spacing) | (spacing < _ROUNDING)
        first = brackets[:, 0] + (bends.argmax(axis=1) - 0.5) * spacing
        rows, brackets = rows[kept], np.column_stack([first, first + 5 * spacing])[kept]
    return rows, brackets.mean(axis=1)


def _size(motion: Motion, f: np.ndarray) -> np.ndarray:
    sizes = np.fmax.reduce(abs(f.reshape(-1, motion.dimension))) / motion.region.unit
    return np.maximum(sizes, 1e-3 * sizes.max()) * motion.region.unit


def places(motion: Motion, curve: Curve, rows_at: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return the phases of a curve's switches, in order. The last may be a little above 1."""
    samples = (curve.edges[:-1, None] + curve.spans[:, None] * (np.arange(4) + 0.4) / 4).ravel()
    samples = np.append(samples, 1 + samples[:2])
    brackets = np.column_stack([samples[:-2], samples[2:]])
    ends = rows_at(brackets)
    size = _size(motion, motion.values(ends[:, 0]))
    chords = ends[:, :1] + _GLANCE[:, None] * np.diff(ends, axis=1)
    suspect = _bends(motion, chords, size)[:, 0] > _KINK * np.diff(brackets)[:, 0]
    found = _narrowed(motion, lambda _, phases: rows_at(phases), brackets[suspect], size)[1]
    found = np.sort(np.where(found > 1 + _ROUNDING, found - 1, found))
    return found[np.diff(found, prepend=-1) > 100 * _ROUNDING]


def take_sides(motion: Motion, rows: np.ndarray, ends: np.ndarray, rates: np.ndarray) -> None:
    """Give the nodes on the switches the rates of their own intervals, in place."""
    for intervals, node, shares in ((ends, -1, 1 - _INSIDE), ((ends + 1) % len(rows), 0, _INSIDE)):
        rates[intervals, node] = _FROM_INSIDE @ motion.rates(
            radau.weights_at(shares) @ rows[intervals]
        )


def leads(
    motion: Motion, curve: Curve, rows: np.ndarray, f: np.ndarray, jumps: np.ndarray
) -> np.ndarray:
    """Return the leads of `switches.kicks`, at switches with these rows and incoming rates."""
    d, size = motion.dimension, _size(motion, np.vstack([f, f + jumps]))
    found, real = np.zeros((len(rows), d + 2)), (abs(jumps) > _JUMP * size).any(axis=1)
    steps = _SHIFT * np.append(motion.region.unit, motion.value_unit)
    shifts = np.array([1, -1])[:, None, None] * np.eye(d + 1, d + 2) * steps[:, None]
    starts = (rows[real, None, None] + shifts).reshape(-1, d + 2)
    ways = np.column_stack([f, np.zeros(len(f)), np.ones(len(f))])[real].repeat(2 * (d + 1), axis=0)

    def line(numbers: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return starts[numbers, None] + (curve.time * phases)[..., None] * ways[numbers, None]

    met, phases = _narrowed(motion, line, np.tile([-_REACH, _REACH], (len(starts), 1)), size)
    delays = np.full(len(starts), np.nan)
    delays[met] = curve.time * phases
    found[real, :-1] = np.diff(delays.reshape(-1, 2, d + 1), axis=1)[:, 0] / (2 * steps)
    return np.nan_to_num(found)
