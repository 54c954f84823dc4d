"""Measuring the new closed orbits of a search, and telling which are cycles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo._core.doubles import prime_periods
from upo._flows.poincare import PoincareMap
from upo._maps.doubts import Doubt, Notes, note, noting
from upo._maps.model import Model
from upo._orbits import confirm, facts, jumps
from upo._search.strategy import Setting

_MILD = 1e6  # Beside a larger multiplier, one near 1 may be noise, and is no sign of a continuum.


def row_type(model: Model) -> np.dtype:
    """Return the fields that are kept of each orbit.

    A ``prime`` period of 0 marks one that is no cycle. A ``stray`` one lies where Newton's method
    seldom lands, on an edge or a jump. ``arrival`` is the number of fair seeds when it turned up,
    and ``tried`` how often it has been a parent. A flow's orbit is ``unconfirmed`` if no curve
    agrees with it.
    """
    counts = [(name, np.int64) for name in ("hits", "prime", "arrival", "tried")]
    flags = [("doubtful", bool), ("stray", bool), ("unconfirmed", bool)]
    return np.dtype([*facts.fields(model).descr, *counts, *flags], align=True)


class Described(NamedTuple):
    """Closed orbits, with those on a jump put exactly there, and their rows."""

    orbits: np.ndarray
    rows: np.ndarray
    notes: Notes


def describe(setting: Setting, orbits: np.ndarray) -> Described:
    """Measure orbits."""
    with noting() as notes:
        rows = _rows(setting.model, orbits := orbits.copy())
    return Described(orbits, rows, notes)


def _rows(model: Model, orbits: np.ndarray) -> np.ndarray:
    rows, ruling = np.zeros(len(orbits), dtype=row_type(model)), jumps.rule(model, orbits)
    measured = facts.measure(model, orbits)
    rows[list(measured.dtype.names or ())] = measured
    rows["prime"] = prime_periods(orbits, model.region, model.resolution) * ~ruling.false
    if not model.continuous:
        on_edge = ~model.region.contains(orbits, -model.resolution / 16).all(axis=1)
        rows["stray"] = ruling.touches | on_edge
    if isinstance(model, PoincareMap):
        _confirm(model, orbits, rows)
    rows["doubtful"] = (
        facts.degenerate(model, rows["multipliers"])
        | facts.adrift(model, orbits, rows["multipliers"])
        | ruling.unclear
        | rows["unconfirmed"]
    )
    if isinstance(model, PoincareMap) and len(odd := np.flatnonzero(rows["doubtful"])):
        rows["prime"][odd] *= ~(confirm.extent(model, orbits[odd]) < confirm.TINY)
        values = rows["multipliers"][rows["prime"] > 0]
        mild = values[facts.instability(values) < _MILD]
        if model.trivial == 1 and facts.degenerate(model, mild).any():
            note(Doubt.CONTINUUM)
    return rows


def _confirm(model: PoincareMap, orbits: np.ndarray, rows: np.ndarray) -> None:
    """Check each prime cycle as a curve. Where flights failed, the curve has the facts too."""
    lost = np.isnan(rows["multipliers"]).any(axis=1) | np.isnan(rows["time"])
    # The repeat of a shorter cycle is confirmed at its own period.
    disputed = np.flatnonzero(~lost & (rows["prime"] == orbits.shape[1]))
    if len(disputed):
        disputed = disputed[~confirm.retraced(model, orbits[disputed], rows[disputed])]
    disputed = np.append(disputed, np.flatnonzero(lost))
    resting = confirm.extent(model, orbits[disputed]) < confirm.POINT
    rows["prime"][disputed[resting]] = 0
    for n in disputed[~resting]:
        if (curve := confirm.as_curve(model, orbits[n])) is None or not curve.confirms:
            rows["unconfirmed"][n] = True
        elif lost[n]:
            rows["multipliers"][n], rows["time"][n] = curve.multipliers, curve.time
            rows["residual"][n] = abs(curve.orbit - orbits[n]).max()
    # Liouville's formula gives only the last multiplier. Of a strong sink, the others are noise.
    if model.dimension - model.trivial > 1:
        faint = abs(rows["multipliers"][:, 0]) < model.jacobian_noise**0.5
        for n in np.flatnonzero(faint & ~lost & (rows["prime"] == orbits.shape[1])):
            if (curve := confirm.as_curve(model, orbits[n])) is not None and curve.confirms:
                rows["multipliers"][n] = curve.multipliers
