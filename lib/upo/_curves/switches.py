"""A piecewise field on a curve: each switch is made an edge of the mesh.

On each interval the choices are then frozen, and the field is smooth.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._curves import marks
from upo._curves.curve import Curve
from upo._curves.motion import Motion

_SAMPLES = (np.arange(8) + 0.5) / 8  # Of each interval.
_PAST = 1e-9  # A switch so near the curve's beginning belongs to its end.
_MOST_WITHIN = 8  # Switches between two samples.
_MOST = 2**10  # With more switches, the curve chatters along a surface.
_ROOM = 0.3  # An edge gives way to a switch that is within this share of its intervals.


class Pieces(NamedTuple):
    """The modes of each interval, and the intervals that end at a switch, with its guard."""

    modes: np.ndarray
    ends: np.ndarray
    guards: np.ndarray


def _samples(motion: Motion, curve: Curve) -> np.ndarray:
    """Return phases all along the curve, and wherever it comes nearest to a switch."""
    rows = motion.rows(curve, curve.x, curve.phases)
    rows[..., motion.dimension + 2 :] = motion.choices(rows[:, rows.shape[1] // 2])[:, None]
    nearest = marks.turning_points(curve, np.nan_to_num(motion.guards(rows)[0]))
    spread = curve.edges[:-1, None] + curve.spans[:, None] * _SAMPLES
    inner = np.concatenate([spread.ravel(), nearest])
    return np.concatenate([[_PAST], np.sort(inner[inner > _PAST]), [1 + _PAST]])


def _brackets(motion: Motion, curve: Curve) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the phases just before each switch, and those just after."""

    def modes(phases: np.ndarray) -> np.ndarray:
        return motion.choices(motion.rows(curve, curve.at(phases), phases))

    def changed(phases: np.ndarray) -> np.ndarray:
        seen = modes(phases)
        return np.asarray((seen != seen[:, :1]).any(axis=2))

    samples = _samples(motion, curve)
    low, high, found = samples[:-1], samples[1:], [np.empty((2, 0))]
    for _ in range(_MOST_WITHIN):
        busy = (modes(low) != modes(high)).any(axis=1)
        if not busy.any():
            before, after = np.hstack(found)
            return np.sort(before), np.sort(after)
        if busy.sum() > _MOST:
            break
        found.append(np.array(marks.narrowed(changed, low[busy], high[busy])))
        low, high = found[-1][1], high[busy]
    return None


def split(motion: Motion, curve: Curve, earlier: np.ndarray) -> tuple[Curve, Pieces] | None:
    """Return the curve with an edge at each switch. The ``earlier`` switches' edges are let go."""
    if (found := _brackets(motion, curve)) is None:
        return None
    before, after = found
    places = np.where(after > 1 - _PAST, 1, after)
    firsts = np.diff(places, prepend=-1) > _PAST  # Switches that coincide are one.
    places, before, after = places[firsts], before[firsts], after[firsts]

    edges, room = curve.edges[1:-1], _ROOM * np.minimum(curve.spans[:-1], curve.spans[1:])
    kept = abs(edges[:, None] - places).min(axis=1, initial=1) > room
    kept[earlier[earlier < len(kept)]] = False
    edges = np.unique(np.concatenate([[0, 1], edges[kept], places]))
    middles = (edges[:-1] + edges[1:]) / 2
    modes = motion.choices(motion.rows(curve, curve.at(middles), middles))
    ends = np.searchsorted(edges, places) - 1

    beyond = after + _PAST
    rows = motion.rows(curve, curve.at(beyond), beyond)
    rows[:, motion.dimension + 2 :] = modes[ends]
    guards = motion.guards(rows)[0].argmin(axis=1) if len(ends) else ends
    return curve.on(edges), Pieces(modes, ends, guards)


def kicks(
    motion: Motion, curve: Curve, pieces: Pieces, rows: np.ndarray, f: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return at each switch the jump of f, and the lead of a neighbour that meets it earlier.

    The lead is a time. It has terms in the neighbour's change of state and of value, and a last
    one for the curve's own distance from the switch. The jump times the lead is the saltation of
    di Bernardo et al. (2008).
    """
    d, ends, each = motion.dimension, pieces.ends, np.arange(len(pieces.ends))
    heights, slopes = (y[each, pieces.guards] for y in motion.guards(rows[ends, -1]))
    rises = (slopes[:, :d] * f[ends, -1]).sum(axis=1) + slopes[:, -1]
    jumps = f[(ends + 1) % len(f), 0] - f[ends, -1]
    leads = np.column_stack([slopes[:, :-1], heights]) / rises[:, None]
    return jumps, np.where(np.isfinite(leads), leads, 0)
