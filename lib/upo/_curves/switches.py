"""A piecewise field on a curve: each switch is made an edge of the mesh.

On each interval the choices are then frozen, and the field is smooth.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from upo._curves import marks, untraced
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


def _rows(motion: Motion, curve: Curve, phases: np.ndarray) -> np.ndarray:
    """Return the kernels' rows at some phases. Those above 1 lie in the next round."""
    beyond = phases > 1
    return motion.rows(curve, curve.at(phases - beyond) + beyond[..., None] * curve.turns, phases)


def _samples(motion: Motion, curve: Curve) -> np.ndarray:
    """Return phases all along the curve, and wherever it comes nearest to a switch."""
    rows = motion.rows(curve, curve.x, curve.phases)
    rows[..., motion.dimension + 2 :] = motion.choices(rows[:, rows.shape[1] // 2])[:, None]
    nearest = marks.turning_points(curve, np.nan_to_num(motion.guards(rows)[0]))
    spread = curve.edges[:-1, None] + curve.spans[:, None] * _SAMPLES
    inner = np.concatenate([spread.ravel(), nearest])
    return np.concatenate([[_PAST], np.sort(inner[inner > _PAST]), [1 + _PAST]])


def _located(motion: Motion, curve: Curve) -> np.ndarray | None:
    """Return the phases just after the switches of a formula, or None if it chatters."""

    def modes(phases: np.ndarray) -> np.ndarray:
        return motion.choices(_rows(motion, curve, phases))

    def changed(phases: np.ndarray) -> np.ndarray:
        seen = modes(phases)
        return np.asarray((seen != seen[:, :1]).any(axis=2))

    samples = _samples(motion, curve)
    low, high, found = samples[:-1], samples[1:], [np.empty(0)]
    for _ in range(_MOST_WITHIN):
        busy = (modes(low) != modes(high)).any(axis=1)
        if not busy.any():
            return np.concatenate(found)
        if busy.sum() > _MOST:
            break
        found.append(marks.narrowed(changed, low[busy], high[busy])[1])
        low, high = found[-1], high[busy]
    return None


def _meshed(curve: Curve, places: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return edges that include these phases, and the intervals that end at them."""
    edges, room = curve.edges[1:-1], _ROOM * np.minimum(curve.spans[:-1], curve.spans[1:])
    kept = abs(edges[:, None] - places).min(axis=1, initial=1) > room
    kept[earlier[earlier < len(kept)]] = not len(places)
    edges = np.unique(np.concatenate([[0, 1], edges[kept], places]))
    return edges, np.searchsorted(edges, places) - 1


def split(motion: Motion, curve: Curve, earlier: np.ndarray) -> tuple[Curve, Pieces] | None:
    """Return the curve with an edge at each switch. The ``earlier`` switches' edges are let go."""
    rows_at = functools.partial(_rows, motion, curve)
    after = _located(motion, curve) if motion.traced else untraced.places(motion, curve, rows_at)
    if after is None:
        return None
    places = np.where(abs(after - 0.5) > 0.5 - _PAST, 1, after)
    order = np.argsort(places)
    firsts = order[np.diff(places[order], prepend=-1) > _PAST]  # Switches that coincide are one.
    edges, ends = _meshed(curve, places[firsts], earlier)
    modes, guards = np.empty((len(edges) - 1, 0)), ends
    if motion.traced:
        modes, rows = (
            motion.choices(rows_at((edges[:-1] + edges[1:]) / 2)),
            rows_at(after[firsts] + _PAST),
        )
        rows[:, motion.dimension + 2 :] = modes[ends]
        guards = motion.guards(rows)[0].argmin(axis=1) if len(ends) else ends
    return curve.on(edges) if len(ends) else curve, Pieces(modes, ends, guards)


def kicks(
    motion: Motion, curve: Curve, pieces: Pieces, rows: np.ndarray, f: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return at each switch the jump of f, and the lead of a neighbour that meets it earlier.

    The lead is a time. It has terms in the neighbour's change of state and of value, and a last
    one for the curve's own distance from the switch. The jump times the lead is the saltation of
    di Bernardo et al. (2008).
    """
    d, ends, each = motion.dimension, pieces.ends, np.arange(len(pieces.ends))
    jumps = f[(ends + 1) % len(f), 0] - f[ends, -1]
    if not motion.traced:
        return jumps, untraced.leads(motion, curve, rows[ends, -1], f[ends, -1], jumps)
    heights, slopes = (y[each, pieces.guards] for y in motion.guards(rows[ends, -1]))
    rises = (slopes[:, :d] * f[ends, -1]).sum(axis=1) + slopes[:, -1]
    leads = np.column_stack([slopes[:, :-1], heights]) / rises[:, None]
    return jumps, np.where(np.isfinite(leads), leads, 0)
