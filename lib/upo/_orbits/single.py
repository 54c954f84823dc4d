"""Results made of orbits that no search has counted."""

from __future__ import annotations

import numpy as np

from upo._curves import floquet
from upo._curves.shape import Shape
from upo._maps.model import Model
from upo._maps.region import Region, shortest
from upo._orbits import facts
from upo._orbits.cycles import Cycles, Evidence
from upo._orbits.order import standard_form
from upo._orbits.origin import Origin


def least_first(orbits: np.ndarray, region: Region, resolution: float) -> np.ndarray:
    """Do as `standard_form` does, but leave alone what lies outside the region."""
    if not region.contains(orbits, resolution).all():
        reach = np.where(region.periodic, 0, abs(orbits - region.low).max(axis=(0, 1)))
        region = Region(np.column_stack([region.low - reach, region.high + reach]), region.periodic)
    return standard_form(orbits, region, resolution)


def _begun_at(shape: Shape, point: np.ndarray, region: Region) -> Shape:
    """Return the shape with the crossing at that point as its first."""
    first = abs(shortest(shape.orbit - point, region) / region.unit).max(axis=1).argmin()
    return shape._replace(phases=np.roll(shape.phases, -first))


def as_cycles(
    model: Model, orbits: np.ndarray, origin: Origin, reason: str, shapes: np.ndarray | None = None
) -> Cycles:
    """Return closed orbits of one prime period as cycles, "incomplete" for that ``reason``.

    With ``shapes`` they are a flow's curves, which know their own multipliers and times.
    """
    orbits, region = orbits.copy(), model.region
    order = least_first(orbits, region, model.resolution)
    orbits = orbits[order]
    if shapes is None:
        measured = facts.measure(model, orbits)
    else:
        shapes, measured = shapes[order], np.zeros(len(orbits), dtype=facts.fields(model))
        for n, shape in enumerate(shapes):
            shapes[n] = _begun_at(shape, orbits[n, 0], region)
            measured["multipliers"][n] = floquet.multipliers(shape.logs)
            measured["time"][n] = shape.curve.time
        gaps = shortest(model.step(orbits) - np.roll(orbits, -1, axis=1), region)
        measured["residual"] = abs(gaps).max(axis=(1, 2))
    return Cycles(
        period=orbits.shape[1],
        status="incomplete",
        reason=reason,
        points=orbits,
        multipliers=measured["multipliers"],
        residuals=measured["residual"],
        times=measured["time"],
        undecided=np.empty((0, model.dimension, 2)),
        evidence=Evidence(),
        _shapes=shapes,
        _origin=origin,
    )
